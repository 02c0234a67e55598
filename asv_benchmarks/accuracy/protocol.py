"""Where forecasts are made and how they are scored, for softbct and its peers alike."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.stats import norm

from .series import Array, SplitSeries

N_BLOCKS = 5
HORIZON = 12
ORIGINS_PER_BLOCK = 12
LEVEL = 90


@dataclass(frozen=True)
class Scores:
    """Means over one-step forecasts, and the seconds that a fit took. `cover90` is a share."""

    mse: float
    crps: float
    log_loss: float
    cover90: float
    seconds: float


def blocks(n: int) -> list[tuple[int, int]]:
    """The second half of `n` values as five ranges [start, stop); a refit precedes each."""
    return list(pairwise(np.linspace(n // 2, n, N_BLOCKS + 1).astype(int).tolist()))


def origins(start: int, stop: int, n: int) -> list[int]:
    """Up to 12 evenly spaced origins in a block. A forecast from origin o has seen y[:o]."""
    last = min(stop - 1, n - HORIZON)
    if last < start:
        return []
    return sorted(set(np.linspace(start, last, ORIGINS_PER_BLOCK).astype(int).tolist()))


def pool(per_block: Sequence[Scores], n: int) -> Scores:
    """One series' scores from its blocks': every forecast counts equally, and so does every fit."""
    lengths = [stop - start for start, stop in blocks(n)]
    rows = [(s.mse, s.crps, s.log_loss, s.cover90) for s in per_block]
    mse, crps, log_loss, cover90 = np.average(rows, axis=0, weights=lengths).tolist()
    return Scores(mse, crps, log_loss, cover90, float(np.mean([s.seconds for s in per_block])))


def normal_crps(actual: Array, mean: Array, std: Array) -> Array:
    """The CRPS of each normal forecast: std (z (2 Phi(z) - 1) + 2 phi(z) - 1 / sqrt(pi))."""
    z = (actual - mean) / std
    return np.asarray(std * (z * (2 * norm.cdf(z) - 1) + 2 * norm.pdf(z) - 1 / np.sqrt(np.pi)))


def normal_scores(actual: Array, mean: Array, std: Array, seconds: float) -> Scores:
    """The scores of a run of normal one-step forecasts."""
    error = actual - mean
    return Scores(
        mse=float(np.mean(error**2)),
        crps=float(np.mean(normal_crps(actual, mean, std))),
        log_loss=float(-np.mean(norm.logpdf(actual, mean, std))),
        cover90=float(np.mean(np.abs(error) <= norm.ppf(0.5 + LEVEL / 200) * std)),
        seconds=seconds,
    )


def mase(series: SplitSeries, forecast: Array) -> float:
    """Mean absolute error on the test part, over that of seasonal naive on the training part."""
    lag = series.season_length
    scale = np.mean(np.abs(series.train[lag:] - series.train[:-lag]))
    return float(np.mean(np.abs(series.test - forecast)) / scale)


def geometric_mean(ratios: Sequence[float]) -> float:
    """The average that ratios are combined by across series."""
    return float(np.exp(np.mean(np.log(ratios))))
