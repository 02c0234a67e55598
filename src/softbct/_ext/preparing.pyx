"""The arithmetic of the steps that prepare a series: its link, seasons, breaks and zeros."""

import numpy as np

include "recipe/common.pxi"
include "preparing/samples.pxi"
include "preparing/tally.pxi"
include "preparing/links.pxi"
include "preparing/months.pxi"
include "preparing/closures.pxi"
include "preparing/trend.pxi"
include "preparing/seasons.pxi"
include "preparing/shifts.pxi"
include "preparing/dips.pxi"
