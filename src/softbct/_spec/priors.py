"""The priors as users give them, checked and expanded to arrays."""

from collections.abc import Callable
from copy import deepcopy
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from softbct._base import checks
from softbct._base.typing import Floats, Integers, Path

MAX_TABULATED_NODES = 1_000_000


@dataclass(frozen=True, eq=False)
class NormalGamma:
    """The prior of a leaf's coefficients and noise precision.

    The precision tau is Gamma(shape, rate). Given tau, the coefficients are normal around `mean`
    with precision ``tau * precision``.

    Parameters
    ----------
    mean : float or array
        One value for all coefficients, or one each: intercept, lags, then exogenous columns.
    precision : float or array
        A multiple of the identity, a diagonal, or a symmetric positive definite matrix.
    shape, rate : float
        ``rate / shape`` is the noise variance that the prior expects, and ``2 * shape`` the
        number of observations that this guess is worth.

    Examples
    --------
    >>> NormalGamma(mean=[0, 1, 0], precision=10, shape=2, rate=0.5).shape
    2
    """

    mean: ArrayLike = 0
    precision: ArrayLike = 1
    shape: float = 1
    rate: float = 1

    def __eq__(self, other: object) -> bool:
        return isinstance(other, NormalGamma) and all(
            np.array_equal(value, getattr(other, name)) for name, value in vars(self).items()
        )

    def __deepcopy__(self, memo: dict[int, Any]) -> "NormalGamma":
        """A prior of plain numbers cannot change, so every fit may share it."""
        if all(type(value) in (int, float) for value in vars(self).values()):
            return self
        return replace(self, **deepcopy(vars(self), memo))

    def __hash__(self) -> int:
        return hash((self.shape, self.rate))


def expand_leaf_prior(prior: object, size: int) -> tuple[Floats, Floats, float, float]:
    """The mean, the precision's Cholesky factor, the shape and the rate."""
    if not isinstance(prior, NormalGamma):
        raise TypeError(f"leaf_prior must be a NormalGamma, but is {prior!r}")
    mean = checks.finite_array("leaf_prior.mean", prior.mean)
    if mean.shape not in ((), (size,)):
        raise ValueError(
            f"leaf_prior.mean has shape {mean.shape}, but a leaf has {size} coefficients "
            "(intercept, lags, exogenous columns); pass that many or one number"
        )
    return (
        mean + np.zeros(size),
        precision_root("leaf_prior.precision", prior.precision, size),
        checks.positive("leaf_prior.shape", prior.shape, 1e15),
        checks.positive("leaf_prior.rate", prior.rate),
    )


def precision_root(name: str, value: object, size: int) -> Floats:
    """The lower Cholesky factor of a precision given as a number, a diagonal or a matrix."""
    precision = checks.finite_array(name, value)
    if precision.shape in ((), (size,)):
        if all(each > 0 for each in precision.flat):
            root = np.zeros((size, size))
            root.flat[:: size + 1] = np.sqrt(precision)
            return root
    elif precision.shape != (size, size):
        raise ValueError(
            f"{name} has shape {precision.shape}, but there are {size} coefficients; "
            f"pass one number, {size} of them, or a {size} by {size} matrix"
        )
    elif np.abs(precision - precision.T).max(initial=0) > 1e-8 * np.abs(precision).max(initial=0):
        raise ValueError(f"{name} is not symmetric; pass a symmetric positive definite matrix")
    else:
        try:
            return np.asarray(np.linalg.cholesky(precision), dtype=np.float64)
        except np.linalg.LinAlgError:
            pass
    raise ValueError(
        f"{name} is not positive definite; pass positive numbers or a positive definite matrix"
    )


@dataclass(frozen=True, eq=False)
class SplitPrior:
    """The probability of splitting each node, without an entry for each node.

    The root has state 0, and the m-th child of a node in state s has ``next_state[s, m]``. States
    only rise, and the last one never splits.
    """

    split_prob: Floats
    next_state: Integers

    def __call__(self, path: Path) -> float:
        state = 0
        for child in path:
            state = self.next_state[state, child]
        return float(self.split_prob[state])

    def __repr__(self) -> str:
        return f"<split_prob tabulated at {len(self.split_prob) - 1} nodes>"


def expand_split_prior(split_prob: Any, n_children: int, max_depth: int) -> SplitPrior:
    if callable(split_prob):
        return _tabulate(split_prob, n_children, max_depth)
    by_depth = checks.finite_array(
        "split_prob", 2.0**-n_children if split_prob is None else split_prob
    )
    if by_depth.shape not in ((), (max_depth,)):
        raise ValueError(
            f"split_prob has shape {by_depth.shape}, but max_depth={max_depth} needs one number "
            f"or {max_depth}, one per depth"
        )
    if not all(0 <= each <= 1 for each in by_depth.flat):
        raise ValueError(f"split_prob is {split_prob!r}, but must be between 0 and 1")
    table = np.zeros(max_depth + 1)
    table[:-1] = by_depth
    following = np.array([*range(1, max_depth + 1), max_depth], np.int64)
    return SplitPrior(table, following.repeat(n_children).reshape(-1, n_children))


def _tabulate(function: Callable[[Path], float], n_children: int, max_depth: int) -> SplitPrior:
    table: list[float] = []
    first_child: list[int] = []
    paths: list[Path] = [()] if max_depth else []
    for path in paths:  # grows as it goes, breadth first
        value = function(path)
        if type(value) is not float or not 0 <= value <= 1:
            value = checks.number(f"split_prob({path})", value, 0, 1)
        table.append(value)
        splits_on = value > 0 and len(path) + 1 < max_depth
        first_child.append(len(paths) if splits_on else MAX_TABULATED_NODES)
        if splits_on:
            paths.extend((*path, m) for m in range(n_children))
        if len(paths) > MAX_TABULATED_NODES:
            raise ValueError(
                f"split_prob is a function that would be called at over {MAX_TABULATED_NODES:,} "
                "nodes; pass one value per depth, return 0 where the tree ends, or lower max_depth"
            )
    following = np.array([*first_child, len(table)])[:, None] + np.arange(n_children)
    return SplitPrior(np.array([*table, 0.0]), np.minimum(following, len(table)))


def gate_from_thresholds(thresholds: Floats, steepness: float) -> Floats:
    """Per child, the intercept and slope with which children m and m + 1 cross at threshold m."""
    weights = np.zeros((len(thresholds) + 1, 2))
    weights[:-1, 0] = steepness * np.cumsum(thresholds[::-1])[::-1]
    weights[:-1, 1] = -steepness * np.arange(len(thresholds), 0, -1)
    return weights
