"""Samples of past forecasts, on which the members are fitted and compared at one horizon."""

import numpy as np

from softbct._base.typing import Floats, Integers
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
    lengths = steps * SPREAD ** ((np.arange(count) * GOLDEN % 1 - 0.5) * (steps > 1))
    lengths = np.round(lengths).astype(np.int64)
    rate = np.log(2) / HALF_LIFE
    ages = -np.log1p((np.arange(count, 0, -1) - 0.5) / max(count, 1) * np.expm1(-rate)) / rate
    times = n - 1 - (ages * (n - first - lengths)).astype(np.int64)
    order = np.argsort(times, kind="stable")
    order = order[(times[order] < n) & (times[order] >= lengths[order])]
    times, lengths = times[order], lengths[order]

    present = history.last_known[times] == times
    times, origins = times[present], history.last_known[(times - lengths)[present]]
    n_independent = min(len(times), (n - first - steps) / steps * present.sum() / max(count, 1))
    seasonal = _seasons_as_known(history, periods, times, times - origins)
    targets = Targets(
        origins, times - origins, history.ticks[times], seasonal, history.rows[times, 1:]
    )._replace(offsets=list(history.offsets[times].T))
    judged = slice(None, None, max(-(-len(times) // JUDGED_FORECASTS), 1))
    outcomes = history.working[times]
    return Trial(steps, targets, outcomes, judged, targets.take(judged), n_independent, least_error)


def _seasons_as_known(
    history: History, periods: list[float], times: Integers, steps: Integers
) -> Floats:
    """The targets' seasons, each as it stood in the cycle after the origin."""
    total = np.zeros(len(times))
    for column, period in enumerate(periods):
        back = np.round((steps - 1) // period * period).astype(np.int64)
        total += history.seasonal[times - back, column]
    return total
