"""Beyond the paper: the direct member's fit at one horizon, as docs/recipe.md states it."""

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit

from .data import Array
from .recipe import ridge


def by_loss(losses: Array, sharpness: float) -> Array:
    weights = (losses / losses.min()) ** -sharpness
    return np.asarray(weights / weights.sum())


def location(naive: Array, X: Array, y: Array, n: float) -> tuple[Array, Array, Array]:
    """The naive forecasts' weights, the coefficients, and the held-out errors, from a sample of n.

    Three ridges are fitted to what the naive forecasts leave, with weights toward least absolute
    error, and are averaged by their errors on four stretches of time that are held out in turn.
    """
    blend = by_loss(np.abs(naive - y[:, None]).mean(axis=0), 2 * np.sqrt(n))
    y = y - naive @ blend
    roots = np.maximum(np.abs(y), np.abs(y).mean() / 2) ** -0.5
    squares = ((np.column_stack((X, y)) * roots[:, None]) ** 2).sum(axis=0)
    penalty = squares[:-1] + 1e-6 * squares.mean()
    folds = np.searchsorted(len(y) * np.arange(1, 4) // 4, np.arange(len(y)), "right")

    def fit(rows: NDArray[np.bool_], prior_rows: float) -> Array:
        return ridge((X * roots[:, None])[rows], (y * roots)[rows], penalty * prior_rows / n)[0]

    priors = 0.05, 1.5, 50
    held_out = np.array(
        [np.concatenate([X[folds == f] @ fit(folds != f, p) for f in range(4)]) for p in priors]
    )
    shares = by_loss(np.abs(held_out - y).mean(axis=1), 3 * np.sqrt(n))
    return blend, shares @ np.array([fit(folds >= 0, p) for p in priors]), y - shares @ held_out


def log_scale(sizes: Array, centred: Array, n: float) -> Array:
    """Three steps of Fisher scoring, for exponential sizes whose log mean is linear."""
    coef = np.zeros(centred.shape[1])
    for _ in range(3):
        ratios = sizes / np.exp(centred @ coef)
        response = np.minimum(ratios / ratios.mean(), 5) + centred @ coef
        coef = ridge(centred, response, np.full(len(coef), len(sizes) * (0.01 + 1 / n)))[0]
    return coef


def root_quantiles(errors: Array, levels: Array, student: Array, n: float) -> Array:
    """The errors' quantiles, with a Student-t's tails, shrunk toward that as by twenty errors."""
    student = student * np.abs(errors).mean() * np.sqrt(np.pi / 2)
    end = min(max(3 / len(errors), 0.5 / n), 0.1)
    inner = levels.clip(end, 1 - end)
    seen = np.quantile(errors, inner, method="hazen") + student - np.interp(inner, levels, student)
    return np.asarray((n * seen + 20 * student) / (n + 20))


def histograms(errors: Array, first: Array, second: Array, n: float) -> Array:
    """For the seven nodes under gates on two features, the errors' ranks in eight bins."""
    uppers = []
    for feature in first, second:
        low, median, high = np.sort(feature)[len(errors) * np.arange(1, 4) // 4]
        uppers.append(expit(4 * 1.35 * (feature - median) / (high - low)))
    a, b = uppers
    chances = np.array([a**0, 1 - a, a, (1 - a) * (1 - b), (1 - a) * b, a * (1 - b), a * b])
    bins = np.split(chances[:, np.argsort(errors)], len(errors) * np.arange(1, 8) // 8, axis=1)
    counts = np.column_stack([each.sum(axis=1) for each in bins])
    return np.asarray(counts * min(5 * n / len(errors), 1))


def node_quantiles(counts: Array, levels: Array, root: Array) -> Array:
    """A node's histogram, with a prior of three in each bin, maps its levels to the root's."""
    below = np.append(0, np.cumsum(counts + 3)) / (counts + 3).sum()
    ends = 2 * root[[0, -1]] - root[[1, -2]]
    mapped = np.interp(levels, below, np.linspace(0, 1, len(below)))
    return np.asarray(np.interp(mapped, [0, *levels, 1], [ends[0], *root, ends[1]]))
