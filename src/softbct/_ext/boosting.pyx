"""The loops of the forest of soft context trees."""

import numpy as np

include "shared/scratch.pxi"
include "shared/views.pxi"
include "forest/loops.pxi"
include "forest/bins.pxi"
include "forest/gates.pxi"
include "forest/leaves.pxi"
include "forest/sample.pxi"
include "forest/predicting.pxi"
include "forest/levels.pxi"
include "forest/growing.pxi"
include "forest/rounds.pxi"
