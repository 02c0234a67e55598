"""The generative model, eqs. (3) to (7), run forward from a prior or from a posterior."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .data import Array, Data, Indices, Lags, exogenous
from .gates import Gates
from .leaves import NormalGamma
from .soft import Model
from .tree import ROOT, Node, children
from .variational import Belief


@dataclass(frozen=True)
class LeafDraws:
    """One node's parameters, in those draws of T where it is a leaf."""

    draws: Indices
    """Which draws those are, in increasing order."""
    theta: Array
    """θ_s, one row for each of them."""
    tau: Array
    """τ_s, one value for each of them."""


def draw_W(model: Model, rng: np.random.Generator) -> dict[Node, Array]:
    """Eq. (5): the weights of every gate."""
    root = np.linalg.inv(np.linalg.cholesky(model.L))
    shape = model.eta.shape[1:]
    return {s: model.eta[len(s)] + rng.normal(size=shape) @ root for s in model.prior.tree.inner}


def draw_theta_tau(leaf: NormalGamma, size: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """Eq. (7): `size` draws of θ and τ."""
    tau = rng.gamma(leaf.a, 1 / leaf.b, size)
    noise = rng.normal(size=(size, len(leaf.mu))) @ leaf.root.T
    return leaf.mu + noise / np.sqrt(tau)[:, None], tau


def draw_trees(belief: Belief, size: int, rng: np.random.Generator) -> dict[Node, LeafDraws]:
    """Eqs. (6) and (7): `size` independent draws of (T, θ, τ), gathered by leaf."""
    leaves: dict[Node, LeafDraws] = {}

    def visit(s: Node, draws: Indices) -> None:
        split = rng.random(len(draws)) < belief.tree.g(s)
        if not split.all():
            here = draws[~split]
            leaves[s] = LeafDraws(here, *draw_theta_tau(belief.leaf[s], len(here), rng))
        if split.any():
            for s_m in children(s, belief.tree.M):
                visit(s_m, draws[split])

    visit(ROOT, np.arange(size))
    return leaves


def draw_targets(
    leaves: dict[Node, LeafDraws], gates: Gates, rows: Data, rng: np.random.Generator
) -> Array:
    """Eqs. (3) and (4): send row i down the i-th drawn tree, and draw its target at the leaf."""
    x = np.empty(len(rows))

    def visit(s: Node, draws: Indices) -> None:
        if s in leaves:
            leaf = leaves[s]
            here, _, k = np.intersect1d(draws, leaf.draws, assume_unique=True, return_indices=True)
            mean = np.sum(rows.XA[here] * leaf.theta[k], axis=1)
            x[here] = rng.normal(mean, leaf.tau[k] ** -0.5)
            draws = np.setdiff1d(draws, here, assume_unique=True)
        if len(draws) > 0:
            log_sigma = gates(s, rows[draws])
            # The largest log probability after Gumbel noise is a draw from the softmax.
            child = np.argmax(log_sigma + rng.gumbel(size=log_sigma.shape), axis=0)
            for m in np.unique(child).tolist():
                visit((*s, m), draws[child == m])

    visit(ROOT, np.arange(len(rows)))
    return x


def run_forward(
    leaves: dict[Node, LeafDraws],
    gates: Gates,
    lags: Lags,
    y: ArrayLike,
    steps: int,
    rng: np.random.Generator,
    X: ArrayLike | None = None,
) -> Array:
    """Continue y once for each drawn tree, (draws, steps). X has a row for each new step."""
    size = 1 + max(int(leaf.draws[-1]) for leaf in leaves.values())
    past = np.tile(np.asarray(y, dtype=float)[::-1][: lags.context], (size, 1))
    paths = np.full((size, steps), np.nan)
    for t, X_t in enumerate(exogenous(X, steps)):
        rows = lags.rows(paths[:, t], past, np.tile(X_t, (size, 1)))
        paths[:, t] = draw_targets(leaves, gates, rows, rng)
        past = np.column_stack([paths[:, t], past])[:, : lags.context]
    return paths


def simulate(
    leaves: dict[Node, tuple[ArrayLike, float]],
    gates: Gates,
    lags: Lags,
    context: ArrayLike,
    n: int,
    rng: np.random.Generator,
    X: ArrayLike | None = None,
) -> Array:
    """The n values that follow `context`, from one tree given as each leaf's (θ, τ)."""
    drawn = {
        s: LeafDraws(np.array([0]), np.array([theta], dtype=float), np.array([tau], dtype=float))
        for s, (theta, tau) in leaves.items()
    }
    return run_forward(drawn, gates, lags, context, n, rng, X).ravel()


def draw_paths(
    belief: Belief,
    gates: Gates,
    lags: Lags,
    y: ArrayLike,
    steps: int,
    n_paths: int,
    rng: np.random.Generator,
    X: ArrayLike | None = None,
) -> Array:
    """Joint draws of the values after y, (n_paths, steps). Each path keeps one (T, θ, τ)."""
    return run_forward(draw_trees(belief, n_paths, rng), gates, lags, y, steps, rng, X)
