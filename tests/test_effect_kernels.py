"""The arithmetic behind the effects of inputs, against its plain twin."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from reference import effects as twin
from softbct._effects.background import as_design
from softbct._effects.linear import Linear
from softbct._effects.signals import Inputs, Signals
from softbct._ext import effects
from softbct._ext.boosting import Levels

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
