"""Seasons: the mean shape of the cycles, in which each harmonic is shrunk by its share of noise.

The season of a past value is estimated from the other cycles alone. So the errors that the members
learn from are as large as those to come, however few the cycles.
"""

from collections.abc import Generator, Iterable
from dataclasses import dataclass
from itertools import accumulate
from typing import TypeAlias

import numpy as np

from softbct._base.codecs import FLOATS, PERIOD, integer, require, saved_as
from softbct._base.typing import Floats, Integers
from softbct._ext.preparing import Cycles, departure_of_cycle, season_at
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
        return season_at(self.shape, known.clock.ticks, self.origin, self.period)

    def effect_on_one(self, known: Known) -> float:
        if (size := len(self.shape)) != self.period:
            return super().effect_on_one(known)
        return self.shape.item((known.clock.ticks.item() - self.origin) % size)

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
        if (departure := departure_of_cycle(recent, ticks, self.origin, self.period)) is None:
            return None
        move = np.fft.irfft(np.fft.rfft(departure) * self.gains, size)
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
    if not stated and p_value(cycles) > (SHORT_CHANCE if round(period) <= SHORT else LONG_CHANCE):
        return None
    shape, gains, held_out = cycles.fit(memories)
    return Season(period, ticks.item(-1) + 1, shape, gains), held_out


def p_value(cycles: Cycles) -> float:
    """The chance that noise of any spectrum repeats itself as well as these cycles do.

    Fisher's method joins the tests of the first 1, 2, 4, ... harmonics.
    """
    from scipy.special import gammaincc

    if (surprises := cycles.surprises()) is None:
        return 1.0
    n, sums = len(surprises), list(accumulate(surprises.tolist()))
    counts = [min(2**k, n) for k in range(n.bit_length() + 1)]
    return float(min(gammaincc(counts, [sums[count - 1] for count in counts]).tolist()))
