"""Beyond the paper: the arithmetic of AutoSoftBCT's preparation, as docs/recipe.md states it."""

import numpy as np
from numpy.typing import NDArray
from scipy import special, stats

from .data import Array


def link(kind: str, y: Array, low: float, high: float) -> Array:
    """For values between the bounds."""
    if kind == "logit":
        return np.asarray(special.logit((y - low) / (high - low)))
    return {"sqrt": np.sqrt, "log": np.log}[kind](y - low)


def limited(
    value: float, top: float, last: float, span: float, share: float, factor: float
) -> float:
    """A forecast after the limit on growth, for a series whose lower bound is 0.

    `top` and `span` are the largest value and the range seen, `last` the value at the origin,
    `share` the step over the length of the series, and `factor` what steady growth allows.
    """
    ceiling = max(top, last)
    room = (span + ceiling - top) * (1 + share)
    ceiling *= factor
    if value <= ceiling:
        return value
    return float(ceiling + room * np.arcsinh(np.arcsinh((value - ceiling) / room)))


def uncensored(y: float, low: float, high: float, overshoot: float) -> float:
    """A value at a bound other than zero stands for one that lies past it."""
    if y == high:
        return y + overshoot
    return y - overshoot if y == low != 0 else y


def zero_or_more(quantile: float, smallest: float) -> float:
    """The middle half of the way from 0 to `smallest` is stretched over all of it."""
    if quantile >= smallest:
        return quantile
    return min(smallest / 2 + 2 * (quantile - smallest / 2), smallest)


def closed_chance(zeros: Array, n_occasions: int, prior: float) -> float:
    """The posterior mean of the chance of a zero, from a cell's latest occasions."""
    latest = zeros[-n_occasions:]
    return float(stats.beta.mean(prior + latest.sum(), prior + len(latest) - latest.sum()))


def chance_of_ending(age: int, steps: int, permanent: float, median: float, shape: float) -> float:
    """Bayes' rule for a spell that is permanent, or else has a log-logistic length."""
    length = stats.fisk(shape, scale=median)
    temporary = (1 - permanent) * length.sf(age) / (permanent + (1 - permanent) * length.sf(age))
    return float(temporary * (1 - length.sf(age + steps) / length.sf(age)))


def idle_chance(steps: int, rate: float, length: float) -> float:
    """Of a chain in continuous time that starts active, and whose idle spells have that length."""
    from scipy.linalg import expm

    return float(expm(steps * np.array([[-rate, rate], [1 / length, -1 / length]]))[0, 1])


def mixture_cdf(y: Array, mean: float, sd: float, move: float, chance: float) -> Array:
    """Of a normal value that is moved with this chance."""
    stays, moves = stats.norm.cdf(y, mean, sd), stats.norm.cdf(y, mean + move, sd)
    return np.asarray((1 - chance) * stays + chance * moves)


def shift_size(values: Array, at: int, window: int) -> float:
    """The change between the medians of two adjacent windows, less the usual change of one step."""
    padded = np.append(values, values[-1])
    changes = {
        t: np.median(padded[t : t + window]) - np.median(padded[t - window : t])
        for t in range(window, len(padded) - window + 1)
    }
    return float(changes[at] - np.median(list(changes.values())) / window)


def season_at(shape: Array, period: float, ticks: Array) -> Array:
    """`shape` is at evenly spaced phases, and tick 0 starts a cycle."""
    return np.interp(ticks, np.arange(len(shape)) * period / len(shape), shape, period=period)


def moving_average(values: Array, period: int) -> Array:
    """The classical decomposition's centred mean, where a whole period fits."""
    weights = np.ones(period) if period % 2 else np.convolve(np.ones(period), [0.5, 0.5])
    return np.convolve(values, weights / period, "valid")


def season_p_value(cycles: Array) -> float:
    """An F test of each harmonic's mean, and Fisher's method on the first 1, 2, 4, ... of them."""
    n, spectra = len(cycles), np.fft.rfft(cycles)[:, 1:]
    between = n * np.abs(spectra.mean(axis=0)) ** 2
    within = (np.abs(spectra - spectra.mean(axis=0)) ** 2).sum(axis=0) / (n - 1)
    each = stats.f.sf(between / within, 2, 2 * (n - 1))
    return float(min(stats.combine_pvalues(each[: 2**k]).pvalue for k in range(12)))


def repeat_p_value(y: Array, period: int) -> float:
    """An F test of the sums against the differences of the changes that lie a cycle apart."""
    trend = np.mean(y[period:] - y[:-period]) / period
    changes = np.diff(y) - trend
    late, early = changes[period:], changes[:-period]
    ratio = np.sum((late + early) ** 2) / np.sum((late - early) ** 2)
    return float(stats.f.sf(ratio, len(late), len(late)))


def rounded_normal(counts: Array, mean: float, sd: float, high: float, closed: float) -> Array:
    """The chances of the counts from 0 on, for a normal that is clipped and rounded, or else 0."""
    below = np.where(counts >= high, 1, stats.norm.cdf(counts + 0.5, mean, sd))
    return np.diff(closed + (1 - closed) * below, prepend=0)


def month_slopes(values: Array, columns: Array, months: NDArray[np.int64]) -> tuple[Array, Array]:
    """The shrunk slopes of the changes on those of a month's make-up, and their standard errors."""
    rows = np.diff(np.column_stack((columns, values)), axis=0)
    known = ~np.isnan(rows[:, -1])
    rows, month = rows[known], np.eye(12)[months[1:][known]]
    rows -= rows.mean(axis=0)
    seasons = month @ (month.T @ rows / np.maximum(month.sum(axis=0), 1)[:, None])
    rows -= seasons * [0.9, 0.9, 1, 0.9]
    gram = rows.T @ rows
    inverse = np.linalg.inv(gram[:3, :3] + 1e-9 * np.eye(3))
    slopes = inverse @ gram[:3, 3]
    variance = np.diag(inverse) * max(gram[3, 3] - slopes @ gram[:3, 3], 0) / (len(rows) - 14)
    variance[2] *= 1.5  # a value is in two changes, which are not independent
    kept = (1 - variance / (slopes**2 + 1e-300)) * (slopes**2 > np.array([6, 6, 9]) * variance)
    # One odd March or April must not pass for Easter, so no one change may tell too much of it.
    kept[2] *= month[:, 3].sum() >= 3 and np.max(rows[:, 2] ** 2) < 0.4 * gram[2, 2]
    return slopes * kept, np.sqrt(variance.clip(0))
