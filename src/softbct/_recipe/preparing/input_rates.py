"""The effect of inputs on sporadic sales, where it changes how often anything is sold."""

from dataclasses import dataclass, replace

import numpy as np

from softbct._base.codecs import number, saved_as
from softbct._base.typing import Floats, Integers
from softbct._effects.background import as_design
from softbct._recipe.preparing.input_steps import FIELDS, InputStep
from softbct._recipe.preparing.step import Context
from softbct._results.knots import LEVELS, Knots

SPORADIC = 0.3
"""Sales are sporadic if over this share of those that are not zero are followed by a zero."""
LEAST_RATE = 0.05
"""The inputs never bring the mean of sporadic sales under this share of its overall value."""
RECENT_DRIFT = 0.01
"""The drift of a level that follows about the last ten rows, as the members' does."""
SETTLED_SD = (RECENT_DRIFT**0.5 + (RECENT_DRIFT + 4) ** 0.5) / 2
"""Of that level's one-step errors once it has settled, in units of the noise."""
LEAST_TRUST = 0.3


@saved_as(
    "input rates",
    **FIELDS,
    base=number(-1e300),
    least=number(),
    batch=number(),
    dispersion=number(),
    excess=number(),
    trust=number(0, 1),
)
@dataclass(frozen=True, eq=False)
class InputRates(InputStep):
    """For sporadic sales, the inputs multiply the mean, and the effect is the log of that factor.

    A promotion makes sales more frequent and not only larger, so no multiple of the usual
    distribution will do. The forecast has a mean m, the members' times the factor. It is zero with
    the chance exp(-m / batch), and otherwise a gamma, with the variance dispersion m + excess m^2.
    """

    base: float
    """The mean when the inputs' effect, which is fitted as a sum, is zero."""
    least: float
    batch: float
    dispersion: float
    excess: float
    trust: float
    """The share that is kept of the members' departure from `base`. The factor would magnify what
    is only noise in it."""

    def _on_own_scale(self, effect: Floats) -> Floats:
        return np.log(np.maximum(self.base + effect, self.least) / max(self.base, self.least))

    def forward(self, values: Floats, effect: Floats) -> Floats:
        return values / np.exp(effect)

    def inverse(self, forecast: Knots, effect: Floats, context: Context) -> Knots:
        from scipy.special import gammaincinv

        floored = replace(forecast, lows=np.zeros(len(forecast)))
        usual = max(self.base, self.least)
        level = usual + self.trust * (floored.mean() - usual)
        mean = np.maximum(level * np.exp(effect), 1e-9 * self.least)[:, None]
        sold = -np.expm1(-mean / self.batch)
        size = mean / sold
        spread = np.maximum((self.dispersion / mean + self.excess + 1) * sold - 1, 1e-3)
        among_sales = 1 - (1 - LEVELS) / sold
        values = gammaincinv(1 / spread, np.maximum(among_sales, 0)) * size * spread
        # Below the first sale the line goes on, so that it crosses zero at the right level.
        return forecast.with_values(np.where(among_sales > 0, values, size * among_sales * sold))


def is_sporadic(values: Floats) -> bool:
    after_a_sale = values[1:][values[:-1] > 0]
    return bool(np.count_nonzero(after_a_sale == 0) > SPORADIC * len(after_a_sale))


def fit_rates(step: InputStep, y: Floats, effect: Floats, phases: Integers) -> InputRates:
    """Matches the share of zeros, and the squared errors."""
    from scipy.optimize import brentq, nnls

    present = ~np.isnan(y)
    y, effect, phases = y[present], effect[present], phases[present]
    unit = float(y.mean())
    base, least = unit - float(effect.mean()), LEAST_RATE * unit
    means, zeros = np.maximum(base + effect, least) / unit, np.mean(y == 0)
    log_batch = brentq(lambda x: np.exp(-means / np.exp(x)).mean() - zeros, -30, 30)
    columns = np.column_stack((np.ones(len(y)), means))
    dispersion, excess = nnls(columns, (y / unit - means) ** 2 / means)[0]
    batch = unit * float(np.exp(log_batch))
    own = (
        base,
        least,
        batch,
        float(unit * dispersion),
        float(excess),
        _trust(y / unit, means, phases),
    )
    return InputRates(step.effects, step.names, step.calendar, *own)


def _trust(y: Floats, means: Floats, phases: Integers) -> float:
    """Twice the slope of the sales on a recent level and season; the members shrink by half."""
    rest, ones = (y / means)[:, None], np.ones(len(y))
    design = as_design(rest)
    design.remove_season(ones, phases)
    errors = design.whitened(ones, RECENT_DRIFT, 0).take([0])[:, 0] * SETTLED_SD
    foreseen = rest[:, 0] - errors - rest.mean()
    foreseen[: round(RECENT_DRIFT**-0.5)] = 0
    slope = (y - means) @ foreseen / (means @ foreseen**2 + 1e-300)
    return float(np.clip(2 * slope, LEAST_TRUST, 1))
