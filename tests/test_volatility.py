"""`AutoSoftBCT`'s fitted volatility past the first step, and the far tails that set off alarms."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from problems import assert_close
from scipy import stats

from reference import noise as reference
from softbct import AutoSoftBCT, load
from softbct._ext import smoothing
from softbct._recipe.members.far_tails import extreme_shocks
from softbct._recipe.members.running_volatility import Volatility
from softbct._results.knots import SCORES

NUMBERS = np.array([0.8, 0.1, -0.1, 0.98, 0.05, -0.04, 1.1, 0.2])
TWIN = reference.Volatility(*NUMBERS[:6].reshape(2, 3).T, *NUMBERS[6:])


@given(st.integers(0, 2**32).map(np.random.default_rng))
def test_the_running_parts_are_the_references(rng):
    shocks, states = (
        np.where(rng.random(30) < 0.1, np.nan, rng.standard_t(4, 30)),
        np.empty((30, 2)),
    )
    for start, stop in (0, 11), (11, 30):
        smoothing.run_parts(NUMBERS, 8, 0.8, 15, shocks[start:stop], states, start)
    assert_close(states, TWIN.run(shocks, np.ones(30), 5)[0])


def test_the_expected_scale_is_that_of_simulated_paths():
    rng, start = np.random.default_rng(0), np.array([0.5, 0.3])
    parts, squares = np.tile(start, (3000, 1)), []
    for _ in range(8):
        squares.append(np.mean([TWIN.scale(each) ** 2 for each in parts]))
        parts = np.array([TWIN.advance(each, rng.normal()) for each in parts])
    found = Volatility(NUMBERS, 1.0, SCORES, 0, True).expected(start, np.arange(1, 9))
    assert found == pytest.approx(np.sqrt(squares), rel=0.02)


def garch(shocks, variance):
    """Returns in which a fall raises the variance, with time as the last axis; and the next one."""
    y = np.empty_like(shocks)
    for t in range(shocks.shape[-1]):
        y[..., t] = np.sqrt(variance) * shocks[..., t]
        variance = 0.02 + (0.02 + 0.14 * (y[..., t] < 0)) * y[..., t] ** 2 + 0.89 * variance
    return y, variance


@pytest.mark.parametrize("last", [[0.1] * 20, [-3, 1, -3]], ids=["calm", "shock"])
def test_a_ten_day_value_at_risk_follows_the_volatility(last, tmp_path):
    rng = np.random.default_rng(1)
    y, variance = garch(np.append(rng.standard_t(7, 3000) * (5 / 7) ** 0.5, last), 1.0)
    futures = garch(rng.standard_t(7, (20_000, 10)) * (5 / 7) ** 0.5, variance)[0]
    AutoSoftBCT().fit(y[:3000]).update(y[3000:]).save(tmp_path / "model")
    forecast = load(tmp_path / "model").predict(10, n_paths=4000)
    assert forecast.std[-1] == pytest.approx(futures[:, -1].std(), rel=0.3)
    assert forecast.sum().quantile(0.01) == pytest.approx(
        np.quantile(futures.sum(1), 0.01), rel=0.3
    )
    low, middle, high = forecast.sum().quantile([0.01, 0.5, 0.99])
    assert middle - low > 1.1 * (high - middle)  # since falls raise the volatility


@pytest.mark.parametrize("seed", range(3))
def test_returns_without_memory_do_not_carry_a_crash_on(seed):
    shocks = np.random.default_rng(seed).standard_t(7, 2000) * (5 / 7) ** 0.5
    y = garch(np.append(shocks, [-1.5, -1, -1.5, 0.5] * 4), 1.0)[0]
    model = AutoSoftBCT().fit(y[:2000]).update(y[2000:])
    assert np.abs(model.predict(10).mean[3:]).max() < 0.1 * y[:2000].std()  # the true mean is 0
    assert "direct" not in model.summary()


def test_extreme_shocks_carry_a_pareto_tail_on():
    tail = ((np.arange(1000) + 1) / 2000) ** -0.3
    found = extreme_shocks(np.append(-2 * tail, tail))
    assert found == pytest.approx(np.array([2, 1]) * stats.norm.sf(3.75) ** -0.3, rel=0.05)


def test_bursts_of_a_size_seen_before_set_off_no_rare_alarm_even_in_a_calm():
    rng = np.random.default_rng(0)
    y = rng.normal(size=2000) * np.where(np.arange(2000) % 500 < 100, 4, 1)
    y[rng.integers(0, 1900, 5)] = 14
    forecast = AutoSoftBCT(1).fit(y).predict()
    assert 1 - forecast.cdf(14) > 1e-4 > 1 - forecast.cdf(60)
    assert AutoSoftBCT(1).fit(rng.normal(size=2000)).predict().cdf(-10) < 5e-5
