"""The direct member's features: running means of the series, overall and at each phase of a season.

Every feature uses only the values up to its origin, so the errors of forecasts within the history
are like those to come.
"""

from dataclasses import dataclass, field
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from softbct._base.codecs import FLOATS, PERIOD, list_of, record
from softbct._base.typing import Floats
from softbct._ext import members
from softbct._ext.members import Operation
from softbct._recipe.history import Filter, History
from softbct._recipe.members.member import Targets

SMOOTHED_SHARE = 60
"""A phase's mean is also smoothed over this fraction of a cycle, 1/60, to either side."""
ORIGIN = -1


class Term(NamedTuple):
    """One feature: a column of the states at some row, plus and minus two others at the origin."""

    place: int
    """The row: ORIGIN, ORIGIN - k for k rows before it, or i for the target's phase of period i."""
    column: int
    reach: int = 0
    """The column is averaged over this many rows to either side."""
    plus: int = -1
    minus: int = -1


class Features(NamedTuple):
    """A row for each forecast, with these columns in turn.

    The *level* is the running mean from which the next two kinds are measured. The *regressors*
    follow. The *naive forecasts* are the last value, three levels, and five seasonal ones for each
    period. The *sizes* say how far the series has moved, lately and at the target's phase, and end
    with the steps ahead.
    """

    table: Floats
    first_naive: int
    first_size: int


@dataclass(eq=False)
class RunningMeans(Filter):
    """Its state is a row of running means. The constructor lists them, and then the features.

    A mean runs along a *chain*: every row, or the rows that are one period apart.
    """

    periods: list[float]
    level_spans: Floats = field(default_factory=lambda: np.array([1.0, 2, 8, 32, 128]))
    """The spans of the overall means, in steps. The middle one is the level of `Features`."""
    phase_gains: Floats = field(default_factory=lambda: np.array([1, 0.35, 0.1]))
    """The gains of the means at a phase: the last cycle's value, a fast mean and a slow one."""
    departure_spans: Floats = field(default_factory=lambda: np.array([1.0, 4, 24]))
    """The spans of the means of how far the latest values lie from their phases' means."""

    def __post_init__(self) -> None:
        self._operations: list[tuple[int, int, int, int, float]] = []
        levels = [self._smooth(0, 1 / span) for span in self.level_spans]
        level = levels[len(levels) // 2]
        change, gap = (self._add(Operation.SIZE_OF, 0, levels[i]) for i in (0, 3))
        regressors = [Term(ORIGIN, each, minus=level) for each in levels if each != level]
        regressors += [Term(ORIGIN - lag, levels[0], minus=level) for lag in (1, 2)]
        naive = [Term(ORIGIN, levels[i], minus=level) for i in (0, 2, 3, 4)]
        sizes = [
            Term(ORIGIN, self._smooth(*each))
            for each in ((change, 1 / 4), (change, 1 / 30), (gap, 1 / 30))
        ]
        for i, period in enumerate(self.periods):
            reach = round(period / SMOOTHED_SHARE)
            last, fast, slow = means = [self._smooth(0, gain, i + 1) for gain in self.phase_gains]
            departures = {}
            for mean in means:
                departure = self._add(Operation.RESIDUAL_OF, 0, mean, i + 1)
                spans = (1, period) if mean == fast else self.departure_spans
                departures[mean] = [self._smooth(departure, 1 / span) for span in spans]
                regressors += [
                    Term(i, mean, minus=level),
                    *(Term(ORIGIN, each) for each in departures[mean]),
                ]
            regressors += [Term(i, mean, reach, minus=level) for mean in (fast, slow) if reach]
            # A seasonal naive forecast is a mean at the phase, as it is or plus a departure.
            moved = (
                (fast, -1),
                (slow, -1),
                (last, departures[last][0]),
                (slow, departures[slow][0]),
                (slow, departures[slow][-1]),
            )
            naive += [Term(i, mean, 0, plus, level) for mean, plus in moved]
            size = self._add(Operation.SIZE_OF, departure, departures[slow][-1])
            sizes += [
                Term(ORIGIN, self._smooth(size, 0.1)),
                Term(i, self._smooth(size, 0.15, i + 1), reach),
            ]
        plan = np.array(self._operations)
        terms = np.array([Term(ORIGIN, level), *regressors, *naive, *sizes], np.int64)
        operations, gains = np.ascontiguousarray(plan[:, :4], np.int64), plan[:, 4].copy()
        self._kernel = members.MeansKernel(operations, gains, self.periods, terms)
        self._firsts = 1 + len(regressors), 1 + len(regressors) + len(naive)

    @property
    def state_shape(self) -> tuple[int]:
        """The value, the length of each chain, and the result of each operation."""
        return (2 + len(self.periods) + len(self._operations),)

    def _add(self, operation: int, source: int, other: int, chain: int = 0, gain: float = 0) -> int:
        self._operations.append((operation, source, other, chain, gain))
        return self.state_shape[0] - 1

    def _smooth(self, source: int, gain: float, chain: int = 0) -> int:
        return self._add(Operation.SMOOTH, source, self.state_shape[0], chain, gain)

    def run(self, history: History, states: Floats, start: int, stop: int) -> None:
        self._kernel.run(history.ticks, history.working, states, start, stop)

    def features(self, history: History, targets: Targets, n_spare: int = 0) -> Features:
        """With room for some further sizes."""
        table = self._kernel.read(history.states[self], history.ticks, *targets[:3], n_spare)
        return Features(table, *self._firsts)


@lru_cache(64)
def running_means(*periods: float) -> RunningMeans:
    """It learns nothing itself, so all the series with these periods share one."""
    return RunningMeans(list(periods))


RUNNING_MEANS = record(
    RunningMeans,
    periods=list_of(PERIOD),
    level_spans=FLOATS,
    phase_gains=FLOATS,
    departure_spans=FLOATS,
)
