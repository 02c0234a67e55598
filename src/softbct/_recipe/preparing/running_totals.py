"""Series that have never fallen, such as a meter's readings or a running total."""

from dataclasses import dataclass, replace

import numpy as np

from softbct._base.codecs import FLAG, saved_as
from softbct._base.typing import Floats, Integers
from softbct._recipe.clock import Clock
from softbct._recipe.history import History, Prepared
from softbct._recipe.known import Known
from softbct._recipe.preparing.draft import Draft
from softbct._recipe.preparing.step import Change, Context, Step
from softbct._results.knots import Knots

LEAST_ROWS, LEAST_RISES = 50, 10
"""A short series may have risen throughout by chance, and one with few rises has only shifted."""


@saved_as("running total", holds=FLAG)
@dataclass(frozen=True)
class RunningTotal(Step):
    """The last value is a forecast's lower bound. `CopulaPaths` keeps each path from falling."""

    holds: bool = True
    """False once the series has fallen."""

    def inverse(self, forecast: Knots, effect: Floats, context: Context) -> Knots:
        if not self.holds:
            return forecast
        lows = np.full(len(effect), context.last_given)
        return replace(forecast, lows=lows, guessed=effect + 1)

    def findings(self, clock: Clock) -> list[str]:
        return ["Running total: it has never fallen, so no path does"] if self.holds else []

    def rows_to_check(self, history: History, y: Floats, known: Known, new: Prepared) -> Integers:
        last = history.rows[history.last_known[history.size - 1], 0]
        return np.flatnonzero((y < np.fmax.accumulate(np.append(last, y))[:-1]) & self.holds)

    def adapt(self, history: History, known: Known, column: int) -> Change | None:
        last = history.size - 1
        if self.holds and history.rows[last, 0] < history.rows[history.last_known[last - 1], 0]:
            return Change(RunningTotal(False), wants_refit=True)
        return None


def fit_running_total(draft: Draft) -> None:
    tally = draft.tally
    is_long = tally.size >= LEAST_ROWS and tally.n_rises >= LEAST_RISES
    if draft.settings.guesses_floor and is_long and not tally.n_falls:
        draft.add(RunningTotal())
