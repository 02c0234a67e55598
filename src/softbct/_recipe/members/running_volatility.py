"""A fitted volatility as a filter of the history, so that it serves every step and every path.

It is the exponential GARCH of docs/leaves.md, run on the shocks of the leading smoother.
"""

from dataclasses import dataclass

import numpy as np

from softbct._base.codecs import FLAG, FLOATS, integer, number, record, require
from softbct._base.quick import lazy
from softbct._base.typing import Floats, Integers
from softbct._ext import smoothing
from softbct._recipe.history import Filter, History
from softbct._recipe.members.smoothers import Smoothers
from softbct._results.knots import SCORES
from softbct._spec.noise import MAX_LOG_SCALE, SHOCK_BOUND, USUAL_SQUARE

FURTHEST = 500
"""Past this step the forecast of the scale stays as it is."""
_CHANCES = np.exp(-(SCORES**2) / 2) / np.exp(-(SCORES**2) / 2).sum()


@dataclass(frozen=True, eq=False)
class Volatility:
    numbers: Floats
    """As in `Noise.volatility`."""
    unit: float
    """The noise's scale when the volatility is 1."""
    noise: Floats
    """Its quantiles at `SCORES`, in that unit and with a mean of zero."""
    smoother: int
    is_white: bool
    """Whether a shock leaves no trace in later values, as in returns."""

    @lazy
    def size(self) -> float:
        """The noise's mean absolute value, in its unit."""
        return float(_CHANCES @ np.abs(self.noise))

    @property
    def memories(self) -> Floats:
        return self.numbers[[0, 3]]

    def advance(self, parts: Floats, noise: Floats) -> Floats:
        """The fast and the slow part, as the last axis, after this much noise."""
        (memory, size, sign), z = self.numbers[:6].reshape(2, 3).T, self.numbers[6] * noise[:, None]
        v = z / np.sqrt(1 + z**2 / SHOCK_BOUND)
        return np.asarray(memory * parts + size * (v**2 - USUAL_SQUARE) / 2 + sign * v)

    def scale(self, parts: Floats) -> Floats:
        log_scale = np.clip(parts.sum(axis=-1), -MAX_LOG_SCALE, MAX_LOG_SCALE)
        return np.asarray(np.exp(log_scale - self.numbers[7]))

    @lazy
    def _ahead(self) -> tuple[Floats, Floats]:
        """By step: what is left of each part, and how much new shocks raise the scale."""
        left = self.memories ** np.arange(FURTHEST)[:, None]
        each = np.exp(2 * left[:-1] @ self.advance(np.zeros(2), self.noise).T) @ _CHANCES
        return left, np.exp(np.minimum(np.append(0, np.log(each).cumsum()) / 2, MAX_LOG_SCALE))

    def expected(self, parts: Floats, steps: Integers) -> Floats:
        """The root mean square of the scale `steps` after each row of `parts`."""
        (left, factors), at = self._ahead, np.minimum(steps, FURTHEST) - 1
        return np.asarray(self.scale(left[at] * parts) * factors[at])

    def sizes(self, parts: Floats, steps: Integers) -> Floats:
        """The mean size of the shocks that make up each forecast's error."""
        # An error that is a sum of shocks is given the size of the middle one.
        return (
            self.unit
            * self.size
            * self.expected(parts, steps if self.is_white else (steps + 1) // 2)
        )


VOLATILITY = record(
    Volatility,
    lambda own: require(
        own.numbers.shape == (8,) and own.noise.shape == SCORES.shape and own.unit > 0,
        "a volatility lacks some of its numbers",
    ),
    numbers=FLOATS,
    unit=number(),
    noise=FLOATS,
    smoother=integer(),
    is_white=FLAG,
)


@dataclass(frozen=True)
class RunningVolatility(Filter):
    """Its state is the fast and the slow part. The history must run the smoothers before it."""

    volatility: Volatility
    smoothers: Smoothers

    @property
    def state_shape(self) -> tuple[int, ...]:
        return (2,)

    def run(self, history: History, states: Floats, start: int, stop: int) -> None:
        own = self.volatility
        shocks = history.states[self.smoothers][start:stop, own.smoother, smoothing.Column.SHOCK]
        shocks = np.where(np.isnan(history.adjusted[start:stop]), np.nan, shocks / own.unit)
        limits = SHOCK_BOUND, USUAL_SQUARE, MAX_LOG_SCALE
        smoothing.run_parts(own.numbers, *limits, shocks, states, start)
