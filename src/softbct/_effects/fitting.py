"""Fits the effect of the inputs: first the scale and the linear part, and then the forest."""

from collections.abc import Generator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from softbct._base.typing import Floats
from softbct._effects.background import as_design
from softbct._effects.candidates import Candidates, lags_of_leaders, list_candidates
from softbct._effects.doubts import fit_doubts, hidden_variances
from softbct._effects.interactions import fit_interactions
from softbct._effects.leaders import find_leaders
from softbct._effects.linear import LinearFit, fit_linear
from softbct._effects.model import Effects
from softbct._effects.problem import Problem
from softbct._effects.signals import Inputs, Signals

LEAST_ROWS = 6
LEAST_TRUST = 0.8
"""The regression is fitted again if holes leave some row less weight than this."""
USUAL_ROWS = 400
"""How unsure the effect usually is, is taken from this many of the latest rows."""


class Fitted(NamedTuple):
    effects: Effects
    scale: int
    past: Floats
    """Each row's effect. The forest's part of it is partly from trees that did not see the row."""


def fit_effects(problem: Problem) -> Generator[None, None, Fitted | None]:
    """None if no input varies, or there are too few values."""
    X, present, inputs = problem.X, problem.present, Inputs(problem.X, problem.X[:0])
    values = problem.scales[0].values[present]
    if len(values) < LEAST_ROWS or (values == values[0]).all():
        return None
    if not (candidates := list_candidates(problem)):
        return None
    described = candidates.as_signals()
    signals = described.read(inputs)
    yield
    fit = yield from fit_linear(problem, candidates, signals)
    yield
    if _add_leaders(problem, candidates, signals, fit):
        described = candidates.as_signals()
        signals = described.read(inputs)
        fit = yield from fit_linear(problem, candidates, signals)
    hidden = hidden_variances(problem, described, fit)
    if np.isnan(X).any():
        trust = _trust(described, inputs, hidden, fit)
        if trust[present].min() < LEAST_TRUST:
            fit = yield from fit_linear(problem, candidates, signals, trust)
            hidden = hidden_variances(problem, described, fit)

    yield
    gates = np.array(candidates.gates, np.int64)
    interactions, by_trees = yield from fit_interactions(problem, described, signals, gates, fit)
    yield
    doubts = fit_doubts(problem, described, signals, fit, hidden)
    model = _without_unread_signals(Effects(described, fit.linear, interactions, doubts))
    start = int(present.nonzero()[0][-USUAL_ROWS:][0])
    variances = model.variance(Inputs(X[start:], X[:start]), problem.calendar[start:])
    doubts = replace(model.doubts, usual=float(variances[present[start:]].mean()))
    yield
    past = fit.columns @ fit.linear.mean + by_trees
    return Fitted(Effects(model.signals, model.linear, model.interactions, doubts), fit.scale, past)


def _trust(described: Signals, inputs: Inputs, hidden: Floats, fit: LinearFit) -> Floats:
    """Each row's weight, given that the effect which its holes hide adds to its noise."""
    used = Signals(described.columns, described.scales, described.windows[hidden > 0])
    noise = fit.linear.noise / fit.background.overlap + 1e-300
    return noise / (noise + used.read(inputs, unknown=True) @ hidden[hidden > 0])


def _add_leaders(problem: Problem, candidates: Candidates, signals: Floats, fit: LinearFit) -> bool:
    """Whether any input known only in the past has been given terms."""
    (tried,) = (problem.past & ~problem.categorical)[candidates.columns].nonzero()
    if not len(tried):
        return False
    n, background, own = len(signals), fit.background, as_design(signals[:, tried])
    own.remove_season(background.weights, background.phases)
    both = background.whiten(as_design(fit.residuals[:, None], own.take(range(own.width))))
    leaders = tried[find_leaders(both.take(range(both.width)), lags_of_leaders(n))]
    for i in leaders.tolist():
        candidates.add_leader(i, n)
    return bool(len(leaders))


def _without_unread_signals(model: Effects) -> Effects:
    signals, terms, own = model.signals, model.linear.terms, model.interactions
    is_read = np.zeros(len(signals.windows), bool)
    is_read[: len(signals.columns)] = is_read[terms.signals] = True
    if own:
        is_read[own.inputs.gates] = True
    (kept,) = is_read.nonzero()
    return Effects(
        replace(signals, windows=signals.windows[kept]),
        replace(model.linear, terms=replace(terms, signals=kept.searchsorted(terms.signals))),
        own and replace(own, inputs=replace(own.inputs, gates=kept.searchsorted(own.inputs.gates))),
        replace(model.doubts, hidden=model.doubts.hidden[kept]),
    )
