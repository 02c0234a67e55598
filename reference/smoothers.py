"""Beyond the paper: the fit of AutoSoftBCT's smoothers, and the priors of the trees upon them."""

from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .data import Array
from .recipe import Smoother, ridge, running_mean

SHRINKAGES = 4.0 ** np.array([-12, -6, -3, -1, 0, 1, 2, 3])
MEMORIES, SHARES = (0.6, 0.8, 0.9, 0.95), (0, 0.3, 0.55, 0.75, 0.9)


class FormFit(NamedTuple):
    smoother: Smoother
    drift_decay: float
    first_size: float
    sizes: Array
    log_evidence: float


def least_noise(known: Array) -> float:
    if np.ptp(known):
        return max(1e-7 * float(known.std()), 1e-120)
    return max((abs(float(known[0])) or 1.0) * max(0.25 * len(known) ** -3.0, 1e-12), 1e-120)


def smoothed(values: Array, gains: Array, level: float, trend: float) -> tuple[Array, float, float]:
    """The residuals under (gain, trend gain, damping), then the last level and trend."""
    residuals = []
    for value in values:
        level, trend = level + gains[2] * trend, gains[2] * trend
        residuals.append(value - level)
        if not np.isnan(value):
            level, trend = level + gains[0] * residuals[-1], trend + gains[1] * residuals[-1]
    return np.array(residuals), level, trend


def backcast(values: Array, gains: Array) -> tuple[float, float]:
    """The first level and trend, from smoothing the first 200 values backward."""
    head = values[: np.flatnonzero(~np.isnan(values[:200]))[-1] + 1]
    slope = (head[0] - head[-1]) / len(head) if gains[1] else 0.0
    _, level, trend = smoothed(head[::-1], gains, head[-1] - slope, slope)
    return level + gains[2] * trend, -trend


def best_ridge(X: Array, y: Array, prior_rows: Array, least: float) -> tuple[Array, float]:
    """Of every shrinkage and number of columns: the best coefficients, and their Occam factor."""
    # One more row keeps a perfect fit from infinite evidence.
    floor = np.sqrt(len(y) * least**2 + 1e-12 * (y @ y))
    n, X, y, options = len(y), np.vstack((X, np.zeros(X.shape[1]))), np.append(y, floor), []
    for shrinkage, size in product(SHRINKAGES, range(1, X.shape[1] + 1)):
        own, factors = X[:, :size], np.append(1, np.full(size - 1, shrinkage))
        penalty = (prior_rows[:size] * factors / n + 1e-11) * (own**2).sum(axis=0) + 1e-300
        coef, evidence = ridge(own, y, penalty)
        log_squares = np.log(y @ y - coef @ own.T @ y)
        occam = evidence + (n + 1) / 2 * log_squares - abs(np.log(shrinkage)) / 2 - 0.1 * size
        options.append((occam - n / 2 * log_squares, coef, occam))
    return max(options, key=lambda option: option[0])[1:]


def autoregression(
    residuals: Array, times: NDArray[np.intp], order: int, drift_rows: float, least: float
) -> tuple[Array, float, Array]:
    """The drift and the lags' coefficients, the Occam factor, and the errors at `times`."""
    padded, y, n = (
        np.append(np.zeros(order), np.nan_to_num(residuals)),
        residuals[times],
        len(times),
    )
    X = np.column_stack([np.ones(n), *(padded[order + times - k] for k in range(1, order + 1))])
    prior_rows = 4 * np.arange(order + 1.0) ** 1.5
    prior_rows[0] = drift_rows * (y.var() + least**2) / (np.mean(y**2) + least**2)
    coef = best_ridge(X, y, prior_rows, least)[0]

    sizes = np.abs(y - X[:, : len(coef)] @ coef)
    limit = 1.25 * sizes.mean() + least
    huber = limit / np.maximum(sizes, limit)
    roots = np.sqrt(huber / huber.mean())
    weighted, target = roots[:, None] * X[:, : len(coef) + 2], roots * y
    coef, occam = best_ridge(weighted, target, prior_rows, least)

    def radius() -> float:
        explained = target @ weighted[:, : len(coef)] @ coef / (target @ target + n * least**2)
        return 1 - 2 / (n + 2) if 1 - explained > 1e-4 else 1 + 1e-6

    while np.abs(np.roots([1, *-coef[1:]])).max(initial=0) >= radius():
        coef[1:] *= 0.99 ** np.arange(1, len(coef))
    return coef, occam, y - X[:, : len(coef)] @ coef


def share_stopped(known: Array, gain: float, noise: float) -> float:
    """The share of the slope that the last quarter has lost, shrunk as by James and Stein."""
    n = len(known) // 4
    if n < 6 or not np.ptp(known):
        return 0.0
    whole, late = (np.polyfit(np.arange(len(x)), x, 1)[0] for x in (known, known[-n:]))
    lost, variance = np.clip(1 - late / whole, 0, 1), noise**2 * (1.2 * gain**2 / n + 12 / n**3)
    return float(lost * max(1 - 2 * variance / (lost * whole) ** 2, 0)) if lost else 0.0


def fit_form(
    values: Array, candidates: Array, rows_per_lag: float, drift_rows: float | None
) -> FormFit:
    known, drifts = values[~np.isnan(values)], drift_rows is not None
    n, least, options = len(known), least_noise(known), []
    for gains in candidates:
        start = backcast(values, gains) if gains[0] else (float(known.mean()), 0.0)
        residuals = smoothed(values, gains, *start)[0]
        later = residuals[~np.isnan(values)][1:]
        loss = np.abs(later - drifts * later.sum() / max(len(later), 1)).sum()
        options.append((loss, gains, start, residuals))
    _, gains, start, residuals = min(options, key=lambda option: option[0])

    times = np.flatnonzero(~np.isnan(values))[1:][-3000:]
    coef, occam, errors = np.zeros(1), 0.0, residuals[times]
    if drift_rows is not None and len(times) > 1:
        order = int(min(1.5 * n**0.5, 64, n / rows_per_lag)) * (2 * n > len(values))
        coef, occam, errors = autoregression(residuals, times, order, drift_rows, least)
    count = len(errors)
    size = max(np.abs(errors).sum() / max(count, 1), least)
    decay = 1 - 1 / (2 * n * (1 + abs(coef[0]) / size))
    if drifts and gains[0]:
        decay = min(decay, 1 - share_stopped(known, gains[0], np.sqrt(np.pi / 2) * size) / 2)
    smoother = Smoother(gains[0], gains[1], gains[2], coef[0], coef[1:], *start)
    evidence = occam - np.log(len(candidates)) / 2 - count * np.log(size)
    return FormFit(smoother, decay, size * (count + 2) / (count + 1), np.abs(errors), evidence)


def best_scale(sizes: Array, first: float, usual_memory: float) -> tuple[float, float]:
    """The memory and the share of the running scale with the least Laplace log loss."""

    def loss(option: tuple[float, float]) -> float:
        memory, share = option
        recent, usual = (running_mean(sizes, first, x)[:-1] for x in (memory, usual_memory))
        scale = share * recent + (1 - share) * usual
        return float(np.sum(np.log(scale) + np.minimum(sizes / scale, 6)) + (share > 0))

    return min(product(MEMORIES, SHARES), key=loss)


def trend_variance(known: Array) -> float:
    changes = np.diff(known)
    if len(changes) < 3 or not changes.any():
        return 0.0
    return float(12 / (len(known) + 2) * min(changes.mean() ** 2 / changes.var(), 9))


def leaf_precision(regressors: Array, prior_rows: float) -> Array:
    """That of `prior_rows` average rows, and of one more on the diagonal."""
    gram = regressors.T @ regressors / len(regressors)
    return np.asarray(prior_rows * gram + np.diag(np.diag(gram)))


def gate_thresholds(values: Array) -> list[float]:
    """Midway between the value at each of three quantiles and the next distinct one."""
    distinct, at = (
        np.unique(values),
        np.sort(values)[[int(q * len(values)) for q in (0.2, 0.5, 0.8)]],
    )
    places = np.minimum(np.searchsorted(distinct, at), len(distinct) - 2)
    return list((distinct[places] + distinct[places + 1]) / 2)


def best_questions(shocks: Array, answers: Array, most: int, margin: float) -> list[int]:
    """`answers` has a row of booleans for each question, with one for each shock."""
    sizes = np.abs(shocks) + 0.01 * np.abs(shocks).mean()
    found: list[int] = []
    for _ in range(most):
        expected = [
            np.where(yes, *((sizes[x].sum() + sizes.mean()) / (x.sum() + 1) for x in (yes, ~yes)))
            for yes in answers
        ]
        gains = [-np.log(each / sizes.mean()).sum() for each in expected]
        best = int(np.argmax(gains))
        if gains[best] < margin or best in found:
            break
        found.append(best)
        sizes = sizes / expected[best]
    return found


def promise(x: Array, shocks: Array) -> float:
    """The largest correlation with the shocks, their size or their persistence, times root n."""
    filled = np.where(np.isnan(x), np.nanmean(x), x)
    symptoms = shocks, np.abs(shocks), shocks * np.roll(shocks, 1)
    return float(max(abs(np.corrcoef(filled, each)[0, 1]) for each in symptoms) * len(x) ** 0.5)
