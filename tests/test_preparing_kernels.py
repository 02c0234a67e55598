"""The preparation's kernels against their twins, on series with holes, ties and breaks."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from reference import breaks, preparation, seasons
from softbct._ext import preparing
from softbct._recipe.preparing.links import Link
from softbct._recipe.preparing.tally import Tally

rngs = st.integers(0, 2**32).map(np.random.default_rng)
scales = st.sampled_from([1e-30, 1.0, 1e30])


def with_holes(rng, values):
    holes = rng.random(len(values)) < rng.choice([0, 0.1])
    holes[rng.integers(len(values))] = False
    return np.where(holes, np.nan, values)


def broken(rng, n):
    """A level of about 50, with a few dips, shifts and returns, some of them at the end."""
    y = rng.normal(50, 1, n)
    for length in rng.choice([1, 2, 3, 7, 20, n], rng.integers(6)):
        start = n - rng.integers(1, rng.choice([12, n]))
        y[start : start + length] *= rng.choice([0.3, 0.6, 1.8])
    return with_holes(rng, y)


@given(rngs, st.integers(1, 300))
def test_the_tally_and_the_median_are_numpys(rng, n):
    y = with_holes(rng, rng.poisson(2, n) * rng.choice([1, 0.5]))
    own = y[~np.isnan(y)]
    counts = len(own), sum(own == 0), sum(np.diff(own) > 0), sum(np.diff(own) < 0)
    rest = own.min(), own.max(), own.sum(), own[0], own[-1], not (own % 1).any()
    assert Tally.of(y) == (*counts, *rest)
    assert preparing.median_above(y, -1) == np.median(own)
    edges = np.flatnonzero(np.diff(own == 0, prepend=False, append=False))
    assert np.ravel(preparing.runs_of_zeros(own)).tolist() == edges.tolist()


@given(rngs, st.sampled_from([2, 4, 7, 6.6, 24, 52.18]), st.floats(1.3, 14), scales)
def test_a_seasons_fit_is_the_twins(rng, period, n_cycles, scale):
    n = max(int(period * n_cycles), round(period) + 3)
    ticks = np.arange(n) + (np.arange(n) > n / 2) * rng.choice([-1, 0, 2]) + rng.integers(-99, 99)
    y = with_holes(rng, 3 * np.sin(2 * np.pi * ticks / period) + rng.standard_t(3, n)) * scale
    assert_allclose(preparing.moving_average(y, period), seasons.trend(y, period), 0, 1e-9 * scale)
    found = preparing.Cycles(y, ticks, period).fit((1.0, 0.7, 0.45))
    expected = seasons.fit_season(y, ticks, period, (1.0, 0.7, 0.45))
    for own, twin, unit in zip(found, expected, (scale, 1, scale), strict=True):
        assert_allclose(own, twin, atol=1e-7 * unit)


def test_a_constant_series_has_a_season_of_zeros():
    cycles = preparing.Cycles(np.full(40, 3.0), np.arange(40), 7)
    assert cycles.p_value() == 1 and not np.concatenate(cycles.fit((1.0, 0.5))).any()


@given(rngs, st.sampled_from([4, 7, 6.6, 24, 168]))
def test_a_season_moves_by_its_gains_times_the_twins_departure(rng, period):
    size = round(period)
    recent, ticks = rng.standard_t(2, 2 * size), np.arange(size) + rng.integers(-99, 99)
    recent[rng.integers(2 * size, size=2)] = np.nan
    gains = rng.random(size // 2 + 1)
    expected = np.fft.irfft(np.fft.rfft(seasons.departure(recent, ticks, period)) * gains, size)
    found = preparing.move_of_season(recent, ticks + 5, 5, period, gains)
    assert_allclose(found, expected, atol=1e-11)
    assert preparing.move_of_season(recent[size:], ticks, 5, period, gains) is None


@pytest.mark.parametrize("size", [0.0, 0.2, 0.3])
def test_a_long_seasons_p_value_joins_hundreds_of_harmonics(size):
    rng = np.random.default_rng(0)
    y = (rng.normal(size=(2, 2016)) + rng.normal(0, size, 2016)).ravel()
    expected = preparation.season_p_value((y - seasons.trend(y, 2016)).reshape(2, -1))
    assert_allclose(preparing.Cycles(y, np.arange(len(y)), 2016).p_value(), expected, rtol=1e-3)


@given(rngs, st.sampled_from([65, 513]), st.integers(4, 15), st.sampled_from([30, 1e15]))
def test_the_lines_and_the_odds_of_a_period_are_the_twins(rng, n, stride, height):
    power, periods = rng.exponential(size=n), np.array([2, 7, 16, 30.3, (n - 1) / 4])
    power[8::8] *= height
    lines = preparing.over_background(power, stride)
    assert_allclose(lines, seasons.over_background(power, stride), rtol=1e-3, atol=1e-12)
    expected = [seasons.period_gain(lines, period) for period in periods]
    assert_allclose(preparing.period_gains(lines, periods), expected, atol=1e-9)


@given(rngs, st.integers(40, 200), scales)
def test_the_shifts_found_are_the_twins(rng, n, scale):
    y = broken(rng, n) * scale
    rows, sizes, threshold = preparing.search_shifts(y, breaks.BACK, breaks.YOUNG)
    expected = breaks.find_shifts(y)
    assert rows == expected[0]
    assert_allclose([*sizes, threshold], [*expected[1], expected[2]])
    for stop in range(n - 9, n + 1):
        recent, size = y[stop - 20 : stop], -20 * scale
        latest = breaks.latest_shift(recent, 9 * scale) or breaks.undoing_shift(recent, size)
        assert preparing.latest_shift(recent, 9 * scale, size, breaks.BACK) == latest


@given(rngs, st.integers(25, 200), st.sampled_from(["identity", "sqrt", "log"]))
def test_the_dips_found_are_the_twins(rng, n, kind):
    link = Link(kind, least=0.1)
    series = link.forward(broken(rng, n))
    adjusted = series - np.resize(rng.normal(0, 0.02, 7), n) * np.nanmean(series)
    found = preparing.search_dips(series, adjusted, link, breaks.RARE_SPELLS)
    expected = breaks.find_dips(series, adjusted, link.forward, link.inverse)
    assert found == (expected and (*expected[:2], pytest.approx(expected[2])))


def test_a_short_series_has_no_shifts_or_dips():
    for n in 0, 1, 11:
        assert preparing.search_shifts(np.ones(n), 0.3, 24) is None
        assert preparing.search_dips(np.ones(n), np.ones(n), Link(), 3) is None
        assert preparing.latest_shift(np.ones(n), 0.0, 1.0, 0.3) is None


@given(rngs, st.sampled_from([2, 7, 24]), st.sampled_from([0.5, 1.0, 3.0]), st.booleans())
def test_the_closed_cells_are_the_twins(rng, n_cells, duration, of_input):
    cells = rng.integers(-1, n_cells, 400)
    chances = rng.choice([0.02, 0.3, 0.95, 1], n_cells + 1)[cells]
    y = with_holes(rng, rng.lognormal(0, 2, 400) * (rng.random(400) > chances))
    kept = ~np.isnan(y) & (cells >= 0)
    expected = breaks.closed_chances(y[kept], cells[kept], n_cells, duration, of_input)
    assert_allclose(preparing.closed_chances(y, cells, n_cells, duration, of_input), expected)


@given(rngs, st.integers(30, 120))
def test_the_slopes_on_a_months_makeup_are_the_twins(rng, n):
    columns, months = rng.normal(size=(n, 3)), np.arange(n) % 12
    y = with_holes(rng, columns @ rng.choice([0, 0.5, 3], 3) + rng.normal(size=n))
    slopes, sds = preparation.month_slopes(y, columns, months)
    found = preparing.month_slopes(y, columns, months)
    if slopes.any() and np.count_nonzero(~np.isnan(np.diff(y))) >= 17:
        assert_allclose(found, (slopes, sds), rtol=1e-7)
    else:
        assert found is None


@pytest.mark.parametrize("lags", [[0, 1], [0, 1, 4, 5]])
def test_a_links_score_is_from_the_mean_error_of_least_squares(lags):
    y = np.exp(np.random.default_rng(0).normal(0, 0.2, 60).cumsum())
    y[20] = np.nan
    rows = np.arange(lags[-1], 60)[:, None] - lags
    rows = rows[~np.isnan(y[rows]).any(axis=1)]
    target, X = np.log(y[rows[:, 0]]), np.column_stack((rows[:, 0] ** 0, np.log(y[rows[:, 1:]])))
    error = np.abs(target - X @ np.linalg.lstsq(X, target)[0]).mean() + 1e-6 * target.std()
    expected = len(rows) ** 0.5 * (-target.mean() - np.log(error))
    assert_allclose(preparing.link_scores(y, [Link("log")], lags), [expected], rtol=1e-9)


def test_the_kernels_refuse_arrays_that_do_not_match():
    three, rows = np.ones(3), np.arange(3)
    for kernel, *arguments in (
        (preparing.Cycles, three, rows[:2], 2),
        (preparing.Cycles, three, rows, 7),
        (preparing.moving_average, three * np.nan, 2),
        (preparing.closed_chances, three, rows, 2, 1.0),
        (preparing.month_slopes, three, np.ones((3, 3)), rows + 10),
        (preparing.search_dips, three, three[:2], Link(), 3),
        (preparing.season_at, three[:0], rows, 0, 3),
        (preparing.mix_in_move, np.ones((2, 3)), three, 1.0, three),
    ):
        with pytest.raises(ValueError):
            kernel(*arguments)
