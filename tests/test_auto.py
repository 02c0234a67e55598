"""What `AutoSoftBCT` promises, whatever its recipe."""

import copy

import numpy as np
import pytest
from problems import series

from softbct import BCTAR, AutoSoftBCT, Leaf, SoftBCT, Split, Tree, backtest, datasets

RNG = np.random.default_rng(0)
TIME = np.arange(160)
SEASONAL = 0.05 * TIME + 3 * np.sin(2 * np.pi * TIME / 12) + series(160)
COUNTS = RNG.poisson(2, 160).astype(float)


@pytest.mark.parametrize(("a", "b"), [(1e-8, 0), (1e8, 0), (3.7, -1e4), (0.1, 0.7)])
@pytest.mark.parametrize(
    ("y", "season"), [(datasets.sunspots(), 1), (SEASONAL, 12), (COUNTS, 1), (COUNTS[:7], 1)]
)
def test_forecasts_follow_a_change_of_units(y, season, a, b):
    cut = len(y) * 2 // 3
    plain, moved = (
        AutoSoftBCT(season, bounds=None).fit(z[:cut]).update(z[cut:]).predict(5)
        for z in (y, a * y + b)
    )
    np.testing.assert_allclose((moved.mean - b) / a, plain.mean, atol=1e-6 * y.std())
    np.testing.assert_allclose((moved.paths - b) / a, plain.paths, atol=1e-5 * y.std())


def test_the_tree_is_in_the_users_units_and_names_its_member():
    truth = Tree({(0,): Leaf([1, 0.7], 0.2), (1,): Leaf([1, -0.7], 1)}, {(): Split([1.2])})
    model = AutoSoftBCT().fit(500 + 100 * truth.simulate(3000))
    tree = model.map_tree()
    assert model.weights_[tree.member] == tree.weight
    assert f"weight {tree.weight:.2f}: {tree.member}" in tree.legend
    assert sum(model.weights_.values()) == pytest.approx(1)
    assert tree.splits[()].feature == "y[t-1]"
    assert tree.splits[()].thresholds[0] == pytest.approx(620, abs=10)
    low = tree.leaves[0,]
    assert tree.regressors[:2] == ["intercept", "y[t-1]"]
    assert low.coef[1] == pytest.approx(0.7, abs=0.06)
    assert low.variance == pytest.approx(2000, rel=0.3)


def test_a_simulated_step_agrees_with_learning_that_value():
    """So the filters advance on simulated values as they do on observed ones."""
    model = AutoSoftBCT(12, refit_growth=None).fit(SEASONAL)
    forecast = model.predict(2, n_paths=20_000)
    firsts = forecast.quantile((np.arange(40) + 0.5) / 40)[:, 0]
    seconds = [copy.deepcopy(model).update(value).predict().mean[0] for value in firsts]
    assert forecast.mean[1] == pytest.approx(np.mean(seconds), abs=0.03 * forecast.std[1])


def test_a_season_and_a_trend_are_continued():
    forecast = AutoSoftBCT(12).fit(SEASONAL[:136]).predict(24)
    assert np.abs(forecast.mean - SEASONAL[136:]).mean() < 0.5 * SEASONAL[-24:].std()


def test_it_gets_most_of_what_the_true_model_gains_over_a_plain_autoregression():
    models = SoftBCT(thresholds=[0.0]), AutoSoftBCT(), BCTAR(max_depth=0)
    true, automatic, plain = (backtest(model, series(2000)).log_loss for model in models)
    assert automatic < (true + plain) / 2 < plain


def test_exogenous_columns_enter_the_leaves_and_by_choice_the_gates():
    rng = np.random.default_rng(2)
    X = rng.normal(size=(600, 2))
    y = 5 * X[:, 0] + np.where(X[:, 1] > 0, 3, 0.3) * rng.normal(size=600)
    model = AutoSoftBCT().fit(y, X)
    calm, rough = (model.predict(1, [1, x]) for x in (-1.5, 1.5))
    assert calm.mean[0] == pytest.approx(5, abs=0.3)
    assert calm.std[0] < 0.3 * rough.std[0]
    ungated = AutoSoftBCT(gate_exog=False).fit(y, X)
    assert not any("x" in label.partition("gates")[2] for label in ungated.weights_)


def test_only_an_input_that_goes_with_the_errors_gets_a_tree():
    rng = np.random.default_rng(4)
    X = rng.normal(size=(600, 3))
    y = np.where(X[:, 1] > 0, 3, 0.3) * rng.normal(size=600)
    gates = " ".join(label.partition("gates")[2] for label in AutoSoftBCT().fit(y, X).weights_)
    assert [name for name in ("x0", "x1", "x2") if name in gates] == ["x1"]


@pytest.mark.parametrize("kind", [AutoSoftBCT, BCTAR, SoftBCT])
def test_x_far_outside_its_range_has_its_whole_effect_at_every_step(kind):
    rng = np.random.default_rng(3)
    x = rng.normal(size=2000)
    forecast = kind().fit(-3 * x + 0.1 * rng.normal(size=2000), x).predict(3, [30] * 3)
    assert forecast.mean == pytest.approx(-90, rel=0.05)


def test_a_column_that_never_varied_is_ignored():
    y = series(300)
    forecast = AutoSoftBCT().fit(y, np.full(300, 9.99)).predict(1, [10.49])
    plain = AutoSoftBCT().fit(y).predict()
    assert forecast.mean == pytest.approx(plain.mean, abs=0.1 * plain.std[0])
    assert forecast.std == pytest.approx(plain.std, rel=0.1)
    empty = AutoSoftBCT().fit(y, {"price": np.full(300, np.nan)}).predict()
    assert empty.mean == pytest.approx(plain.mean)


def test_the_units_of_x_change_no_forecast():
    x = np.random.default_rng(4).normal(size=303)
    y = 1e8 * (series(300) + x[:300] + np.roll(x[:300], 1))
    plain, tiny = (AutoSoftBCT().fit(y, a * x[:300]).predict(3, a * x[300:]) for a in (1, 1e-8))
    np.testing.assert_allclose(tiny.mean, plain.mean, atol=1e-6 * y.std())


def test_a_long_stream_outgrows_its_first_fit_and_keeps_bounded_memory():
    y = series(6000)
    model = AutoSoftBCT(max_history=1000).fit(y[:10]).update(y[10:])
    assert model.n_values_ == 6000
    assert 1000 <= model._state.n_kept < 1250
    assert len(model.map_tree().leaves) > 1
    first = AutoSoftBCT(refit_growth=None).fit(y[:10])
    assert first.n_nodes_ == first.update(y[10:500]).n_nodes_
