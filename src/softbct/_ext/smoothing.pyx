"""The baseline's arithmetic: exponential smoothers, and the priors of the trees on top of them."""

import numpy as np

include "shared/rows.pxi"
include "shared/scratch.pxi"
include "shared/views.pxi"
include "smoothers/recursion.pxi"
include "smoothers/projection.pxi"
include "smoothers/bank.pxi"
include "smoothers/ridge.pxi"
include "smoothers/autoregression.pxi"
include "smoothers/fitting.pxi"
include "smoothers/tree_priors.pxi"
include "smoothers/tree_features.pxi"
