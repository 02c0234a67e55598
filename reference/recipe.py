"""Beyond the paper: the arithmetic of AutoSoftBCT's members, as docs/recipe.md states it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
from scipy import stats
from scipy.special import gammaln

from .data import Array


@dataclass(frozen=True)
class Smoother:
    """Exponential smoothing with an autoregression. `residuals` has the latest first."""

    gain: float
    trend_gain: float
    damping: float
    drift: float
    coef: Array
    level: float
    trend: float
    residuals: tuple[float, ...] = ()

    def expected(self) -> float:
        lags = sum(c * e for c, e in zip(self.coef, self.residuals, strict=False))
        return float(self.level + self.damping * self.trend + self.drift + lags)

    def after(self, value: float) -> "Smoother":
        """A gap counts as the value expected."""
        smoothed = self.level + self.damping * self.trend
        residual = (self.expected() if np.isnan(value) else value) - smoothed
        return replace(
            self,
            level=smoothed + self.gain * residual,
            trend=self.damping * self.trend + self.trend_gain * residual,
            residuals=(residual, *self.residuals),
        )

    def ahead(self, shocks: Sequence[float], drift_decay: float = 1.0) -> Array:
        """The next values, if they meet these shocks."""
        member, values = self, []
        for shock in shocks:
            values.append(member.expected() + shock)
            member = replace(member.after(values[-1]), drift=member.drift * drift_decay)
        return np.array(values)


def running_mean(values: Array, first: float, memory: float) -> Array:
    """Before each value, and after the last. It waits at a gap."""
    means = [first]
    for value in values:
        means.append(means[-1] if np.isnan(value) else memory * means[-1] + (1 - memory) * value)
    return np.array(means)


def ridge(X: Array, y: Array, penalty: Array) -> tuple[Array, float]:
    """The coefficients, and the log evidence up to a constant, with the noise integrated out."""
    precision = X.T @ X + np.diag(penalty)
    coef = np.linalg.solve(precision, X.T @ y)
    occam = (np.log(penalty).sum() - np.linalg.slogdet(precision)[1]) / 2
    return np.asarray(coef), float(occam - len(y) / 2 * np.log(y @ y - coef @ precision @ coef))


def other_cycles(cycles: Array, memory: float) -> Array:
    """For each cycle c, and the next: an earlier d counts memory^(c-d), a later memory^(c+d)."""
    c, d = np.ogrid[: len(cycles) + 1, : len(cycles)]
    return np.asarray(
        (np.where(d < c, memory ** np.abs(c - d), memory ** (c + d)) * (d != c)) @ cycles
    )


def same_phase(ticks: Array, origin: int, tick: int, period: int) -> list[int]:
    """The rows up to the origin at the tick's phase, the latest first."""
    return [row for row in range(origin, -1, -1) if (tick - ticks[row]) % period == 0]


def phase_mean(values: Array, counted: Array, gain: float) -> float:
    """A running mean of `values`, oldest first, starting as the plain mean of those `counted`."""
    mean = np.nan
    for value, count in zip(values, np.cumsum(counted), strict=True):
        if not np.isnan(value):
            mean = value if np.isnan(mean) else mean + max(gain, 1 / count) * (value - mean)
    return float(mean)


def weighted_quantiles(values: Array, weights: Array, levels: Array) -> Array:
    """Each value stands at the middle of its weight, with straight lines between them."""
    order = np.argsort(values, kind="stable")
    middles = (np.cumsum(weights[order]) - weights[order] / 2) / weights.sum()
    return np.interp(levels, middles, values[order])


def histogram_leaf_chances(counts: Array, prior_rows: float, g: float) -> Array:
    """By listing every tree. Node s has the children 2 s + 1 and 2 s + 2, and a Dirichlet prior."""
    alpha = prior_rows / counts.shape[1]
    log_gamma = (gammaln(alpha + counts) - gammaln(alpha)).sum(axis=1)
    log_gamma += gammaln(prior_rows) - gammaln(prior_rows + counts.sum(axis=1))

    def trees(s: int) -> list[tuple[list[int], float]]:
        if 2 * s + 1 >= len(counts):
            return [([s], 1.0)]
        below = product(trees(2 * s + 1), trees(2 * s + 2))
        return [([s], 1 - g), *((a + b, g * p * q) for (a, p), (b, q) in below)]

    logs = np.array([np.log(prior) + log_gamma[leaves].sum() for leaves, prior in trees(0)])
    posterior, chances = np.exp(logs - np.logaddexp.reduce(logs)), np.zeros(len(counts))
    for (leaves, _), probability in zip(trees(0), posterior, strict=True):
        chances[leaves] += probability
    return chances


def pooled(means: Array, deviations: Array, weights: Array) -> tuple[float, float]:
    """The members' errors move together, and their disagreement adds to the variance."""
    mean = weights @ means
    return float(mean), float(np.sqrt((weights @ deviations) ** 2 + weights @ (means - mean) ** 2))


def shape_at(features: Array, centers: Array, slopes: Array, chances: Array, knots: Array) -> Array:
    """The nodes' knots, by the chance that each is a leaf and that the gates lead to it."""
    upper, total = 1 / (1 + np.exp(-slopes * (features - centers))), np.zeros(knots.shape[1])
    paths = (path for depth in range(len(features) + 1) for path in product((0, 1), repeat=depth))
    for path, chance, own in zip(paths, chances, knots, strict=True):
        total += (
            chance * np.prod([upper[d] if m else 1 - upper[d] for d, m in enumerate(path)]) * own
        )
    return total


def knots_quantile(
    scores: Array, knots: Array, low: float, high: float, closed: float, u: Array
) -> Array:
    """Within the knots' range of scores."""
    open_level = np.maximum(u - closed, 1e-300) / (1 - closed)
    values = np.clip(np.interp(stats.norm.ppf(open_level), scores, knots), low, high)
    return np.where(u <= closed, low, values)
