"""The distribution of a direct member's standardised errors, which a soft context tree refines.

A leaf is a histogram of the errors' ranks with a Dirichlet prior, so its evidence has a closed form
and the recursion of the paper's eqs. (16) and (17) averages over all trees. The gates are fixed
logistic functions, one for each depth, and a row counts in a node by the chance that it gets there.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from softbct._base.codecs import FLOATS, record
from softbct._base.quick import lazy
from softbct._base.typing import Floats
from softbct._ext import members
from softbct._results.knots import LEVELS

TAIL_DOF = 5
"""The root's quantiles are shrunk toward this Student-t's."""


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

    @lazy
    def kernel(self) -> members.ShapeKernel:
        return members.ShapeKernel(self)


SHAPE_TREE = record(ShapeTree, centers=FLOATS, slopes=FLOATS, leaf_chances=FLOATS, quantiles=FLOATS)


def fit_shapes(errors: Floats, features: Floats, n_independent: float) -> ShapeTree:
    """`features` has a row for each depth. Forecasts overlap, and count as `n_independent`."""
    ordered, student = (errors.argsort(), np.sort(features)), student_quantiles(TAIL_DOF)
    return ShapeTree(
        *members.fit_shapes(errors, features, *ordered, LEVELS, student, n_independent)
    )
