"""Keeps a forecast from extrapolating a shock that is far larger than any that the fit has seen.

The members are linear, so they take a hundredfold shock to have a hundredfold sequel, with the
momentum and the echoes of an ordinary one. Nothing in the past supports that. After such a shock
the median is drawn back to lie between the last value and the level before the shock.
"""

import numpy as np

from softbct._base.typing import Floats
from softbct._ext.smoothing import Column
from softbct._recipe.history import History
from softbct._recipe.members.member import Targets
from softbct._recipe.members.smoothers import Smoothers
from softbct._results.knots import SCORES

RECENT = 12
"""A shock within this many rows is still under way. The rows before them are the precedent."""
LEAST_ROWS = 3 * RECENT
UNPRECEDENTED = 2.0
"""The last few errors are unprecedented if their size is this many times the largest before."""
BURST = int(Column.BURST)


def _error_sizes(history: History, smoothers: Smoothers) -> Floats:
    return history.states[smoothers][:, smoothers.leader, BURST]


def error_limit(history: History, smoothers: Smoothers) -> float | None:
    """The limit for `restrained`; None if the history is too short to be a precedent."""
    if history.size < LEAST_ROWS:
        return None
    return UNPRECEDENTED * float(_error_sizes(history, smoothers)[: history.size - RECENT].max())


def restrained(
    quantiles: Floats, history: History, targets: Targets, smoothers: Smoothers, limit: float
) -> Floats:
    """The further the errors are past the limit, the more of the extrapolation is taken back."""
    origin = targets.origins.item(0)
    is_only = origin == targets.origins.item(-1)  # they come in order
    if is_only and not history.states[smoothers].item(origin, smoothers.leader, BURST) > limit:
        return quantiles
    sizes = _error_sizes(history, smoothers)[targets.origins]
    if not np.count_nonzero(sizes > limit):
        return quantiles
    last = history.adjusted[targets.origins]
    before = history.adjusted[history.last_known[np.maximum(targets.origins - RECENT, 0)]]
    median = quantiles[:, len(SCORES) // 2] - targets.seasonal
    excess = median - np.clip(median, np.minimum(last, before), np.maximum(last, before))
    share = np.where(sizes > limit, 1 - (limit / np.maximum(sizes, limit)) ** 2, 0)
    return np.asarray(quantiles - (share * excess)[:, None])
