"""Distributions given by knots, against sums over their quantile function."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from reference.recipe import knots_quantile
from softbct._results.knots import SCORES, Knots

U = (np.arange(200_000) + 0.5) / 200_000


@st.composite
def distributions(draw):
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    values = np.cumsum(rng.uniform(0.05, 0.5, len(SCORES)))
    values += rng.normal() - values[len(SCORES) // 2]
    low, closed = draw(st.sampled_from([(-np.inf, 0.0), (0.0, 0.0), (0.0, 0.3)]))
    high = draw(st.sampled_from([np.inf, 1.5]))
    draws = knots_quantile(SCORES, values, low, high, closed, U)
    return Knots(*(np.array([each]) for each in (values, low, high, closed, 0.0))), draws


@pytest.mark.parametrize(("low", "high"), [(-np.inf, np.inf), (0.1, 0.2), (-9, -8), (2.1, np.inf)])
def test_moments_and_the_crps_are_the_sums_over_eight_points_a_segment(low, high):
    values = np.array([SCORES**3 / 9, 0 * SCORES + 0.15, 1e90 * SCORES, SCORES * np.nan])
    points = np.arange(SCORES[0] + 1 / 64, SCORES[-1], 1 / 32)
    chances = stats.norm.pdf(points) / stats.norm.pdf(points).sum()
    draws = np.array([np.interp(points, SCORES, each) for each in values]).clip(low, high)
    mean = draws @ chances
    std = np.sqrt((draws - mean[:, None]) ** 2 @ chances)
    knots = Knots(values, np.full(4, float(low)), np.full(4, float(high)), *np.zeros((2, 4)))
    size = np.nan_to_num(std) + 1
    np.testing.assert_allclose(knots.mean() / size, mean / size, atol=1e-12)
    np.testing.assert_allclose(knots.std() / size, std / size, atol=1e-12)
    errors = draws - 0.17
    crps = 2 * (errors * ((errors > 0) - stats.norm.cdf(points))) @ chances
    np.testing.assert_allclose(knots.crps(np.full(4, 0.17)) / size, crps / size, atol=1e-12)


@given(distributions(), st.sampled_from([-1.0, 0.0, 0.4, 1.5, 3.0]))
def test_moments_quantiles_and_scores(distribution, y):
    (knots, draws), at = distribution, np.array([y])
    assert knots.quantiles(U[999::2000])[:, 0] == pytest.approx(draws[999::2000], abs=1e-9)
    assert knots.mean()[0] == pytest.approx(draws.mean(), abs=2e-4)
    assert knots.std()[0] == pytest.approx(draws.std(), abs=5e-4)
    assert knots.cdf(at)[0] == pytest.approx((draws <= y).mean(), abs=1e-5)
    assert knots.pit(at, np.array([0.25]))[0] == pytest.approx(
        (draws < y).mean() + 0.25 * (draws == y).mean(), abs=1e-5
    )
    crps = np.abs(draws - y).mean() - np.mean(draws * (2 * U - 1))
    assert knots.crps(at)[0] == pytest.approx(crps, abs=3e-4)


@given(distributions(), st.sampled_from([-1.0, 0.0, 0.4, 1.5, 3.0]))
def test_logpdf_is_the_log_mass_at_a_bound_and_the_log_density_elsewhere(distribution, y):
    knots, at = distribution[0], np.array([y])
    step = knots.cdf(at + 1e-7) - knots.cdf(at - 1e-7)
    expected = step if y in (knots.lows[0], knots.highs[0]) else step / 2e-7
    assert np.exp(knots.logpdf(at)) == pytest.approx(expected, rel=1e-4, abs=1e-6)


def test_straight_knots_are_a_normal_distribution_to_any_distance():
    normal = Knots(3 + 2 * SCORES[None], np.array([-np.inf]), np.array([np.inf]), *np.zeros((2, 1)))
    assert normal.logpdf(np.array([60.0])) == pytest.approx(stats.norm.logpdf(60, 3, 2))
    assert normal.quantiles(np.array([0, 1e-12, 1]))[:, 0] == pytest.approx(
        stats.norm.ppf([0, 1e-12, 1], 3, 2)
    )
