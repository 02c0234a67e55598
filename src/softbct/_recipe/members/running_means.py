"""The direct member's features: running means of the series, overall and at each phase of a season.

Every feature uses only the values up to its origin, so the errors of forecasts within the history
are like those to come.
"""

from dataclasses import dataclass, field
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
    """With an entry or a row for each forecast."""

    level: Floats
    """The running mean from which `regressors` and `naive` are measured."""
    regressors: Floats
    naive: Floats
    """Naive forecasts: the last value, three levels, and five seasonal ones for each period."""
    sizes: Floats
    """How far the series has moved, lately and at the target's phase; and last, the steps ahead."""

    @property
    def slow_level(self) -> Floats:
        return self.naive[:, 3]


@dataclass(eq=False)
class RunningMeans(Filter):
    """Its state is a row of running means. The constructor lists them, and then the features.

    A mean runs along a *chain*: every row, or the rows that are one period apart.
    """

    periods: list[float]
    level_spans: Floats = field(default_factory=lambda: np.array([1.0, 2, 8, 32, 128]))
    """The spans of the overall means, in steps. The middle one is `Features.level`."""
    phase_gains: Floats = field(default_factory=lambda: np.array([1, 0.35, 0.1]))
    """The gains of the means at a phase: the last cycle's value, a fast mean and a slow one."""
    departure_spans: Floats = field(default_factory=lambda: np.array([1.0, 4, 24]))
    """The spans of the means of how far the latest values lie from their phases' means."""

    def __post_init__(self) -> None:
        self._operations: list[tuple[int, int, int, int, float]] = []
        levels = [self._smooth(0, 1 / span) for span in self.level_spans]
        self._level = level = levels[len(levels) // 2]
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
        self._plan = np.ascontiguousarray(plan[:, :4], np.int64), plan[:, 4].copy()
        self._chains = np.array([1.0, *self.periods])
        # The last column is filled in with the steps.
        self._terms = np.array([*regressors, *naive, *sizes, sizes[0]], np.int64)
        self._ends = len(regressors), len(regressors) + len(naive)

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
        values = history.working[start:stop]
        members.run_means(*self._plan, self._chains, history.ticks, values, states, start)

    def features(self, history: History, targets: Targets) -> Features:
        states, origins, (a, b) = history.states[self], targets.origins, self._ends
        found = members.read_features(
            states, history.ticks, origins, targets.ticks, self._chains[1:], self._terms
        )
        found[:, -1] = targets.steps
        return Features(states[origins, self._level], found[:, :a], found[:, a:b], found[:, b:])


RUNNING_MEANS = record(
    RunningMeans,
    periods=list_of(PERIOD),
    level_spans=FLOATS,
    phase_gains=FLOATS,
    departure_spans=FLOATS,
)
