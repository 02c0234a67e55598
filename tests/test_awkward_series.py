"""Series that break other forecasters."""

import numpy as np
import pytest
from problems import series

from softbct import BCTAR, AutoSoftBCT, SoftBCT, backtest

NOISE = series(200)
STEPS = np.arange(1, 7)


def replaced(y, at, value):
    y = np.array(y, dtype=float)
    y[at] = value
    return y


# Each series, the next six values to expect, and how far off a forecast may be.
CASES = {
    "constant": (np.full(100, 5.0), 5, 1e-6),
    "zeros": (np.zeros(100), 0, 1e-6),
    "ramp": (3 + 2 * np.arange(100.0), 201 + 2 * STEPS, 0.01),
    "falling ramp at 1e10": (1e10 - np.arange(100.0), 1e10 - 99 - STEPS, 0.01),
    "spike": (replaced(np.zeros(100), 50, 100), 0, 5),
    "counts": (np.random.default_rng(0).poisson(0.4, 200), 0.4, 0.3),
    "alternating": (np.tile([0.0, 1.0], 50), (STEPS + 1) % 2, 0.01),
    "level 1e10": (1e10 + NOISE, 1e10, 1),
    "scale 1e-8": (1e-8 * NOISE, 0, 1e-8),
    "scale 1e8": (1e8 * NOISE, 0, 1e8),
    "outlier": (replaced(NOISE, 120, 1e9), 0, 1),
    "outlier last": (replaced(NOISE, -1, -1e9), 0, 1),
    "outlier first": (replaced(NOISE, 0, 1e9), 0, 1),
    "growth": (1.05 ** np.arange(200.0), 1.05 ** (199 + STEPS), 0.1 * 1.05**200),
    "step": (np.append(NOISE, 1000 + NOISE[:40]), 1000, 30),
}


def assert_finite(forecast):
    lower, upper = forecast.interval(95)
    assert np.isfinite([forecast.mean, forecast.std, lower, upper]).all()
    assert np.isfinite(forecast.paths).all()
    assert np.isfinite([forecast.crps(forecast.mean), forecast.logpdf(forecast.mean)]).all()
    assert (lower <= upper).all()


@pytest.mark.parametrize("season_length", [1, 12])
@pytest.mark.parametrize("name", CASES)
def test_the_automatic_model_forecasts_sensibly(name, season_length):
    y, expected, slack = CASES[name]
    model = AutoSoftBCT(season_length).fit(y)
    forecast = model.predict(6)
    assert_finite(forecast)
    assert np.abs(forecast.mean - expected).max() <= slack
    assert np.ptp(forecast.interval(80), axis=0).max() <= 10 * slack
    assert "MAP tree" in model.summary()


@pytest.mark.parametrize("season_length", [1, 4, 12])
@pytest.mark.parametrize("y", [np.arange(168.0), np.arange(168.0) % 2], ids=["ramp", "alternating"])
def test_a_noiseless_series_goes_on_far_ahead(y, season_length):
    forecast = AutoSoftBCT(season_length).fit(y[:108]).predict(60)
    assert forecast.mean == pytest.approx(y[108:], abs=0.01)
    assert forecast.std.max() < 0.1


@pytest.mark.parametrize("name", CASES)
def test_the_automatic_model_streams_them_too(name):
    y, expected, slack = CASES[name]
    forecast = AutoSoftBCT().fit(y[:30]).update(y[30:]).predict(6)
    assert_finite(forecast)
    assert np.abs(forecast.mean - expected).max() <= slack


@pytest.mark.parametrize("kind", [BCTAR, SoftBCT])
@pytest.mark.parametrize("name", CASES)
def test_the_papers_models_stay_finite_or_name_the_outlier(kind, name):
    y = CASES[name][0]
    if name == "outlier last" or (name, kind) == ("outlier", SoftBCT):
        with pytest.raises(ValueError, match=f"outlier at position {np.abs(y).argmax()}"):
            kind().fit(y).predict(6)
    else:
        assert_finite(kind().fit(y).predict(6))
    result = backtest(kind(), y)
    assert np.isfinite([result.mse, result.crps, result.log_loss]).all()


@pytest.mark.parametrize("season_length", [1, 4])
@pytest.mark.parametrize("n", range(1, 21))
def test_a_handful_of_values_is_enough(n, season_length):
    y = 50 + NOISE[:n]
    forecast = AutoSoftBCT(season_length).fit(y).predict(6)
    assert_finite(forecast)
    assert np.abs(forecast.mean - 50).max() < 5
    lower, upper = forecast.interval(95)
    assert lower[0] < y[-1] < upper[0]
