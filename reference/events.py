"""Beyond the paper: the arithmetic of holidays and other events, as docs/calendar.md states it."""

from collections.abc import Sequence

import numpy as np
from scipy import stats

from .data import Array


def unexplained(column: Array, days: Array, places: Array, reach: int) -> Array:
    """A column less its mean over the nearby days, and then less its mean at each place."""
    rest = column - [column[np.abs(days - day) <= reach].mean() for day in days]
    return np.asarray(rest - [rest[places == place].mean() for place in places])


def habit(values: Array, days: Array, places: Array, reach: int, multiplies: bool) -> Array:
    """Each row's level, from the nearby days, with the shape of its place."""

    def near(column: Array) -> Array:
        return np.array([column[np.abs(days - day) <= reach].mean() for day in days])

    def alike(column: Array) -> Array:
        return np.array([column[places == place].mean() for place in places])

    if multiplies:
        level = near(values) / near(alike(values))
        return level * alike(values) / alike(level)
    level = near(values - alike(values))
    return level + alike(values - level)


def spread(residuals: Array) -> float:
    """The 68th percentile of their sizes, or the mean if that is larger."""
    sizes = np.sort(np.abs(residuals))
    return float(max(sizes[int(0.68 * len(sizes))], sizes.mean()))


def select(X: Array, y: Array, widest: Array, n_kept: int, costs: Sequence[float]) -> list[int]:
    """Forward selection of events, by what the better of an event's two columns gains."""
    n_events = X.shape[1] // 2
    gram, moments = X.T @ X + np.diag(np.tile(1 / widest, n_events)), X.T @ y

    def explained(columns: list[int]) -> float:
        own = moments[columns]
        return float(own @ np.linalg.solve(gram[np.ix_(columns, columns)], own) / 2)

    chosen = list(range(n_kept))
    while True:
        taken = [2 * e + form for e in chosen for form in (0, 1)]
        gains = {
            e: max(explained([*taken, 2 * e + form]) for form in (0, 1)) - explained(taken) - cost
            for e, cost in enumerate(costs, n_kept)
            if e not in chosen
        }
        if max(gains.values(), default=0) <= 0:
            return chosen
        chosen.append(max(gains, key=gains.__getitem__))


def log_bayes_factor(scores: Array, prior_variance: float) -> float:
    """For standard normal scores sharing one normal mean, against their having none."""
    n = len(scores)
    shared = stats.multivariate_normal(np.zeros(n), np.eye(n) + prior_variance)
    return float(shared.logpdf(scores) - stats.norm.logpdf(scores).sum())


def shrunk_sizes(
    X: Array,
    y: Array,
    groups: Sequence[int],
    unseen: Array,
    widest: Array,
    counts: tuple[float, float],
    iterations: int,
) -> tuple[Array, Array]:
    """The posterior mean and covariance of y = X b + standard noise, with two columns an event.

    `counts` are the prior sample sizes of `unseen` in a group, and of a group in an event.
    """
    variances = np.tile(widest, len(groups))
    for _ in range(iterations):
        covariance = np.linalg.inv(X.T @ X + np.diag(1 / variances))
        mean = covariance @ X.T @ y
        determined = 1 - np.diag(covariance) / variances
        for i in range(len(mean)):
            form = i % 2
            peers = [2 * e + form for e, group in enumerate(groups) if group == groups[i // 2]]
            shared = (np.sum(mean[peers] ** 2) + counts[0] * unseen[form]) / (
                np.sum(determined[peers]) + counts[0]
            )
            own = (counts[1] * shared + mean[i] ** 2) / (counts[1] + determined[i])
            variances[i] = min(own, widest[form])
    return mean, np.asarray(covariance)
