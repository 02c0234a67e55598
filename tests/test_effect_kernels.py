"""The arithmetic behind the effects of inputs, against its plain twin."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from reference import effects as twin
from softbct._effects.linear import Linear
from softbct._effects.selection import fit_regression
from softbct._ext import effects
from softbct._ext.boosting import Levels

seeds, drifts = st.integers(0, 2**32 - 1), st.floats(1e-3, 10)


def weighted_rows(seed, n=30):
    rng = np.random.default_rng(seed)
    return rng.normal(size=(n, 3)), rng.uniform(0.2, 1, n) * (rng.random(n) < 0.8)


@given(seeds, st.integers(0, 39))
def test_holes_are_filled_by_an_autoregression_wherever_the_rows_are_cut(seed, cut):
    rng, reach = np.random.default_rng(seed), 3
    X = np.where(rng.random((40, 1)) < 0.7, np.nan, rng.uniform(0, 20, (40, 1)))
    scales = np.array([[10, 5, -2, 2, 0.3, 0.8]])
    found = effects.standardise(X[:cut], X[cut:], reach, np.array([0]), scales)
    padded = np.concatenate((np.full(reach, np.nan), (X[:, 0] - 10) / 5))
    expected = np.array(twin.filled(padded, 0.3, 0.8))
    assert_allclose(found[:, 0], expected[:, cut:], atol=1e-12)
    means = effects.window_means(found[0], reach, np.array([[0, 1, 3]]))[:, 0]
    assert_allclose(means, np.convolve(expected[0], [0, 1, 1, 1], "valid")[cut:] / 3, atol=1e-12)


@given(seeds, drifts)
def test_least_squares_on_whitened_columns_is_generalised_least_squares(seed, drift):
    columns, weights = weighted_rows(seed)
    white, seen = effects.whiten(columns, weights, drift, 0)[0], columns[weights > 0]
    assert_allclose(white.T @ white, seen.T @ twin.precision(weights, drift) @ seen, atol=1e-4)


@given(seeds, st.floats(0, 0.9))
def test_whitening_takes_out_persistence_across_gaps(seed, persistence):
    columns, weights = weighted_rows(seed)
    times = np.flatnonzero(weights)[1:]
    errors, white = (effects.whiten(columns, weights, 0.1, x)[0][times] for x in (0, persistence))
    precision = np.linalg.inv(persistence ** np.abs(times[:, None] - times))
    assert_allclose(white.T @ white, errors.T @ precision @ errors, atol=1e-8)


@given(seeds, drifts)
def test_the_smoothed_level_is_its_posterior_mean(seed, drift):
    columns, weights = weighted_rows(seed)
    values = columns[:, 0].copy()
    found = values - Levels([drift]).residuals(values, weights)
    assert_allclose(found, twin.level(values, weights, drift), atol=1e-4)


def test_the_regression_keeps_the_true_columns_and_its_priors_maximise_the_evidence():
    rng = np.random.default_rng(0)
    columns = rng.normal(size=(80, 12))
    target = columns[:, [2, 7]] @ [1.0, -0.6] + rng.normal(size=80)
    found = fit_regression(columns, target, np.full(12, 2.5), np.full(12, -1), 80, 1)
    assert sorted(found.kept) == [2, 7]
    kept = columns[:, found.kept]
    priors = 1 / (np.linalg.inv(found.covariance) - kept.T @ kept / found.noise).diagonal()
    assert_allclose(found.mean, found.covariance @ (target @ kept) / found.noise, 1e-6)
    best = twin.log_evidence(kept, target, priors, found.noise)
    for a, b, c in [*(1 + 0.2 * np.eye(3)), *(1 - 0.2 * np.eye(3))]:
        assert twin.log_evidence(kept, target, priors * [a, b], found.noise * c) < best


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
