"""Distributions over trees: eqs. (6), (16) and (17), and the MAP tree.

A node is its path from the root, a tuple of child indices that count from 0. Split probabilities
are held as log odds, because sequential learning reuses g' as a prior and a g' that had rounded
to 0 or 1 could never move again. Odds of -inf and +inf are g = 0 and g = 1 exactly.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit, log_expit, logit

Node = tuple[int, ...]
ROOT: Node = ()


def children(s: Node, M: int) -> list[Node]:
    """Ch(s)."""
    return [(*s, m) for m in range(M)]


def all_nodes(M: int, D: int) -> list[Node]:
    """S_max, each parent before its children. With D - 1 for D it is I_max."""
    return [s for d in range(D + 1) for s in product(range(M), repeat=d)]


@dataclass(frozen=True)
class TreeDistribution:
    """A distribution of the form (6) over the subtrees of the M-ary tree of depth D."""

    M: int
    D: int
    log_odds: dict[Node, float]
    """ln(g_s / (1 - g_s)) for every node, each parent before its children."""

    @property
    def nodes(self) -> list[Node]:
        """S_max."""
        return list(self.log_odds)

    @property
    def inner(self) -> list[Node]:
        """I_max."""
        return [s for s in self.log_odds if len(s) < self.D]

    def g(self, s: Node) -> float:
        """g_s."""
        return float(expit(self.log_odds[s]))

    def log_split(self, s: Node) -> float:
        """ln g_s."""
        return float(log_expit(self.log_odds[s]))

    def log_stop(self, s: Node) -> float:
        """ln(1 - g_s)."""
        return float(log_expit(-self.log_odds[s]))


def tree_prior(M: int, D: int, g: ArrayLike | Callable[[Node], float]) -> TreeDistribution:
    """The prior (6), from one g, one per depth, or a function of the node. At depth D, g is 0."""
    inner = all_nodes(M, D - 1)
    if callable(g):
        values = np.array([g(s) for s in inner], dtype=float)
    else:
        values = np.broadcast_to(np.asarray(g, dtype=float), D)[[len(s) for s in inner]]
    log_odds = dict.fromkeys(all_nodes(M, D), -np.inf)
    log_odds.update(zip(inner, logit(values).tolist(), strict=True))
    return TreeDistribution(M, D, log_odds)


def log_tree_probability(tree: TreeDistribution, leaves: Sequence[Node]) -> float:
    """Eq. (6): ln p(T) for the tree with these leaves."""
    inner = {s[:d] for s in leaves for d in range(len(s))}
    return sum(map(tree.log_split, inner)) + sum(map(tree.log_stop, leaves))


def log_phi(prior: TreeDistribution, s: Node, log_gamma_s: float, log_phi_ch: float) -> float:
    """Eq. (17): ln φ_s, where `log_phi_ch` is the sum of ln φ over the children of s."""
    return float(np.logaddexp(prior.log_stop(s) + log_gamma_s, prior.log_split(s) + log_phi_ch))


def split_posterior(
    prior: TreeDistribution, s: Node, log_gamma_s: float, log_phi_ch: float
) -> float:
    """Eq. (16): the log odds of g'_s. By (17), 1 - g'_s = (1 - g_s) gamma_s / φ_s."""
    return prior.log_odds[s] + log_phi_ch - log_gamma_s


def tree_posterior(
    prior: TreeDistribution, log_gamma: Mapping[Node, float]
) -> tuple[TreeDistribution, dict[Node, float]]:
    """q(T) of Proposition 2 and every ln φ_s, by (16) and (17) from the deepest nodes up."""
    log_odds = dict(prior.log_odds)
    phi: dict[Node, float] = {}
    for s in reversed(prior.nodes):
        if len(s) == prior.D:
            phi[s] = log_gamma[s]
        else:
            below = sum(phi[c] for c in children(s, prior.M))
            phi[s] = log_phi(prior, s, log_gamma[s], below)
            log_odds[s] = split_posterior(prior, s, log_gamma[s], below)
    return TreeDistribution(prior.M, prior.D, log_odds), phi


def log_leaf_probabilities(tree: TreeDistribution) -> dict[Node, float]:
    """Lemma 3: ln P(s is a leaf of T) = ln(1 - g_s) + Σ ln g over the ancestors of s."""
    log_reach = {ROOT: 0.0}
    for s in tree.inner:
        log_reach.update(dict.fromkeys(children(s, tree.M), log_reach[s] + tree.log_split(s)))
    return {s: log_reach[s] + tree.log_stop(s) for s in tree.nodes}


def map_tree(tree: TreeDistribution) -> tuple[list[Node], float]:
    """The leaves of the most probable tree, sorted, and its probability. A tie makes a leaf."""

    def best(s: Node) -> tuple[list[Node], float]:
        stop = tree.log_stop(s)
        # No subtree has probability above 1, so a split needs g_s > 1/2 to win.
        if tree.log_odds[s] > 0:
            below = [best(c) for c in children(s, tree.M)]
            split = tree.log_split(s) + sum(log_p for _, log_p in below)
            if split > stop:
                return [leaf for leaves, _ in below for leaf in leaves], split
        return [s], stop

    leaves, log_p = best(ROOT)
    return leaves, float(np.exp(log_p))


def point_mass(tree: TreeDistribution, leaves: Sequence[Node]) -> TreeDistribution:
    """The distribution over the same nodes that is sure of the tree with these leaves."""
    log_odds = dict.fromkeys(tree.log_odds, -np.inf)
    log_odds.update({s[:d]: np.inf for s in leaves for d in range(len(s))})
    return TreeDistribution(tree.M, tree.D, log_odds)
