"""Five exponential smoothers, most of them with an autoregression of their residuals.

Averaging over their forms, from the overall mean to the last value, stands in for choosing how to
difference the series. `_ext/smoothers/` has the recursion and the fit. A *residual* is a value less
the smoother's forecast of it, and a *shock* is what the autoregression leaves of a residual.
"""

from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from softbct._base.codecs import FLOATS, TEXT, integer, list_of, number, record
from softbct._base.quick import lazy
from softbct._base.typing import Floats
from softbct._ext import smoothing
from softbct._recipe.history import Filter, History

GAINS = (0.03, 0.07, 0.12, 0.2, 0.3, 0.45, 0.6, 0.8)
DAMPING = 0.85


class Form(NamedTuple):
    candidates: Floats
    """Rows of gain, trend gain and damping, of which the one that forecasts best is taken."""
    prior: float
    rows_per_lag: float
    """The autoregression may have one lag for every so many values."""
    drift_rows: float | None
    """Prior sample size that holds the drift at zero; None for no drift and no autoregression."""


_LEVEL_GAINS = np.array([(gain, 0, 0) for gain in GAINS])
FORMS = {
    "mean": Form(np.zeros((1, 3)), 0.3, 5, 1.0),
    "level": Form(_LEVEL_GAINS, 1.0, 15, 3.0),
    "last value": Form(np.array([[1.0, 0, 0]]), 1.0, 15, 3.0),
    "damped trend": Form(
        np.array([(a, a * b, DAMPING) for a in (*GAINS[2:], 1) for b in (0.05, 0.15, 0.35)]),
        0.4,
        np.inf,
        None,
    ),
    "flat level": Form(np.vstack((_LEVEL_GAINS, [1, 0, 0])), 0.5, np.inf, None),
}


@dataclass(frozen=True, eq=False)
class Smoothers(Filter):
    names: list[str]
    dynamics: Floats
    """A row each: gain, trend gain, damping, drift, its decay, and first level, trend and size."""
    coefs: Floats
    weights: Floats
    """From the evidence at the first step."""
    memories: Floats
    """The memories of the three running sizes of the shocks: the burst, the recent and the usual
    one."""
    share: float
    """The share of the recent size in the next shock's. It is 0 unless large shocks come in
    clusters."""
    least_noise: float
    n_rows: int
    trend_variance: float = 0.0
    """The variance of the change in the drift after the first step, in units of a shock's
    variance."""

    @property
    def state_shape(self) -> tuple[int, ...]:
        return len(self.names), smoothing.Column.N_COLUMNS

    @property
    def drift_variance(self) -> float:
        """The variance of the drift far ahead: that of its estimate, and that of its change."""
        return 1 / (self.n_rows + 2) + self.trend_variance

    @lazy
    def leader(self) -> int:
        """Which smoother has the most weight."""
        return int(self.weights.argmax())

    @lazy
    def bank(self) -> smoothing.Bank:
        noise = self.memories, self.share, self.least_noise, self.n_rows, self.trend_variance
        return smoothing.Bank(self.dynamics, self.coefs, self.weights, *noise)

    def run(self, history: History, states: Floats, start: int, stop: int) -> None:
        self.bank.run(history.adjusted, states, start, stop)


SMOOTHERS = record(
    Smoothers,
    names=list_of(TEXT),
    dynamics=FLOATS,
    coefs=FLOATS,
    weights=FLOATS,
    memories=FLOATS,
    share=number(0, 1),
    least_noise=number(),
    n_rows=integer(1),
    trend_variance=number(),
)


def fit_smoothers(adjusted: Floats, forms: tuple[str, ...]) -> Smoothers:
    """The first value must be known."""
    fitted = smoothing.fit_smoothers(adjusted, _as_rows(forms))
    return Smoothers(list(forms[: len(fitted[0])]), *fitted)


@cache
def _as_rows(names: tuple[str, ...]) -> Floats:
    """The forms as `_ext/smoothers/fitting.pxi` reads them."""
    rows = []
    for candidates, prior, rows_per_lag, drift_rows in (FORMS[name] for name in names):
        padded = np.pad(candidates, [(0, smoothing.FORM_SIZE - len(candidates)), (0, 0)])
        drift_rows = np.nan if drift_rows is None else drift_rows
        rows.append([prior, rows_per_lag, drift_rows, len(candidates), *padded.T.flat])
    return np.array(rows)
