"""The two factors of the variational posterior (Propositions 1 and 2) and the lower bound."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .data import Array, Data
from .gates import Gates, log_normalise
from .leaves import NormalGamma, expected_log_likelihood, leaf_posterior, log_gamma
from .tree import (
    ROOT,
    Node,
    TreeDistribution,
    children,
    log_leaf_probabilities,
    tree_posterior,
    tree_prior,
)


@dataclass(frozen=True)
class Belief:
    """A distribution over (T, θ, τ). The prior and the posterior share this form."""

    tree: TreeDistribution
    leaf: dict[Node, NormalGamma]


@dataclass(frozen=True)
class Routing:
    """q(U)."""

    log_pi: dict[Node, Array]
    """ln π'_{t,s,s_m} for each inner node, (M, n)."""
    q: dict[Node, Array]
    """q_{s,t} for each node, (n,)."""


def make_prior(M: int, D: int, g: ArrayLike | Callable[[Node], float], leaf: NormalGamma) -> Belief:
    """Eqs. (6) and (7), with the same Normal-Gamma at every node."""
    tree = tree_prior(M, D, g)
    return Belief(tree, dict.fromkeys(tree.nodes, leaf))


def star(leaf: NormalGamma, log_leaf_probability: float, data: Data) -> Array:
    """Eq. (11): P(the node is a leaf) times its expected log likelihood, for each t."""
    return float(np.exp(log_leaf_probability)) * expected_log_likelihood(leaf, data.x, data.XA)


def node_weights(log_pi: Mapping[Node, Array], n: int) -> dict[Node, Array]:
    """q_{s,t}: the product of π' along the path from the root to s."""
    log_q = {ROOT: np.zeros(n)}
    for s in sorted(log_pi, key=len):
        for m, log_pi_m in enumerate(log_pi[s]):
            log_q[*s, m] = log_q[s] + log_pi_m
    return {s: np.exp(value) for s, value in log_q.items()}


def update_routing(belief: Belief, gates: Gates, data: Data) -> Routing:
    """Proposition 1, which solves eq. (8): q(U), by the recursion for rho from the leaves up."""
    log_leaf = log_leaf_probabilities(belief.tree)
    log_pi: dict[Node, Array] = {}
    log_rho_sum: dict[Node, Array] = {}
    for s in reversed(belief.tree.inner):
        log_rho = gates(s, data).copy()
        for m, s_m in enumerate(children(s, belief.tree.M)):
            log_rho[m] += star(belief.leaf[s_m], log_leaf[s_m], data)
            if len(s_m) < belief.tree.D:
                log_rho[m] += log_rho_sum.pop(s_m)
        log_pi[s], log_rho_sum[s] = log_normalise(log_rho)
    return Routing(log_pi, node_weights(log_pi, len(data)))


def update_belief(prior: Belief, q: Mapping[Node, Array], data: Data) -> tuple[Belief, float]:
    """Proposition 2, which solves eq. (9): q(T, θ, τ), and ln φ at the root."""
    leaf = {s: leaf_posterior(prior.leaf[s], data.x, data.XA, q[s]) for s in prior.leaf}
    gamma = {s: log_gamma(prior.leaf[s], leaf[s], q[s]) for s in prior.leaf}
    tree, log_phi = tree_posterior(prior.tree, gamma)
    return Belief(tree, leaf), log_phi[ROOT]


def lower_bound(log_phi_root: float, routing: Routing, gates: Gates, data: Data) -> float:
    """VL = ln φ_root + Σ_t Σ_s q_{s,t} Σ_m π' (ln sigma_m - ln π').

    It holds for any gates, provided that q(T, θ, τ) is the optimum for this routing.
    """
    bound = log_phi_root
    for s, log_pi in routing.log_pi.items():
        weight = routing.q[s] * np.exp(log_pi)
        # A child of weight 0 adds 0, even where both logarithms are -inf.
        log_ratio = np.subtract(gates(s, data), log_pi, out=np.zeros_like(weight), where=weight > 0)
        bound += float(np.sum(weight * log_ratio))
    return bound
