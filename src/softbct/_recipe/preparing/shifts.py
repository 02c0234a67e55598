"""Rare, lasting shifts of the level. They are taken out of the past, so no member learns from them.

Shifts and seasons are fitted together, since each distorts the estimate of the other.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from softbct._base.codecs import FLOATS, INTEGERS, REAL, number, require, saved_as
from softbct._base.quick import lazy
from softbct._base.typing import Floats, Integers
from softbct._ext.preparing import WINDOW, latest_shift, mix_in_move, search_shifts
from softbct._recipe.clock import Clock
from softbct._recipe.history import History, Prepared
from softbct._recipe.known import Known
from softbct._recipe.preparing.dips import find_dips
from softbct._recipe.preparing.draft import Draft
from softbct._recipe.preparing.seasons import MEMORIES, fit_seasons, less_seasons
from softbct._recipe.preparing.spells import FIRST_LENGTH, chance_of_ending, median_length
from softbct._recipe.preparing.step import Change, Context, Offset
from softbct._recipe.words import first_few, when
from softbct._results.knots import LEVELS, SCORES, Knots

LEAST_CHANCE = 0.001
"""A smaller chance that the level returns is left out of the forecast."""
UNSURE_ROWS = 3
"""After n values at a new level, the variance is 1 + UNSURE_ROWS / n times the usual one: the level
is a median of those few, and the noise around it may have changed too."""
YOUNG = 3
"""A shift is young until it has lasted this many times the median length of a temporary one. While
it is, one value at the old level ends it."""
BACK = 0.3
"""A value is back at the old level if it is within this share of the shift from it."""


@saved_as(
    "level shifts",
    lambda own: require(own.sizes.shape == own.positions.shape, "each shift needs a size"),
    positions=INTEGERS,
    sizes=FLOATS,
    threshold=number(),
    since_fit=REAL,
)
@dataclass(frozen=True, eq=False)
class LevelShifts(Offset):
    """The effect is the distance of a row's level from the level at the end of the fit.

    The latest shift may be temporary, so a forecast gives some chance to the level before it.
    """

    positions: Integers
    """Where each new level began, in order."""
    sizes: Floats
    threshold: float
    """How large a new shift must be."""
    since_fit: float = 0.0
    """The sum of the shifts that came after the fit."""

    @lazy
    def _latest(self) -> tuple[float, Integers]:
        """Its size, or 0 if it undid the one before; and how long those like it lasted."""
        ended, size = [], 0.0
        for i, each in enumerate(self.sizes.tolist()):
            if size and abs(each + size) < BACK * abs(size):
                ended.append((size, self.positions[i] - self.positions[i - 1]))
                each = 0.0
            size = each
        return size, np.array([max(n, 1) for each, n in ended if each * size > 0], np.int64)

    @property
    def is_dormant(self) -> bool:
        return not (len(self.sizes) or self.since_fit)

    def effect(self, known: Known) -> Floats:
        return np.zeros(len(known.X)) + self.since_fit

    def inverse(self, forecast: Knots, effect: Floats, context: Context) -> Knots:
        values, (size, lengths) = np.add(forecast.values, effect[:, None], order="C"), self._latest
        if size:
            ages = context.n_known - self.positions[-1]
            rows = (ages > 0).nonzero()[0]
            ages, middle = ages[rows], values[rows, len(SCORES) // 2, None]
            own = middle + (values[rows] - middle) * np.sqrt(1 + UNSURE_ROWS / ages[:, None])
            chances = chance_of_ending(ages, context.ahead[rows], lengths)
            mix_in_move(own, LEVELS, -size, chances * (chances > LEAST_CHANCE))
            values[rows] = own
        return forecast.with_values(values)

    def findings(self, clock: Clock) -> list[str]:
        dates = [when(clock, position) for position in self.positions.tolist()]
        return [f"Level shifts set aside: {first_few(dates)}"] if dates else []

    def unexplained_drop(self, n_known: int) -> int | None:
        size, lengths = self._latest
        if size < 0 and not len(lengths) and n_known - self.positions[-1] <= FIRST_LENGTH:
            return int(self.positions[-1])
        return None

    @lazy
    def _least_change(self) -> float:
        return min(self.threshold, abs(self._latest[0]) or np.inf) / 2

    def rows_to_check(self, history: History, y: Floats, known: Known, new: Prepared) -> Integers:
        rows = history.last_known.take(np.arange(history.size - WINDOW, history.size), mode="clip")
        values = np.concatenate((history.adjusted[rows], new.adjusted))
        is_near = np.abs(values[WINDOW:] - values[:-WINDOW]) <= self._least_change
        return np.flatnonzero(~is_near & ~np.isnan(values[WINDOW:]))

    def adapt(self, history: History, known: Known, column: int) -> Change | None:
        """A new shift is taken out as soon as it is plain, and calls for a refit."""
        n, adjusted = history.size, history.adjusted
        before = history.last_known.item(max(n - 1 - WINDOW, 0))
        if not abs(adjusted.item(n - 1) - adjusted.item(before)) > self._least_change:
            return None
        start, (latest, lengths) = max(n - 4 * WINDOW, 0), self._latest
        if latest and known.clock.stop - self.positions[-1] > YOUNG * median_length(lengths):
            latest = 0.0
        if not (shift := latest_shift(adjusted[start:n], self.threshold, latest, BACK)):
            return None
        first, size = max(start + shift[0], history.n_fitted), shift[1]
        working, offsets, seasonal = history.prepared(first, n)
        offsets = offsets + size * (np.arange(offsets.shape[1]) == column)
        revised = history.revised(first, Prepared(working - size, offsets, seasonal))
        positions = np.append(self.positions, known.clock.stop - n + first)
        sizes, since_fit = np.append(self.sizes, size), self.since_fit + size
        return Change(LevelShifts(positions, sizes, self.threshold, since_fit), revised, True)


def fit_seasons_and_shifts(
    draft: Draft, memories: tuple[float, ...] = MEMORIES, finds_shifts: bool = True
) -> Iterator[None]:
    values = draft.values
    yield
    seasons = yield from fit_seasons(values, draft, memories)
    adjusted = less_seasons(values, seasons)
    dips = find_dips(draft, adjusted) if finds_shifts else None
    if dips and dips[1]:
        # The dips have bent the seasons, so both are found again.
        seasons = yield from fit_seasons(_with_gaps(values, dips[1]), draft, memories)
        dips = find_dips(draft, less_seasons(values, seasons)) or dips
        values = draft.values = _with_gaps(values, dips[1])
        adjusted = less_seasons(values, seasons)
        draft.jump *= not np.isnan(values[-1])
    if dips:
        draft.add(dips[0])
    shifts = find_shifts(adjusted) if finds_shifts else NO_SHIFTS
    if draft.jump and not len(shifts.times):
        shifts = as_shift(adjusted, draft.jump, shifts.threshold)
    if len(shifts.times):
        for _ in range(2 if seasons else 1):
            seasons = yield from fit_seasons(values - shifts.levels(len(values)), draft, memories)
            again = find_shifts(less_seasons(values, seasons))
            shifts = again if len(again.times) else shifts
        draft.last_break = max(draft.last_break, int(shifts.times.max()))
    positions = draft.known.clock.start + shifts.times
    draft.add(LevelShifts(positions, shifts.sizes, shifts.threshold), shifts.levels(len(values)))
    for season, effect in seasons:
        draft.add(season, effect)


def _with_gaps(values: Floats, rows: list[int]) -> Floats:
    values = values.copy()
    values[rows] = np.nan
    return values


class Shifts(NamedTuple):
    times: Integers
    """The first row at each new level, in order."""
    sizes: Floats
    threshold: float
    """How large a later shift would have to be."""

    def levels(self, n_rows: int) -> Floats:
        """Each row's distance from the last level."""
        levels = np.zeros(n_rows)
        for time, size in zip(self.times.tolist(), self.sizes.tolist(), strict=True):
            levels[:time] -= size
        return levels


NO_SHIFTS = Shifts(np.empty(0, np.int64), np.empty(0), np.finfo(float).max)


def find_shifts(adjusted: Floats) -> Shifts:
    """Sudden and lasting changes of level that dwarf everything else the series has done."""
    if not (found := search_shifts(adjusted, BACK, YOUNG * FIRST_LENGTH)):
        return NO_SHIFTS
    times, sizes, threshold = found
    return Shifts(np.array(times, np.int64), np.array(sizes, float), threshold)


def as_shift(adjusted: Floats, count: int, threshold: float) -> Shifts:
    """The last `count` values as a shift, if they agree on a level that is new."""
    times = np.flatnonzero(~np.isnan(adjusted))
    before, after = adjusted[times[:-count][-WINDOW:]], adjusted[times[-count:]]
    size = np.median(after) - np.median(before) if len(before) else 0.0
    rows = times[-count:][: int(np.ptp(after) < abs(size) / 4)]
    return Shifts(rows, np.full(len(rows), size), threshold)
