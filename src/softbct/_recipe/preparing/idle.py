"""Spells of zeros that are too long for chance: before a launch, out of stock, or after the end.

They say nothing of the level at which the series runs, so they become gaps. The chance of being in
one is then a mass at zero in the forecast.
"""

import math
from dataclasses import dataclass, replace
from statistics import median
from typing import TypeAlias

import numpy as np

from softbct._base.codecs import INTEGERS, integer, number, optional, require, saved_as
from softbct._base.typing import Floats, Integers
from softbct._data.outliers import Mask
from softbct._ext.preparing import median_above, runs_of_zeros
from softbct._recipe.clock import Clock
from softbct._recipe.history import History, Prepared
from softbct._recipe.known import Known
from softbct._recipe.preparing.draft import Draft
from softbct._recipe.preparing.spells import (
    FIRST_LENGTH,
    RARE_SPELLS,
    chance_of_ending,
    median_length,
)
from softbct._recipe.preparing.step import Change, Context, Step
from softbct._recipe.words import when
from softbct._results.knots import Knots

SHORTEST_SPELL, SHORTEST_LAUNCH = 3, 6
LOG_CHANCE = -6.0
"""A spell must be this unlikely as a chance run of zeros anywhere in the series."""
ROWS_SINCE = 3
"""A spell has ended after this many values, or after fewer if they are half their old size."""
MOST_IDLE = 0.25
"""A series that is idle for more of its life is one of bursts: zeros are its usual values, and the
members learn them."""
CYCLES_LEFT = 1.5
"""A season is tried only if the rows since the launch span this many of its cycles."""

Runs: TypeAlias = list[tuple[int, int]]
"""The start and the stop of each run of zeros."""


@saved_as(
    "idle spells",
    lambda own: require((own.lengths > 0).all(), "a spell has no length"),
    shortest=integer(1),
    lengths=INTEGERS,
    rate=number(0, 1),
    began=optional(integer()),
)
@dataclass(frozen=True, eq=False)
class IdleSpells(Step):
    """The effect is 1 on the rows of the spell under way, where a zero is a gap."""

    shortest: int
    """This many zeros in a row begin a spell."""
    lengths: Integers
    """The lengths of the spells that have ended, launches aside."""
    rate: float
    """The chance that a new one begins at any step."""
    began: int | None
    """The position of the first zero of the spell under way."""

    @property
    def is_dormant(self) -> bool:
        return self.began is None and not self.rate

    def effect(self, known: Known) -> Floats:
        if self.began is None:
            return np.zeros(len(known.X))
        return np.where(known.clock.start + np.arange(len(known.X)) >= self.began, 1.0, 0.0)

    def forward(self, values: Floats, effect: Floats) -> Floats:
        if not np.count_nonzero(effect):
            return values
        return np.where(effect * (values == 0), np.nan, values)

    def inverse(self, forecast: Knots, effect: Floats, context: Context) -> Knots:
        if self.is_dormant:
            return forecast
        # A chain with two states, of which one is idle for this share of the time
        length = median_length(self.lengths)
        share = self.rate * length / (1 + self.rate * length)
        idle = share * -np.expm1(-context.ahead * (self.rate + 1 / length))
        if self.began is not None:
            ages = np.maximum(context.n_known - self.began, 0)
            first = max(FIRST_LENGTH, 2 * self.shortest)
            ended = chance_of_ending(ages, context.ahead, self.lengths, first)
            idle = np.where(ages > 0, 1 - np.maximum(ended * (1 - idle), 1e-9), idle)
        return replace(forecast, closed=idle)

    def findings(self, clock: Clock) -> list[str]:
        lines = [f"Spells of zeros set aside: {len(self.lengths)}"] * bool(len(self.lengths))
        return lines + ([] if self.began is None else [f"Zero since: {when(clock, self.began)}"])

    def unexplained_drop(self, n_known: int) -> int | None:
        is_young = self.began and n_known - self.began <= FIRST_LENGTH
        return self.began if is_young and not len(self.lengths) else None

    def rows_to_check(self, history: History, y: Floats, known: Known, new: Prepared) -> Integers:
        if self.began is not None:
            return np.flatnonzero(y > 0)
        rows = np.flatnonzero(~np.isnan(new.working))
        counts = np.arange(1, len(rows) + 1)
        before = -len(self._last_zeros(history))
        runs = counts - np.maximum.accumulate(np.where(y[rows] == 0, before, counts))
        return rows[runs >= self.shortest]

    def adapt(self, history: History, known: Known, column: int) -> Change | None:
        n = history.size
        if self.began is not None:
            if not history.rows[n - 1, 0] > 0:
                return None
            lengths = np.append(self.lengths, known.clock.stop - 1 - self.began)
            return Change(replace(self, lengths=lengths, began=None), wants_refit=True)
        if history.rows.item(n - 1, 0) or len(zeros := self._last_zeros(history)) < self.shortest:
            return None
        first = max(int(zeros[0]), history.n_fitted)
        working, offsets, seasonal = history.prepared(first, n)
        revised = history.revised(first, Prepared(working * np.nan, offsets, seasonal))
        return Change(replace(self, began=known.clock.stop - n + int(zeros[0])), revised, True)

    def _last_zeros(self, history: History) -> Integers:
        """The rows of the run of zeros that the history ends with, passing over closed times."""
        start = max(history.size - 8 * self.shortest, 0)
        rows = start + np.flatnonzero(~np.isnan(history.working[start : history.size]))
        others = np.flatnonzero(history.rows[rows, 0])
        return rows[others[-1] + 1 :] if len(others) else rows

    def without_floor(self) -> None:
        return None


def fit_idle_spells(draft: Draft) -> None:
    if draft.low != 0:
        return
    n_active, position = draft.tally.size - draft.tally.n_zeros, draft.known.clock.start
    if not draft.tally.n_zeros:
        draft.add(IdleSpells(_shortest(0, n_active), np.empty(0, np.int64), 0.0, None))
        return
    times = (~np.isnan(draft.values)).nonzero()[0]
    values, idle = draft.values[times], np.zeros(len(draft.values))
    if not n_active:
        # The zeros are all that the members can learn from, so they stay.
        draft.add(IdleSpells(1, times[:0], 0.0, position + int(times[0])), idle)
        return
    runs = runs_of_zeros(values)
    shortest = _shortest(len(runs), n_active)
    if all(stop - start < shortest for start, stop in runs):
        draft.add(IdleSpells(shortest, times[:0], 0.0, None), idle)
        return

    launch = 0
    if runs[0][0] == 0:
        if runs[0][1] >= max(shortest, SHORTEST_LAUNCH) and n_active >= ROWS_SINCE:
            launch = runs[0][1]
        runs = runs[1:]
    n_last = len(values) - runs.pop()[0] if values[-1] == 0 else 0
    long = [(start, stop) for start, stop in runs if stop - start >= shortest]
    spells = _ended(values, long, launch, len(values) - n_last)
    for start, stop in spells:
        idle[times[start:stop]] = 1
    is_usual = _are_usual(values, long, launch, len(spells))
    if is_usual or (spells and _recur(idle, draft.values == 0, draft.periods)):
        spells, shortest, idle = [], 0, 0 * idle
    elif spells:
        # A run of zeros is now a spell as soon as that is twice as likely as chance.
        log_chance = math.log((len(runs) - len(spells) + 0.5) / (n_active + 2))
        shortest = min(shortest, math.ceil(math.log(len(spells) / n_active / 2) / log_chance))

    idle[times[:launch]] = 1
    if launch or spells:
        draft.last_break = times.item((spells[-1][1] if spells else launch) - 1) + 1
        since_launch = len(idle) - times.item(launch)
        draft.periods = [p for p in draft.periods if CYCLES_LEFT * p <= since_launch]
    if not shortest:
        draft.values = np.where(idle, np.nan, draft.values)
        return
    began = None
    if n_last >= shortest:
        idle[times[-n_last:]], began = 1, position + int(times[-n_last])
        draft.jump = 0
    lengths = np.array([times[stop] - times[start] for start, stop in spells], np.int64)
    rate = max(len(spells) - RARE_SPELLS, 0) / n_active
    draft.add(IdleSpells(shortest, lengths, rate, began), idle)


def _shortest(n_runs: int, n_active: int) -> int:
    """The length of the shortest run of zeros that is too long for chance."""
    # The chance of a zero is measured after values that are not zero, where spells hardly raise it.
    log_chance = math.log(max(n_runs, 1) / (n_active + 2))
    return max(math.ceil((LOG_CHANCE - math.log(n_active + 1)) / log_chance), SHORTEST_SPELL)


def _ended(values: Floats, runs: Runs, first: int, last: int) -> Runs:
    """Those of the runs after which the series has come back to life.

    A stray order does not bring it back. The series' life lies between `first` and `last`.
    """
    kept = []
    for i, (start, stop) in enumerate(runs):
        after = values[stop : runs[i + 1][0] if i + 1 < len(runs) else last]
        if np.count_nonzero(before := values[first:start]) > stop - start and (
            len(after) >= ROWS_SINCE or after.mean() >= before[before > 0][-ROWS_SINCE:].mean() / 2
        ):
            kept.append((start, stop))
    return kept


def _are_usual(values: Floats, long: Runs, launch: int, n_ended: int) -> bool:
    """Whether the long runs of zeros are the series' way of life, and no interruptions of it.

    They are if they take up much of it, or if it habitually sinks to zero by degrees.
    """
    is_much = sum(stop - start for start, stop in long) > MOST_IDLE * (len(values) - launch)
    if len(long) <= RARE_SPELLS:
        return is_much and n_ended < len(long) - 1
    edges = [values.item(row) for start, stop in long for row in (start - 1, stop)]
    return is_much or median(edges) < median_above(values, 0) / 2


def _recur(idle: Floats, zero: Mask, periods: list[float]) -> bool:
    """Whether most spells lie a cycle before or after other zeros, and so belong to a season."""
    if len(spells := runs_of_zeros(1 - idle)) < 2:
        return False
    middles = [(start + stop - 1) // 2 for start, stop in spells]
    length = median(stop - start for start, stop in spells)
    for period in (round(each) for each in periods if each > 2 * length):
        padded = np.concatenate((np.zeros(period, bool), zero, np.zeros(period, bool)))
        if sum(padded[t] or padded[t + 2 * period] for t in middles) / len(middles) > 0.6:
            return True
    return False
