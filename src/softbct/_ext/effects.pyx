"""The loops behind the effects of inputs: their signals and terms, and the regression on those."""

import numpy as np

include "shared/scratch.pxi"
include "inputs/loops.pxi"
include "inputs/signals.pxi"
include "inputs/terms.pxi"
include "inputs/design.pxi"
include "inputs/selection.pxi"
include "inputs/doubts.pxi"
include "inputs/lags.pxi"
include "inputs/changes.pxi"
include "inputs/outliers.pxi"
