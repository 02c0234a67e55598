"""`predict_rolling`, against `predict` and `update` in turn."""

import copy
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from problems import series

from softbct import BCTAR, AutoSoftBCT, SoftBCT, backtest
from softbct._base import threads

pd = pytest.importorskip("pandas")
H, KNOWN = 5, 330


def shop(skipped=()):
    """Closed on Sundays, with promotions, a gap, a wild value, a shift, and a refit falling due."""
    rng, dates = np.random.default_rng(0), pd.date_range("2021-03-01", periods=460)
    promotion = (rng.random(460) < 0.1) * 1.0
    y = (50 + 4 * dates.day_of_week + 5 * series(460)).to_numpy() * (1 + promotion / 2)
    y[430:] += 60
    y[dates.day_of_week == 6], y[[350, 351]], y[380] = 0, np.nan, 1e6
    return pd.DataFrame({"y": y, "promotion": promotion}, dates).drop(dates[list(skipped)])


def in_turn(model, y, X):
    model, found = copy.deepcopy(model), []
    for t in range(len(y) - H + 1):
        forecast = model.predict(H, X[t : t + H], check_outliers=False)
        found.append(forecast.quantile([0.1, 0.5, 0.9]))
        model.update(y[t : t + 1], X[t : t + 1])
    return np.hstack(found)


def rolled(model, y, X):
    batches = model.predict_rolling(y, X, h=H)
    return np.hstack([batch.quantiles(np.array([0.1, 0.5, 0.9])) for batch in batches])


@pytest.mark.parametrize("skipped", [(), (KNOWN, 365, 366, 400)])
def test_auto_forecasts_in_batches_as_it_does_one_by_one(skipped):
    table = shop(skipped)
    y, X = table["y"], table[["promotion"]]
    model = AutoSoftBCT(n_threads=2).fit(y[:KNOWN], X[:KNOWN])
    expected = in_turn(model, y[KNOWN:], X[KNOWN:])
    np.testing.assert_allclose(rolled(model, y[KNOWN:], X[KNOWN:]), expected, rtol=1e-9)
    assert model.n_values_ == KNOWN


@pytest.mark.parametrize("model", [BCTAR(predict_with="map"), SoftBCT(max_depth=2, n_threads=2)])
def test_the_papers_models_do_too(model, monkeypatch):
    monkeypatch.setattr("softbct._state.interface.State.steps_per_job", 30)  # so threads start
    y, X = series(170), np.random.default_rng(0).normal(size=(170, 1))
    y[120] = np.nan
    model.fit(y[:100], X[:100])
    np.testing.assert_array_equal(rolled(model, y[100:], X[100:]), in_turn(model, y[100:], X[100:]))


def test_a_backtest_does_not_depend_on_the_threads(monkeypatch):
    pools = []
    monkeypatch.setattr("softbct._recipe.state.BlendedState.steps_per_job", 30)
    monkeypatch.setattr("softbct._results.backtest.SHARED_BYTES", 0)
    monkeypatch.setattr(
        threads, "ThreadPoolExecutor", lambda n: pools.append(n) or ThreadPoolExecutor(n)
    )
    one, two = (backtest(AutoSoftBCT(n_threads=n), shop()["y"], h=H).to_frame() for n in (1, 2))
    assert one.equals(two) and len(pools) > 1


def test_too_few_values_are_refused_at_once():
    with pytest.raises(ValueError, match="under h=3 values"):
        AutoSoftBCT().fit(series(30)).predict_rolling([1.0, 2.0], h=3)
