"""Trees written by hand, and fitted trees as text."""

import numpy as np
import pytest
from problems import REGIMES, series
from scipy import stats

import reference
from softbct import BCTAR, Leaf, SoftBCT, Split, Tree


def test_a_noiseless_hard_tree_follows_its_recursion():
    tree = Tree(
        {(0,): Leaf([1, 1], 0), (1, 0): Leaf([0, 2], 0), (1, 1): Leaf([0, 0, -1], 0)},
        {(): Split([2]), (1,): Split([2])},
    )
    assert tree.simulate(7).tolist() == [1, 2, 3, 6, -3, -2, -1]
    assert tree.simulate(2, context=[5, 9]).tolist() == [-5, -4]


@pytest.mark.parametrize("gate", ["lag", "full"])
def test_a_soft_tree_simulates_the_references_law(gate):
    rng = np.random.default_rng(0)
    W = {s: rng.normal(0, 2, (2, 2 + (gate == "full"))) for s in REGIMES.splits}
    tree = Tree(REGIMES.leaves, {s: Split(weights=weights) for s, weights in W.items()})
    leaves = {s: (leaf.coef, 1 / leaf.variance) for s, leaf in tree.leaves.items()}
    lags = reference.Lags(K=2, D=2, gate=gate)
    expected = reference.simulate(leaves, reference.soft_gates(W), lags, [0, 0], 9000, rng)
    found = tree.simulate(9000)
    for statistic in (lambda y: y[2:], lambda y: y[2:] * y[1:-1], lambda y: y[2:] * y[:-2]):
        assert stats.ks_2samp(statistic(found)[::3], statistic(expected)[::3]).pvalue > 0.001


def test_the_seed_fixes_the_series():
    np.testing.assert_array_equal(REGIMES.simulate(20, 5), REGIMES.simulate(20, 5))
    assert not np.isin(REGIMES.simulate(20, 5), REGIMES.simulate(20, 6)).any()


def test_steepness_makes_neighbouring_children_cross_at_the_thresholds():
    weights = Split([-1, 0.5, 2], steepness=3).weights
    np.testing.assert_allclose(weights, reference.eta_from_thresholds([-1, 0.5, 2], 3))
    np.testing.assert_allclose(Split(weights=weights).thresholds, [-1, 0.5, 2])


@pytest.mark.parametrize("kind", [BCTAR, SoftBCT])
def test_a_fitted_tree_simulates_series_like_its_data(kind):
    y = series(5000)
    again = kind(max_depth=3).fit(y).map_tree().simulate(5000)
    assert [again.mean(), again.std()] == pytest.approx([y.mean(), y.std()], abs=0.05)


def test_text_gives_conditions_and_equations():
    tree = Tree(
        {(0,): Leaf([-0.5, 0.25], 4), (1,): Leaf([1, -1], 1), (2,): Leaf([0], 9)},
        {(): Split([-1, 1.5], lags=[2])},
    )
    assert str(tree).splitlines() == [
        "if y[t-2] <= -1:",
        "    y[t] = -0.5 + 0.25 y[t-1]",
        "    leaf (0,): noise sd 2",
        "if -1 < y[t-2] <= 1.5:",
        "    y[t] = 1 - 1 y[t-1]",
        "    leaf (1,): noise sd 1",
        "if y[t-2] > 1.5:",
        "    y[t] = 0",
        "    leaf (2,): noise sd 3",
    ]


def test_text_follows_a_gate_whose_first_child_is_the_upper_one():
    leaves = {(0,): Leaf([7], 1), (1,): Leaf([8], 1)}
    lines = str(Tree(leaves, {(): Split(weights=[[-4, 2], [0, 0]])})).splitlines()
    assert [lines[1], lines[2], lines[4]] == ["if y[t-1] > 2:", "    y[t] = 7", "if y[t-1] <= 2:"]


def test_the_summary_shows_the_map_tree_and_its_probability():
    model = SoftBCT().fit(series(2000))
    tree, text = model.map_tree(), model.summary()
    assert list(tree.leaves) == list(REGIMES.leaves)
    assert f"probability {tree.probability:.3g}" in text
    assert f"if y[t-2] <= {tree.splits[0,].thresholds[0]:.4g}:" in text


LEAF = Leaf([0], 1)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Tree({(0,): LEAF}, {(): Split([0])}), r"node \(1,\) is missing"),
        (lambda: Tree({(): LEAF, (0,): LEAF}), "not a child"),
        (lambda: Tree({(): LEAF}, {(): Split([0])}), "both"),
        (lambda: Leaf([0], -1), "variance"),
        (lambda: Split([1, 0]), "increasing"),
        (lambda: Split(), "needs thresholds"),
        (lambda: Split(weights=[1, 2]), "row per child"),
        (lambda: Split([0], lags=[1, 2]), "lags has 2"),
        (lambda: Tree({(): Leaf([1, 3], 1)}).simulate(1000), "explodes"),
    ],
)
def test_a_malformed_tree_is_refused_by_name(build, message):
    with pytest.raises(ValueError, match=message):
        build()
