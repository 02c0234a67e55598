"""The blend, and its members other than the baseline."""

import numpy as np

include "shared/rows.pxi"
include "shared/scratch.pxi"
include "shared/views.pxi"
include "shared/samples.pxi"
include "members/trials.pxi"
include "members/blend.pxi"
include "members/means.pxi"
include "members/phases.pxi"
include "members/shapes.pxi"
include "members/direct.pxi"
include "members/direct_fit.pxi"
include "members/pooled.pxi"
include "members/regression.pxi"
include "members/tails.pxi"
