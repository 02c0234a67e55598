"""The distribution of a direct member's standardised errors, which a soft context tree refines.

A leaf is a histogram of the errors' ranks with a Dirichlet prior, so its evidence has a closed form
and the recursion of the paper's eqs. (16) and (17) averages over all trees. The gates are fixed
logistic functions, one for each depth, and a row counts in a node by the chance that it gets there.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from softbct._base.codecs import FLOATS, record
from softbct._base.typing import Floats
from softbct._ext import members
from softbct._recipe.arrays import dot
from softbct._results.knots import LEVELS

N_BINS, DIRICHLET_ROWS, SPLIT_PROB, STEEPNESS = 8, 24.0, 0.5, 4.0
TAIL_DOF, STUDENT_ROWS = 5, 20.0
"""The root's quantiles are shrunk toward this Student-t's with this prior sample size, and follow
its tails past the errors seen."""
SHAPE_ROWS = 5
"""Forecasts that overlap, and count as one for the mean, count as this many for the shape."""
EDGES, _LEVELS_TO_ENDS = np.linspace(0, 1, N_BINS + 1), np.concatenate(([0], LEVELS, [1]))


@cache
def student_quantiles(dof: int) -> Floats:
    """The quantiles of the Student-t whose mean absolute value is that of a standard normal."""
    from scipy.special import gammaln, stdtrit

    lower = stdtrit(dof, LEVELS[: len(LEVELS) // 2])
    size = np.sqrt(2 * dof) * np.exp(gammaln((dof + 1) / 2) - gammaln(dof / 2)) / (dof - 1)
    return np.asarray(np.concatenate((lower, [0], -lower[::-1])) / size)


@dataclass(frozen=True, eq=False)
class ShapeTree:
    """Node s has the children 2 s + 1 and 2 s + 2."""

    centers: Floats
    slopes: Floats
    """The slope of each depth's gate."""
    leaf_chances: Floats
    """The posterior probability that each node is a leaf."""
    quantiles: Floats
    """The quantiles of each node."""

    def at(self, features: Floats, wanted: slice = slice(None)) -> Floats:
        """`features` has a row for each depth."""
        reached = reach(features, self.centers, self.slopes)
        return dot(reached.T * self.leaf_chances, self.quantiles[:, wanted])


SHAPE_TREE = record(ShapeTree, centers=FLOATS, slopes=FLOATS, leaf_chances=FLOATS, quantiles=FLOATS)


def reach(features: Floats, centers: Floats, slopes: Floats) -> Floats:
    """For each node, the chance that each row gets there."""
    upper = 1 / (1 + np.exp(np.minimum((centers[:, None] - features) * slopes[:, None], 100)))
    nodes = np.ones((2 ** (len(features) + 1) - 1, features.shape[1]))
    for depth, chance in enumerate(upper):
        first, stop = 2**depth - 1, 2 ** (depth + 1) - 1
        nodes[stop + 1 : 2 * stop + 1 : 2] = nodes[first:stop] * chance
        nodes[stop : 2 * stop + 1 : 2] = nodes[first:stop] * (1 - chance)
    return nodes


def leaf_chances(counts: Floats) -> Floats:
    """From each node's histogram."""
    return members.histogram_leaf_chances(counts, DIRICHLET_ROWS, SPLIT_PROB)


def fit_shapes(errors: Floats, features: Floats, n_independent: float) -> ShapeTree:
    """The rows overlap, so together they count as `n_independent`."""
    order, n = np.argsort(errors), len(errors)
    ranks = (np.arange(n) + 0.5) / n
    student = student_quantiles(TAIL_DOF) * np.abs(errors).mean() * np.sqrt(np.pi / 2)
    end = min(max(3 / n, 0.5 / n_independent), 0.1)
    inner = LEVELS.clip(end, 1 - end)
    seen = np.interp(inner, ranks, errors[order]) + student - np.interp(inner, LEVELS, student)
    pooled = student + (seen - student) * n_independent / (n_independent + STUDENT_ROWS)

    low, quarter, median, upper, high = np.sort(features)[:, [0, n // 4, n // 2, 3 * n // 4, -1]].T
    # A flag's median is one of its two values, so its gate stands between them.
    tied = (median == low) | (median == high)
    centers = np.where(tied, (low + high) / 2, median)
    spread = np.where(tied | (upper == quarter), (high - low) / 4, (upper - quarter) / 1.35)
    slopes = np.divide(STEEPNESS, spread, out=np.zeros(len(spread)), where=spread > 0)
    counts = members.count_in_nodes(features, centers, slopes, order, N_BINS)
    counts *= min(SHAPE_ROWS * n_independent / n, 1)
    shares = np.zeros((len(counts), N_BINS + 1))
    np.cumsum(counts + DIRICHLET_ROWS / N_BINS, axis=1, out=shares[:, 1:])
    levels = [np.interp(LEVELS * each[-1], each, EDGES) for each in shares]
    ends = 2 * pooled[[0, -1]] - pooled[[1, -2]]
    quantiles = np.interp(levels, _LEVELS_TO_ENDS, np.concatenate((ends[:1], pooled, ends[1:])))
    return ShapeTree(centers, slopes, leaf_chances(counts), quantiles)
