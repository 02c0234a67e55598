"""The far tails, which decide how often an alarm fires.

The members scale their tails by the recent errors, but a burst or an outage comes as readily in a
calm. So a forecast's far quantiles must reach as far as the series' own largest shocks suggest.
"""

import math

import numpy as np

from softbct._base.typing import Floats
from softbct._ext.members import stretch_tails
from softbct._results.knots import LEVELS, SCORES

NEAR, FAR = 2.5, 3.75
"""The normal scores past which the tails are stretched, and at which they must reach the extremes.
So a 99% interval stays as it is, and one chance in about 10,000 lies past an extreme."""
TAIL_SHARE, LEAST_TAIL, HEAVIEST = 0.02, 8, 0.5
"""Hill's estimate of the tail's index reads that share of the shocks, and that many at least. It is
capped at that of a tail with no variance."""
MARGIN = 1.25
"""The extremes and the members' tails both go past the data, and a tail too short adds more alarms
than one too long saves. So the tails reach this many times as far as the longer of the two."""
MOST_STRETCH = 3.0
"""An extreme counts as at most this many times the members' own tail, so that times which are
always quiet, such as nights, keep some of their sensitivity."""
_ENDS, _MIDDLE = np.searchsorted(SCORES, [-FAR, FAR]), len(SCORES) // 2
_STRETCH = (np.maximum([-SCORES - NEAR, SCORES - NEAR], 0) / (FAR - NEAR)) ** 3 * [[-1], [1]]


def extreme_shocks(shocks: Floats) -> Floats:
    """The sizes of the fall and of the rise at the score FAR: the largest seen, carried on."""
    ordered, count = np.sort(shocks), max(int(TAIL_SHARE * len(shocks)), LEAST_TAIL)
    rarity, found = len(shocks) * LEVELS.item(_ENDS.item(0)), []
    for tail in -ordered[: count + 1], ordered[: -count - 2 : -1]:
        logs = [math.log(max(size, 1e-300)) for size in tail.tolist()]
        index = min(sum(logs[:-1]) / (len(logs) - 1) - logs[-1], HEAVIEST)
        found.append(math.exp(logs[0]) * rarity**-index)
    return np.array(found)


def reach_extremes(quantiles: Floats, extremes: Floats | None) -> Floats:
    if extremes is None:
        return quantiles
    return stretch_tails(quantiles, extremes, _STRETCH, _ENDS[1] - _MIDDLE, MARGIN, MOST_STRETCH)
