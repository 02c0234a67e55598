"""How unsure an effect is for reasons that no posterior shows: holes, and values not seen."""

from dataclasses import dataclass

import numpy as np

from softbct._base.codecs import FLOATS, number, record
from softbct._base.typing import Floats
from softbct._effects.linear import LinearFit
from softbct._effects.problem import Problem
from softbct._effects.signals import INPUT, MEAN, Signals
from softbct._ext.boosting import Levels
from softbct._ext.effects import mix, summarise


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


def hidden_variances(problem: Problem, described: Signals, fit: LinearFit) -> Floats:
    """The variance that an input explains is shared among the signals of its terms."""
    mean, signals, n_inputs = fit.linear.mean, fit.linear.terms.signals, len(described.columns)
    owners = described.windows[signals, INPUT]
    by_input = mix(fit.columns, mean[:, None] * (owners[:, None] == np.arange(n_inputs)))
    by_term = fit.variances * mean**2 + 1e-300
    shares = by_term / np.bincount(owners, by_term, n_inputs)[owners]
    explained = summarise(by_input, problem.present)[3]
    hidden = np.bincount(signals, shares * explained[owners], len(described.windows))
    return np.asarray(hidden, float)


def fit_doubts(
    problem: Problem, described: Signals, signals: Floats, fit: LinearFit, hidden: Floats
) -> Doubts:
    errors = Levels([fit.background.drift]).residuals(fit.residuals, fit.background.weights)
    both = np.array([errors, problem.scales[fit.scale].values]).T
    (_, low), (_, high), _, (noise, _) = summarise(both, problem.present).tolist()
    _, _, means, spreads = summarise(signals[:, : len(described.columns)], problem.present)
    spreads += (means - described.scales[:, MEAN]) ** 2
    spreads[(problem.categorical | problem.past)[described.columns] | (spreads <= 1e-12)] = np.inf
    of_slopes = noise / problem.n_present / spreads
    unused = of_slopes.copy()
    unused[described.windows[fit.linear.terms.signals, INPUT]] = 0
    return Doubts(hidden, unused, of_slopes, (high - low) * (high - low) / 4)
