"""Takes the season and the exogenous columns' linear effect out of the series."""

from dataclasses import dataclass

import numpy as np

from softbct._auto.filters import ZERO, Filters, Terms
from softbct._typing import Floats

LEVEL_GAINS = (0.05, 0.2, 0.5, 0.9)
SEASON_GAINS = (0.0, 0.08, 0.2, 0.4, 0.7)
HEAD = 200
"""A smoother's first state is estimated from this many values."""


@dataclass(frozen=True)
class Adjusted:
    channel: int
    effects: Terms
    """What was taken out, from columns that are known a step ahead."""


def interpolated(values: Floats) -> Floats:
    present = np.flatnonzero(~np.isnan(values))
    if len(present) == len(values):
        return values
    return np.interp(np.arange(len(values)), present, values[present])


def early_level(head: Floats, gain: float) -> float:
    """The smoothed level at the start, found by smoothing backwards."""
    weights = (1 - gain) ** np.arange(len(head))
    return float(head[0] + weights @ (head - head[0]) / weights.sum())


def adjust(filters: Filters, period: int) -> Adjusted:
    y, exogenous = filters.inputs[:, 0], filters.inputs[:, 1:]
    slopes = _exogenous_slopes(y, exogenous, period)
    effects = {(1 + i, 0): float(slope) for i, slope in enumerate(slopes)}
    rest = {(0, 0): 1.0, **{column: -slope for column, slope in effects.items()}}
    values = y - exogenous @ slopes
    head = interpolated(values)[:HEAD]
    if period > 1:
        detrended = _detrended(values, period)
        patterns = {gain: _pattern(detrended, gain) for gain in SEASON_GAINS}
        options = [(patterns[g], level_gain, g) for g in SEASON_GAINS for level_gain in LEVEL_GAINS]
        trial = filters.branch()
        errors = trial.read([(_add_season(trial, rest, head, *each)[0], 0) for each in options])
        pattern, level_gain, gain = options[first_least(errors[1:].var(axis=0))]
        if gain or pattern.any():
            season = _add_season(filters, rest, head, pattern, level_gain, gain)[1]
            effects[season, period], rest[season, period] = 1.0, -1.0
            head = head - np.resize(pattern, len(head))
    if not effects:
        return Adjusted(0, {})
    return Adjusted(filters.add("adjusted", rest, start=float(head[0])), effects)


def first_least(losses: Floats) -> int:
    """The first of the losses that tie for least, so that rounding does not choose."""
    return int((losses <= losses.min() * (1 + 1e-9)).argmax())


def _exogenous_slopes(y: Floats, exogenous: Floats, period: int) -> Floats:
    """From changes, which stay honest when the series and a column both wander.

    Each slope is shrunk by its share of noise.
    """
    n_columns = exogenous.shape[1]
    if not n_columns:
        return np.empty(0)
    changes = np.diff(np.column_stack((exogenous, y)), axis=0)
    times = np.flatnonzero(~np.isnan(changes).any(axis=1))
    freedom = len(times) - n_columns - period
    if freedom < 1:
        return np.zeros(n_columns)
    changes, phase = changes[times], times % period
    sums = np.zeros((period, n_columns + 1))
    np.add.at(sums, phase, changes)
    changes -= sums[phase] / np.bincount(phase)[phase, None]
    size = np.linalg.norm(changes[:, :-1], axis=0)
    size[size <= 1e-12 * np.nanmax(np.abs(exogenous), axis=0)] = np.inf
    columns, target = changes[:, :-1] / size, changes[:, -1]
    inverse = np.linalg.pinv(columns.T @ columns, 1e-10, hermitian=True)
    slopes = inverse @ (target @ columns)
    noise = np.diag(inverse) * np.sum((target - columns @ slopes) ** 2) / freedom
    return np.asarray(slopes * _kept_share(slopes**2, noise) / size)


def _kept_share(power: Floats, noise: Floats) -> Floats:
    return np.divide(power - noise, power, out=np.zeros(len(power)), where=power > noise)


def _detrended(values: Floats, period: int) -> Floats:
    """The series less its centred moving average, with a row per cycle; NaN at a gap."""
    values = values - values[~np.isnan(values)][0]
    window = np.ones(period // 2 * 2 + 1) / period
    window[[0, -1]] /= 2 - period % 2
    inner = np.convolve(interpolated(values), window, "valid")
    reach = min(period, len(inner) - 1)
    ramp = np.arange(1, period // 2 + 1) / max(reach, 1)
    before = inner[0] - (inner[reach] - inner[0]) * ramp[::-1]
    after = inner[-1] + (inner[-1] - inner[-1 - reach]) * ramp
    detrended = values - np.concatenate((before, inner, after))
    return np.append(detrended, np.full(-len(values) % period, np.nan)).reshape(-1, period)


def _pattern(detrended: Floats, gain: float) -> Floats:
    """The season at the start, with each harmonic shrunk by its share of noise.

    A few cycles say little about one harmonic, so its noise and power borrow from the others'.
    """
    present, filled = ~np.isnan(detrended), np.nan_to_num(detrended)
    weights = ((1 - gain) ** np.arange(len(detrended)) + 1e-12)[:, None] * present
    weights /= np.maximum(weights.sum(axis=0), 1e-300)
    spectrum = np.fft.rfft((weights * filled).sum(axis=0))
    pairs = present[1:] & present[:-1]
    noise = (np.abs(np.fft.rfft(np.diff(filled, axis=0) * pairs)) ** 2).sum(axis=0)
    noise *= (weights**2).sum() / (2 * max(pairs.sum(), 1))
    power = np.abs(spectrum) ** 2
    keep = _kept_share(0.7 * power + 0.3 * power[1:].mean(), 0.85 * (noise + noise[1:].mean()))
    keep[0] = 0
    return np.fft.irfft(spectrum * keep, detrended.shape[1])


def _add_season(
    filters: Filters, rest: Terms, head: Floats, pattern: Floats, level_gain: float, gain: float
) -> tuple[int, int]:
    """Additive Holt-Winters smoothing without a trend; returns its error and its season."""
    period = len(pattern)
    error, level, season = range(filters.next, filters.next + 3)
    start = early_level(head - np.resize(pattern, len(head)), level_gain)
    filters.add("season's error", {**rest, (level, 1): -1, (season, period): -1}, at_gap=ZERO)
    filters.add("season's level", {(level, 1): 1, (error, 0): level_gain}, start=start)
    before = pattern[np.arange(-filters.n_prehistory, 0) % period]
    filters.add("season", {(season, period): 1, (error, 0): gain * (1 - level_gain)}, start=before)
    return error, season
