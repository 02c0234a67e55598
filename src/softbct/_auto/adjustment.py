"""Takes the season and the exogenous columns' linear effect out of the series."""

from dataclasses import dataclass

import numpy as np

from softbct._auto.filters import ZERO, Filters, Terms
from softbct._typing import Floats

LEVEL_GAINS = (0.03, 0.07, 0.12, 0.2, 0.3, 0.45, 0.6, 0.8)
SEASON_GAINS = (0.0, 0.08, 0.2, 0.4, 0.7)


@dataclass(frozen=True)
class Adjusted:
    channel: int
    """The adjusted series."""
    effects: Terms
    """What was taken out, from columns that are known a step ahead."""
    season: int | None


def interpolated(values: Floats) -> Floats:
    present = np.flatnonzero(~np.isnan(values))
    if len(present) == len(values):
        return values
    return np.interp(np.arange(len(values)), present, values[present])


def early_level(values: Floats, gain: float) -> float:
    """The smoothed level at the start, found by smoothing backwards."""
    head = interpolated(values)[:200]
    weights = (1 - gain) ** np.arange(len(head))
    return float(head[0] + weights @ (head - head[0]) / weights.sum())


def adjust(filters: Filters, period: int, x) -> Adjusted:
    y, exogenous = filters.inputs[:, 0], filters.inputs[:, 1:]
    slopes = _exogenous_slopes(y, exogenous, period)
    effects = {(1 + i, 0): float(slope) for i, slope in enumerate(slopes)}
    rest = {(0, 0): 1.0, **{column: -slope for column, slope in effects.items()}}
    values = interpolated(y - exogenous @ slopes)
    season = None
    if period > 1:
        detrended = _detrended(values, period)
        trial = filters.branch()
        options = []
        for season_gain in x.get("sg", SEASON_GAINS):
            pattern, edf = _pattern(detrended, period, season_gain * x.get("back", 1), x)
            for level_gain in (0.05, 0.2, 0.5, 0.9):
                options.append((values, pattern, level_gain, season_gain))
        errors = trial.read([(_add_season(trial, rest, *each)[0], 0) for each in options])
        errors = errors[1:] - errors[1:].mean(axis=0)
        loss = np.log(np.sum(np.abs(errors) ** x.get("sp", 2), axis=0) + 1e-300) * 2 / x.get("sp", 2)
        loss -= x.get("bonus", 0) * np.array([o[3] for o in options]) * period / len(y)
        best = options[int(loss.argmin())]
        if best[1].any() or best[3]:
            season = _add_season(filters, rest, *best)[1]
            effects[season, period], rest[season, period] = 1.0, -1.0
    if not effects:
        return Adjusted(0, {}, None)
    return Adjusted(filters.add("adjusted", rest, start=early_level(values, 0.3)), effects, season)


def _exogenous_slopes(y: Floats, exogenous: Floats, period: int) -> Floats:
    """From changes, which stay honest when the series and a column both wander."""
    if not exogenous.shape[1]:
        return np.empty(0)
    changes = np.diff(np.column_stack((exogenous, y)), axis=0)
    changes = changes[~np.isnan(changes).any(axis=1)]
    if len(changes) <= changes.shape[1]:
        return np.zeros(exogenous.shape[1])
    changes -= changes.mean(axis=0)
    size = np.linalg.norm(changes[:, :-1], axis=0)
    size[size <= 1e-9 * np.nanmax(np.abs(exogenous), axis=0)] = np.inf
    slopes = np.linalg.lstsq(changes[:, :-1] / size, changes[:, -1], rcond=1e-6)[0]
    return np.asarray(slopes / size)


def _detrended(values: Floats, period: int) -> Floats:
    """The series less its centred moving average, with a row per cycle; NaN after the end."""
    values = values - values[0]
    window = np.ones(period // 2 * 2 + 1) / period
    window[[0, -1]] /= 2 - period % 2
    inner = np.convolve(values, window, "valid")
    half = period // 2
    reach = min(period, len(inner) - 1)
    ramp = np.arange(1, half + 1) / max(reach, 1)
    trend = np.concatenate((
        inner[0] - (inner[reach] - inner[0]) * ramp[::-1],
        inner,
        inner[-1] + (inner[-1] - inner[-1 - reach]) * ramp,
    ))
    return np.append(values - trend, np.full(-len(values) % period, np.nan)).reshape(-1, period)


def _pattern(detrended: Floats, period: int, gain: float, x) -> Floats:
    """The season at the start, with each harmonic shrunk by its share of noise."""
    weights = (1 - gain) ** np.arange(len(detrended))[:, None] * ~np.isnan(detrended)
    weights /= weights.sum(axis=0)
    filled = np.nan_to_num(detrended)
    pattern = (weights * filled).sum(axis=0)
    whole = filled[: len(filled) - int(np.isnan(detrended[-1, -1]))]
    spectra = np.fft.rfft(whole, axis=1)
    noise = (np.abs(np.diff(spectra, axis=0)) ** 2).mean(axis=0) / 2
    noise = x.get("pool", 0.5) * noise[1:].mean() + (1 - x.get("pool", 0.5)) * noise
    noise *= (weights**2).sum(axis=0).mean()
    spectrum = np.fft.rfft(pattern)
    power = np.abs(spectrum) ** 2
    mean_power = power[1:].mean()
    power = x.get("ppool", 0.3) * mean_power + (1 - x.get("ppool", 0.3)) * power
    keep = np.maximum(1 - x.get("js", 1.5) * noise / np.maximum(power, 1e-300), 0)
    keep[0] = 0
    return np.fft.irfft(spectrum * keep, period), keep.sum()


def _add_season(
    filters: Filters, rest: Terms, values: Floats, pattern: Floats, level_gain: float, gain: float
) -> tuple[int, int]:
    """Additive Holt-Winters smoothing without a trend; returns its error and its season."""
    period = len(pattern)
    error, level, season = range(filters.next, filters.next + 3)
    head = values[:200]
    start = early_level(head - np.resize(pattern, len(head)), level_gain)
    filters.add("season's error", {**rest, (level, 1): -1, (season, period): -1}, at_gap=ZERO)
    filters.add("season's level", {(level, 1): 1, (error, 0): level_gain}, start=start)
    before = pattern[np.arange(-filters.n_prehistory, 0) % period]
    filters.add("season", {(season, period): 1, (error, 0): gain * (1 - level_gain)}, start=before)
    return error, season
