"""Fits a forest by boosting, in rounds of a few trees, and judges it on held-out rows."""

from collections.abc import Generator, Iterable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from softbct._base.threads import in_order
from softbct._base.typing import Floats, Integers
from softbct._ext.boosting import Booster, Levels, Sample, robust_weights
from softbct._forest.binning import fit_binning
from softbct._forest.forest import Forest, Trees

SURE = 2.0
"""Held-out predictions count for nothing unless they hold by this many standard errors."""
NO_LEVELS = Levels()
THREAD_WORK = 20_000
"""With fewer rows times features than this, a tree is grown too soon to pay for a thread."""


@dataclass(frozen=True)
class Growth:
    """How a forest is grown."""

    n_rounds: int = 8
    trees_per_round: int = 6
    depth: int = 4
    rate: float = 0.35
    prior_rows: float = 10.0
    """The prior that a leaf has no effect is worth this many rows."""
    gate_cost: float = 0.0
    """Minus the prior log odds of a split, before the cost of choosing its gate."""
    least_rows: float = 0.0
    """A node is split only if its rows weigh more than this."""
    most_rows: int = 3000
    """Each round draws no more rows than this, with chances in proportion to their weights."""
    softnesses: tuple[int, ...] = (1, 2, 0)
    """The trees take these `boosting.Softness` in turn."""


class Rows(NamedTuple):
    """What a forest learns from."""

    features: Floats
    """A column for each feature that a gate may read. NaN is a missing value."""
    targets: Floats
    weights: Floats
    """1 for a full row, and 0 for one that is only to be predicted. Its target must be finite."""
    folds: Integers
    """Each row's fold, from 0. Rows that are not independent belong in the same one."""
    categorical: NDArray[np.bool_] | None = None
    """Which features are the codes of categories."""
    regressors: Floats | None = None
    """Columns of about unit size. The trees take them in turn for their leaves' slopes."""


def fit_forest(
    rows: Rows,
    growth: Growth,
    levels: Levels = NO_LEVELS,
    rows_per_independent: float = 1.0,
    judged: Levels | None = None,
    held_out_share: float = 1.0,
    n_threads: int = 1,
) -> Generator[None, None, tuple[Forest | None, Floats]]:
    """The forest, or None if it explains nothing; and each row's prediction from the other folds.

    With a single fold nothing is held out. `levels` are what the trees need not explain, and
    `judged` may differ from them for the held-out rows. Rows with related noise count as fewer
    independent ones. With a `held_out_share` under 1, the rest of a row's prediction is the whole
    forest's. Threads take a fold each, so no result depends on their number.
    """
    n, width = rows.features.shape
    categorical = np.zeros(width, bool) if rows.categorical is None else rows.categorical
    binning, codes = fit_binning(rows.features, categorical)
    if not len(codes):
        return None, np.zeros(n)
    sample, n_folds = Sample(binning, codes, rows.regressors), int(rows.folds.max()) + 1

    def boost(fold: int) -> tuple[Trees, Floats]:
        weights = rows.weights * (rows.folds != fold) if n_folds > 1 else rows.weights
        booster = Booster(sample, rows.targets, weights, growth, levels)
        _grow_rounds(booster, rows, growth, rows_per_independent, fold)
        return Trees(*booster.tables(), growth.prior_rows, growth.rate), booster.predictions()

    yield
    jobs = [partial(boost, fold) for fold in range(n_folds)]
    if n_threads > 1 and codes.size > THREAD_WORK:
        results: Iterable[tuple[Trees, Floats]] = list(in_order(jobs, n_threads))
    else:
        results = (job() for job in jobs)
    folds, fitted = [], np.empty((n_folds, n))
    for fold, (trees, predictions) in enumerate(results):
        folds.append(trees)
        fitted[fold] = predictions
        yield
    held_out = fitted[rows.folds, np.arange(n)]
    share = _share(rows, held_out, judged or levels) if n_folds > 1 else 1.0
    if not share or all(len(trees.gates) == len(trees.ends) for trees in folds):
        return None, np.zeros(n)
    past = held_out_share * held_out + (1 - held_out_share) / n_folds * fitted.sum(axis=0)
    return Forest(binning, folds, share), share * past


def _grow_rounds(
    booster: Booster, rows: Rows, growth: Growth, rows_per_independent: float, fold: int
) -> None:
    """Stops after a round that finds nothing."""
    n_regressors = 1 if rows.regressors is None else max(rows.regressors.shape[1], 1)
    size, softnesses = growth.trees_per_round, growth.softnesses
    for round_ in range(growth.n_rounds):
        if not (noise := booster.draw(fold * growth.n_rounds + round_, rows_per_independent)):
            return
        first = round_ * size + fold
        log_evidences = [
            booster.grow(turn % n_regressors, softnesses[(turn + round_) % len(softnesses)], noise)
            for turn in range(first, first + size)
        ]
        if max(log_evidences) < 0:
            return


def _share(rows: Rows, held_out: Floats, levels: Levels) -> float:
    """The slope of the targets on their held-out predictions, shrunk if it is in doubt."""
    errors = levels.residuals(rows.targets - held_out, rows.weights)
    weights = robust_weights(errors, rows.weights)
    predicted = weights * levels.residuals(held_out, weights)
    agreement, variance = predicted @ rows.targets, predicted**2 @ errors**2
    if not agreement > SURE * np.sqrt(variance):
        return 0.0
    return min(float((agreement - SURE**2 * variance / agreement) / (predicted @ held_out)), 1.0)
