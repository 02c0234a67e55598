"""How the size of the errors depends on the inputs: a small forest that the direct member reads."""

from collections.abc import Generator
from dataclasses import dataclass
from typing import cast

import numpy as np

from softbct._base.codecs import INTEGERS, integer, record
from softbct._base.typing import Floats, Integers
from softbct._ext.boosting import Levels
from softbct._forest.fitting import Growth, Rows, fit_forest
from softbct._forest.forest import FOREST, Forest
from softbct._recipe.members.member import Targets
from softbct._recipe.members.training import Training
from softbct._recipe.preparing.input_steps import InputEffects

GROWTH = Growth(n_rounds=2, trees_per_round=4, depth=3, rate=0.6, gate_cost=2, most_rows=2000)
FLOOR = 0.3
"""Added to an error over the mean error, so that a tiny one does not have a huge log."""
LEVEL_ROWS, SIZE_ROWS = 10, 100
"""Errors are measured from a level of about so many rows, and their size from a mean of so many."""
N_BLOCKS = 20
"""Two folds take this many blocks of time in turn."""


@dataclass(frozen=True, eq=False)
class ErrorSizes:
    offset: int
    """The column of `History.offsets` that holds the inputs' effect."""
    inputs: Integers
    forest: Forest
    """From that effect and those columns of X, to the log of the errors' relative size."""

    def at(self, targets: Targets) -> Floats:
        features = np.column_stack((targets.offsets[self.offset], targets.X.take(self.inputs, 1)))
        return np.exp(self.forest.predict(features))


ERROR_SIZES = record(ErrorSizes, offset=integer(), inputs=INTEGERS, forest=FOREST)


def fit_error_sizes(training: Training) -> Generator[None, None, ErrorSizes | None]:
    preparation, history, n = training.preparation, training.history, training.history.size
    is_effect = [isinstance(preparation.steps[i], InputEffects) for i in preparation.offsets]
    if not any(is_effect) or not training.settings.gated_inputs:
        return None
    yield
    offset = is_effect.index(True)
    step = cast(InputEffects, preparation.steps[preparation.offsets[offset]])
    varied = step.effects.signals.columns.tolist()
    inputs = np.array([i for i in training.settings.gated_inputs if i in varied], np.int64)
    weights = ~np.isnan(history.adjusted[:n]) * 1.0
    errors = Levels([LEVEL_ROWS**-2.0]).residuals(history.adjusted[:n], weights)
    sizes = np.where(weights > 0, np.abs(errors), 0)
    rows = Rows(
        np.concatenate((history.offsets[None, :n, offset], training.known.X.T[inputs])).T,
        np.log(sizes / (sizes.sum() / weights.sum() + 1e-300) + FLOOR),
        weights,
        np.arange(n) * N_BLOCKS // n % 2,
        np.array([False, *training.exogenous.is_category[inputs]]),
    )
    forest, _ = yield from fit_forest(rows, GROWTH, Levels([SIZE_ROWS**-2.0]))
    return ErrorSizes(offset, inputs, forest) if forest else None
