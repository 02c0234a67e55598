"""Distributions given by their knots: quantiles, moments and scores, and rounding to counts."""

import numpy as np

include "shared/views.pxi"
include "marginals/lines.pxi"
include "marginals/moments.pxi"
include "marginals/counts.pxi"
