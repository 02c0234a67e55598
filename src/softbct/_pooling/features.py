"""What the regression across a table's series reads of each, in units of that series' own noise.

`_ext/members/pooled.pxi` splits a series into running means and seasons by rules that are the same
for every series, so that a coefficient means the same in all of them.
"""

from dataclasses import dataclass
from typing import NamedTuple

from softbct._base.typing import Floats, Integers
from softbct._ext import members
from softbct._recipe.history import Filter, History


class Features(NamedTuple):
    table: Floats
    """A row for each forecast: the regressors, the traits, the location that the regression gives,
    the external features, a naive forecast and the scale."""
    n_periods: int

    @property
    def n_regressors(self) -> int:
        return members.POOLED_REGRESSORS + members.POOLED_REGRESSORS_PER_SEASON * self.n_periods

    @property
    def regressors(self) -> Floats:
        """In units of the scale: slower means and the last values, less the fast mean; two drifts;
        the seasons at the origin; most of these again, times the series' smoothness; a constant;
        and for each season, several estimates of it at the target."""
        return self.table[:, : self.n_regressors]

    @property
    def traits(self) -> Floats:
        """What only the gates read: the steps ahead, the recent noise, the series' age and size,
        the strength of its seasons, two measures of its smoothness, its height above its lowest
        value, and the target's phase in each season."""
        return self.table[:, self.n_regressors :][:, : members.POOLED_TRAITS + self.n_periods]

    @property
    def location(self) -> Floats:
        return self.table[:, self.n_regressors + members.POOLED_TRAITS + self.n_periods]

    @property
    def naive(self) -> Floats:
        """A fast running mean, plus the seasons at the target."""
        return self.table[:, -2]

    @property
    def scale(self) -> Floats:
        """The running size of that mean's one-step errors; NaN if the series has not yet moved."""
        return self.table[:, -1]


class External(NamedTuple):
    """What else the gates may read of a series."""

    columns: Integers
    """Where its X has each of the table's gated inputs; -1 if it has not."""
    description: Floats


@dataclass(frozen=True, eq=False)
class Decomposition(Filter):
    periods: Floats

    @property
    def state_shape(self) -> tuple[int]:
        return (members.POOLED_COLUMNS + members.POOLED_COLUMNS_PER_SEASON * len(self.periods),)

    def run(self, history: History, states: Floats, start: int, stop: int) -> None:
        members.run_pooled(self.periods, history.ticks, history.working, states, start, stop)

    def features(
        self,
        history: History,
        origins: Integers,
        steps: Integers,
        ticks: Integers,
        X: Floats,
        external: External,
    ) -> Features:
        own = history.states[self], self.periods, history.ticks
        return Features(
            members.read_pooled(*own, origins, steps, ticks, X, *external), len(self.periods)
        )
