"""What the effects are fitted to."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from softbct._base.quick import lazy
from softbct._base.typing import Floats, Integers

SEASONLESS_CYCLE, LONGEST_CYCLE = 4, 48
LEAST_HALF_LIFE = 200
"""A row's weight halves over the length of the history, or over this many rows if that is more."""


class Scale(NamedTuple):
    """The series on one of the scales on which effects may add."""

    values: Floats
    log_slopes: Floats
    """The log derivatives of the map to this scale, which make likelihoods comparable."""
    margin: float
    """By how much it must beat the others, in log likelihood over the root of the sample size."""
    shape_margin: float = 0.0
    """Takes the margin's place as far as the inputs explain the series."""
    multiplies: bool = False
    """Whether it is a log, on which the log of an input has an elasticity as its coefficient."""


@dataclass(frozen=True, eq=False)
class Problem:
    scales: list[Scale]
    """The first is never far wrong. All have the same gaps."""
    X: Floats
    categorical: NDArray[np.bool_]
    past: NDArray[np.bool_]
    """Which columns are categories, and which are known only up to the last value."""
    gated: Integers
    """The columns that the forest may read."""
    calendar: Floats
    """Further features for the forest, such as the hour."""
    ticks: Integers
    periods: list[int]
    """The periods of the seasons that are whole numbers of rows."""
    robust: bool = True
    """Whether rows with large errors count less. That would bias the mean of a skewed series."""
    forest: bool = True
    n_threads: int = 1

    @lazy
    def short_period(self) -> int | None:
        return min((each for each in self.periods if each <= LONGEST_CYCLE), default=None)

    @property
    def cycle(self) -> int:
        """The time scale of lags and of the level."""
        return self.short_period or SEASONLESS_CYCLE

    @lazy
    def present(self) -> NDArray[np.bool_]:
        """The rows that have a value of the series."""
        return np.asarray(~np.isnan(self.scales[0].values))

    @lazy
    def n_present(self) -> int:
        return int(np.count_nonzero(self.present))

    @lazy
    def recency(self) -> Floats:
        """Each row's weight."""
        n = len(self.X)
        return np.asarray(np.exp2(np.arange(1.0 - n, 1) / max(n, LEAST_HALF_LIFE)))
