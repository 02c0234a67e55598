"""The small kernels of a fit, against the same arithmetic in plain numpy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from softbct._ext import horizons

rng = np.random.default_rng(0)


@pytest.mark.parametrize("size", [1, 7, 40])
def test_the_inverse_by_a_cholesky_factor_is_numpys(size):
    root = rng.normal(size=(size, 3)) * 10
    matrix = root @ root.T + np.eye(size)
    assert_allclose(horizons.invert_positive(matrix), np.linalg.inv(matrix), atol=1e-11)


@pytest.mark.parametrize("lags", [[0, 1], [0, 1, 4, 5]])
def test_an_autoregressions_mean_error_is_that_of_least_squares(lags):
    values, rows = rng.normal(size=40).cumsum(), np.arange(5, 40)[:, None] - lags
    y, X = values[rows[:, 0]], np.column_stack((np.ones(35), values[rows[:, 1:]]))
    expected = np.abs(y - X @ np.linalg.lstsq(X, y)[0]).mean() + 1e-6 * y.std()
    assert_allclose(horizons.autoregression_error(values, rows), expected, rtol=1e-9)


def test_only_values_past_their_rows_top_are_compressed():
    values = np.array([[1.0, 2, 8], [1, 2, 8]])
    horizons.compress_above(values, np.array([2.0, 9]), np.array([3.0, 3]))
    assert_allclose(values, [[1, 2, 2 + 3 * np.arcsinh(np.arcsinh(2))], [1, 2, 8]])


def test_a_tail_is_stretched_to_its_extreme_within_limits():
    quantiles = np.array([[-1.0, 0, 1], [-4, 0, 4], [-0.1, 0, 0.1]])
    shapes = np.array([[-1.0, 0, 0], [0, 0, 1]])
    found = horizons.stretch_tails(quantiles, np.array([2.0, 2.5]), shapes, 1, 2.0, 3.0)
    assert_allclose(found, [[-4, 0, 5], [-8, 0, 8], [-0.6, 0, 0.6]])
