"""How unsure an effect is for reasons that no posterior shows: holes, and values not seen."""

from dataclasses import dataclass

import numpy as np

from softbct._base.codecs import FLOATS, number, record
from softbct._base.typing import Floats
from softbct._effects.linear import LinearFit
from softbct._effects.problem import Problem
from softbct._effects.signals import INPUT, MEAN, Signals
from softbct._ext.boosting import Levels


@dataclass(frozen=True, eq=False)
class Doubts:
    """Variances of the effect, beside those of the regression's and the forest's posteriors."""

    hidden: Floats
    """For each signal, when a hole hides it."""
    unused: Floats
    """For each input without a term, that of its slope."""
    beyond: Floats
    """For each input, the same outside the range seen, where a term's posterior says too little."""
    most: float
    """The variance of the effect is kept under this."""
    usual: float = 0.0
    """Its mean in the fit. That much is already in the errors that the members learn from."""


DOUBTS = record(Doubts, hidden=FLOATS, unused=FLOATS, beyond=FLOATS, most=number(), usual=number())


def fit_doubts(problem: Problem, described: Signals, signals: Floats, fit: LinearFit) -> Doubts:
    present, terms, n_inputs = problem.present, fit.linear.terms, len(described.columns)
    errors = Levels([fit.background.drift]).residuals(fit.residuals, fit.background.weights)
    parts, owners = fit.columns[present] * fit.linear.mean, described.windows[terms.signals, INPUT]
    explained = (parts @ (owners[:, None] == np.arange(n_inputs))).var(axis=0)

    # The variance that an input explains is shared among the signals of its terms.
    by_term = parts.var(axis=0) + 1e-300
    shares = by_term / np.bincount(owners, by_term, n_inputs)[owners]
    hidden = np.bincount(terms.signals, shares * explained[owners], len(described.windows))

    spreads = np.mean((signals[present, :n_inputs] - described.scales[:, MEAN]) ** 2, axis=0)
    has_slope = ~(problem.categorical | problem.past)[described.columns] & (spreads > 1e-12)
    spreads = np.where(has_slope, spreads, np.inf)
    of_slopes = errors[present].var() / present.sum() / spreads
    unused = of_slopes * ~np.isin(np.arange(n_inputs), owners)
    half_range = float(np.ptp(problem.scales[fit.scale].values[present])) / 2
    return Doubts(np.asarray(hidden, float), unused, of_slopes, half_range**2)
