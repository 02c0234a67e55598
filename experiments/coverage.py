"""How often `Split.threshold_interval` holds the threshold that made the series."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from experiments.recovery import lag_tree
from softbct import SoftBCT, Tree

LEVEL = 95
SEEDS = range(100)
MAX_DEPTH = 2


class Case(NamedTuple):
    """An `informed` fit starts at the root's true threshold, with the true gates as prior mean.

    What it still misses is due to the width of the intervals, not to a bad start or prior.
    """

    steepness: int
    informed: bool
    length: int


CASES = [
    Case(steepness, informed, length)
    for steepness, informed in ((6, False), (10, False), (10, True))
    for length in (500, 2000)
]


def fit_simulated(case: Case, seed: int) -> Tree:
    truth = lag_tree(case.steepness)
    model = SoftBCT(order=2, max_depth=MAX_DEPTH, gate_posterior="gaussian", n_threads=1)
    if case.informed:
        gates = [split.weights for split in truth.splits.values()]
        model.set_params(thresholds=truth.splits[()].thresholds, gate_mean=gates)
    return model.fit(truth.simulate(case.length, random_state=seed), progress=False).map_tree()


class Coverage(NamedTuple):
    """Over the fits whose MAP tree splits the node, which are the only ones with an interval."""

    n_intervals: int
    n_covering: int
    n_covering_variational: int
    median_half_width: float
    error_quantile: float
    """The half-width around the estimate that would have held the truth at the stated level."""


def measure(fits: Sequence[Tree], truth: Tree, path: tuple[int, ...]) -> Coverage:
    true = truth.splits[path].thresholds[0]
    splits = [fit.splits[path] for fit in fits if path in fit.splits]
    low, high = np.transpose([split.threshold_interval(LEVEL) for split in splits])
    raw_low, raw_high = np.transpose([split.threshold_interval(LEVEL, True) for split in splits])
    return Coverage(
        len(splits),
        int(np.count_nonzero((low <= true) & (true <= high))),
        int(np.count_nonzero((raw_low <= true) & (true <= raw_high))),
        float(np.median(high - low) / 2),
        float(np.percentile([abs(split.thresholds[0] - true) for split in splits], LEVEL)),
    )
