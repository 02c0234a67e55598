"""Samples of past forecasts, on which the members are fitted and compared at one horizon."""

from functools import lru_cache

import numpy as np

from softbct._base.typing import Floats
from softbct._ext import members
from softbct._recipe.history import History
from softbct._recipe.members.member import JUDGED_FORECASTS, Targets, Trial

HALF_LIFE = 0.3
"""A target's chance of being drawn halves over this share of the history, going back."""
SPREAD = 3
"""Past the first step, a trial's longest forecast looks this many times as far as its shortest."""
GOLDEN = (5**0.5 - 1) / 2
"""Its multiples fill the unit interval evenly, and stand in for random numbers."""


def draw_trial(
    history: History, periods: list[float], steps: int, first: int, count: int, least_error: float
) -> Trial:
    """About `count` forecasts some `steps` ahead, among the rows fitted from `first` on."""
    n = history.n_fitted
    count = min(count, (n - first) * steps)
    design = _design(count, steps > 1)
    times, origins, lengths = members.draw_targets(history.last_known[:n], first, steps, *design)
    n_independent = min(len(times), (n - first - steps) / steps * len(times) / max(count, 1))
    targets = Targets(
        origins,
        lengths,
        history.ticks[times],
        members.seasons_as_known(history.seasonal, periods, times, lengths),
        history.rows.take(times, 0)[:, 1:],
        offsets=[each[times] for each in history.offsets.T],
    )
    stride = -(-len(times) // JUDGED_FORECASTS)
    judged = slice(None, None, max(stride, 1))
    judged_targets = targets.take(judged) if stride > 1 else targets
    return Trial(
        steps, targets, history.working[times], judged, judged_targets, n_independent, least_error
    )


@lru_cache(128)
def _design(count: int, varies: bool) -> tuple[Floats, Floats]:
    """Each forecast's steps over the horizon's, and its target's age as a share of the history."""
    spreads = SPREAD ** ((np.arange(count) * GOLDEN % 1 - 0.5) * varies)
    rate = np.log(2) / HALF_LIFE
    ages = -np.log1p((np.arange(count, 0, -1) - 0.5) / max(count, 1) * np.expm1(-rate)) / rate
    return spreads, ages
