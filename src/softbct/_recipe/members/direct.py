"""The direct member: for each horizon, a regression from the origin straight to the target.

Three fits give a forecast. A ridge regression on running means gives its location. A log-linear
regression on the sizes of recent moves gives its scale. A small soft tree gives its shape.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from softbct._base.codecs import FLAG, FLOATS, number, optional, saved_as
from softbct._base.quick import lazy
from softbct._base.typing import Floats, Integers
from softbct._ext import members
from softbct._recipe.history import Filter, History
from softbct._recipe.members.error_shapes import SHAPE_TREE, ShapeTree, fit_shapes
from softbct._recipe.members.error_sizes import ERROR_SIZES, ErrorSizes, fit_error_sizes
from softbct._recipe.members.member import JUDGED_LEVELS, Fits, Member, Targets, Trial, Tried
from softbct._recipe.members.running_means import (
    RUNNING_MEANS,
    Features,
    RunningMeans,
    running_means,
)
from softbct._recipe.members.training import Training
from softbct._results.knots import SCORES

LEAST_FORECASTS, MOST_FORECASTS = 50, 800
"""The size of the trial that one horizon is fitted to."""
PER_INDEPENDENT, ENOUGH_FORECASTS = 8, 200
"""Far forecasts overlap. Past this many for each independent one, and this many in all, further
ones only repeat them."""
WARM_UP = 8
"""Without a season, the running means need this many rows; with one, a cycle."""
SIZE_FLOOR = 0.1
"""Added to a size over its usual value, before the log is taken."""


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

    @lazy
    def kernel(self) -> members.DirectKernel:
        return members.DirectKernel(self)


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

    def sample_wanted(self, n_rows: int, steps: int) -> tuple[int, int]:
        enough = max(PER_INDEPENDENT * n_rows // steps, ENOUGH_FORECASTS)
        return int(min(self.warm_up, n_rows // 3)), min(MOST_FORECASTS, 2 * n_rows, enough)

    def try_horizon(self, history: History, trial: Trial) -> Tried | None:
        if len(trial.outcomes) < LEAST_FORECASTS:
            return None
        return _fit_horizon(self._features(history, trial.targets), trial, self.gates)

    def quantiles(self, history: History, targets: Targets, fits: Fits) -> Floats:
        table, gated = self._features(history, targets).table, self._gated(targets)
        found = np.zeros((len(table), len(SCORES)))
        for fit, shares in fits:
            fit.kernel.add_quantiles(table, gated, shares, found)
        return found

    def _features(self, history: History, targets: Targets) -> Features:
        features = self.means.features(history, targets, self.sizes is not None)
        if self.sizes:
            features.table[:, -1] = self.sizes.at(targets)
        return features

    def _gated(self, targets: Targets) -> Floats | None:
        """Further columns for the shape's gates, which only models of earlier releases have."""
        return None

    def trust(self, steps: Integers, reach: float) -> Floats:
        """Past the last horizon its spread has stopped growing, so it gives way."""
        return np.minimum(reach / steps, 1)


def fit_direct(training: Training, gates: bool = True, error_sizes: bool = True) -> Iterator[None]:
    if training.is_long:
        warm_up = max(training.preparation.periods, default=WARM_UP)
        sizes = (yield from fit_error_sizes(training)) if error_sizes else None
        training.add(Direct(running_means(*training.cycles), warm_up, gates, sizes), 1.0)


def _fit_horizon(features: Features, trial: Trial, gates: bool) -> Tried:
    """The regression is shrunk toward the best naive forecasts, which a few rows can choose."""
    n_independent, least, judged = trial.n_independent, trial.least_error, trial.judged
    blend, coef, errors, heights = members.fit_location(
        *features, trial.outcomes, n_independent, least
    )
    usual, limits, size_coef, log_scale = members.fit_scale(
        *features, errors, n_independent, least, SIZE_FLOOR
    )
    scales = np.exp(log_scale)
    scale = float((np.abs(errors) + least) @ (1 / scales)) / len(errors)
    scales *= scale

    # The gates read how high the forecast is against the slow level, and how unsure it is.
    read = np.array((heights, log_scale))[: None if gates else 0]
    shapes = fit_shapes(errors / scales, read, n_independent)
    locations = trial.outcomes[judged] - errors[judged]
    quantiles = shapes.kernel.at(read[:, judged], locations, scales[judged], JUDGED_LEVELS)
    return Tried(
        quantiles, DirectFit(blend, coef, usual, SIZE_FLOOR, limits, size_coef, scale, shapes)
    )
