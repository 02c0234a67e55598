"""Which inputs that are known only in the past lead the series.

Two wandering series agree by chance, and an input that only echoes the series' own past adds
nothing. So an input must pass Granger's test by a wide margin before the regression may read it.
"""

import math

import numpy as np

from softbct._base.typing import Floats
from softbct._ext.effects import unexplained_by_lags

LEAST_SHARE = 0.1
"""The share of the errors' variance that a leader must explain, beyond what chance would."""
MARGIN = 12.0
"""The log likelihood that it must gain, beyond one nat for each lag and the cost of naming it."""
CLIP = 3.0
"""In standard deviations: so that one shared shock, such as a crash, proves nothing."""


def find_leaders(errors: Floats, n_lags: int) -> list[int]:
    """The columns of `errors` are one-step errors: the series', 0 at a gap, and each input's."""
    n = np.count_nonzero(errors[n_lags:, 0])
    if not n_lags or n < 4 * n_lags + 10:
        return []
    alone, *beside = unexplained_by_lags(errors, n_lags, CLIP)
    needed = MARGIN + n_lags + math.log(len(beside))
    most = min(math.exp(-2 * needed / n), 1 - LEAST_SHARE - n_lags / n)
    return [i for i, left in enumerate(beside) if left < most * alone]
