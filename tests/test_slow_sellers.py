"""The zeros of a slow seller are neither a drop nor a closure."""

import warnings

import numpy as np
import pytest

from softbct import AutoSoftBCT
from softbct._ext.preparing import closed_chances

WEEKDAYS = np.arange(300) % 7


@pytest.mark.parametrize("n_fitted", [200, 205])
def test_a_zero_after_a_few_sales_is_no_sharp_fall(n_fitted):
    y = np.append(np.random.default_rng(0).poisson(0.06, 200), [0, 1, 0, 1, 0])
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        forecast = AutoSoftBCT().fit(y[:n_fitted]).update(y[n_fitted:]).predict(7)
    assert 0 < forecast.mean[-1] < 0.5


@pytest.mark.parametrize("rate", [0.1, 0.3, 0.45, 0.6])
def test_under_one_in_a_hundred_poisson_series_gets_a_closed_weekday(rate):
    series = np.random.default_rng(0).poisson(rate, (500, 300)).astype(float)
    assert sum(closed_chances(y, WEEKDAYS, 7, 1.0).any() for y in series) < 5


def test_the_closed_weekday_of_a_modest_seller_is_found():
    y = np.random.default_rng(0).poisson(1, 300) * (WEEKDAYS != 6.0) * 1.0
    assert np.flatnonzero(closed_chances(y, WEEKDAYS, 7, 1.0)).tolist() == [6]
