"""Times at which the series is zero for a reason: a flag, a weekday, an hour or a date.

Times are grouped into *cells* by a key, such as the seven cells of "weekday". A cell is closed if
it has nearly always been zero, far more often than chance would have it.
"""

from dataclasses import dataclass

import numpy as np

from softbct._base.codecs import list_of, saved_as
from softbct._base.typing import Floats, Integers
from softbct._ext.preparing import closed_chances, zeros_explained
from softbct._recipe.clock import (
    DAY,
    HOUR,
    INPUT_KEYS,
    N_CELLS,
    QUESTION,
    Clock,
    Question,
    cells_of,
    in_words,
)
from softbct._recipe.history import History, Prepared
from softbct._recipe.known import Known
from softbct._recipe.preparing.draft import Draft
from softbct._recipe.preparing.step import CALENDAR, Change, Context, Parts, Step
from softbct._recipe.preparing.tally import Tally
from softbct._results.knots import Knots

DURATIONS = {"weekday": DAY, "hour": HOUR, "hour of the week": HOUR, "date": DAY, "month": 31 * DAY}
"""The keys of the calendar that are tried, and how many seconds one occasion of each lasts."""


@saved_as("closures", questions=list_of(QUESTION))
@dataclass(frozen=True, eq=False)
class Closures(Step):
    """The effect is the chance of being closed. Such a row is a gap, and its forecast is zero."""

    questions: list[Question]

    @property
    def words(self) -> str:
        return " or ".join(question.words for question in self.questions)

    def effect(self, known: Known) -> Floats:
        chances = np.zeros(len(known.X))
        for question in self.questions:
            chances = np.maximum(chances, question.ask(known.clock, known.X))
        return chances

    def parts(self, known: Known) -> Parts:
        parts: Parts = {}
        so_far = np.zeros(len(known.X))
        for question in self.questions:
            cause = question.argument if question.key in INPUT_KEYS else CALENDAR
            more = np.maximum(question.ask(known.clock, known.X) - so_far, 0)
            parts[cause], so_far = more + parts.get(cause, 0), so_far + more
        return parts

    def forward(self, values: Floats, effect: Floats) -> Floats:
        return np.where(effect > 0, np.nan, values)

    def forward_one(self, value: float, effect: float) -> float:
        return np.nan if effect > 0 else value

    def inverse(self, forecast: Knots, effect: Floats, context: Context) -> Knots:
        closed = effect + (1 - effect) * forecast.closed
        return Knots(forecast.values, forecast.lows, forecast.highs, closed, forecast.guessed)

    def findings(self, clock: Clock) -> list[str]:
        return [f"Zero when: {self.words}"]

    def rows_to_check(self, history: History, y: Floats, known: Known, new: Prepared) -> Integers:
        return np.flatnonzero(self.effect(known) * y > 0)

    def adapt(self, history: History, known: Known, column: int) -> Change | None:
        """A value at a time that was thought closed calls for a refit."""
        last = history.size - 1
        if history.last_known[last] < last and history.rows[last, 0] * self.effect(known)[-1] > 0:
            return Change(self, wants_refit=True)
        return None

    def without_floor(self) -> None:
        return None


def fit_closures(draft: Draft) -> None:
    tally = draft.tally
    if draft.low != 0 or not 0 < tally.n_zeros < tally.size:
        return
    y, (clock, X, _) = draft.values.copy(), draft.known
    y[: (y > 0).argmax()] = np.nan  # the zeros before a launch
    # A key, its argument, its number of cells, and how many rows one occasion lasts.
    keys, exogenous = [], draft.exogenous
    for i in np.flatnonzero(~exogenous.is_past).tolist() if draft.names else ():
        if exogenous.is_category[i]:
            keys.append(("level", i, max(len(exogenous.levels[draft.names[i]]), 1), 1.0))
        elif (column := Tally.of(X[:, i])).n_zeros:  # a flag, or such as the hours open
            is_flag = column.is_whole and (column.least, column.most) == (0, 1)
            keys.append(("flag" if is_flag else "zero", i, 2, 1.0))
    keys.sort(key=lambda each: -zeros_explained(y, cells_of(each[0], each[1], clock, X), each[2]))
    keys += [
        (key, 0, N_CELLS[key], seconds / clock.step)
        for key, seconds in DURATIONS.items()
        if clock.step <= seconds
    ]
    if clock.step == np.inf:
        keys += [("phase", int(p), int(p), 1.0) for p in draft.periods if p == int(p)]
    questions = []
    for key, argument, n_cells, duration in keys:
        cells = cells_of(key, argument, clock, X)
        chances = closed_chances(y, cells, n_cells, duration, key in INPUT_KEYS)
        if key == "zero":
            chances[1] = 0
        if closed := chances.nonzero()[0].tolist():
            questions.append(Question(key, argument, chances, _words(key, argument, closed, draft)))
            y[questions[-1].ask(clock, X) > 0] = np.nan  # these zeros are explained
    if questions:
        draft.add(Closures(questions))


def _words(key: str, argument: int, closed: list[int], draft: Draft) -> str:
    if key not in INPUT_KEYS:
        return in_words(key, closed)
    name = draft.names[argument]
    if key == "level":
        return " or ".join(f"{name}={draft.exogenous.levels[name][cell]}" for cell in closed)
    return f"{name} is 0" if key == "zero" else "not " * (closed == [0]) + name
