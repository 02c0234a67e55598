"""Seasons: the mean shape of the cycles, in which each harmonic is shrunk by its share of noise.

The season of a past value is estimated from the other cycles alone. So the errors that the members
learn from are as large as those to come, however few the cycles.
"""

from collections.abc import Generator, Iterable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from softbct._base.codecs import FLOATS, PERIOD, integer, require, saved_as
from softbct._base.typing import Floats, Integers
from softbct._ext.preparing import Cycles, move_of_season, season_at
from softbct._recipe.history import History, Prepared
from softbct._recipe.known import Known
from softbct._recipe.preparing.draft import Draft
from softbct._recipe.preparing.periods import chance_of_repeat, young_periods
from softbct._recipe.preparing.step import Change, Parts, Seasonal

MEMORIES = 1.0, 0.88, 0.7, 0.45
"""The weight that a past cycle keeps from one cycle to the next. The four shapes are averaged."""
SHORT, SHORT_CHANCE, LONG_CHANCE = 12, 0.03, 0.002
"""The p-value that an unstated season needs, by its period. A false long one does more harm."""


def _check(season: "Season") -> None:
    size = round(season.period)
    fits = season.shape.shape == (size,) and season.gains.shape == (size // 2 + 1,)
    require(fits, "a season's shape does not match its period")


@saved_as("season", _check, period=PERIOD, origin=integer(-(2**63)), shape=FLOATS, gains=FLOATS)
@dataclass(frozen=True, eq=False)
class Season(Seasonal):
    period: float
    origin: int
    """A tick at which a cycle starts."""
    shape: Floats
    """The effect at evenly spaced phases."""
    gains: Floats
    """For each harmonic, the share of a new cycle's departure from the shape that is taken up."""

    def effect(self, known: Known) -> Floats:
        ticks, size = known.clock.ticks, len(self.shape)
        if len(ticks) == 1 and size == self.period:  # as in a stream
            return self.shape[(ticks.item() - self.origin) % size, None]
        return season_at(self.shape, ticks, self.origin, self.period)

    def parts(self, known: Known) -> Parts:
        return {f"season_{self.period:g}": self.effect(known)}

    def rows_to_check(self, history: History, y: Floats, known: Known, new: Prepared) -> Integers:
        size = len(self.shape)
        return np.arange(size - 1 - (history.size - history.n_fitted) % size, len(y), size)

    def adapt(self, history: History, known: Known, column: int) -> Change | None:
        """At the end of each cycle, the shape moves toward that cycle, as in Holt-Winters."""
        n, size = history.size, len(self.shape)
        if (n - history.n_fitted) % size:
            return None
        recent, ticks = history.adjusted[max(n - 2 * size, 0) : n], history.ticks[:n][-size:]
        if (move := move_of_season(recent, ticks, self.origin, self.period, self.gains)) is None:
            return None
        return Change(Season(self.period, self.origin, self.shape + move, self.gains))


Fitted: TypeAlias = list[tuple[Season, Floats]]
"""Seasons, the shortest first, each with its held-out effect on every row."""


def less_seasons(values: Floats, seasons: Iterable[tuple[Season, Floats]]) -> Floats:
    for _, effect in seasons:
        values = values - effect
    return values


def fit_seasons(
    values: Floats, draft: Draft, memories: tuple[float, ...]
) -> Generator[None, None, Fitted]:
    """Each of the draft's periods is fitted to what the others leave of `values`.

    A short season that may change would follow the long one's pattern a cycle late. So it is held
    fixed until the long ones are known, and is then fitted again. A season that the dates suggest
    but that has come round less than twice is taken last, if it plainly repeats.
    """
    periods, stated = draft.periods, draft.settings.periods is not None
    found: dict[float, tuple[Season, Floats]] = {}
    turns: list[tuple[float, tuple[float, ...]]] = [(period, (1.0,)) for period in periods[:-1]]
    turns += [(period, memories) for period in periods[::-1]]
    for period, allowed in turns:
        found.pop(period, None)
        rest = less_seasons(values, found.values())
        is_sure = stated or period in draft.proven_periods
        if fitted := fit_season(rest, draft.known.clock.ticks, period, allowed, is_sure):
            found[period] = fitted
        yield
    for period in [] if stated else young_periods(values, draft.known.clock):
        rest = less_seasons(values, found.values())
        if period not in found and chance_of_repeat(rest, period) < SHORT_CHANCE:
            fitted = fit_season(rest, draft.known.clock.ticks, period, memories, True)
            found |= {period: fitted} if fitted else {}
    return [found[period] for period in sorted(found)]


def fit_season(
    values: Floats, ticks: Integers, period: float, memories: tuple[float, ...], stated: bool
) -> tuple[Season, Floats] | None:
    """The season, and its held-out effect on each row; None if it is unstated and may be noise."""
    cycles = Cycles(values, ticks, period)
    if not stated and cycles.p_value() > (SHORT_CHANCE if round(period) <= SHORT else LONG_CHANCE):
        return None
    shape, gains, held_out = cycles.fit(memories)
    return Season(period, ticks.item(-1) + 1, shape, gains), held_out
