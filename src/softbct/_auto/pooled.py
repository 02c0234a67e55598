"""The one linear model toward which a member's leaves are shrunk."""

from dataclasses import dataclass

import numpy as np

from softbct._auto.adjustment import LEVEL_GAINS, Adjusted, early_level
from softbct._auto.filters import ZERO, Filters, Function
from softbct._layout import Column
from softbct._typing import Floats

SHRINKAGES = 4.0 ** np.arange(-3, 6)


@dataclass(frozen=True)
class Pooled:
    name: str
    offset: dict
    constant: float
    columns: list[Column]
    center: Floats
    coef: Floats
    ridge: Floats
    gram: Floats
    variance: float
    n: int
    evidence: float
    surprise: int
    error: int
    scale: int | None
    spread: int


def best_gain(filters: Filters, series: int, first: int, x) -> float:
    trial, values = filters.branch(), filters.read([(series, 0)])[:, 0]
    gains = x.get("lg", LEVEL_GAINS)
    errors = trial.read([(_add_level(trial, series, gain, values)[0], 0) for gain in gains])[first:]
    return gains[int(np.nanvar(errors, axis=0).argmin())]


def _add_level(filters: Filters, series: int, gain: float, values: Floats) -> tuple[int, int]:
    surprise, level = filters.next, filters.next + 1
    filters.add("change" if gain == 1 else "surprise", {(series, 0): 1, (level, 1): -1})
    filters.add("level", {(level, 1): 1 - gain, (series, 0): gain}, start=early_level(values, gain), at_gap=level)
    return surprise, level


def ridge(features: Floats, target: Floats, prior: Floats, n_fixed: int, floor: float, x, fixed):
    n, size = features.shape
    both = np.column_stack((features, target))
    gram = both.T @ both
    gram[-1, -1] += n * floor**2 + 1e-13 * gram[-1, -1]
    ridges = np.where(np.isnan(fixed), SHRINKAGES[:, None] * prior, fixed) + 1e-11 * np.diag(gram)[:-1]
    stack = np.repeat(gram[None], len(ridges), axis=0)
    stack[:, range(size), range(size)] += ridges
    roots = np.linalg.cholesky(stack)
    pivots = roots[:, range(size), range(size)]
    left = np.cumsum(roots[:, -1, ::-1] ** 2, axis=1)[:, -2::-1]
    evidence = np.cumsum(0.5 * np.log(ridges) - np.log(pivots), axis=1) - n / 2 * np.log(left / n)
    evidence[:, : n_fixed - 1] = -np.inf
    evidence -= x.get("lagpen", 0.1) * np.arange(size)
    evidence -= x.get("lampen", 0.0) * (np.log(SHRINKAGES[:, None] / x.get("lam0", 16)) / np.log(4)) ** 2
    row, last = np.unravel_index(evidence.argmax(), evidence.shape)
    kept = last + 1
    coef = np.linalg.solve(stack[row, :kept, :kept], gram[-1, :kept])
    return coef, ridges[row, :kept], gram[:kept, :kept] / n, left[row, last] / n, evidence[row, last]


def fit_pooled(filters: Filters, adjusted: Adjusted, anchor: str, period: int, max_lag: int, first: int, floor: float, recipe) -> Pooled:
    x = recipe.x
    series = adjusted.channel
    values = filters.read([(series, 0)])[:, 0]
    offset, constant, mean = dict(adjusted.effects), 0.0, float(np.nanmean(values))
    lag_center = 0.0
    columns, centers, decay = [], [], []
    if anchor == "mean":
        constant, surprise, lag_center = mean, series, mean
    else:
        gain = 1.0 if anchor == "last value" else best_gain(filters, series, first, x)
        surprise, level = _add_level(filters, series, gain, values)
        offset[series if gain == 1 else level, 1] = 1.0
        if x.get("revert"):
            columns.append((level, 1)); centers.append(mean); decay.append(x["revert"])
    for memory in recipe.averages:
        average = filters.next
        filters.add("average", {(average, 1): memory, (surprise, 0): 1 - memory}, start=lag_center, at_gap=average)
        columns.append((average, 1)); centers.append(lag_center); decay.append(x.get("avg", 4.0))
    if period > 1 and x.get("slag", 4):
        for lag in (period, period + 1):
            if lag > max_lag:
                columns.append((surprise, lag)); centers.append(lag_center); decay.append(x.get("slag", 4))
    if adjusted.season is not None and x.get("sreg"):
        columns.append((adjusted.season, period)); centers.append(0.0); decay.append(x["sreg"])
    for i in range(1, filters.inputs.shape[1]):
        for lag in (0, 1):
            columns.append((i, lag)); centers.append(float(np.nanmean(filters.inputs[:, i]))); decay.append(4.0)
    n_fixed = 1 + len(columns)
    for lag in range(1, max_lag + 1):
        columns.append((surprise, lag)); centers.append(lag_center); decay.append(x.get("slag", 4) if period > 1 and lag in (period, period + 1) and lag > 2 else lag ** x.get("decay", 1.0))
    raw = filters.read([*columns, (surprise, 0)])
    raw -= [*centers, lag_center]
    target = raw[:, -1]
    features = np.column_stack((np.ones(len(raw)), raw[:, :-1]))
    usable = ~np.isnan(raw).any(axis=1)
    usable[:first] = False
    features, target = features[usable], target[usable]

    def solve(scale):
        f = features / scale[:, None]
        power = (f**2).mean(axis=0)
        power = np.maximum(power, floor**2); power[0] = (scale**-2.0).mean()
        fixed = np.full(len(power), np.nan)
        drift = 1.0 if anchor == "mean" else x.get("drift", 20.0)
        t = target / scale
        if anchor != "mean":
            drift = min(drift, max(t.var() / max(t.mean() ** 2, floor**2), 1e-9) * x.get("dcap", 1e9))
        fixed[0] = drift * power[0]
        return ridge(f, t, power * [1, *decay], n_fixed, floor, x, fixed)

    coef, ridges, gram, variance, evidence = solve(np.ones(len(target)))
    columns, center = columns[: len(coef) - 1], np.array(centers[: len(coef) - 1])
    residual = {(surprise, 0): 1.0, **{c: -float(b) for c, b in zip(columns, coef[1:], strict=True)}}
    shift = float(coef[1:] @ center - coef[0] - lag_center)
    errors = target - features[:, : len(coef)] @ coef
    typical = max(float(np.abs(errors).mean()), floor)
    error = filters.add("error", residual, shift)
    trial = filters.branch()
    options = []
    size = trial.add("size", {(error, 0): 1}, function=Function.ABSOLUTE)
    memories = x.get("mems", (0.6, 0.8, 0.9, 0.95, 0.98))
    def start(memory):
        head = np.abs(errors[:200]); w = memory ** np.arange(len(head)) + 1e-2
        return max(float(w @ head / w.sum()), 0.3 * typical)
    for memory in memories:
        own = trial.next
        options.append((trial.add("s", {(own, 1): memory, (size, 0): 1 - memory}, start=start(memory), at_gap=own), 1))
    smooth = trial.read(options)[usable] / typical
    shares = np.array(x.get("shares", (0.0, 0.3, 0.55, 0.75, 0.9, 0.97)))
    scales = (1 - shares)[:, None, None] + shares[:, None, None] * smooth.T
    z = np.abs(errors) / typical / scales
    z /= np.maximum(z.mean(axis=2, keepdims=True), 1e-300) / 1
    norm = np.maximum((np.abs(errors) / typical / scales).mean(axis=2), 1e-9)
    nu = x.get("nu", 5)
    loss = (np.log(scales) + (nu + 1) / 2 * np.log1p(z**2 / nu)).sum(axis=2) + len(errors) * np.log(norm)
    loss[1:] += x.get("spen", 1.0)
    i, j = np.unravel_index(loss.argmin(), loss.shape)
    if i == 0: j = 1
    size = filters.add("size", {(error, 0): 1}, function=Function.ABSOLUTE)
    spread = filters.next
    filters.add("spread", {(spread, 1): memories[j], (size, 0): 1 - memories[j]}, start=start(memories[j]), at_gap=spread)
    scale = None
    if i and recipe.running_scale:
        scale = filters.add("scale", {(spread, 0): shares[i] / typical}, 1 - shares[i], start=1 - shares[i] + shares[i] * start(memories[j]) / typical)
        features, decay = features[:, : len(coef)], decay[: len(coef) - 1]
        coef, ridges, gram, variance, evidence = solve(scales[i, j])
        evidence -= np.log(scales[i, j]).sum()
        columns, center = columns[: len(coef) - 1], center[: len(coef) - 1]
    return Pooled(anchor, offset, constant, columns, center, coef, ridges, gram, variance, len(target), evidence, surprise, error, scale, spread)
