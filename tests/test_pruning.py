"""The sparse tree, against the dense one."""

import numpy as np
import pytest
from problems import series

from softbct import Leaf, NormalGamma, SoftBCT, Split, Tree, backtest

SETTINGS = {
    "sim1": (2, 2, 0.1, 0.1, [0.0048]),
    "sim2": (3, 1, 1, 1, [-0.4993, 0.4755]),
    "sim3": (2, 5, 1, 1, [-0.0858]),
    "unemp": (2, 2, 0.1, 0.1, [0.2834]),
    "gnp": (2, 2, 1, 1, [0.4538]),
    "ibm": (3, 1, 0.1, 50, [-5.5, -4.5]),
}


@pytest.mark.parametrize("name", SETTINGS)
def test_default_pruning_matches_the_full_tree_of_depth_ten(name, paper_series):
    M, K, a, b, thresholds = SETTINGS[name]
    y = np.append(np.zeros(10), paper_series(name))
    half = 10 + (len(y) - 10) // 2
    prior = NormalGamma(shape=a, rate=b)
    forecasts = []
    for prune in (1e-6, 0):
        model = SoftBCT(order=K, n_children=M, thresholds=thresholds, leaf_prior=prior, prune=prune)
        forecasts.append(backtest(model, y, start=half))
    pruned, full = forecasts
    assert abs(pruned.mean[0] - full.mean[0]) < 1e-5 * full.std[0]
    assert pruned.mse == pytest.approx(full.mse, rel=0.005)


def test_a_deep_regime_that_first_appears_in_an_update_is_found():
    """Only lag 3 matters, so no shallower split hints at it."""
    paths = [(i, j) for i in (0, 1) for j in (0, 1)]
    leaves = {(*path, m): Leaf([0.0], [0.1, 4.0][m]) for path in paths for m in (0, 1)}
    splits = {path: Split([0.0]) for path in [(), (0,), (1,), *paths]}
    before = np.random.default_rng(0).normal(0, 1.4, 3000)
    after = Tree(leaves, splits).simulate(3000)

    model = SoftBCT(thresholds=[0.0], max_depth=6).fit(before)
    assert list(model.map_tree().leaves) == [()]
    assert model.n_nodes_ < 15
    model.update(after)
    assert set(model.map_tree().leaves) == set(leaves)
    full = SoftBCT(thresholds=[0.0], max_depth=6, prune=0).fit(before).update(after)
    assert model.predict().std == pytest.approx(full.predict().std, rel=0.02)


@pytest.mark.parametrize(("thresholds", "depth"), [([-0.2, 0.3], 10), ([0.0], 30)])
def test_a_huge_tree_stores_few_nodes(thresholds, depth):
    model = SoftBCT(n_children=len(thresholds) + 1, max_depth=depth, thresholds=thresholds)
    assert model.fit(series(1000)).n_nodes_ < 1000


def test_prune_zero_stores_every_node():
    assert SoftBCT(n_children=3, max_depth=4, prune=0).fit(series(50)).n_nodes_ == 121
