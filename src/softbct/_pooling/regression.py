"""One forecaster for all the series of a table, fitted to their past forecasts together.

At each horizon, a ridge regression on `Features.regressors` gives the location. A log-linear
regression gives the scale. A forest of soft trees, whose gates may also read a series' traits,
inputs and describing columns, corrects the location, and what it leaves gives the shape.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from softbct._base.codecs import FLOATS, optional, record, require
from softbct._base.quick import lazy
from softbct._base.stages import finish
from softbct._base.typing import Floats, Integers
from softbct._ext import members
from softbct._forest.fitting import Growth, Rows, fit_forest
from softbct._forest.forest import FOREST, Forest
from softbct._pooling.features import Decomposition, External, Features
from softbct._recipe.history import History
from softbct._recipe.members.error_shapes import student_quantiles
from softbct._results.knots import LEVELS

N_FORECASTS, MOST_PER_VALUE = 16_000, 2
"""The size of the sample of past forecasts, and the most that one value of a series gives.
Further forecasts of the same value would say little that is new."""
SPACINGS = 1.324717957244746 ** np.array([[-1], [-2]])
"""Their multiples fill the unit square evenly (Roberts, 2018), so a sample can be smaller than a
random one."""
LEAST_FORECASTS = 100
HALF_LIFE = 0.45
"""A target's chance of being drawn halves over this share of its series, going back."""
FIRST_ORIGIN = 3
"""A scale needs a few errors."""
RATIO, LEAST_SPANS, MOST_STEPS = 3, 4, 729
"""The horizons are powers of RATIO. The last fits LEAST_SPANS times into the median series."""
RIDGE_ROWS = 3.0
"""The ridge's prior sample size at one step. Far forecasts overlap, so it grows with the steps."""
IRLS_FLOOR, REWEIGHTINGS = 0.4, 2
"""Rows are reweighted toward least absolute error, down to this share of the mean error."""
CHUNK = 512
"""Rows that are reweighted together, and stay in the cache."""
GROWTH = Growth(n_rounds=4, most_rows=6000)
OVERLAP = 2.0
"""How many of the sample's forecasts count as one independent one, for the forest."""
WILDEST = 8.0
"""The forest sees no error over this many scales."""
TIME_BLOCKS = 8
"""The forest is judged on alternate blocks of time, so a shock that hit all series is no season."""
SEEN_TAIL, TAIL_DOF = 0.005, 4
"""Past this level, the errors' quantiles go on as a Student-t's."""


class PreparedSeries(NamedTuple):
    """A series of the sample, after the preparation steps."""

    history: History
    external: External


@dataclass(frozen=True, eq=False)
class PooledRegression:
    periods: Floats
    coefs: Floats
    """A row for each horizon."""
    scale_coef: Floats
    forest: Forest | None
    shape: Floats
    """The quantiles of an error over its scale."""

    @lazy
    def decomposition(self) -> Decomposition:
        return Decomposition(self.periods)

    @property
    def reach(self) -> int:
        """The steps of the last horizon."""
        return int(RATIO ** (len(self.coefs) - 1))

    def external_read(self, names: list[str]) -> list[str]:
        """Among these names of the external features, those that some gate reads."""
        first = self.coefs.shape[1] + members.POOLED_TRAITS + len(self.periods) + 1
        return (
            [names[i - first] for i in self.forest.features_used if i >= first]
            if self.forest
            else []
        )

    def quantiles(self, features: Features, levels: slice = slice(None)) -> Floats:
        sizes = members.locate(*features, self.coefs, RATIO)
        scales, slopes = members.scales_and_slopes(*features, sizes, self.scale_coef)
        found = (
            self.forest.predict(features.table, slopes) if self.forest else np.zeros(len(scales))
        )
        return members.pooled_quantiles(*features, scales, found, self.shape[levels].copy())


REGRESSION = record(
    PooledRegression,
    lambda own: require(own.shape.shape == LEVELS.shape, "a quantile is needed at each level"),
    periods=FLOATS,
    coefs=FLOATS,
    scale_coef=FLOATS,
    forest=optional(FOREST),
    shape=FLOATS,
)


def fit_regression(
    prepared: Sequence[PreparedSeries], periods: Floats, categorical: NDArray[np.bool_]
) -> PooledRegression | None:
    """`categorical` marks external features. None if the series are too few or too short."""
    usual_length = np.median([each.history.size for each in prepared])
    n_horizons = 1 + round(
        np.log(np.clip(usual_length / LEAST_SPANS, 1, MOST_STEPS)) / np.log(RATIO)
    )
    features, targets, times = _draw(prepared, periods, RATIO ** (n_horizons - 0.6))
    if len(targets) < LEAST_FORECASTS:
        return None
    # The second round weighs each forecast by the scale that the first one found for it.
    scale, coefs = np.ones(len(targets)), np.zeros((n_horizons, features.n_regressors))
    for _ in range(2):
        coefs = _fit_horizons(features, targets, scale, coefs)
        sizes = members.locate(*features, coefs, RATIO)
        errors = np.abs(targets - features.location)
        logs = np.log(errors + 0.1 * errors.mean() + 1e-9)
        scale_coef = np.linalg.solve(sizes.T @ sizes + np.eye(sizes.shape[1]), logs @ sizes)
        scale, slopes = members.scales_and_slopes(*features, sizes, scale_coef)
    standard = (targets - features.location) / scale
    gates = features.table[:, :-2]
    rows = Rows(
        gates,
        standard.clip(-WILDEST, WILDEST),
        np.ones(len(targets)),
        (TIME_BLOCKS * times).astype(np.int64) % 2,
        np.append(np.zeros(gates.shape[1] - len(categorical), bool), categorical),
        slopes,
    )
    forest, held_out = finish(fit_forest(rows, GROWTH, rows_per_independent=OVERLAP))
    return PooledRegression(
        periods, coefs, scale_coef, forest, error_quantiles(standard - held_out)
    )


def _draw(
    prepared: Sequence[PreparedSeries], periods: Floats, most_steps: float
) -> tuple[Features, Floats, Floats]:
    """Past forecasts, evenly over the log of the steps, and with a preference for recent targets.

    Returns their features, their outcomes less the naive forecast in units of the scale, and each
    target's place in time, from 0 to 1.
    """
    decomposition, drawn, n_drawn = Decomposition(periods), [], 0
    rate = np.log(2) / HALF_LIFE
    for history, external in prepared:
        n = history.size
        span = max(n - 1 - FIRST_ORIGIN, 0)
        count = min(N_FORECASTS // len(prepared), MOST_PER_VALUE * span)
        uniform, n_drawn = SPACINGS * np.arange(n_drawn, n_drawn + count) % 1, n_drawn + count
        steps: Integers = ((min(most_steps, span / 2) + 1) ** uniform[0]).astype(np.int64)
        ages = -np.log1p(uniform[1] * np.expm1(-rate)) / rate
        times = n - 1 - (ages * (span - steps + 1)).astype(np.int64)
        origins = history.last_known[times - steps]
        history.follow(decomposition)
        ticks, X = history.ticks[times], history.rows.take(times, 0)[:, 1:]
        own = decomposition.features(history, origins, times - origins, ticks, X, external)
        outcomes = (history.working[times] - own.naive) / own.scale
        kept = ~np.isnan(outcomes)
        drawn.append((own.table[kept], outcomes[kept], ticks[kept]))
    table, outcomes, ticks = map(np.concatenate, zip(*drawn, strict=True))
    _, which, counts = np.unique(ticks, return_inverse=True, return_counts=True)
    places = (counts.cumsum() - counts)[which] / max(len(ticks), 1)
    return Features(table, len(periods)), outcomes, places


def _fit_horizons(features: Features, targets: Floats, scale: Floats, start: Floats) -> Floats:
    """A forecast's share in each horizon is linear in the log of its steps."""
    coefs = start.copy()
    places = np.minimum(np.log(features.traits[:, 0]) / np.log(RATIO), len(coefs) - 1)
    for k, coef in enumerate(start):
        shares = 1 - np.abs(places - k)
        if len(rows := np.flatnonzero(shares > 1e-6)):
            sample = features.table, rows, targets, scale, shares[rows]
            coefs[k] = robust_ridge(*sample, coef, RIDGE_ROWS * RATIO**k)
    return coefs


def robust_ridge(
    table: Floats,
    rows: Integers,
    y: Floats,
    scale: Floats,
    weights: Floats,
    coef: Floats,
    prior_rows: float,
) -> Floats:
    """Steps of ridge regression from `coef` toward least absolute error, by reweighted rows.

    It reads the first columns of these rows, each row over its scale.
    """
    room = np.empty((CHUNK, len(coef) + 1))
    for _ in range(REWEIGHTINGS):
        factors = members.least_error_roots(table, rows, y, scale, weights, coef, IRLS_FLOOR)
        sums = np.zeros((len(coef) + 1, len(coef) + 1))
        for start in range(0, len(rows), CHUNK):
            part, weighted = slice(start, start + CHUNK), room[: len(rows) - start]
            members.scale_rows(table, rows[part], y, factors[part], weighted)
            sums += weighted.T @ weighted
        gram = sums[:-1, :-1]
        penalty = prior_rows * gram.diagonal() / len(rows) + 1e-9 * gram.trace() + 1e-300
        coef = np.asarray(np.linalg.solve(gram + np.diag(penalty), sums[-1, :-1]), float)
    return coef


def error_quantiles(errors: Floats) -> Floats:
    """On the quantile grid, with tails past those that the sample can show."""
    tail = max(SEEN_TAIL, 1 / (len(errors) + 1))
    inner, student = np.clip(LEVELS, tail, 1 - tail), student_quantiles(TAIL_DOF)
    beyond = student - np.interp(inner, LEVELS, student)
    size = np.abs(errors - np.median(errors)).mean()
    return np.asarray(np.quantile(errors, inner) + size * beyond)
