"""Series of counts, whose forecasts are whole numbers too."""

from dataclasses import dataclass, replace

import numpy as np

from softbct._base.codecs import FLAG, saved_as
from softbct._base.typing import Floats, Integers
from softbct._ext.marginals import smooth_knots
from softbct._ext.preparing import median_above
from softbct._recipe.clock import Clock
from softbct._recipe.history import History, Prepared
from softbct._recipe.known import Known
from softbct._recipe.preparing.draft import Draft
from softbct._recipe.preparing.step import Change, Context, Step
from softbct._recipe.preparing.zeros import INTERMITTENT
from softbct._results.counts import Counts
from softbct._results.knots import Knots

SMALL = 100
"""Whole numbers are taken for counts, unasked, if their median is at most this. Rounding would
hardly change the forecast of larger ones."""


@saved_as("counts", smooths=FLAG, holds=FLAG)
@dataclass(frozen=True)
class WholeCounts(Step):
    smooths: bool
    """Whether to smooth the quantiles first. The past errors of counts lie on a lattice, which
    would beat against the whole numbers and make some counts far too likely."""
    holds: bool = True
    """False once a value has not been whole."""

    def inverse(self, forecast: Knots, effect: Floats, context: Context) -> Knots:
        if not self.holds:
            return forecast
        lows, highs = np.ceil(forecast.lows), np.floor(forecast.highs)
        # A jump from 0 to 1 between two knots must fall midway, or the mean would be biased.
        values = smooth_knots(forecast.values, lows, 2 * self.smooths)
        return Counts.keeping_mean(Knots(values, lows, highs, forecast.closed, forecast.guessed))

    def findings(self, clock: Clock) -> list[str]:
        return ["Counts: quantiles and paths are whole numbers"] if self.holds else []

    def rows_to_check(self, history: History, y: Floats, known: Known, new: Prepared) -> Integers:
        return np.flatnonzero((y % 1 > 0) & self.holds)

    def adapt(self, history: History, known: Known, column: int) -> Change | None:
        if self.holds and history.rows.item(history.size - 1, 0) % 1 > 0:
            return Change(replace(self, holds=False), wants_refit=True)
        return None

    def without_floor(self) -> None:
        return None


def _are_small_counts(draft: Draft) -> bool:
    tally = draft.tally
    if tally.least > SMALL or not tally.is_whole:
        return False
    return tally.most <= SMALL or median_above(draft.values, -np.inf) <= SMALL


def fit_counts(draft: Draft) -> None:
    tally, stated = draft.tally, draft.settings.counts
    if stated is None:
        stated = bool(draft.low >= 0 and _are_small_counts(draft))
    if stated:
        draft.low = max(draft.low, 0.0)
        draft.add(WholeCounts(tally.n_zeros / tally.size <= INTERMITTENT))
