"""The step that takes out the effect of the inputs. `softbct._effects` does the estimating."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from softbct._base.codecs import TEXT, integer, list_of, saved_as
from softbct._base.typing import Floats, Integers
from softbct._effects.model import EFFECTS, Effects
from softbct._effects.signals import Inputs
from softbct._recipe.clock import Clock
from softbct._recipe.history import History, Prepared
from softbct._recipe.known import Known
from softbct._recipe.preparing.input_calendar import calendar_features
from softbct._recipe.preparing.step import CALENDAR, Change, Context, Offset, Parts, Step
from softbct._results.knots import SCORES, Knots

CURVE_ROWS = 400
"""An input's curve is the mean over this many of the latest rows."""
MIDDLE, SQUARED_SCORES = len(SCORES) // 2, SCORES**2
FIELDS: dict[str, Any] = {"effects": EFFECTS, "names": list_of(TEXT), "calendar": list_of(TEXT)}


@dataclass(frozen=True, eq=False)
class InputStep(Step):
    """An input's *usual* value is 0 for a flag, a category's commonest level, or the median."""

    effects: Effects
    names: list[str]
    """The names of the columns of X."""
    calendar: list[str]
    """The keys of `calendar_features`."""

    def _read(self, known: Known) -> tuple[Inputs, Floats]:
        keys = self.calendar if self.effects.interactions else []
        return Inputs(known.X, known.earlier), calendar_features(known.clock, keys)

    def _on_own_scale(self, effect: Floats) -> Floats:
        return effect

    def effect(self, known: Known) -> Floats:
        if not len(self.effects.columns_used) and not self.effects.interactions:
            return np.zeros(len(known.X))
        return self._on_own_scale(self.effects.effect(*self._read(known)))

    def usual(self, column: int) -> float:
        """NaN for a column that did not vary."""
        return float(self.effects.usual_values(len(self.names))[column])

    def effect_at_usual(self, known: Known, columns: Integers | list[int]) -> Floats:
        """The effect if these columns had always been at their usual values."""
        values = self.effects.usual_values(len(self.names))[columns]
        return self.effect(_holding(known, columns, values))

    def parts(self, known: Known) -> Parts:
        """An input's part is the mean of what it adds first, and of what it adds last.

        That is its Shapley value if there are two. What these leave is shared out by their sizes.
        """
        used = self.effects.columns_used
        whole, none = self.effect(known), self.effect_at_usual(known, used)
        shares = np.zeros((len(used), len(whole)))
        for i, column in enumerate(used):
            first = self.effect_at_usual(known, used[used != column]) - none
            shares[i] = (first + whole - self.effect_at_usual(known, [column])) / 2
        sizes = np.abs(shares)
        shares += (whole - none - shares.sum(axis=0)) * sizes / (sizes.sum(axis=0) + 1e-300)
        constant = self._on_own_scale(np.array([self.effects.constant]))  # it is part of the level
        return {CALENDAR: none - constant, **dict(zip(used.tolist(), shares, strict=True))}

    def curve(self, known: Known, column: int, values: Floats) -> tuple[Floats, Floats]:
        """The mean effect of holding an input at each value, and its standard deviation.

        Both are against its usual value, on the step's own scale, over the latest of these rows.
        """
        clock, X, earlier = known
        start = max(len(X) - CURVE_ROWS, 0)
        clock = Clock(clock.timeline, clock.start + start, clock.stop)
        known = Known(clock, X[start:], np.concatenate((earlier, X[:start]))[-CURVE_ROWS:])
        usual = self._read(_holding(known, [column], np.array([self.usual(column)])))
        base, found = self.effects.effect(*usual), np.zeros((2, len(values)))
        for i in range(len(values)):
            held = self._read(_holding(known, [column], np.array([values[i]], float)))
            effect, sd = self.effects.effect(*held), self.effects.sd_of_change(usual[0], *held)
            low, middle, high = (self._on_own_scale(effect + k * sd).mean() for k in (-1, 0, 1))
            found[:, i] = middle - self._on_own_scale(base).mean(), (high - low) / 2
        return found[0], found[1]


def _holding(known: Known, columns: Integers | list[int], values: Floats) -> Known:
    X, earlier = known.X.copy(), known.earlier.copy()
    X[:, columns] = earlier[:, columns] = values
    return Known(known.clock, X, earlier)


@saved_as("input effects", **FIELDS, block=integer(1))
@dataclass(frozen=True, eq=False)
class InputEffects(InputStep, Offset):
    """The inputs add to the series on the link's scale. So under a log they multiply it."""

    block: int
    """The effect learns from this many rows at a time."""

    def inverse(self, forecast: Knots, effect: Floats, context: Context) -> Knots:
        """An effect that is less sure than usual widens the forecast."""
        values, middle = forecast.values, forecast.values[:, MIDDLE, None]
        variance = self.effects.variance(*self._read(context.known))[context.rows]
        extra = np.maximum(variance - self.effects.doubts.usual, 0)[:, None]
        widened = np.copysign(np.sqrt((values - middle) ** 2 + extra * SQUARED_SCORES), SCORES)
        return forecast.with_values(widened + (middle + effect[:, None]))

    def _rows_left(self, history: History) -> int:
        return -(history.size - history.n_fitted) % self.block

    def rows_to_check(self, history: History, y: Floats, known: Known, new: Prepared) -> Integers:
        return np.arange((self._rows_left(history) - 1) % self.block, len(y), self.block)

    def adapt(self, history: History, known: Known, column: int) -> Change | None:
        if self._rows_left(history):
            return None
        stop, clock = history.size, known.clock
        start, X = max(stop - 2 * self.block, 0), history.rows[:stop, 1:]
        clock = Clock(clock.timeline, clock.stop - (stop - start), clock.stop)
        read = self._read(Known(clock, X[start:], X[:start]))
        # The older rows were prepared with the effect as it was then.
        residuals = history.adjusted[start:stop] + history.offsets[start:stop, column]
        residuals -= self.effects.effect(*read)
        return Change(replace(self, effects=self.effects.learn(*read, residuals, self.block)))
