"""The forest of soft context trees, against enumeration, its plain twin and known functions."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from reference import forest as twin
from softbct._base.stages import finish
from softbct._ext import boosting
from softbct._ext.boosting import Gate, Node, Softness
from softbct._forest.binning import fit_binning
from softbct._forest.fitting import THREAD_WORK, Growth, Rows, fit_forest
from softbct._forest.forest import Forest, Trees

PRIOR_ROWS, NOISE, RATE, COST = 3.0, 0.4, 0.5, 0.3
CATEGORICAL = np.array([False, False, False, True])
seeds = st.integers(0, 2**32 - 1)


def problem(seed, n=150):
    """Two numbers, a flag and a category, with holes; a regressor; targets; weights."""
    rng = np.random.default_rng(seed)
    X = np.column_stack((rng.normal(size=(n, 2)), rng.random(n) < 0.4, rng.integers(5, size=n)))
    x = rng.normal(size=n)
    y = np.sin(2 * X[:, 0]) + X[:, 2] * x + (X[:, 3] % 2) + rng.normal(0, 0.6, n)
    X[rng.random(X.shape) < 0.1] = np.nan
    return X, x, y, rng.uniform(0.2, 1, n)


def grown(X, x, y, weights, softnesses, depth=3):
    binning, codes = fit_binning(X, CATEGORICAL)
    growth = Growth(depth=depth, prior_rows=PRIOR_ROWS, rate=RATE, gate_cost=COST - np.log(4) / 2)
    sample = boosting.Sample(binning, codes, x[:, None])
    booster = boosting.Booster(sample, y, weights, growth, boosting.Levels())
    for softness in softnesses:
        booster.grow(0, softness, NOISE)
    trees = Trees(*booster.tables(), PRIOR_ROWS, RATE)
    own = zip(binning.columns, binning.knots, binning.n_knots, strict=True)
    positions = np.column_stack([twin.position(X[:, j], knots[:k]) for j, knots, k in own])
    return binning, codes, positions, trees


def gates_of(trees, row, path=()):
    lower, feature, threshold, softness = trees.gates[row]
    if not lower:
        return {}
    gate = twin.Gate(feature, *trees.nodes[row, [Node.IF_MISSING, Node.LOG_ODDS]])
    if softness == Softness.SUBSET:
        gate = replace(gate, subset=tuple(b for b in range(31) if threshold >> b & 1))
    else:
        gate = replace(gate, threshold=threshold, half_width=twin.HALF_WIDTHS[softness])
    below = (gates_of(trees, row + lower + m, (*path, m)) for m in (0, 1))
    return {path: gate} | next(below) | next(below)


def enumerated(gates, positions, x, y, weights):
    reached = twin.reach(gates, positions)
    leaves = {s: twin.leaf(x, y, weights * q, PRIOR_ROWS, NOISE) for s, q in reached.items()}
    return twin.average_by_enumeration(gates, leaves, positions, x)


def test_the_twins_evidence_is_a_ratio_of_two_normal_densities():
    _, x, y, weights = problem(0, 12)
    design, noise = np.column_stack((np.ones(12), x)), np.diag(NOISE / weights)
    with_effect = stats.multivariate_normal(cov=noise + NOISE / PRIOR_ROWS * design @ design.T)
    expected = with_effect.logpdf(y) - stats.multivariate_normal(cov=noise).logpdf(y)
    assert twin.leaf(x, y, weights, PRIOR_ROWS, NOISE).log_gamma == pytest.approx(expected)


@pytest.mark.usefixtures("each_instruction_set")
@pytest.mark.parametrize("n", [20, 32, 45, 300])
def test_codes_are_positions_among_knots_at_quantiles_or_the_commonest_levels(n):
    rng = np.random.default_rng(n)
    numbers = rng.standard_cauchy((n, 2)) * [1e-200, 1e200]
    X = np.column_stack((numbers, rng.integers(9, size=n), rng.integers(50, size=n), np.ones(n)))
    X[2:][rng.random(X[2:].shape) < 0.1] = np.nan
    X[5:7, 0], categorical = [np.inf, -np.inf], np.arange(5) == 3
    binning, codes = fit_binning(X, categorical)
    assert sorted(binning.columns) == [0, 1, 2, 3]
    for j, found, count, own in zip(
        binning.columns, binning.knots, binning.n_knots, codes, strict=True
    ):
        knots = twin.knots(X[:, j], categorical[j])
        np.testing.assert_allclose(found[:count], knots, 1e-12)
        values = np.where(categorical[j] & ~np.isin(X[:, j], knots), np.nan, X[:, j])
        np.testing.assert_array_equal(own, np.nan_to_num(twin.position(values, knots), nan=255))


@pytest.mark.usefixtures("each_instruction_set")
@pytest.mark.parametrize("seed", range(8))
def test_boosted_trees_predict_the_average_over_every_pruning_of_each(seed):
    X, x, y, weights = problem(seed)
    binning, _, positions, trees = grown(X, x, y, weights, [2, 1, 0])
    mean, variance, evidences = 0, 0, []
    for root in [0, *trees.ends[:-1]]:
        own = enumerated(gates_of(trees, root), positions, x, y - mean, weights)
        mean, variance = mean + RATE * own[0], variance + RATE**2 * own[1]
        evidences.append(own[2])
    assert trees.ends[0] > 3
    found = Forest(binning, [trees], 1).predict_with_variance(X, x[:, None])
    np.testing.assert_allclose(found, [mean, variance], 1e-8)
    np.testing.assert_allclose(boosting.TreesKernel(trees).log_evidences, evidences, 1e-8)


@pytest.mark.usefixtures("each_instruction_set")
@pytest.mark.parametrize("softness", [0, 1, 2])
def test_no_threshold_has_more_evidence_than_the_gate_that_each_node_took(softness):
    X, x, y, weights = problem(softness)
    binning, _, positions, trees = grown(X, x, y, weights, [softness], depth=2)
    gates = gates_of(trees, 0)
    assert len(gates) == 3
    for s, taken in gates.items():
        here, candidates = weights * twin.reach(gates, positions)[s], [taken]
        for f in np.flatnonzero(binning.categorical == 0):
            k, known = binning.n_knots[f], ~np.isnan(positions[:, f])
            own = softness if k > 2 else 0
            for j in range(1 + (own == 2), k, 1 + (own == 2)):
                gate = twin.Gate(f, 0, -COST - np.log(k - 1) / 2, 8 * j, twin.HALF_WIDTHS[own])
                share = np.average(gate.upper(positions // 8 * 8 + 4)[known], weights=here[known])
                candidates.append(replace(gate, if_missing=share))
        # The search sees each value at the middle of its bin.
        odds = twin.split_log_odds(
            candidates, positions // 8 * 8 + 4, x, y, here, PRIOR_ROWS, NOISE
        )
        assert odds[0] >= odds.max() - 1e-6


def test_learning_rows_gives_the_posterior_of_all_the_rows_under_the_same_gates():
    X, x, y, weights = problem(1)
    old, new = slice(100), slice(100, None)
    binning, _, _, trees = grown(X[old], x[old], y[old], weights[old], [1])
    forest = Forest(binning, [trees], 1).learn(X[new], y[new], weights[new], x[new, None])
    codes = binning.encode(X).T
    positions = np.where(codes == 255, np.nan, codes)
    expected = RATE * enumerated(gates_of(trees, 0), positions, x, y, weights)[0]
    np.testing.assert_allclose(forest.predict(X, x[:, None]), expected, 1e-9)


def fitted(X, y, categorical=None, **growth):
    rows = Rows(X, y, np.ones(len(y)), np.arange(len(y)) % 3, categorical)
    return finish(fit_forest(rows, Growth(**growth)))


@given(seeds, st.permutations(range(4)))
def test_the_order_and_units_of_the_columns_and_a_repeated_one_change_nothing(seed, order):
    X, _, y, _ = problem(seed, 300)
    other = np.column_stack((X * [1.8, 1e-6, 1, 1] + [32, 0, 0, 0], X[:, 0]))[:, [*order, 4]]
    expected = fitted(X, y, CATEGORICAL, n_rounds=2)[1]
    found = fitted(other, 1000 * y, np.append(CATEGORICAL[order], False), n_rounds=2)[1]
    np.testing.assert_allclose(found / 1000, expected, atol=1e-8)


def test_a_rows_prediction_is_the_same_alone_among_others_and_after_pickling():
    X, _, y, _ = problem(2, 2500)
    forest = fitted(X, y, CATEGORICAL)[0]
    together, copy = forest.predict(X), pickle.loads(pickle.dumps(forest))
    assert [copy.predict(X[[i]])[0] for i in (0, 1024, 2499)] == list(together[[0, 1024, 2499]])


def test_the_forest_is_the_same_on_any_number_of_threads():
    X, _, y, weights = problem(3, 6000)
    rows = Rows(X, y, weights, np.arange(6000) % 3, CATEGORICAL)
    one, three = (finish(fit_forest(rows, Growth(n_rounds=2), n_threads=k)) for k in (1, 3))
    assert X.size > THREAD_WORK
    np.testing.assert_array_equal(one[1], three[1])
    np.testing.assert_array_equal(one[0].predict(X), three[0].predict(X))


def test_the_variance_is_the_mean_of_the_folds_own_plus_that_between_them():
    X, _, y, _ = problem(4, 400)
    forest = replace(fitted(X, y, CATEGORICAL)[0], share=0.8)
    each = [Forest(forest.binning, [trees], 1).predict_with_variance(X) for trees in forest.folds]
    means, variances = np.swapaxes(each, 0, 1)
    expected = 0.8 * means.mean(axis=0), 0.64 * (variances.mean(axis=0) + means.var(axis=0))
    np.testing.assert_allclose(forest.predict_with_variance(X), expected, 1e-9)
    assert forest.predict(X[:0]).shape == (0,)


@pytest.mark.parametrize("n", [0, 1, 2])
def test_too_few_rows_give_no_forest(n):
    forest, held_out = fitted(np.arange(n)[:, None] * 1.0, np.arange(n) * 1.0)
    assert forest is None
    assert held_out.tolist() == [0] * n


def test_it_learns_an_interaction_and_its_held_out_errors_are_those_of_new_rows():
    rng = np.random.default_rng(0)
    X = rng.uniform(-1, 1, (8000, 6))
    truth = 3 * (X[:, 0] > 0) * np.abs(X[:, 1])
    y = truth + rng.normal(0, 0.5, 8000)
    forest, held_out = fitted(X[:4000], y[:4000])
    new = forest.predict(X[4000:])
    assert np.std(new - truth[4000:]) < 0.2 * truth.std()
    assert np.std(held_out - y[:4000]) == pytest.approx(np.std(new - y[4000:]), rel=0.05)


def test_noise_alone_gives_next_to_no_prediction():
    rng = np.random.default_rng(0)
    held_out = [fitted(rng.normal(size=(400, 20)), rng.normal(size=400))[1] for _ in range(10)]
    assert np.std(held_out) < 0.05


def test_a_missing_value_or_a_new_level_gets_the_mean_over_the_known_ones():
    rng = np.random.default_rng(0)
    X = rng.choice(4, (3000, 1), p=[0.4, 0.3, 0.2, 0.1]) * 1.0
    y = np.array([0.0, 4, -2, 8])[X[:, 0].astype(int)] + rng.normal(size=3000)
    forest = fitted(X, y, np.array([True]))[0]
    found = forest.predict(np.array([[0], [1], [2], [3], [np.nan], [7]]))
    np.testing.assert_allclose(found, [0, 4, -2, 8, 1.6, 1.6], atol=0.25)


@pytest.mark.parametrize(
    ("column", "value"),
    [(Gate.LOWER, 900), (Gate.LOWER, -1), (Gate.FEATURE, -1), (Gate.SOFTNESS, 4)],
)
def test_a_damaged_tree_is_refused(column, value):
    trees = grown(*problem(0), [1])[3]
    trees.gates[0, column] = value
    with pytest.raises(ValueError, match="out of range"):
        boosting.TreesKernel(trees)
