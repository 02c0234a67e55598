"""What the members are fitted to, and the list to which each member's fit adds in turn."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np

from softbct._base.quick import lazy
from softbct._data.inputs import Exogenous
from softbct._recipe.history import History
from softbct._recipe.known import Known
from softbct._recipe.members.member import Member
from softbct._recipe.preparing.preparation import Preparation
from softbct._recipe.preparing.zeros import INTERMITTENT, ZeroOrMore
from softbct._recipe.settings import Settings

LONG = 150
"""A series with this many values has enough past errors to fit and weigh members by horizon."""
CYCLES = 2.5
"""A member may read the past cycles of a season that has come round this often."""


@dataclass(eq=False)
class Training:
    history: History
    known: Known
    """What is known of the history's rows."""
    exogenous: Exogenous
    preparation: Preparation
    settings: Settings
    candidate_periods: list[float]
    """The seasons that were tried, whether or not they were kept."""
    members: list[Member] = field(default_factory=list)
    priors: list[float] = field(default_factory=list)

    def add(self, member: Member, prior: float) -> None:
        """`prior` is its weight before any errors are seen, where the baseline's is 1."""
        for each in member.filters:
            self.history.follow(each)
        self.members.append(member)
        self.priors.append(prior)

    @property
    def names(self) -> list[str]:
        """The names of the columns of X."""
        return self.exogenous.names

    @lazy
    def n_values(self) -> int:
        """How many of the working values are not gaps."""
        return int(np.count_nonzero(~np.isnan(self.history.working[: self.history.size])))

    @property
    def is_long(self) -> bool:
        return self.n_values >= LONG

    @property
    def cycles(self) -> list[float]:
        """The periods whose past cycles a member may read."""
        return [each for each in self.preparation.periods if CYCLES * each <= self.history.size]

    @lazy
    def is_intermittent(self) -> bool:
        if not any(self.preparation.of_kind(ZeroOrMore)):
            return False
        history, n = self.history, self.history.size
        zeros = np.count_nonzero((history.rows[:n, 0] == 0) & ~np.isnan(history.working[:n]))
        return bool(zeros / self.n_values > INTERMITTENT)


FitMember: TypeAlias = Callable[[Training], Iterator[None] | None]
"""Adds any members that suit the series. A long fit yields between its stages."""
