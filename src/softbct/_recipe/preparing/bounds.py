"""The limits that no value or forecast passes."""

from dataclasses import dataclass, replace

import numpy as np

from softbct._base.codecs import FLAG, REAL, Codec, number, saved_as
from softbct._base.typing import Floats
from softbct._recipe.clock import Clock
from softbct._recipe.preparing.draft import Draft
from softbct._recipe.preparing.step import Context, Step
from softbct._results.knots import Knots, repeated

OVERSHOOT = 0.8
"""How far past a bound a clipped normal value lies on average, in standard deviations."""


def _bound(infinite: float) -> Codec:
    """JSON has no infinity, so a missing bound is null."""
    return Codec(
        lambda name, value: infinite if value is None else REAL.read(name, value),
        lambda value: None if value == infinite else value,
    )


@saved_as("bounds", low=_bound(-np.inf), high=_bound(np.inf), guessed=FLAG, overshoot=number())
@dataclass(frozen=True)
class Bounds(Step):
    """Whatever a forecast puts past a bound becomes a probability mass at that bound.

    A value at a bound other than zero is taken as censored, and is moved `overshoot` past it. The
    members then put about as much probability past the bound as the series has at it.
    """

    low: float
    high: float
    guessed: bool
    """Whether the low bound is zero only because the series has never been negative."""
    overshoot: float

    def forward(self, values: Floats, effect: Floats) -> Floats:
        if not self.overshoot:
            return values
        return np.asarray(values + self.overshoot * _side(values, self.low, self.high))

    def forward_one(self, value: float, effect: float) -> float:
        return super().forward_one(value, effect) if value in (self.low, self.high) else value

    def inverse(self, forecast: Knots, effect: Floats, context: Context) -> Knots:
        low, high, guessed = repeated((self.low, self.high, self.guessed), len(effect))
        return Knots(forecast.values, low, high, forecast.closed, guessed)

    def findings(self, clock: Clock) -> list[str]:
        limits = [f"at least {self.low:g}"] * bool(np.isfinite(self.low))
        limits += [f"at most {self.high:g}"] * bool(np.isfinite(self.high))
        why = ", since it has never been negative" * self.guessed
        return [f"Bounds: {' and '.join(limits) or 'none'}{why}"]

    def without_floor(self) -> "Bounds":
        return replace(self, low=-np.inf, guessed=False)


def _side(values: Floats, low: float, high: float) -> Floats:
    """1 for a value censored at the high bound, -1 at the low one, and otherwise 0."""
    return np.asarray((values == high) * 1.0 - ((values == low) & (low != 0)))


def fit_bounds(draft: Draft) -> None:
    reaches = draft.tally.most >= draft.high or draft.tally.least <= draft.low != 0
    is_censored = reaches and np.count_nonzero(_side(draft.values, draft.low, draft.high)) > 1
    overshoot = OVERSHOOT * float(np.nanstd(draft.values)) if is_censored else 0.0
    guessed = draft.settings.guesses_floor and draft.low == 0
    draft.add(Bounds(draft.low, draft.high, guessed, overshoot))
