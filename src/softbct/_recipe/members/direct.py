"""The direct member: for each horizon, a regression from the origin straight to the target.

Three fits give a forecast. A ridge regression on running means gives its location. A log-linear
regression on the sizes of recent moves gives its scale. A small soft tree gives its shape.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from softbct._base.codecs import FLAG, FLOATS, number, optional, saved_as
from softbct._base.typing import Floats, Integers
from softbct._ext import members
from softbct._recipe.arrays import inverse_loss_weights
from softbct._recipe.history import Filter, History
from softbct._recipe.members.error_shapes import SHAPE_TREE, ShapeTree, fit_shapes
from softbct._recipe.members.error_sizes import ERROR_SIZES, ErrorSizes, fit_error_sizes
from softbct._recipe.members.member import JUDGED_LEVELS, Fits, Member, Targets, Trial, Tried
from softbct._recipe.members.running_means import RUNNING_MEANS, Features, RunningMeans
from softbct._recipe.members.training import Training

LEAST_FORECASTS, MOST_FORECASTS = 50, 800
"""The size of the trial that one horizon is fitted to."""
WARM_UP = 8
"""Without a season, the running means need this many rows; with one, a cycle."""
FOLDS = 4
RIDGE_ROWS = np.array([0.05, 1.5, 50])
"""Prior sample sizes of the ridge. The three fits are averaged by their held-out errors."""
NAIVE_SHARPNESS, RIDGE_SHARPNESS = 2.0, 3.0
"""A weight is one over the mean error, to the power of this times the root of the sample size."""
IRLS_FLOOR = 0.5
"""Rows are reweighted toward least absolute error, down to this share of the mean error."""
SIZE_FLOOR, SIZE_RIDGE, LARGEST_RATIO, SCORING_STEPS = 0.1, 0.01, 5.0, 3
"""For the scale's regression: what is added to a relative size before its log, the least penalty
per
row, the most mean errors that one error counts for, and the steps of Fisher scoring."""


@saved_as(
    "direct fit",
    blend=FLOATS,
    coef=FLOATS,
    usual_sizes=FLOATS,
    size_floor=number(),
    size_limits=FLOATS,
    size_coef=FLOATS,
    scale=number(),
    shapes=SHAPE_TREE,
)
@dataclass(frozen=True, eq=False)
class DirectFit:
    """location = level + naive @ blend + regressors @ coef, and ln scale is linear in ln sizes."""

    blend: Floats
    coef: Floats
    usual_sizes: Floats
    size_floor: float
    size_limits: Floats
    """The lowest and highest of each size that the fit saw, as logs."""
    size_coef: Floats
    scale: float
    shapes: ShapeTree

    @cached_property
    def _kernel(self) -> members.DirectKernel:
        return members.DirectKernel(self)

    def quantiles(self, features: Features, gated: Floats, shares: Floats) -> Floats:
        """Each forecast's quantiles, times its share."""
        return self._kernel.quantiles(*features, gated, shares)


@saved_as("direct", means=RUNNING_MEANS, warm_up=number(), gates=FLAG, sizes=optional(ERROR_SIZES))
@dataclass(frozen=True, eq=False)
class Direct(Member):
    means: RunningMeans
    warm_up: float
    """The rows that the running means need before they are worth reading."""
    gates: bool
    """Whether the shape may vary."""
    sizes: ErrorSizes | None = None
    """What the inputs say of the errors' size."""
    needs_fit: ClassVar[bool] = True

    @property
    def label(self) -> str:
        return "direct"

    @property
    def filters(self) -> list[Filter]:
        return [self.means]

    def sample_wanted(self, n_rows: int) -> tuple[int, int]:
        return int(min(self.warm_up, n_rows // 3)), min(MOST_FORECASTS, 2 * n_rows)

    def try_horizon(self, history: History, trial: Trial) -> Tried | None:
        if len(trial.outcomes) < LEAST_FORECASTS:
            return None
        return _fit_horizon(self._features(history, trial.targets), trial, self.gates)

    def quantiles(self, history: History, targets: Targets, fits: Fits) -> Floats:
        features, gated = self._features(history, targets), self._gated(targets)
        first, *others = (fit.quantiles(features, gated, shares) for fit, shares in fits)
        return np.asarray(sum(others, first))

    def _features(self, history: History, targets: Targets) -> Features:
        features = self.means.features(history, targets)
        if not self.sizes:
            return features
        return features._replace(sizes=np.column_stack((features.sizes, self.sizes.at(targets))))

    def _gated(self, targets: Targets) -> Floats:
        """Further columns for the shape's gates, which only models of earlier releases have."""
        return targets.X[:, :0]

    def trust(self, steps: Integers, reach: float) -> Floats:
        """Past the last horizon its spread has stopped growing, so it gives way."""
        return np.minimum(reach / steps, 1)


def fit_direct(training: Training, gates: bool = True, error_sizes: bool = True) -> Iterator[None]:
    if training.is_long:
        warm_up = max(training.preparation.periods, default=WARM_UP)
        sizes = (yield from fit_error_sizes(training)) if error_sizes else None
        training.add(Direct(RunningMeans(training.cycles), warm_up, gates, sizes), 1.0)


def _fit_horizon(features: Features, trial: Trial, gates: bool) -> Tried:
    """The regression is shrunk toward the best naive forecasts, which a few rows can choose."""
    n, n_independent, least = len(trial.outcomes), trial.n_independent, trial.least_error
    target = trial.outcomes - features.level
    mean = np.full(n, 1 / n)  # as a product, a mean down the columns is several times faster
    losses = mean @ np.abs(features.naive - target[:, None]) + least
    blend = inverse_loss_weights(losses, NAIVE_SHARPNESS * np.sqrt(n_independent))
    naive = features.naive @ blend
    coef, held_out = _cross_validate(features.regressors, target - naive, n_independent, least)
    errors = target - naive - held_out

    usual = np.maximum(mean @ features.sizes, 1e-300)
    logs = np.log(features.sizes / usual + SIZE_FLOOR)
    centred, sizes = logs - mean @ logs, np.abs(errors) + least
    ridge = n * (SIZE_RIDGE + 1 / n_independent) * np.eye(len(usual))
    inverse = np.linalg.inv(centred.T @ centred + ridge)
    size_coef = members.fit_log_scale(sizes, centred, inverse, LARGEST_RATIO, SCORING_STEPS)
    log_scale = logs @ size_coef
    scales = np.exp(log_scale)
    scale = float(mean @ (sizes / scales))
    scales *= scale
    by_column = logs.T.copy()
    limits = np.array([by_column.min(axis=1), by_column.max(axis=1)])

    # The gates read how high the forecast is against the slow level, and how unsure it is.
    read = np.array((naive + held_out - features.slow_level, log_scale))
    read, judged = read[: None if gates else 0], trial.judged
    shapes = fit_shapes(errors / scales, read, n_independent)
    standard = shapes.at(read[:, judged], JUDGED_LEVELS)
    quantiles = (trial.outcomes - errors)[judged, None] + scales[judged, None] * standard
    return Tried(
        quantiles, DirectFit(blend, coef, usual, SIZE_FLOOR, limits, size_coef, scale, shapes)
    )


def _cross_validate(
    columns: Floats, target: Floats, n_independent: float, least: float
) -> tuple[Floats, Floats]:
    """The coefficients, and each row's forecast from the other folds."""
    sizes, n = np.abs(target), len(target)
    roots = np.maximum(sizes, IRLS_FLOOR * sizes.sum() / n + least) ** -0.5
    rows = np.column_stack((columns, target)) * roots[:, None]
    folds = [slice(n * i // FOLDS, n * (i + 1) // FOLDS) for i in range(FOLDS)]
    grams = np.array([rows[fold].T @ rows[fold] for fold in folds])
    whole = grams.sum(axis=0)
    penalty = whole.diagonal()[:-1] + 1e-6 * whole.trace() / len(whole) + 1e-300
    grams = np.concatenate((whole - grams, whole[None]))
    *coefs, final = members.solve_ridges(grams, penalty, RIDGE_ROWS / n_independent)
    held_out = np.hstack([own @ columns[fold].T for own, fold in zip(coefs, folds, strict=True)])
    losses = np.abs(held_out - target).sum(axis=1) / n + least
    shares = inverse_loss_weights(losses, RIDGE_SHARPNESS * np.sqrt(n_independent))
    return shares @ final, shares @ held_out
