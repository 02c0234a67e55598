"""NaN is a gap: it never shifts time."""

import numpy as np
import pytest
from problems import MODELS, assert_close, assert_same_belief, series

import reference
from softbct import BCTAR, AutoSoftBCT, Leaf, SoftBCT, Tree

LAGS = reference.Lags(K=2, D=3)
PRIOR = reference.make_prior(2, 3, 0.25, reference.normal_gamma(4))


def gappy_problem():
    y, x = series(150), series(150, seed=1)
    y[[0, 30, 31, 64, 120]], x[90] = np.nan, np.nan
    data = LAGS.data(y, x)
    complete = ~np.isnan(np.column_stack([data.x, data.XA, data.Z.T])).any(axis=1)
    return y, x, data[np.flatnonzero(complete)], complete


def test_a_hard_fit_and_its_updates_learn_only_the_rows_that_touch_no_gap():
    y, x, data, complete = gappy_problem()
    model = BCTAR(max_depth=3, thresholds=[0]).fit(y[:66], x[:66]).update(y[66:], x[66:])
    assert_close(model.log_evidence_, reference.hard_fit(PRIOR, data, [0])[1])
    np.testing.assert_array_equal(np.isnan(model.regime_probabilities()[:, 0]), ~complete)


@pytest.mark.usefixtures("each_instruction_set")
def test_a_soft_fit_learns_only_the_rows_that_touch_no_gap():
    y, x, data, _ = gappy_problem()
    model = SoftBCT(max_depth=3, thresholds=[0], prune=0, tol=0, max_iter=2).fit(y, x)
    state, history = reference.fit(
        reference.Model(PRIOR, LAGS.eta([0], 10), np.eye(2)), data, [0], 2
    )
    assert_close(model.objective_history_, history)
    assert_same_belief(model, state.belief)


@pytest.mark.parametrize("kind", MODELS)
@pytest.mark.parametrize("length", [2, 40])
def test_forecasting_after_a_trailing_gap_is_forecasting_further_ahead(kind, length):
    model = kind().fit(series(400))
    further = model.predict(length + 3)
    after = model.update([np.nan] * length).predict(3)
    np.testing.assert_allclose(after.mean, further.mean[length:], atol=1e-9)
    np.testing.assert_allclose(after.std, further.std[length:], rtol=1e-9)


def test_values_after_a_gap_are_kept_and_only_the_gap_is_drawn():
    y = Tree({(): Leaf([0, 0.2, 0.7], 1)}).simulate(5000)
    model = BCTAR(max_depth=0).fit(y)
    (c, a, b), variance = model.map_tree().leaves[()].coef, model.map_tree().leaves[()].variance
    forecast = model.update([np.nan, 3.0]).predict(n_paths=20_000)
    assert forecast.mean[0] == pytest.approx(c + a * 3 + b * (c + a * y[-1] + b * y[-2]), abs=0.01)
    assert forecast.std[0] == pytest.approx(np.sqrt(variance * (1 + b**2)), rel=0.02)


@pytest.mark.parametrize("share", [0.05, 0.3, 0.7])
def test_the_automatic_model_keeps_the_seasons_phase_through_many_gaps(share):
    rng = np.random.default_rng(0)
    clean = 10 * np.sin(2 * np.pi * np.arange(312) / 12)
    y = np.where(rng.random(312) < share, np.nan, clean + rng.normal(size=312))
    forecast = AutoSoftBCT(12).fit(y[:280]).update(y[280:300]).predict(12)
    assert np.abs(forecast.mean - clean[300:]).mean() < 2


def test_a_series_with_no_complete_row_is_refused_by_name():
    y = series()
    y[::5] = np.nan
    with pytest.raises(ValueError, match="no 11 values in a row without a gap"):
        SoftBCT().fit(y)
