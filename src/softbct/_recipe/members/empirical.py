"""The members that assume nothing: empirical quantiles of past values, overall or at one phase."""

from dataclasses import dataclass

import numpy as np

from softbct._base.codecs import FLAG, FLOATS, PERIOD, integer, number, require, saved_as
from softbct._base.typing import Floats
from softbct._ext import members
from softbct._recipe.history import History
from softbct._recipe.members.member import FixedMember, Targets
from softbct._recipe.members.training import Training
from softbct._results.knots import LEVELS, SCORES

PHASE_MEMORY, RECENT_MEMORY, SLOW_MEMORY = 0.82, 0.9, 0.97
"""The weight that a value keeps from one cycle, or one row, to the next."""
NEIGHBOUR_SHARE = 150
"""A phase borrows the values that lie this fraction of a cycle, 1/150, to either side."""
PHASE_PRIOR, RECENT_PRIOR, LONG_RUN_ROWS = 3.0, 10.0, 5
"""Prior weights in an intermittent series, where these members are trusted first. That of the long
run is the root of the number of rows over LONG_RUN_ROWS."""
TAILS = np.sign(SCORES) * np.maximum(np.abs(SCORES) - 1.75, 0) ** 1.5
"""A few values show no tails, so these are added, in the values' standard deviations."""


@saved_as("same phase", period=PERIOD, memory=number(0, 1), reach=integer(), smooth=FLAG)
@dataclass(frozen=True)
class SamePhase(FixedMember):
    """Exponentially weighted quantiles of the values at the target's phase of a season."""

    period: float
    """1 for all values."""
    memory: float
    reach: int = 0
    """The values this many rows to either side of the phase count too."""
    smooth: bool = True
    """Whether quantiles lie between the values. Among many zeros that would lower the mean."""

    @property
    def label(self) -> str:
        if self.period == 1:
            return f"quantiles of the last {1 / (1 - self.memory):.0f} values or so"
        return f"quantiles of the same phase of {self.period:g}"

    def _at(self, history: History, targets: Targets, levels: slice) -> Floats:
        """NaN where the phase has not been seen."""
        rows = history.working, history.ticks, targets.origins, targets.ticks
        return members.phase_quantiles(
            *rows, self.period, self.memory, self.reach, LEVELS[levels], TAILS[levels], self.smooth
        )


@saved_as(
    "long run",
    lambda own: require(own.values.shape == LEVELS.shape, "a quantile is needed at each level"),
    values=FLOATS,
)
@dataclass(frozen=True, eq=False)
class LongRun(FixedMember):
    """The quantiles of all the values fitted."""

    values: Floats

    @classmethod
    def of(cls, working: Floats) -> "LongRun":
        present = np.sort(working[~np.isnan(working)])
        ranks = (np.arange(len(present)) + 0.5) / len(present)
        return cls(np.interp(LEVELS, ranks, present) + present.std() * TAILS * (ranks[-1] < LEVELS))

    @property
    def label(self) -> str:
        return "quantiles of all values"

    def _at(self, history: History, targets: Targets, levels: slice) -> Floats:
        return self.values[None, levels].repeat(len(targets.steps), 0)


def fit_empirical(training: Training) -> None:
    """Unless the series is intermittent, these members get only the weight that they earn."""
    history, intermittent = training.history, training.is_intermittent
    cycles = training.cycles if training.is_long else []
    for period in cycles:
        member = SamePhase(period, PHASE_MEMORY, round(period / NEIGHBOUR_SHARE), not intermittent)
        training.add(member, PHASE_PRIOR * intermittent)
    if intermittent:
        training.add(SamePhase(1, RECENT_MEMORY, smooth=False), RECENT_PRIOR)
        long_run = LongRun.of(history.working[: history.size])
        training.add(long_run, np.sqrt(history.size / LONG_RUN_ROWS))
    elif training.is_long and not cycles:
        training.add(SamePhase(1, SLOW_MEMORY), 0.0)
