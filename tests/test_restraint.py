"""A shock without precedent is not extrapolated, and ordinary momentum is."""

import numpy as np
import pytest
from scipy.signal import lfilter

from softbct import AutoSoftBCT


def with_momentum(seed):
    return 1000 + lfilter([1], [1, -0.8], np.random.default_rng(seed).normal(size=300)).cumsum()


@pytest.mark.parametrize("streamed", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_a_crash_is_not_forecast_to_go_on_at_the_same_pace(seed, streamed):
    y = with_momentum(seed)
    crash = y[-1] - 60
    model = AutoSoftBCT().fit(y).update(crash) if streamed else AutoSoftBCT().fit([*y, crash])
    # The series' own dynamics would add 0.8 / (1 - 0.8) times the fall, 240 more.
    assert model.predict(12).quantile(0.5).min() > crash - 15


def test_an_ordinary_fall_keeps_its_momentum():
    y = with_momentum(0)
    y = np.append(y, y[-1] - np.cumsum([1.5, 3, 4]))
    assert AutoSoftBCT().fit(y).predict(6).quantile(0.5)[-1] < y[-1] - 6


@pytest.mark.parametrize("streamed", [False, True])
@pytest.mark.parametrize("n_earlier", [0, 1, 4])
@pytest.mark.parametrize("seed", range(4))
def test_a_price_that_seldom_moves_is_forecast_near_its_new_level(seed, n_earlier, streamed):
    rng, moves = np.random.default_rng(seed), np.zeros(100 + 100 * seed)
    moves[rng.choice(len(moves), n_earlier)] = rng.choice([-5, 5], n_earlier)
    y = 500 + np.append(moves, 5).cumsum()
    model = AutoSoftBCT().fit(y[:-1]).update(y[-1]) if streamed else AutoSoftBCT().fit(y)
    for _ in range(3):
        forecast = model.predict()
        assert np.abs([forecast.mean, *forecast.interval(80)] - y[-1]).max() < 50
        model.update(y[-1])
