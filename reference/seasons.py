"""Beyond the paper: the fit of a season, as docs/recipe.md states it."""

import numpy as np

from .data import Array
from .recipe import other_cycles

RECENT_CYCLES = 10
SHARPNESS = 0.125
OUTLYING = 3.7
ROBUST_MEMORY = 0.7
NEIGHBOURS, HARMONICS_PER_NEIGHBOUR = 3, 4
PLAIN = 6.0
LOW_HARMONICS, MOST_OWN = 4, 0.7


def percentile(values: Array, share: float) -> float:
    """The value that this share of them is under, without interpolation."""
    rank = int(share * len(values))
    return float(np.partition(values, rank)[rank])


def trend(values: Array, period: float) -> Array:
    """The centred mean over a period, carried on to the ends by its slope there."""
    width, origin = round(period), values[~np.isnan(values)][0]
    rows, present = np.arange(len(values)), ~np.isnan(values)
    sums = np.append(0, np.cumsum(np.interp(rows, rows[present], values[present]) - origin))
    inner = (sums[width:] - sums[:-width]) / width
    if width % 2 == 0:
        inner = (inner[1:] + inner[:-1]) / 2
    reach = min(width, len(inner) - 1)
    # A slope from under a period of means is mostly noise, and is shrunk.
    ramp = np.arange(1, width // 2 + 1) / max(reach, width / 2)
    before = inner[0] - (inner[reach] - inner[0]) * ramp[::-1]
    after = inner[-1] + (inner[-1] - inner[-1 - reach]) * ramp
    return np.asarray(np.concatenate((before, inner, after)) + origin)


def by_cycle(values: Array, places: Array, n_cycles: int, size: int) -> tuple[Array, Array]:
    """A row per cycle of the values at even phases, and of their weights, which are 0 at a gap."""
    known = ~np.isnan(values)
    values, below = values[known], np.floor(places[known] + 1e-9).astype(np.int64)
    part = np.maximum(places[known] - below, 0)
    cells, shares = np.concatenate((below, below + 1)), np.concatenate((1 - part, part))
    weights, sums = (
        np.bincount(cells, each, n_cycles * size + 1)[: n_cycles * size].reshape(n_cycles, size)
        for each in (shares, shares * np.concatenate((values, values)))
    )
    return sums / np.maximum(weights, 1e-9), np.minimum(weights, 1)


def sum_others(table: Array, memories: Array) -> Array:
    return np.array([other_cycles(table, memory) for memory in memories])


def other_means(cycles: Array, weights: Array, memories: Array) -> tuple[Array, Array]:
    """For each memory and cycle, the weighted mean of the other cycles, and their total weight."""
    totals = sum_others(weights, memories) + 1e-12
    return sum_others(weights * cycles, memories) / totals, totals


def kept_harmonics(power: Array, noise: Array) -> Array:
    """The share of each harmonic to keep, as a Wiener filter has it.

    A few cycles say little about one harmonic's power, so it is averaged with its neighbours',
    unless it plainly stands out.
    """
    harmonics = np.arange(power.shape[1])
    reach = NEIGHBOURS + harmonics // HARMONICS_PER_NEIGHBOUR
    first, stop = np.maximum(harmonics - reach, 1), np.minimum(harmonics + reach + 1, len(reach))

    def nearby(values: Array) -> Array:
        sums = np.cumsum(values, axis=1)
        return np.asarray(np.maximum(sums[:, stop - 1] - sums[:, first - 1], 0) / (stop - first))

    noise = (noise + nearby(noise)) / 2
    own = np.where(power > PLAIN * noise, 1, np.minimum(LOW_HARMONICS / (harmonics + 1), MOST_OWN))
    power = own * power + (1 - own) * nearby(np.minimum(power, 2 * PLAIN * noise))
    keep: Array = np.maximum(power - noise, 0) / (power + 1e-300)
    keep[:, 0] = 0
    return keep


def fit_season(
    values: Array, ticks: Array, period: float, memories: tuple[float, ...]
) -> tuple[Array, Array, Array]:
    """The next cycle's shape, the gains of its harmonics, and each row's held-out effect."""
    size, origin = round(period), int(ticks[-1]) + 1
    n_cycles = int(np.ceil((origin - ticks.min()) / period))
    places = (ticks - origin) * (size / period) + n_cycles * size
    cycles, weights = by_cycle(values - trend(values, period), places, n_cycles, size)
    if n_cycles > 2:
        errors = np.abs(cycles - other_means(cycles, weights, np.array([ROBUST_MEMORY]))[0][0, :-1])
        limit = OUTLYING * percentile(errors[weights > 0], 0.5) + 1e-9 * errors.max() + 1e-300
        weights = weights * (limit / np.maximum(errors, limit)) ** 2

    # The arrays are (memory, cycle, phase), and the last cycle is the one to come.
    rates = np.array(memories)
    means, totals = other_means(cycles, weights, rates)
    variances = sum_others(weights**2, rates**2) / totals**2  # in units of one cycle's
    seen = totals[:, :-1] > 1e-6
    recency = (1 - 1 / max(RECENT_CYCLES, n_cycles / 4)) ** np.arange(n_cycles)[::-1]

    # Each harmonic's noise, from the held-out errors, says how much of that harmonic to keep.
    errors = (cycles - means[:, :-1]) * np.sqrt(weights * seen / (1 + variances[:, :-1]))
    n_errors = (weights * seen).mean(axis=2) @ recency + 1e-9
    noise = recency @ np.abs(np.fft.rfft(errors)) ** 2
    noise *= (variances[:, -1].mean(axis=1) / n_errors)[:, None]
    means[:, :-1] = np.where(seen, means[:, :-1], means[:, -1:])  # a phase that came only once
    spectra = np.fft.rfft(means)
    power = np.abs(spectra) ** 2
    keep = kept_harmonics((power[:, -1] + recency @ power[:, :-1] / recency.sum()) / 2, noise)
    shapes = np.fft.irfft(spectra * keep[:, None], size)

    # The memories are averaged, by how well each one's shapes met the recent cycles.
    counted = recency[:, None] * weights * seen[0]
    losses = (counted * (cycles - shapes[:, :-1]) ** 2).sum(axis=(1, 2))
    shares = ((losses.min() + 1e-300) / (losses + 1e-300)) ** (SHARPNESS * counted.sum())
    shares /= shares.sum()
    shape = shares @ shapes.reshape(len(rates), -1)
    gains = shares * rates / np.maximum(totals[:, -1].mean(axis=1) + rates, 1) @ keep
    held_out = np.interp(places, np.arange(len(shape)), shape)
    return shape[-size:], gains, held_out


def departure(recent: Array, ticks: Array, period: float) -> Array:
    """By phase, the last of two cycles less the line through their means. Tick 0 starts a cycle."""
    size = round(period)
    before, latest = np.nanmean(recent[:-size]), np.nanmean(recent[-size:])
    line = latest + (latest - before) / size * (np.arange(size) - (size - 1) / 2)
    residuals = np.nan_to_num(recent[-size:] - line)
    limit, by_phase = OUTLYING * percentile(np.abs(residuals), 0.7), np.zeros(size)
    phases = np.round(ticks % period * (size / period)).astype(int) % size
    by_phase[phases] = np.clip(residuals, -limit, limit)
    return by_phase


def over_background(power: Array, stride: int) -> Array:
    """A periodogram over the 63rd percentile of the independent frequencies around, drawn in."""
    coarse = power[::stride]
    reach = min(8, (len(coarse) - 1) // 2)
    padded = np.pad(coarse, reach, "reflect")
    windows = [np.sort(padded[i : i + 2 * reach + 1]) for i in range(len(coarse))]
    level = np.array(windows)[:, int(1.26 * reach)] + 1e-12 * power.max()
    ratios = power / np.interp(np.linspace(0, 1, len(power)), np.linspace(0, 1, len(level)), level)
    return np.asarray(reach * 1.5 * np.log1p(ratios / (reach * 1.5)))


def period_gain(lines: Array, period: float) -> float:
    """The log odds that each of 24 harmonics has, with a chance of 1/2, a mean power of 30."""
    bins = np.arange(1, 25) * (2 * (len(lines) - 1) / period)
    heights = lines[np.minimum(np.round(bins[bins < len(lines)]).astype(int), len(lines) - 1)]
    return float(np.sum(np.logaddexp(0, heights * (1 - 1 / 30) - np.log(30)) - np.log(2)))
