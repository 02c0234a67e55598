"""The small kernels of a fit, against the same arithmetic in plain numpy."""

import numpy as np
from numpy.testing import assert_allclose

from softbct._ext import horizons

rng = np.random.default_rng(0)


def test_a_tail_is_stretched_to_its_extreme_within_limits():
    quantiles = np.array([[-1.0, 0, 1], [-4, 0, 4], [-0.1, 0, 0.1]])
    shapes = np.array([[-1.0, 0, 0], [0, 0, 1]])
    found = horizons.stretch_tails(quantiles, np.array([2.0, 2.5]), shapes, 1, 2.0, 3.0)
    assert_allclose(found, [[-4, 0, 5], [-8, 0, 8], [-0.6, 0, 0.6]])
