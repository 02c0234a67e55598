"""The arithmetic behind the effects of inputs, against its plain twin."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from reference import effects as twin
from softbct._data.outliers import OutlierRule
from softbct._effects.background import as_design
from softbct._effects.doubts import Doubts
from softbct._effects.linear import Linear
from softbct._effects.model import Effects
from softbct._effects.signals import Inputs, Signals
from softbct._effects.terms import Terms
from softbct._ext import effects
from softbct._ext.boosting import Levels, robust_weights
from softbct._ext.effects import Shape

seeds, drifts = st.integers(0, 2**32 - 1), st.floats(1e-3, 10)


def weighted_rows(seed, n=30):
    rng = np.random.default_rng(seed)
    return rng.normal(size=(n, 3)), rng.uniform(0.2, 1, n) * (rng.random(n) < 0.8)


def whitened(columns, weights, drift, persistence):
    return as_design(columns).whitened(weights, drift, persistence).take(range(columns.shape[1]))


@given(seeds, st.integers(0, 39))
def test_holes_are_filled_by_an_autoregression_wherever_the_rows_are_cut(seed, cut):
    rng, reach = np.random.default_rng(seed), 3
    X = np.where(rng.random((40, 1)) < 0.7, np.nan, rng.uniform(0, 20, (40, 1)))
    scales = np.array([[10, 5, -2, 2, 0.3, 0.8]])
    signals = Signals(np.array([0]), scales, np.array([[0, 0, 0], [0, 1, reach], [0, 0, reach]]))
    padded = np.concatenate((np.full(reach, np.nan), (X[:, 0] - 10) / 5))
    for unknown, values in enumerate(twin.filled(padded, 0.3, 0.8)):
        windows = [1, 0, 0, 0], [0, 1 / 3, 1 / 3, 1 / 3], [1 / 4] * 4
        expected = np.array([np.convolve(values, each, "valid")[cut:] for each in windows])
        assert_allclose(signals.read(Inputs(X[cut:], X[:cut]), unknown).T, expected, atol=1e-12)


@given(seeds, drifts)
def test_least_squares_on_whitened_columns_is_generalised_least_squares(seed, drift):
    columns, weights = weighted_rows(seed)
    white, seen = whitened(columns, weights, drift, 0), columns[weights > 0]
    assert_allclose(white.T @ white, seen.T @ twin.precision(weights, drift) @ seen, atol=1e-4)


@given(seeds, st.floats(0, 0.9))
def test_whitening_takes_out_persistence_across_gaps(seed, persistence):
    columns, weights = weighted_rows(seed)
    times = np.flatnonzero(weights)[1:]
    errors, white = (whitened(columns, weights, 0.1, x)[times] for x in (0, persistence))
    precision = np.linalg.inv(persistence ** np.abs(times[:, None] - times))
    assert_allclose(white.T @ white, errors.T @ precision @ errors, atol=1e-8)


@given(seeds, drifts)
def test_the_smoothed_level_is_its_posterior_mean(seed, drift):
    columns, weights = weighted_rows(seed)
    values = columns[:, 0].copy()
    found = values - Levels([drift]).residuals(values, weights)
    assert_allclose(found, twin.level(values, weights, drift), atol=1e-4)


@pytest.mark.usefixtures("each_instruction_set")
def test_the_regression_keeps_the_true_columns_and_its_priors_maximise_the_evidence():
    rng = np.random.default_rng(0)
    columns = rng.normal(size=(80, 12))
    target = columns[:, [2, 7]] @ [1.0, -0.6] + rng.normal(size=80)
    design = as_design(columns, target[:, None])
    found = effects.Selection(design, 12, np.full(12, 2.5), np.full(12, -1), 80, 1)
    assert sorted(found.kept()) == [2, 7]
    kept, (mean, covariance, noise) = columns[:, found.kept()], found.posterior()
    priors = 1 / (np.linalg.inv(covariance) - kept.T @ kept / noise).diagonal()
    assert_allclose(mean, covariance @ (target @ kept) / noise, 1e-6)
    best = twin.log_evidence(kept, target, priors, noise)
    for a, b, c in [*(1 + 0.2 * np.eye(3)), *(1 - 0.2 * np.eye(3))]:
        assert twin.log_evidence(kept, target, priors * [a, b], noise * c) < best


def test_learning_a_block_is_bayes_rule():
    rows, weights = weighted_rows(0)
    columns, residuals, seen = rows[:, :2].copy(), rows[:, 2], weights > 0
    prior = np.array([[0.5, 0.1], [0.1, 0.2]])
    linear = Linear(None, np.array([1.0, 2]), prior, None, None, 0.7, 0.1, 0.0)
    found = linear.learn(columns, residuals, weights, 30)
    information = columns[seen].T @ twin.precision(weights, 0.1) / 0.7
    covariance = np.linalg.inv(np.linalg.inv(prior) + information @ columns[seen])
    assert found.covariance == pytest.approx(covariance, rel=1e-4)
    assert found.mean == pytest.approx([1, 2] + covariance @ information @ residuals[seen], 1e-4)


@pytest.mark.usefixtures("each_instruction_set")
@pytest.mark.parametrize("seed", range(5))
def test_the_drift_is_the_likeliest_and_the_persistence_is_that_of_its_errors(seed):
    columns, weights = weighted_rows(seed, 60)
    values, tried = columns[:, 0] + 0.2 * seed * columns[:, 1].cumsum(), [1e-3, 0.01, 0.1, 1, 10]
    losses, errors = zip(*(twin.drift_fit(values, weights, x) for x in tried), strict=True)
    best = errors[np.argmin(losses)]
    expected = tried[np.argmin(losses)], best[1:] @ best[:-1] / (best @ best)
    assert_allclose(effects.likeliest_drift(values, weights, tried), expected, atol=1e-4)


@pytest.mark.usefixtures("each_instruction_set")
def test_the_season_goes_first_and_then_the_mean_of_several_levels():
    (columns, weights), phases = weighted_rows(1), np.arange(30) % 4
    expected = np.array([twin.less_season(each, weights, phases) for each in columns.T])
    design = as_design(*[columns] * 3)
    design.remove_season(weights, phases)
    assert_allclose(design.take([6, 7, 8]).T, expected, atol=1e-12)
    level = np.mean([twin.level(expected[0], weights, x) for x in (0.01, 0.1, 1)], axis=0)
    found = Levels([0.01, 0.1, 1], phases).residuals(columns[:, 0], weights)
    assert_allclose(found, expected[0] - level, atol=1e-4)


def test_an_error_of_over_twice_the_mean_size_counts_as_if_it_were_that_large():
    found = robust_weights(np.array([1.0, -1, -10, 99]), np.array([2.0, 1, 1, 0]))
    assert_allclose(found, [2, 1, 2 * (13 / 4) / 10, 0])


@pytest.mark.usefixtures("each_instruction_set")
@pytest.mark.parametrize(("seed", "n"), [(0, 9), (1, 50), (2, 203)])
def test_columns_are_chosen_as_by_refitting_with_each_in_turn(seed, n):
    rng = np.random.default_rng(seed)
    columns, costs = rng.normal(size=(n, 19)) + rng.normal(size=(n, 1)), rng.uniform(0, 2, 19)
    columns[:, 17], columns[:, 18], costs[17], costs[5] = 2 * columns[:, 0], 0, costs[0], np.inf
    target = columns[:, :8] @ np.linspace(2, 0.2, 8) + rng.normal(size=n)
    groups = np.where(np.isin(np.arange(19), [3, 4, 9]), 0, -1)
    found = effects.Selection(as_design(columns, target[:, None]), 19, costs, groups, n, 1.5).kept()
    assert len(found) > 3
    assert found == twin.forward_selection(columns, target, costs, [3, 4, 9], n, 1.5)


@given(seeds, st.sampled_from([1e-150, 1, 1e150]))
def test_inputs_that_vary_are_described_by_their_moments_and_quantiles(seed, size):
    rng = np.random.default_rng(seed)
    flag = np.arange(40) % 3 == 0
    X = np.array([size * rng.normal(size=40).cumsum(), flag, 5 + 2 * flag, np.ones(40)])
    X[:, 6:][rng.random((4, 34)) < 0.2] = np.nan
    X = np.vstack((X, np.full(40, np.nan)))
    found = effects.describe_inputs(X, np.sort(X), np.zeros(5, bool), np.array([0, 0.3, 0.3, 0.7]))
    columns, scales, (knots, *of_flags) = zip(*found, strict=True)
    assert (columns, of_flags) == ((0, 1, 2), [None, None])
    assert_allclose(scales, [twin.scales(each) for each in X[:3]], 1e-9)
    seen = np.sort(X[0][~np.isnan(X[0])])
    expected = seen[[3 * len(seen) // 10, 7 * len(seen) // 10]]
    assert_allclose(np.array(knots) * scales[0][1] + scales[0][0], expected, 1e-9)


def test_terms_are_lines_bends_logs_and_levels():
    x = np.array([-3.0, -1, 0, 1, 2])
    terms = Terms(np.zeros(5, np.int64), np.array(list(Shape)), np.array([0.0, 1, -0.5, -2, 2]))
    log = 2 * np.log([0.02, 0.5, 1, 1.5, 2])
    expected = [x, [0, 0, 0, 0, 1], [-2.5, -0.5, 0, 0, 0], log, [0, 0, 0, 0, 1]]
    assert_allclose(terms.read(x[:, None]).T, expected)


def test_columns_are_mixed_within_their_ranges_and_summarised_over_the_present_rows():
    (columns, weights), ranges = weighted_rows(2), np.array([[-1.0, 0, -9], [1, 9, 0]])
    mixes, seen = columns[:3, :2], columns[weights > 0]
    assert_allclose(effects.mix(columns, mixes, ranges), columns.clip(*ranges) @ mixes)
    expected = seen.min(axis=0), seen.max(axis=0), seen.mean(axis=0), seen.var(axis=0)
    assert_allclose(effects.summarise(columns, weights > 0), expected)


def test_the_variance_adds_up_the_posterior_holes_new_levels_and_extrapolation():
    scales = np.array([[0, 1, -1, 1, 0.2, 0], [0, 1, 0, 1, 0.5, 0]])
    signals = Signals(np.arange(2), scales, np.array([[0, 0, 0], [1, 0, 0]]))
    terms = Terms(np.array([0, 1, 1]), np.array([0, 4, 4]), np.array([0.0, 0, 1]))
    covariance, centers = np.cov(weighted_rows(0)[0].T), np.array([0.2, 0.5, 0.5])
    ranges = np.array([[-1.0, 0, 0], [1, 1, 1]])
    linear = Linear(terms, np.array([4.0, 1, -1]), covariance, centers, ranges, 1, 0, 0)
    doubts = Doubts(np.array([5.0, 7]), np.array([0.1, 0]), np.array([0.3, 0]), np.inf)
    X = np.array([[0.2, 0], [np.nan, 1], [0.2, 2], [3, 1]])
    centred = np.array([[0.2, 1, 0], [0.2, 0, 1], [0.2, 0, 0], [3, 0, 1]]) - centers
    others = [0, 5, 7, 0.1 * 2.8**2 + 0.3 * 2**2 + (0.25 * 4 * 2) ** 2]
    found = Effects(signals, linear, None, doubts).variance(Inputs(X, X[:0]), X[:, :0])
    assert_allclose(found, np.sum(centred @ covariance * centred, axis=1) + others)


@given(seeds, st.integers(1, 9))
def test_what_lags_leave_unexplained_is_the_error_of_least_squares(seed, n_lags):
    columns, weights = weighted_rows(seed, 80)
    columns[:, 0] *= weights
    expected = twin.unexplained_by_lags(columns, n_lags, 2)
    assert_allclose(effects.unexplained_by_lags(columns, n_lags, 2), expected, 1e-5)


@given(seeds, st.integers(0, 250), st.sampled_from([0.5, 4]))
def test_values_stand_out_by_their_distance_from_the_trimmed_range(seed, n, ranges):
    rng = np.random.default_rng(seed)
    rows = np.column_stack((rng.standard_cauchy((n, 2)), rng.random(n) < 0.01))
    rows[rng.random(n) < 0.2, 1] = np.nan
    found = np.array(effects.stand_out(rows, OutlierRule(ranges)))
    for j, values in enumerate(rows.T):
        is_judged = np.count_nonzero(~np.isnan(values)) >= 12
        assert (found[:, :, j] == (twin.stand_out(values, ranges) if is_judged else False)).all()
