"""What the regression across a table's series reads of each, in units of that series' own noise.

`_ext/recipe/pooled.pxi` splits a series into running means and seasons by rules that are the same
for every series, so that a coefficient means the same in all of them.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from softbct._base.typing import Floats, Integers
from softbct._ext import members
from softbct._recipe.history import Filter, History

LARGEST = 60.0
"""A regressor is cut off at this many times the noise, so that no series outweighs the others."""
LAST_VALUE, MIDDLE_LEVEL, SLOW_LEVEL, SLOWER_LEVEL, SLOWEST_LEVEL = 0, 2, 3, 4, 5
DRIFT, SEASON_AT_ORIGIN = 9, 11
"""Some columns of `Features.regressors`."""
STEPS, RECENT_NOISE = 0, 1
"""Some columns of `Features.traits`."""


class Features(NamedTuple):
    """With an entry or a row for each forecast."""

    naive: Floats
    """A fast running mean, plus the seasons at the target."""
    scale: Floats
    """The running size of that mean's one-step errors; NaN if the series has not yet moved."""
    regressors: Floats
    """In units of the scale: slower means and the last values, less the fast mean; two drifts; the
    seasons at the origin; most of these again, times the series' smoothness; a constant; and for
    each season, several estimates of it at the target."""
    traits: Floats
    """What only the gates read: the steps ahead, the recent noise, the series' age and size, the
    strength of its seasons, two measures of its smoothness, its height above its lowest value, and
    the target's phase in each season."""


@dataclass(frozen=True, eq=False)
class Decomposition(Filter):
    periods: Floats

    @property
    def state_shape(self) -> tuple[int]:
        return (members.POOLED_COLUMNS + members.POOLED_COLUMNS_PER_SEASON * len(self.periods),)

    def run(self, history: History, states: Floats, start: int, stop: int) -> None:
        members.run_pooled(self.periods, history.ticks, history.working[start:stop], states, start)

    def features(
        self, history: History, origins: Integers, steps: Integers, ticks: Integers
    ) -> Features:
        found = members.read_pooled(
            history.states[self], self.periods, history.ticks, origins, steps, ticks, LARGEST
        )
        first_trait = found.shape[1] - members.POOLED_TRAITS
        traits = np.hstack((found[:, first_trait:], ticks[:, None] % self.periods))
        return Features(found[:, 0], found[:, 1], found[:, 2:first_trait], traits)
