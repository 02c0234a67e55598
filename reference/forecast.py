"""The forecast of the next value: ζ, and the mixture whose centre it is."""

from dataclasses import dataclass

import numpy as np
from scipy.special import betaln, logsumexp, stdtr

from .data import Array, Data
from .gates import Gates
from .leaves import student_t
from .tree import ROOT, Node, children, map_tree, point_mass
from .variational import Belief


@dataclass(frozen=True)
class Mixture:
    """A mixture of Student-t distributions, one for each node that can produce the value."""

    nodes: list[Node]
    log_weights: Array
    locations: Array
    scales: Array
    dof: Array

    @property
    def weights(self) -> Array:
        """The probability that each node produces the value."""
        return np.exp(self.log_weights)

    @property
    def mean(self) -> float:
        """The weighted mean of the locations: ζ, and the mixture's mean if it has one."""
        return float(self.weights @ self.locations)

    def logpdf(self, x: float) -> float:
        """The log density at x."""
        z = (x - self.locations) / self.scales
        log_norm = betaln(0.5, self.dof / 2) + np.log(self.scales * np.sqrt(self.dof))
        log_kernel = -(self.dof + 1) / 2 * np.log1p(z**2 / self.dof)
        return float(logsumexp(self.log_weights + log_kernel - log_norm))

    def cdf(self, x: float) -> float:
        """The probability of a value no greater than x."""
        return float(self.weights @ stdtr(self.dof, (x - self.locations) / self.scales))


def zeta(belief: Belief, gates: Gates, row: Data, s: Node = ROOT) -> float:
    """Experiment 2: ζ_s, where `row` holds the regressors of the value being forecast."""
    own = float(belief.leaf[s].mu @ row.XA[0])
    if len(s) == belief.tree.D:
        return own
    sigma = np.exp(gates(s, row)[:, 0])
    below = sum(
        sigma_m * zeta(belief, gates, row, s_m)
        for sigma_m, s_m in zip(sigma, children(s, belief.tree.M), strict=True)
        if sigma_m > 0
    )
    return float(np.exp(belief.tree.log_stop(s)) * own + belief.tree.g(s) * below)


def predictive(belief: Belief, gates: Gates, row: Data) -> Mixture:
    """The distribution of the target of one row, over all trees.

    A node's weight is P(it is a leaf of T) P(the gates lead to it). Nodes for which either is
    exactly 0 are left out; the others are sorted by path.
    """
    tree = belief.tree
    log_weight: dict[Node, float] = {}

    def visit(s: Node, log_reach: float) -> None:
        if log_reach == -np.inf:
            return
        if tree.log_stop(s) > -np.inf:
            log_weight[s] = log_reach + tree.log_stop(s)
        if len(s) < tree.D:
            for m, log_sigma_m in enumerate(gates(s, row)[:, 0]):
                visit((*s, m), log_reach + tree.log_split(s) + log_sigma_m)

    visit(ROOT, 0.0)
    locations, scales, dof = zip(
        *(student_t(belief.leaf[s], row.XA) for s in log_weight), strict=True
    )
    return Mixture(
        list(log_weight),
        np.array(list(log_weight.values())),
        np.concatenate(locations),
        np.concatenate(scales),
        np.array(dof),
    )


def given_map_tree(belief: Belief) -> Belief:
    """The belief conditioned on its MAP tree, for forecasts that use that tree alone."""
    return Belief(point_mass(belief.tree, map_tree(belief.tree)[0]), belief.leaf)
