"""Glitches are set aside, and rare events that X or the season explains are learned."""

import numpy as np
import pytest
from problems import assert_same_forecast, series

from softbct import BCTAR, AutoSoftBCT, SoftBCT, backtest, load

RNG = np.random.default_rng(0)
TIME, NOISE, PRICE = np.arange(400), RNG.normal(size=400), RNG.normal(10, 1, 400)


def replaced(y, at, value):
    y = np.array(y, dtype=float)
    y[at] = value
    return y


def learned(model, y, X=None, first=None):
    """Fitted on all of y, or on its first values and then updated."""
    if first is None:
        return model.fit(y, X)
    head, tail = (None, None) if X is None else (X[:first], X[first:])
    return model.fit(y[:first], head).update(y[first:], tail)


fitted_or_streamed = pytest.mark.parametrize("first", [None, 40], ids=["fit", "update"])


def test_one_wild_update_is_set_aside_but_a_lasting_jump_is_followed():
    model = AutoSoftBCT().fit(series(200))
    before = model.predict().std[0]
    assert abs(model.update(1e7).predict().mean[0]) < 1
    assert model.update(series(5)).predict().std[0] < 2 * before
    assert model.update(1e4 + series(3)).predict().mean[0] == pytest.approx(1e4, rel=0.1)
    assert model.replaced_.tolist() == [200]


@fitted_or_streamed
@pytest.mark.parametrize("at", [[60], [60, 61], [60, 200], [390, 391]])
def test_glitches_leave_no_trace_and_are_reported(at, first):
    model = learned(AutoSoftBCT(), replaced(100 + NOISE, at, 1e6), first=first)
    forecast = model.predict(12)
    assert forecast.mean == pytest.approx(100, abs=0.5)
    assert forecast.std == pytest.approx(1, rel=0.2)
    assert model.replaced_.tolist() == at
    assert f"Wild values replaced: {len(at)}, the last at {at[-1]}" in model.summary()


@fitted_or_streamed
@pytest.mark.parametrize("effect", [30, 500])
def test_a_rare_event_that_x_explains_is_learned(effect, first):
    promotion = TIME % 100 == 50
    model = learned(AutoSoftBCT(), 100 + effect * promotion + NOISE, promotion, first)
    assert model.predict(3, [0, 1, 0]).mean == pytest.approx([100, 100 + effect, 100], abs=2)
    assert not len(model.replaced_)


@fitted_or_streamed
def test_a_rare_event_that_recurs_with_the_season_is_learned(first):
    y = np.where(TIME % 134 == 60, 0, 100 + NOISE)
    forecast = learned(AutoSoftBCT(134), y, first=first).predict(63)
    assert forecast.mean[-2:] == pytest.approx([100, 0], abs=3)


@fitted_or_streamed
def test_a_glitch_in_x_does_not_hide_its_effect(first):
    model = learned(AutoSoftBCT(), 80 - 3 * PRICE + NOISE, replaced(PRICE, 100, 1e6), first)
    assert model.predict(1, [13]).mean[0] == pytest.approx(41, abs=0.5)
    assert model.replaced_.tolist() == [100]


def test_a_backtest_forecasts_from_x_as_given_before_y_shows_it_to_be_wild():
    y, X = 80 - 3 * PRICE + NOISE, replaced(PRICE, 399, 1e3)
    result = backtest(AutoSoftBCT(), y, X, start=399)
    assert result.mean == pytest.approx(AutoSoftBCT().fit(y[:399], X[:399]).predict(1, [1e3]).mean)


def test_a_saved_model_remembers_the_value_that_may_have_begun_a_jump(tmp_path):
    model = AutoSoftBCT().fit(NOISE).update(1e3)
    model.save(tmp_path / "model")
    twin = load(tmp_path / "model")
    assert_same_forecast(twin.update(1e3), model.update(1e3))
    assert not len(twin.replaced_)


@pytest.mark.parametrize("kind", [BCTAR, SoftBCT])
def test_the_papers_models_name_an_outlier_that_makes_their_forecast_wild(kind):
    model = kind().fit(series(200)).update(1e6)
    with pytest.raises(ValueError, match=r"outlier at position 200.*NaN"):
        model.predict()


def test_the_leaf_that_holds_an_old_outlier_does_not_drag_later_steps():
    y = series(200)
    forecast = BCTAR().fit(replaced(y, 100, 1e6)).predict(24)
    assert np.abs(forecast.mean).max() < np.abs(y).max()
