"""The arithmetic of pooling, against the reference and against known answers."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from problems import assert_close, history_of

from reference import pooling as reference
from softbct._pooling.features import Decomposition, External
from softbct._pooling.index import Index, two_way_index
from softbct._pooling.lent import PRIOR_CHANGES, lend_seasons
from softbct._pooling.regression import (
    PooledRegression,
    PreparedSeries,
    fit_regression,
    robust_ridge,
)
from softbct._pooling.slopes import meta_analysis, own_slopes
from softbct._recipe.clock import Clock
from softbct._recipe.known import Known
from softbct._recipe.preparing.seasons import Season
from softbct._results.knots import SCORES

rngs = st.integers(0, 2**32).map(np.random.default_rng)


def described(*description):
    return External(np.empty(0, np.int64), np.array(description, float))


def features_of(history, decomposition, origin, steps, external=None):
    origins, steps = np.array([origin]), np.array([steps])
    return decomposition.features(
        history, origins, steps, origins + steps, np.empty((1, 0)), external or described()
    )


@settings(max_examples=15)
@given(rngs, st.sampled_from([[], [4], [3, 7], [52]]))
def test_the_features_are_the_references_and_use_nothing_after_their_origin(rng, periods):
    y = rng.normal(size=70).cumsum() + 3 * np.sin(np.arange(70) * np.pi / 2)
    own, origin, steps = Decomposition(np.array(periods, float)), *rng.integers(2, [70, 12])
    found = features_of(history_of(y, filters=[own], n_fitted=5), own, origin, steps)
    naive, scale, regressors, traits = reference.features(y[: origin + 1], periods, steps)
    assert_close([found.naive[0], found.scale[0]], [naive, scale])
    assert_close(found.regressors[0], regressors)
    assert_close(found.traits[0], [*traits, *((origin + steps) % m for m in periods)])


@given(rngs)
def test_without_a_season_a_gap_changes_no_running_mean(rng):
    y, own = rng.normal(size=30), Decomposition(np.empty(0))
    whole = features_of(history_of(y, filters=[own]), own, 29, 1)
    gapped = features_of(history_of(np.insert(y, 9, np.nan), filters=[own]), own, 30, 1)
    assert_array_equal(gapped.regressors[:, :9], whole.regressors[:, :9])


def test_a_series_that_has_not_moved_has_no_scale():
    own = Decomposition(np.array([4.0]))
    assert np.isnan(features_of(history_of(np.full(20, 7.0), filters=[own]), own, 19, 1).scale[0])


@given(rngs)
def test_a_series_slopes_are_those_of_least_squares_on_its_changes(rng):
    terms, phases = rng.normal(size=(60, 2)), np.arange(60) % 3
    z = terms @ rng.normal(size=2) + rng.normal(size=60).cumsum()
    expected = reference.slopes_of_changes(z, terms, phases)
    found = own_slopes(z, np.column_stack((terms, np.ones(60), phases == 1)), phases)
    assert_allclose(found.estimates[:2], expected[0], atol=0.01)  # it has a ridge of 0.001
    assert_allclose(found.variances[:2], expected[1], rtol=0.01)
    assert np.isinf(found.variances[2:]).all()


@given(rngs)
def test_the_tables_slope_is_the_random_effects_estimate(rng):
    estimates, variances = rng.normal(size=8), rng.uniform(0.1, 2, 8)
    assert_close(
        meta_analysis(estimates, variances), reference.random_effects(estimates, variances)
    )


@given(rngs, st.booleans())
def test_the_index_is_not_moved_by_series_that_start_or_end(rng, multiplies):
    levels, index = rng.uniform(1, 100, (9, 1)), rng.uniform(0.5, 2, 40)
    values = levels * index if multiplies else levels + index
    values[0, :15] = values[1, 30:] = np.nan
    found = two_way_index(values, multiplies)
    assert np.ptp(found / index if multiplies else found - index) < 1e-4


@given(rngs)
def test_a_young_series_loading_is_its_posterior_mean(rng):
    season = Season(4.0, 0, rng.normal(size=4), np.zeros(3))
    known = Known(Clock(None, 0, 8), np.empty((8, 0)), np.empty((0, 0)))
    z = rng.normal(size=8)
    x, y = np.diff(np.tile(season.shape, 2)), np.diff(z)
    squares = np.linalg.lstsq(x[:, None], y, rcond=None)[1][0]
    noise = (squares + PRIOR_CHANGES * 0.3) / (6 + PRIOR_CHANGES)
    _, found = lend_seasons(Index(None, [season], 0.9, 0.2, 0.3), z, known)
    assert found == pytest.approx(reference.posterior_slope(x, y, noise, 0.9, 0.2))


def test_the_ridge_is_hardly_moved_by_wild_values():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(2000, 3))
    y = X @ [1, -2, 0] + rng.normal(size=2000) + 100 * (np.arange(2000) % 100 == 0) * X[:, 2]
    sample, coef = (X, np.arange(2000), y, *np.ones((2, 2000))), np.zeros(3)
    for _ in range(2):  # as many rounds as a fit has
        coef = robust_ridge(*sample, coef, 1.0)
    assert_allclose(coef, [1, -2, 0], atol=0.1)


@given(rngs)
def test_the_ridge_is_the_references(rng):
    table, (y, scale) = rng.normal(size=(700, 5)), rng.exponential(size=(2, 700)) + 0.1
    rows, weights = rng.permutation(700)[:600], rng.random(600)
    X = table[rows, :3] / scale[rows, None]
    expected = reference.robust_ridge(X, (y / scale)[rows], weights, 9)
    assert_allclose(
        robust_ridge(table, rows, y, scale, weights, np.zeros(3), 9), expected, atol=1e-7
    )


@given(rngs, st.integers(1, 30))
def test_a_pooled_forecast_is_straight_between_horizons_in_the_log_of_its_steps(rng, steps):
    own = Decomposition(np.array([4.0]))
    features = features_of(history_of(rng.normal(size=30), filters=[own]), own, 29, steps)
    coefs, scale_coef = rng.normal(size=(3, features.n_regressors)), rng.normal(size=8) / 9
    found = PooledRegression(own.periods, coefs, scale_coef, None, SCORES).quantiles(features)
    read = features.regressors[0], steps, features.traits[0, 1]
    location, scale = reference.location_and_scale(*read, coefs, scale_coef)
    assert_close(found[0], features.naive + features.scale * (location + scale * SCORES))


def test_the_gates_read_the_inputs_that_a_series_has_and_then_its_description():
    own, one = Decomposition(np.empty(0)), np.ones(1, np.int64)
    history, external = (
        history_of(np.arange(9.0), filters=[own]),
        External(np.array([1, -1]), one * 7.0),
    )
    features = own.features(history, 8 * one, one, 9 * one, np.array([[2.0, 3.0]]), external)
    assert_array_equal(features.table[0, -5:-2], [3, np.nan, 7])


def test_the_regression_finds_the_dynamic_of_each_described_kind_in_any_units():
    """Each series is an autoregression whose description says if its coefficient is 0.7 or -0.7."""
    rng, kinds = np.random.default_rng(0), np.arange(200) % 2
    y, coefs = rng.normal(size=(200, 40)), 0.7 - 1.4 * kinds
    for t in range(1, 40):
        y[:, t] += coefs * y[:, t - 1]
    units = 10 ** rng.uniform(-3, 3, 200)
    series = [
        PreparedSeries(history_of(a * x), described(k))
        for a, x, k in zip(units, y, kinds, strict=True)
    ]
    model, own = fit_regression(series, np.empty(0), np.array([True])), Decomposition(np.empty(0))
    for each in series:
        each.history.follow(own)
    found = [model.quantiles(features_of(h, own, 39, 1, x))[0] for h, x in series]
    found = np.array(found) / units[:, None]
    middle = len(SCORES) // 2
    assert np.std(found[:, middle] - coefs * y[:, -1]) < 0.55  # against 1 for the mean alone
    assert np.median(found[:, middle + 4] - found[:, middle - 4]) == pytest.approx(2, rel=0.15)
