"""A series part of the way through its preparation, to which each step's fit adds in turn."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np

from softbct._base.typing import Floats
from softbct._data.inputs import Exogenous
from softbct._recipe.history import Prepared
from softbct._recipe.known import Known
from softbct._recipe.preparing.preparation import Preparation
from softbct._recipe.preparing.step import Step
from softbct._recipe.preparing.tally import Tally
from softbct._recipe.settings import Settings


@dataclass(eq=False)
class Draft:
    values: Floats
    """The series, after the steps so far."""
    known: Known
    exogenous: Exogenous
    settings: Settings
    low: float
    high: float
    """The bounds, stated or guessed; infinite for none."""
    periods: list[float]
    """The seasons to try, shortest first."""
    jump: int
    """How many of the last values are far outside the range of the rest."""
    last_break: int = 0
    """The row from which the series has been in its present state, as after a launch or a shift."""
    has_link: bool = False
    """Whether the link has been chosen, though it may be the identity."""
    proven_periods: list[float] = field(default_factory=list)
    """Those that an earlier step has shown to be real, and that need no test of their own."""
    steps: list[Step] = field(default_factory=list)
    effects: list[Floats] = field(default_factory=list)
    _tallied: tuple[Floats, Tally] | None = field(default=None, init=False)

    def add(self, step: Step, effect: Floats | None = None) -> None:
        """Apply a step. `effect` stands in for its own on these rows, as a held-out one does."""
        effect = step.effect(self.known) if effect is None else effect
        self.values = step.forward(self.values, effect)
        self.steps.append(step)
        self.effects.append(effect)

    @property
    def names(self) -> list[str]:
        """The names of the columns of X."""
        return self.exogenous.names

    @property
    def whole_periods(self) -> list[int]:
        """The periods that are whole numbers, and of which the series has three cycles."""
        return [int(p) for p in self.periods if 3 * p <= len(self.values) and p == int(p)]

    @property
    def present(self) -> Floats:
        """The values that are not gaps."""
        return self.values[~np.isnan(self.values)]

    @property
    def tally(self) -> Tally:
        """Of the values, which are replaced and never changed."""
        if self._tallied is None or self._tallied[0] is not self.values:
            self._tallied = self.values, Tally.of(self.values)
        return self._tallied[1]

    def finish(self) -> tuple[Preparation, Prepared]:
        preparation = Preparation(self.steps)
        return preparation, preparation.collect(self.values, self.effects)


FitStep: TypeAlias = Callable[[Draft], Iterator[None] | None]
"""Adds a step to the draft, if the series needs it. A long fit yields between its stages."""
