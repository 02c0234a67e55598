"""The loops of AutoSoftBCT's recipe that numpy cannot vectorise."""

import numpy as np

include "recipe/lines.pxi"
include "recipe/counts.pxi"
include "recipe/tails.pxi"
