"""Beyond the paper: the arithmetic behind the effects of inputs, as docs/inputs.md states it."""

import numpy as np

from .data import Array

VAGUE = 1e6


def filled(x: Array, mean: float, persistence: float) -> tuple[Array, Array]:
    """The forecast of a first-order autoregression at each hole, and its share of the variance."""
    values, unknown = np.full(len(x), mean), np.ones(len(x))
    for t in range(len(x)):
        if len(seen := np.flatnonzero(~np.isnan(x[: t + 1]))):
            kept = persistence ** (t - seen[-1])
            values[t], unknown[t] = mean + kept * (x[seen[-1]] - mean), 1 - kept**2
    return values, unknown


def level_covariance(times: Array, drift: float) -> Array:
    """Of a random walk whose start is all but unknown."""
    return np.asarray(VAGUE + drift * np.minimum.outer(times, times), float)


def precision(weights: Array, drift: float) -> Array:
    """Of a level plus noise, at the rows that have a weight. Least squares under it is GLS."""
    times = np.flatnonzero(weights).astype(float)
    covariance = level_covariance(times, drift) + np.diag(1 / weights[weights > 0])
    return np.asarray(np.linalg.inv(covariance), float)


def level(values: Array, weights: Array, drift: float) -> Array:
    """The posterior mean of the level at every row."""
    seen = weights > 0
    covariance = level_covariance(np.arange(len(values), dtype=float), drift)[:, seen]
    return np.asarray(covariance @ (precision(weights, drift) @ values[seen]))


def log_evidence(columns: Array, target: Array, prior_variances: Array, noise: float) -> float:
    """Of a linear regression with independent normal priors, up to a constant."""
    covariance = noise * np.eye(len(target)) + (columns * prior_variances) @ columns.T
    quadratic = target @ np.linalg.solve(covariance, target)
    return float(-(quadratic + np.linalg.slogdet(covariance)[1]) / 2)


def drift_fit(values: Array, weights: Array, drift: float) -> tuple[float, Array]:
    """Minus twice the profile log likelihood, up to a constant, and the standardised errors."""
    seen = weights > 0
    root = np.linalg.cholesky(np.linalg.inv(precision(weights, drift)))
    errors = np.zeros(len(values))
    errors[np.flatnonzero(seen)[1:]] = np.linalg.solve(root, values[seen])[1:]
    return seen.sum() * np.log(errors @ errors) + 2 * np.log(root.diagonal()[1:]).sum(), errors


def less_season(values: Array, weights: Array, phases: Array) -> Array:
    means = {p: np.average(values[phases == p], weights=weights[phases == p]) for p in set(phases)}
    return np.asarray(values - [means[p] for p in phases])


def scales(values: Array) -> list[float]:
    """Of a number: its usual value and unit, and in those its range, mean and persistence."""
    seen = np.sort(values[~np.isnan(values)])
    levels, counts = np.unique(seen, return_counts=True)
    usual, unit = seen[(len(seen) - 1) // 2], seen.std()
    if len(levels) == 2:
        usual, unit = 0 if list(levels) == [0, 1] else levels[counts.argmax()], np.ptp(seen)
    persistence = 1 - np.nanmean(np.diff(values) ** 2) / (2 * seen.var())
    own = (np.array([seen[0], seen[-1], seen.mean()]) - usual) / unit
    return [usual, unit, *own, min(max(persistence, 0), 0.9999)]


def forward_selection(
    columns: Array, target: Array, costs: Array, always: list[int], n_rows: float, overlap: float
) -> list[int]:
    """The columns kept, in turn. Those that are always in have a ridge of 1."""
    ridge = np.eye(len(costs))[always]
    design, aim = np.vstack((columns, ridge)), np.append(target, np.zeros(len(always)))

    def left(kept: list[int]) -> float:
        errors = aim - design[:, kept] @ np.linalg.lstsq(design[:, kept], aim, rcond=None)[0]
        return float(errors @ errors)

    kept = list(always)
    while (n_chosen := len(kept) - len(always)) < min(60, n_rows // 4):
        ratios = np.array([left(kept) / left([*kept, j]) for j in range(len(costs))])
        scores = np.maximum(max(n_rows - n_chosen - 2, 1) / overlap * np.log(ratios), 1)
        gains = (scores - 1 - np.log(scores)) / 2 - costs
        if gains.max() <= 1e-9:
            break
        kept.append(int(np.argmax(gains > gains.max() - 1e-9)))
    return kept


def unexplained_by_lags(columns: Array, n_lags: int, limit: float) -> list[float]:
    """Granger's regressions of the first column: on its own lags, and also on each other's."""
    limits = limit * columns.std(axis=0)
    z = np.clip(columns, -limits, limits) / limits
    rows = n_lags + np.flatnonzero(columns[n_lags:, 0])
    each = ([0], *([0, j] for j in range(1, z.shape[1])))
    designs = (np.hstack([z[rows - 1 - k][:, own] for k in range(n_lags)]) for own in each)
    return [float(np.linalg.lstsq(design, z[rows, 0], rcond=None)[1][0]) for design in designs]


def stand_out(values: Array, ranges: float) -> Array:
    """Which values are unusual, and which are far out."""
    ordered = np.sort(values[~np.isnan(values)])
    trimmed = 1 + (len(ordered) >= 30) + len(ordered) // 100

    def distance(core: Array) -> Array:
        return np.asarray(np.maximum(values - core.max(), core.min() - values))

    core = ordered[trimmed:-trimmed]
    rest = values[distance(core) <= ranges * np.ptp(core)]
    far = (distance(rest) > ranges * np.ptp(rest)) & (np.ptp(core) > 0)
    return np.array([distance(core) > np.ptp(core), far])
