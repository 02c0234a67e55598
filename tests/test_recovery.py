"""A fit to a long simulated series finds the tree that made it."""

import numpy as np
import pytest

from experiments.recovery import TRUE_TREES, Case, fit_simulated, log_odds

# Full gates are held to the true depth: with room to spare, some fits keep a needless split.
CASES = [
    Case("lag", "map", 10),
    Case("lag", "gaussian", 4),
    Case("full", "map", 2),
    Case("full", "gaussian", 2),
]


@pytest.fixture(scope="module", params=CASES, ids=lambda case: f"{case.gate}-{case.gate_posterior}")
def trees(request):
    return fit_simulated(request.param, seed=0), TRUE_TREES[request.param.gate]


def test_map_tree_has_the_true_shape(trees):
    fitted, truth = trees
    assert set(fitted.leaves) == set(truth.leaves)
    assert fitted.probability > 0.9


def test_gate_weights_are_within_a_tenth_of_the_truth(trees):
    fitted, truth = trees
    for path, split in truth.splits.items():
        true = log_odds(split)
        assert np.linalg.norm(log_odds(fitted.splits[path]) - true) < 0.1 * np.linalg.norm(true)


def test_leaves_have_the_true_coefficients_and_variances(trees):
    fitted, truth = trees
    for path, leaf in truth.leaves.items():
        assert fitted.leaves[path].coef == pytest.approx(leaf.coef, abs=0.04)
        assert fitted.leaves[path].variance == pytest.approx(leaf.variance, rel=0.05)
