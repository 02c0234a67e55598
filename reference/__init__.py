"""The Soft-BCT paper in plain numpy: dense over the full tree, one function per equation.

The paper is Saito, Nakahara and Matsushima, "Soft Bayesian Context Tree Models for Real-Valued
Time Series" (arXiv 2601.11079). This package shares no code with the library that it checks.

>>> import numpy as np
>>> y = np.sin(np.arange(60.0))
>>> lags = Lags(K=1, D=2)
>>> prior = make_prior(M=2, D=2, g=0.25, leaf=normal_gamma(2))
>>> model = Model(prior, lags.eta(h=[0.0], C=10), L=np.eye(2))
>>> state, history = fit(model, lags.data(y)[:-5], h=[0.0], n_sweeps=3)
>>> belief = update(state.belief, state.gates, lags.data(y)[-5:])
>>> forecast = predictive(belief, state.gates, lags.next_row(y))
>>> leaves, probability = map_tree(belief.tree)
"""

from .data import Data, Lags, eta_from_thresholds
from .forecast import Mixture, given_map_tree, predictive, zeta
from .gates import Gates, hard_gates, soft_gates
from .generative import draw_paths, draw_trees, draw_W, simulate
from .hard import hard_fit, hard_update, search_thresholds, threshold_candidates
from .jaakkola_jordan import JJState, jj_fit, jj_start, jj_sweep
from .leaves import NormalGamma, normal_gamma
from .soft import Model, State, fit, start, sweep, update
from .tree import ROOT, Node, TreeDistribution, map_tree
from .variational import Belief, Routing, lower_bound, make_prior, update_belief, update_routing

__all__ = [
    "ROOT",
    "Belief",
    "Data",
    "Gates",
    "JJState",
    "Lags",
    "Mixture",
    "Model",
    "Node",
    "NormalGamma",
    "Routing",
    "State",
    "TreeDistribution",
    "draw_W",
    "draw_paths",
    "draw_trees",
    "eta_from_thresholds",
    "fit",
    "given_map_tree",
    "hard_fit",
    "hard_gates",
    "hard_update",
    "jj_fit",
    "jj_start",
    "jj_sweep",
    "lower_bound",
    "make_prior",
    "map_tree",
    "normal_gamma",
    "predictive",
    "search_thresholds",
    "simulate",
    "soft_gates",
    "start",
    "sweep",
    "threshold_candidates",
    "update",
    "update_belief",
    "update_routing",
    "zeta",
]
