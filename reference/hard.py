"""BCT-AR, the model with hard splits, whose posterior is exact."""

from itertools import combinations

import numpy as np
from numpy.typing import ArrayLike

from .data import Array, Data, Indices
from .gates import hard_child
from .leaves import leaf_posterior, log_gamma
from .tree import ROOT, Node, TreeDistribution, log_phi, split_posterior
from .variational import Belief

TIE_TOLERANCE = 1e-9


def hard_fit(prior: Belief, data: Data, h: ArrayLike) -> tuple[Belief, float]:
    """The posterior and the log evidence: Proposition 2 with every q_{s,t} either 0 or 1."""
    M, D = prior.tree.M, prior.tree.D
    log_odds, leaf = dict(prior.tree.log_odds), dict(prior.leaf)

    def visit(s: Node, t: Indices) -> float:
        # A subtree without data keeps its prior, and its φ is 1.
        if len(t) == 0:
            return 0.0
        q_s = np.ones(len(t))
        leaf[s] = leaf_posterior(prior.leaf[s], data.x[t], data.XA[t], q_s)
        log_gamma_s = log_gamma(prior.leaf[s], leaf[s], q_s)
        if len(s) == D:
            return log_gamma_s
        child = hard_child(h, data.Z[len(s), t])
        below = sum(visit((*s, m), t[child == m]) for m in range(M))
        log_odds[s] = split_posterior(prior.tree, s, log_gamma_s, below)
        return log_phi(prior.tree, s, log_gamma_s, below)

    log_evidence = visit(ROOT, np.arange(len(data)))
    return Belief(TreeDistribution(M, D, log_odds), leaf), log_evidence


def hard_update(belief: Belief, data: Data, h: ArrayLike) -> tuple[Belief, float]:
    """Learn the rows one by one. Returns the posterior and the log evidence that they add."""
    log_evidence = 0.0
    for t in range(len(data)):
        belief, log_predictive = hard_fit(belief, data[t], h)
        log_evidence += log_predictive
    return belief, log_evidence


def threshold_candidates(y: ArrayLike) -> Array:
    """The midpoints of adjacent distinct values of y, among those from its 10th to 90th centile.

    Differencing leaves equal values apart in their last bits. They count as one value, or the
    search could choose a split by rounding error.
    """
    y = np.asarray(y, dtype=float)
    low, high = np.percentile(y, [10, 90])
    rounding = TIE_TOLERANCE * (high - low)
    values = np.unique(y[(low - rounding <= y) & (y <= high + rounding)])
    midpoints = (values[:-1] + values[1:]) / 2
    return np.asarray(midpoints[np.diff(values) > rounding])


def search_thresholds(prior: Belief, data: Data, candidates: ArrayLike) -> tuple[Array, float]:
    """The M - 1 candidates of highest evidence, the lowest in a tie, and that log evidence."""
    choices = combinations(np.unique(candidates), prior.tree.M - 1)
    h = max(choices, key=lambda h: hard_fit(prior, data, h)[1])
    return np.array(h), hard_fit(prior, data, h)[1]
