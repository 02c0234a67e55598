"""The interface of a member of the blend."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar, NamedTuple, TypeAlias

import numpy as np

from softbct._base.typing import Floats, Integers
from softbct._recipe.history import Filter, History
from softbct._results.knots import SCORES

JUDGED_LEVELS = slice(len(SCORES) // 2 - 4, len(SCORES) // 2 + 5, 2)
"""The five central points of the quantile grid at which past forecasts are scored."""
JUDGED_FORECASTS = 200
"""How many past forecasts are scored at each horizon, at most."""


class FirstSteps(NamedTuple):
    """One-step forecasts that had to be made at the time, by trees that have learned since."""

    which: Integers
    """Their positions among the targets."""
    quantiles: Floats


NO_FIRST_STEPS = FirstSteps(np.empty(0, np.int64), np.empty((0, len(SCORES))))


class Targets(NamedTuple):
    """The forecasts to be made, with an entry or a row for each."""

    origins: Integers
    """The last row of the history that the forecast may use."""
    steps: Integers
    """How far after the origin its target lies."""
    ticks: Integers
    seasonal: Floats
    X: Floats
    """These three are of the target: its tick, the sum of its seasons, and its inputs."""
    first_steps: FirstSteps = NO_FIRST_STEPS
    offsets: Sequence[Floats] = ()
    """The targets' effects, for each column of `History.offsets`."""

    def take(self, which: slice) -> "Targets":
        origins, steps, ticks, seasonal, X, _, offsets = self
        return Targets(
            origins[which].copy(),
            steps[which].copy(),
            ticks[which].copy(),
            seasonal[which],
            X[which],
            offsets=[each[which] for each in offsets],
        )


class Trial(NamedTuple):
    """A sample of forecasts within the history, all about equally far ahead, in order of time."""

    steps: int
    targets: Targets
    outcomes: Floats
    """The working values at the targets."""
    judged: slice
    """The part of the sample on which the members are compared."""
    judged_targets: Targets
    n_independent: float
    """The effective sample size. It is small far ahead, where the forecasts overlap."""
    least_error: float
    """A tiny error to add to a loss, so that a noiseless series divides nothing by zero."""


class Tried(NamedTuple):
    quantiles: Floats
    """The quantiles of each judged forecast at `JUDGED_LEVELS`, made without its outcome; NaN for
    none."""
    fit: Any = None
    """What the member has learned about this horizon, as an object declared with `saved_as`."""
    discount: float = 1.0
    """Multiplies the errors, if the real forecasts will be better than these."""


Fits: TypeAlias = list[tuple[Any, Floats]]
"""Some horizons' `Tried.fit`, each with its share in every forecast. A forecast's shares add up to
1, or to 0 if the member has no weight in it."""


class Member(ABC):
    """A forecaster of the working series. Whatever it learns row by row is in its `filters`."""

    needs_fit: ClassVar[bool] = False
    """Whether it is of no use at a horizon at which it has not been tried."""
    is_outsider: ClassVar[bool] = False
    """Whether it was fitted to other series, and so cannot flatter itself on this one's past.

    The blend then weighs it apart from the series' own members. It must come after them.
    """

    @property
    @abstractmethod
    def label(self) -> str:
        """Its name in `weights_` and in the summary."""

    @property
    def filters(self) -> list[Filter]:
        """The recursions that the history must run for it."""
        return []

    def sample_wanted(self, n_rows: int, steps: int) -> tuple[int, int]:
        """The first row that a trial may forecast from, and how many forecasts it should have."""
        return 1, JUDGED_FORECASTS

    @abstractmethod
    def try_horizon(self, history: History, trial: Trial) -> Tried | None:
        """Fit to a trial, if there is anything to fit, and forecast it; None if it is too small."""

    @abstractmethod
    def quantiles(self, history: History, targets: Targets, fits: Fits) -> Floats:
        """A row on the quantile grid for each target; NaN leaves a target to the baseline.

        Each row must be computed alone, so that it does not depend on the other targets.
        """

    def trust(self, steps: Integers, reach: float) -> Floats | float:
        """The share of its weight that it keeps at each step, if trials went only `reach` ahead."""
        return 1.0


class FixedMember(Member):
    """A member with nothing to fit at a horizon, so a trial is just a forecast of the past."""

    def try_horizon(self, history: History, trial: Trial) -> Tried:
        return Tried(self._at(history, trial.judged_targets, JUDGED_LEVELS))

    def quantiles(self, history: History, targets: Targets, fits: Fits) -> Floats:
        return self._at(history, targets, slice(None))

    @abstractmethod
    def _at(self, history: History, targets: Targets, levels: slice) -> Floats:
        """As `quantiles`, at these places on the quantile grid."""
