"""The arithmetic of the steps that prepare a series: its link, seasons, breaks and events."""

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
include "events/occasions.pxi"
include "events/habit.pxi"
include "events/screen.pxi"
include "events/regression.pxi"
include "events/sizes.pxi"
