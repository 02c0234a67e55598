"""Beyond the paper: the arithmetic by which a table's series learn from one another."""

import numpy as np

from .data import Array
from .recipe import phase_mean

SPANS = 1, 2, 4, 8, 16, 32, 128


def running_mean(values: Array, gain: float) -> float:
    return phase_mean(values, ~np.isnan(values), gain)


class Season:
    """One season of m rows, taken out of a series without gaps from its past alone."""

    def __init__(self, x: Array, m: int) -> None:
        self.x, self.m = x, m
        self.means = np.array([x[max(t - m + 1, 0) : t + 1].mean() for t in range(len(x))])
        rises = self.means[m:] - self.means[:-m]
        slopes = [
            running_mean(rises[m - 1 : t - m + 1], 0.5 / m) if t >= 2 * m - 1 else 0
            for t in range(len(x))
        ]
        self.deviations = x - self.means - np.array(slopes) * (m - 1) / (4 * m)

    def index(self, row: int, now: int, gain: float) -> float:
        """The running mean at this row's phase. The first cycle is measured from its own mean."""
        first = self.x - self.means[min(self.m - 1, now)]
        rows = np.arange(row % self.m, row + 1, self.m)
        return running_mean(np.where(rows < self.m - 1, first[rows], self.deviations[rows]), gain)

    def smooth(self, row: int, now: int) -> float:
        reach = (self.m + 2) // 52
        rows = range(max(row - reach, 0), min(row + reach, now) + 1)
        return float(np.mean([self.index(each, now, 1 / 8) for each in rows]))

    def adjusted(self) -> Array:
        taken = [
            self.smooth(t - self.m, t) if t >= self.m else self.deviations[t] / 2
            for t in range(len(self.x))
        ]
        return np.asarray(self.x - taken)


def features(y: Array, periods: list[int], steps: int) -> tuple[float, float, Array, Array]:
    """The naive forecast, scale, regressors and traits, `steps` after the last value of y."""
    o, seasons, x = len(y) - 1, [], y
    for m in periods:
        seasons.append(Season(x, m))
        x = seasons[-1].adjusted()

    def smoothed(values: Array, span: int) -> Array:
        return np.array([running_mean(values[: t + 1], 1 / span) for t in range(o + 1)])

    levels, raw = np.array([smoothed(x, span) for span in SPANS]), smoothed(y, 2)
    errors, level = np.abs(x[1:] - levels[:, :-1]), levels[1, o]
    least, recent = errors[1].mean() / 10, running_mean(errors[1], 1 / 6)
    scale = 0.4 * recent + 0.5 * running_mean(errors[1], 1 / 30) + least
    sizes = np.log([running_mean(each, 1 / 40) + least / 5 for each in errors])
    raw_size = running_mean(np.abs(y[1:] - raw[:-1]), 1 / 30)
    strength, smoothness = np.clip(np.log((raw_size + least) / scale), -0.5, 1), sizes[3] - sizes[0]

    plain = [*levels[[0, 2, 3, 4, 5, 6], o] - level, *(x[max(o - k, 0)] - level for k in (1, 2, 3))]
    plain += [(level - x[:3].mean()) * min(steps / (o + 4), 1), level - levels[1, max(o - 8, 0)]]
    found = [*plain, y[o] - x[o], raw[o] - level, smoothed(y, 4)[o] - level]
    found += [strength * found[11], strength * found[12]]
    found += [np.tanh(2 * smoothness) * plain[i] for i in (0, 1, 2, 3, 4, 5, 9, 10)] + [scale]
    naive = level
    for season in seasons:
        row = o + steps - season.m * -(-steps // season.m)
        if row < 0:
            found += [0] * 7
            continue
        index = season.smooth(row, o)
        found += [season.index(row, o, 1), season.index(row, o, 1 / 2), index, index * strength]
        found += [index * min(season.m / (o + 1), 1), levels[2, row] - level]
        found += [season.smooth(max(row - 1, 0), o) + season.smooth(min(row + 1, o), o)]
        naive += index
    traits = [steps, recent / scale, o + 1, abs(level) / scale, strength, smoothness]
    traits += [sizes[5] - sizes[2], (naive - y.min()) / scale]
    return naive, scale, np.array(found) / scale, np.array(traits)


def robust_ridge(X: Array, y: Array, weights: Array, prior_rows: float) -> Array:
    """Two steps from zero, each by least squares with weights of one over the errors so far."""
    coef = np.zeros(X.shape[1])
    for _ in range(2):
        errors = np.abs(y - X @ coef)
        own = weights / np.maximum(errors, 0.4 * np.average(errors, weights=weights))
        gram = X.T * own @ X
        coef = np.linalg.solve(gram + np.diag(gram.diagonal()) * prior_rows / len(y), X.T * own @ y)
    return np.asarray(coef, float)


def location_and_scale(
    regressors: Array, steps: int, recent_noise: float, coefs: Array, scale_coef: Array
) -> tuple[float, float]:
    """Row k of `coefs` stands at 3^k steps."""
    log_steps = np.log(steps)
    location = np.interp(log_steps, np.arange(len(coefs)) * np.log(3), coefs @ regressors)
    moves = np.log(np.abs([*regressors[[3, 5, 11]], location]) + 0.5)
    sizes = [1, log_steps, log_steps**2, np.log(recent_noise + 0.1), *moves]
    return float(location), float(np.exp(scale_coef @ sizes))


def slopes_of_changes(z: Array, terms: Array, phases: Array) -> tuple[Array, Array]:
    """Least squares of the changes, with a constant for each phase; and the slopes' variances."""
    X = np.column_stack((np.diff(terms, axis=0), phases[1:, None] == np.unique(phases)))
    coef, squares, *_ = np.linalg.lstsq(X, np.diff(z), rcond=None)
    variances = np.diag(np.linalg.inv(X.T @ X)) * squares[0] / (len(X) - X.shape[1])
    return np.asarray(coef[: terms.shape[1]], float), variances[: terms.shape[1]]


def random_effects(estimates: Array, variances: Array) -> tuple[float, float, float]:
    """DerSimonian and Laird (1986): the mean, its variance, and the variance between studies."""
    w = 1 / variances
    q = np.sum(w * (estimates - np.average(estimates, weights=w)) ** 2)
    between = max(0, (q - (len(w) - 1)) / (w.sum() - (w**2).sum() / w.sum()))
    w = 1 / (variances + between)
    return float(np.average(estimates, weights=w)), float(1 / w.sum()), float(between)


def posterior_slope(x: Array, y: Array, noise: float, mean: float, variance: float) -> float:
    """Of y = slope * x + noise, under a normal prior."""
    return float((mean / variance + x @ y / noise) / (1 / variance + x @ x / noise))
