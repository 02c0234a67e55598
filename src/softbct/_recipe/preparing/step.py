"""The interface of a preparation step."""

from typing import NamedTuple, TypeAlias

import numpy as np

from softbct._base.typing import Floats, Integers
from softbct._recipe.clock import Clock
from softbct._recipe.history import History, Prepared
from softbct._recipe.known import Known
from softbct._results.knots import Knots

Parts: TypeAlias = dict[int | str, Floats]
CALENDAR = "calendar"


class Context(NamedTuple):
    """What a step may need to know of the forecasts that it maps back, with an entry for each."""

    steps: Integers
    """How far the target lies after the origin, which is the last row that is not a gap."""
    ahead: Integers
    """How far it lies after the last row learned, gap or not."""
    last: Floats | float
    """The value at the origin, on the link's scale; a number if they all have one origin."""
    last_given: Floats | float
    """That value in the user's units."""
    known: Known
    rows: Integers | slice
    """Which row of `known` it is for."""

    @property
    def n_known(self) -> Integers:
        """The position in the series that follows the last row learned."""
        targets = self.known.clock.start + np.arange(len(self.known.X))[self.rows]
        return targets - self.ahead + 1


class Change(NamedTuple):
    """What a step does in answer to the rows just learned."""

    step: "Step"
    """Takes its place."""
    history: History | None = None
    """Replaces the history, if the step now prepares some past rows differently."""
    wants_refit: bool = False


class Step:
    """One fitted map of the series' values, with its inverse for forecasts. It never changes.

    The map may depend on one number for each row, the step's *effect*, which follows from that
    row's date and inputs: a holiday's size, say, or the chance of being closed. An effect of zero
    changes nothing. Each method's default does nothing, so a step overrides only what it needs.
    """

    def effect(self, known: Known) -> Floats:
        return np.zeros(len(known.X))

    def parts(self, known: Known) -> Parts:
        """The effect, split for `Forecast.components` by a column of X's number or by a name.

        Whatever these do not add up to is counted as level.
        """
        return {}

    def forward(self, values: Floats, effect: Floats) -> Floats:
        """Maps values toward the working series. NaN makes a gap, which no member learns from."""
        return values

    @property
    def is_dormant(self) -> bool:
        """Whether it only watches for a change. Its effect is then zero, and it maps nothing."""
        return False

    def forward_one(self, value: float, effect: float) -> float:
        """`forward` for a single row. A step overrides it where floats are much quicker."""
        return float(self.forward(np.array([value]), np.array([effect])).item())

    def inverse(self, forecast: Knots, effect: Floats, context: Context) -> Knots:
        """Maps forecasts back toward the user's units."""
        return forecast

    def findings(self, clock: Clock) -> list[str]:
        """Lines for the model's summary. `clock` covers the kept rows."""
        return []

    def inputs_named(self) -> set[int]:
        """The columns of X whose effect its findings give, so that none is said to have none."""
        return set()

    def unexplained_drop(self, n_known: int) -> int | None:
        """The position of a recent drop that is read as lasting, though the past cannot tell."""
        return None

    def rows_to_check(self, history: History, y: Floats, known: Known, new: Prepared) -> Integers:
        """Which of the next rows may make `adapt` return a change. A batch ends at the first."""
        return np.empty(0, np.int64)

    def adapt(self, history: History, known: Known, column: int) -> Change | None:
        """Called when the history has learned the rows of `known`, to look at the last of them.

        `column` is the step's own in `history.offsets` or `history.seasonal`, if it has one.
        """
        return None

    def without_floor(self) -> "Step | None":
        """What is left of the step when a series that was never negative has become so."""
        return self


class Offset(Step):
    """An effect that adds to the series on the link's scale.

    The history stores each row's effect. So a fit may give a past row an effect that was estimated
    without that row, and the members then learn from errors as large as those to come.
    """

    def forward(self, values: Floats, effect: Floats) -> Floats:
        return values - effect

    def forward_one(self, value: float, effect: float) -> float:
        return value - effect

    def inverse(self, forecast: Knots, effect: Floats, context: Context) -> Knots:
        return forecast.with_values(forecast.values + effect[:, None])


class Seasonal(Step):
    """An effect that repeats. The history stores it too, but it stays in the working series.

    Some members add it to a forecast of the adjusted series, and others read the cycles themselves.
    """

    period: float
