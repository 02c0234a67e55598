"""Beyond the paper: a regression tree of the forest, as docs/inputs.md states it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.special import expit

from .data import Array
from .tree import ROOT, Node

HALF_WIDTHS = 4, 12, 28
"""Of the gates of each softness."""


def knots(values: Array, categorical: bool) -> Array:
    """Up to 31 levels or distinct values, or else quantiles drawn 30% toward even spacing."""
    levels, counts = np.unique(values[np.isfinite(values)], return_counts=True)
    if categorical or len(levels) <= 31:
        return np.asarray(np.sort(levels[np.argsort(-counts, kind="stable")[:31]]))
    found = levels[np.arange(31) * (len(levels) - 1) // 30]
    found[1:-1] += 0.3 * (np.linspace(found[1], found[-2], 31) - found)[1:-1]
    return np.asarray(found)


def position(x: Array, knots: Array) -> Array:
    """Where each value lies among the knots, in eighths of a step; NaN stays NaN."""
    return np.asarray(np.floor(8 * np.interp(x, knots, np.arange(len(knots))) + 0.500001) + 4)


@dataclass(frozen=True)
class Gate:
    """A smooth step in a feature's position, or else a subset of a category's levels."""

    feature: int
    if_missing: float
    log_odds: float
    """Of the prior that the node is split."""
    threshold: float = 0.0
    half_width: float = 1.0
    subset: tuple[int, ...] | None = None

    def upper(self, positions: Array) -> Array:
        """The chance that each row goes to child 1."""
        u = positions[:, self.feature]
        t = np.clip((u - self.threshold) / (2 * self.half_width) + 0.5, 0, 1)
        chance = np.asarray(3 * t**2 - 2 * t**3, float)
        if self.subset is not None:
            chance = np.isin(np.floor(u / 8), self.subset) * 1.0
        return np.where(np.isnan(u), self.if_missing, chance)


def reach(gates: dict[Node, Gate], positions: Array) -> dict[Node, Array]:
    """q_{s,t}: the chance that row t reaches node s."""
    q = {ROOT: np.ones(len(positions))}
    for s in sorted(gates, key=len):
        upper = gates[s].upper(positions)
        q[(*s, 0)], q[(*s, 1)] = q[s] * (1 - upper), q[s] * upper
    return q


@dataclass(frozen=True)
class Leaf:
    mean: Array
    covariance: Array
    log_gamma: float


def leaf(x: Array, r: Array, weights: Array, prior_rows: float, noise: float) -> Leaf:
    """Eqs. (12), (13) and (18) for a known noise; the evidence is over that of no effect."""
    X = np.column_stack((np.ones(len(x)), x))
    Lambda = prior_rows * np.eye(2) + X.T @ (weights[:, None] * X)
    mu = np.linalg.solve(Lambda, X.T @ (weights * r))
    log_gamma = (mu @ Lambda @ mu / noise - np.linalg.slogdet(Lambda / prior_rows)[1]) / 2
    return Leaf(np.asarray(mu, float), noise * np.linalg.inv(Lambda), float(log_gamma))


def prunings(gates: dict[Node, Gate], s: Node = ROOT) -> Iterator[tuple[list[Node], float]]:
    """The leaves of every pruning of the subtree at s, and its prior probability by eq. (6)."""
    g = float(expit(gates[s].log_odds)) if s in gates else 0.0
    yield [s], 1 - g
    if s in gates:
        below = (list(prunings(gates, (*s, m))) for m in (0, 1))
        for (lower, p), (upper, q) in product(*below):
            yield lower + upper, g * p * q


def average_by_enumeration(
    gates: dict[Node, Gate], leaves: dict[Node, Leaf], positions: Array, x: Array
) -> tuple[Array, Array, float]:
    """Each row's mean and its leaves' variance, over every pruning; and the log evidence."""
    q, X = reach(gates, positions), np.column_stack((np.ones(len(x)), x))
    trees = list(prunings(gates))
    log_joint = np.array([np.log(p) + sum(leaves[s].log_gamma for s in own) for own, p in trees])
    log_evidence = float(np.logaddexp.reduce(log_joint))
    mean, variance = np.zeros((2, len(x)))
    for (own, _), chance in zip(trees, np.exp(log_joint - log_evidence), strict=True):
        for s in own:
            mean += chance * q[s] * (X @ leaves[s].mean)
            variance += chance * q[s] * np.sum(X @ leaves[s].covariance * X, axis=1)
    return mean, variance, log_evidence


def split_log_odds(
    candidates: Sequence[Gate],
    positions: Array,
    x: Array,
    r: Array,
    weights: Array,
    prior_rows: float,
    noise: float,
) -> Array:
    """For each gate, the posterior log odds of a split into two leaves."""

    def log_gamma(chance: Array | float) -> float:
        return leaf(x, r, weights * chance, prior_rows, noise).log_gamma

    uppers = ((gate, gate.upper(positions)) for gate in candidates)
    return np.array(
        [g.log_odds + log_gamma(u) + log_gamma(1 - u) - log_gamma(1) for g, u in uppers]
    )
