"""Forecasts of counts: whole quantiles and paths, a chance for each count, and a true mean."""

import numpy as np
import pytest
from futures import WEEK, dated, learned
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from reference import preparation as reference
from softbct import AutoSoftBCT, backtest, load
from softbct._ext.marginals import smooth_knots
from softbct._results.counts import Counts
from softbct._results.knots import SCORES, Knots

LEVELS = np.arange(0.025, 1, 0.05)


@pytest.fixture
def rng():
    return np.random.default_rng(2)


def normals(kind, mean, sd, high=np.inf, closed=0.0):
    return kind(*(np.array([each]) for each in (mean + sd * SCORES, 0.0, high, closed, 0.0)))


@given(st.floats(-1, 30), st.floats(0.2, 8), st.sampled_from([12.0, np.inf]), st.floats(0, 0.9))
def test_every_result_is_that_of_the_references_chances(mean, sd, high, closed):
    counts, k = normals(Counts, mean, sd, high, closed), np.arange(100.0)
    chances = reference.rounded_normal(k, mean, sd, high, closed)
    each, below = counts.take(np.zeros(100, int)), chances.cumsum()
    assert np.exp(each.logpdf(k)) == pytest.approx(chances, abs=1e-6)
    assert each.cdf(k + 0.7) == pytest.approx(below, abs=1e-6)
    assert each.pit(k, np.full(100, 0.25)) == pytest.approx(below - 0.75 * chances, abs=1e-6)
    assert counts.mean() == pytest.approx(chances @ k, abs=1e-5)
    assert counts.std() ** 2 == pytest.approx(chances @ (k - chances @ k) ** 2, abs=1e-4)
    assert counts.crps(np.array([3.0])) == pytest.approx(((below - (k >= 3)) ** 2).sum(), abs=1e-5)
    levels = LEVELS + 1e-7
    assert counts.quantiles(levels)[:, 0].tolist() == np.searchsorted(below, levels).tolist()


def test_a_wide_distribution_of_counts_has_the_moments_of_the_unrounded_one():
    counts = normals(Counts, 1e6, 3e4)
    assert [*counts.mean(), *counts.std()] == pytest.approx([1e6, 3e4], rel=1e-4)


@pytest.mark.parametrize("n_passes", [0, 1, 2])
def test_smoothing_averages_the_inner_knots_and_leaves_none_under_the_bound(rng, n_passes):
    values, lows = np.sort(rng.normal(size=(3, 9))), np.array([-np.inf, 0, 5])
    expected = values.copy()
    for row in [*expected] * n_passes:
        row[1:-1] = np.convolve(row, [0.25, 0.5, 0.25], "valid")
    assert smooth_knots(values, lows, n_passes) == pytest.approx(expected.clip(lows[:, None]))


@pytest.mark.parametrize(("mean", "sd"), [(-0.5, 0.7), (0.3, 0.5), (0.4, 0.2), (7.3, 2)])
def test_rounding_keeps_the_mean(mean, sd):
    expected = mean * stats.norm.cdf(mean / sd) + sd * stats.norm.pdf(mean / sd)
    assert Counts.keeping_mean(normals(Knots, mean, sd)).mean() == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize("rate", [0.15, 1.3, 8])
def test_a_poisson_series_gets_about_its_own_chances(rng, rate):
    forecast, k = AutoSoftBCT().fit(dated(rng.poisson(rate, 700))).predict(10), np.arange(60)
    chances = np.exp(forecast.logpdf(k[:, None]))
    assert chances.sum(axis=0) == pytest.approx(1, abs=1e-3)
    assert chances[:, -1] == pytest.approx(stats.poisson.pmf(k, rate), abs=0.05)
    assert k @ chances == pytest.approx(forecast.mean, rel=0.01)
    total = forecast.sum()
    for whole in forecast.paths, forecast.quantile(LEVELS), total.quantile(LEVELS):
        assert not (whole % 1).any()
    assert np.exp(total.logpdf(np.arange(400)[:, None])).sum() == pytest.approx(1, abs=0.01)
    assert total.quantile(0.5) == pytest.approx(10 * rate, abs=1 + rate)


@pytest.mark.parametrize(("n", "rate"), [(60, 0.2), (400, 0.1)])
def test_a_slow_sellers_mean_is_unbiased(rng, n, rate):
    series = rng.poisson(rate, (30_000 // n, n))[:150]
    means = [AutoSoftBCT().fit(y).predict(14).mean for y in series]
    assert np.mean(means) == pytest.approx(series[:, -n // 2 :].mean(), rel=0.06)


def test_the_pit_of_counts_is_uniform_and_their_log_loss_near_the_entropy(rng):
    rates = 2 * np.resize(WEEK, 1200)
    y = rng.poisson(rates)
    result = backtest(AutoSoftBCT(), dated(y), start=400)
    assert np.histogram(result.pit, 4, (0, 1))[0] == pytest.approx(200, rel=0.2)
    assert result.log_loss < 0.06 - stats.poisson.logpmf(y, rates)[400:].mean()


def is_whole(model):
    return not (model.predict(3).quantile(LEVELS) % 1).any()


def test_the_argument_overrules_the_guess(rng, tmp_path):
    small, large = rng.poisson(4, 60), rng.poisson(5000, 60)
    assert is_whole(AutoSoftBCT().fit(small)) and not is_whole(AutoSoftBCT().fit(large))
    assert not is_whole(AutoSoftBCT(counts=False).fit(small))
    assert not is_whole(AutoSoftBCT(bounds=None).fit(small))
    AutoSoftBCT(counts=True).fit(large).save(tmp_path / "model")
    assert is_whole(load(tmp_path / "model"))
    assert AutoSoftBCT(counts=True, bounds=None).fit(small // 6).predict(9).paths.min() == 0


@pytest.mark.parametrize("refit_growth", [0.25, None])
def test_a_fraction_ends_a_guess_of_counts_and_can_be_scored(rng, refit_growth):
    model = learned(rng.poisson(4, 60), 10, refit_growth=refit_growth)
    assert np.isfinite(model.predict().logpdf([[2.5], [90]])).all()
    assert not is_whole(model.update([3, 2.5, 4]))


@pytest.mark.parametrize("wrong", [2.5, -1])
def test_stated_counts_refuse_other_values(wrong):
    model = AutoSoftBCT(counts=True).fit([1, 0, np.nan, 3])
    with pytest.raises(ValueError, match=f"{wrong}, but counts=True"):
        model.update([2, wrong])
    assert model.n_values_ == 4
    with pytest.raises(ValueError, match="counts is 'yes'"):
        AutoSoftBCT(counts="yes").fit([1, 2])
