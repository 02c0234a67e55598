"""A fitted forest: it predicts, and its leaves go on learning."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from softbct._base.codecs import FLOATS, INTEGERS, Codec, list_of, number, record, require
from softbct._base.typing import Floats, Integers
from softbct._ext.boosting import ForestKernel, Gate, Sample, TreesKernel
from softbct._forest.binning import BINNING, Binning


@dataclass(frozen=True, eq=False)
class Trees:
    """Boosted trees: each was fitted to what those before it leave, and counts `rate` times."""

    gates: NDArray[np.int32]
    nodes: Floats
    """A row for each node of each tree, with the columns `boosting.Gate` and `boosting.Node`."""
    ends: Integers
    """The row after each tree's last node."""
    regressors: Integers
    """Which regressor each tree's leaves have beside their constant."""
    noises: Floats
    """For each tree, the variance of the noise in a row of weight 1."""
    prior_rows: float
    """The prior that a leaf has no effect is worth this many rows."""
    rate: float


@dataclass(frozen=True, eq=False)
class Forest:
    """The mean of several sets of boosted trees, each fitted without one fold of the rows.

    `features` have a column for each feature, in which NaN is a missing value. `regressors` have a
    column for each regressor, and none is missing; without any, a leaf is a constant.
    A row's result does not depend on the others.
    """

    binning: Binning
    folds: list[Trees]
    share: float
    """How much of the trees' prediction held up on the held-out rows; the rest is left out."""

    @cached_property
    def _kernel(self) -> ForestKernel:
        return ForestKernel(self.binning, [TreesKernel(each) for each in self.folds], self.share)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_kernel"}

    @property
    def features_used(self) -> Integers:
        gates = np.concatenate([trees.gates for trees in self.folds])
        counts = np.bincount(gates[:, Gate.FEATURE], gates[:, Gate.LOWER])
        return self.binning.columns[counts.nonzero()]

    def predict(self, features: Floats, regressors: Floats | None = None) -> Floats:
        return self._kernel.predict(features, regressors, False)

    def predict_with_variance(
        self, features: Floats, regressors: Floats | None = None
    ) -> tuple[Floats, Floats]:
        """The variance is the leaves' posterior variance, plus that between the folds."""
        mean, variance = self._kernel.predict(features, regressors, True)
        return mean, variance

    def learn(
        self, features: Floats, targets: Floats, weights: Floats, regressors: Floats | None = None
    ) -> "Forest":
        """The forest with these rows added to its leaves and prunings. Its gates stay."""
        sample = Sample(self.binning, self.binning.encode(features), regressors)
        folds = [
            replace(trees, nodes=TreesKernel(trees).learn(sample, targets, weights))
            for trees in self.folds
        ]
        return replace(self, folds=folds)


_GATES = Codec(
    lambda name, data: INTEGERS.read(name, data).astype(np.int32),
    lambda gates: gates.astype(np.int64),
)
_TREES = record(
    Trees,
    lambda own: require(
        np.isfinite(TreesKernel(own).log_evidences).all(), "a tree's sums are invalid"
    ),
    gates=_GATES,
    nodes=FLOATS,
    ends=INTEGERS,
    regressors=INTEGERS,
    noises=FLOATS,
    prior_rows=number(1e-9),
    rate=number(0, 1),
)
FOREST = record(
    Forest,
    lambda own: require(own.folds, "a forest has no trees"),
    binning=BINNING,
    folds=list_of(_TREES),
    share=number(0, 1),
)
