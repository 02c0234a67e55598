"""A reconstruction of Table I's two soft series, and the paired test on their replications.

The paper defines these series in figures that its source lacks. Its text gives them the tree and
leaves of sim1 and sim2, and soft gates whose locations differ by node. The gates and seeds below
were fixed before the first run: changing them in view of a result would void the test.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import stats

from experiments.data import Floats
from experiments.paper import SETTINGS, Errors, PairedTest
from experiments.protocol import choose_thresholds, fit_hard, score
from softbct import Split, Tree

SEEDS = range(30)
STEEPNESS = 10


@dataclass(frozen=True)
class Reconstruction:
    """The fixed series and hard thresholds that give the leaves, and each gate's locations."""

    source: str
    source_thresholds: list[float]
    gates: Mapping[tuple[int, ...], list[float]]

    def tree(self, source: Floats) -> Tree:
        fitted = fit_hard(source, SETTINGS[self.source], self.source_thresholds).map_tree()
        splits = {path: Split(at, steepness=STEEPNESS) for path, at in self.gates.items()}
        return Tree(fitted.leaves, splits)


RECONSTRUCTIONS = {
    "sim_1_soft": Reconstruction("sim1", [0], {(): [0.2], (0,): [-0.2]}),
    "sim_2_soft": Reconstruction(
        "sim2", [-0.5, 0.5], {(): [-0.5, 0.5], (0,): [-0.7, 0.3], (2,): [-0.3, 0.7]}
    ),
}


def replicate(
    tree: Tree, source: str, length: int, seed: int, precisions: Sequence[float] = (1,)
) -> dict[float, Errors]:
    """Draw one series and score it, at each gate precision, with the settings of `source`."""
    y, setting = tree.simulate(length, random_state=seed), SETTINGS[source]
    thresholds = choose_thresholds(y, setting)
    return {precision: score(y, setting, thresholds, precision) for precision in precisions}


def mean_errors(runs: Sequence[Errors]) -> Errors:
    return Errors(*np.mean(runs, axis=0).tolist())


def paired_test(runs: Sequence[Errors]) -> PairedTest:
    result = stats.ttest_rel([run.hard for run in runs], [run.soft for run in runs])
    low, high = result.confidence_interval(0.95)
    return PairedTest(float(low), float(high), float(result.pvalue))
