"""The preparation steps: their arithmetic against the reference's, and what all of them must do."""

import numpy as np
import pytest
from futures import WEEK, dated
from hypothesis import given, settings
from hypothesis import strategies as st
from problems import assert_close

from reference import preparation as reference
from reference.breaks import PRIOR
from reference.seasons import trend
from softbct import AutoSoftBCT
from softbct._ext.preparing import Cycles, closed_chances, moving_average
from softbct._recipe.clock import Clock
from softbct._recipe.known import Known
from softbct._recipe.preparing import periods, seasons, shifts, spells
from softbct._recipe.preparing.bounds import Bounds
from softbct._recipe.preparing.idle import IdleSpells
from softbct._recipe.preparing.links import Link, Linked, choose_link, steady_growth
from softbct._recipe.preparing.step import Context, Seasonal
from softbct._recipe.preparing.zeros import ZeroOrMore
from softbct._results.knots import LEVELS, SCORES, Knots

rngs = st.integers(0, 2**32).map(np.random.default_rng)
NO_LENGTHS = np.empty(0, np.int64)


def known_at(start, count):
    return Known(Clock(None, start, start + count), np.empty((count, 0)), np.empty((0, 0)))


def undone(step, rows, start=100, last=0.0):
    """The step's inverse of forecasts 1, 2, ... steps ahead, from the position `start` on."""
    known, steps = known_at(start, len(rows)), np.arange(1, len(rows) + 1)
    context = Context(steps, steps, 0 * steps + last, 0 * steps + last, known, slice(None))
    return step.inverse(Knots.unbounded(np.array(rows)), step.effect(known), context)


@given(rngs, st.sampled_from(["sqrt", "log", "logit"]))
def test_a_link_its_inverse_and_its_slope(rng, kind):
    link, y = Link(kind, 2.0, 7.0, 1e-3), rng.uniform(2.1, 8.9, 9)
    assert_close(link.forward(y), reference.link(kind, y, 2, 9))
    assert_close(link.inverse(link.forward(y)), y)
    rise = reference.link(kind, y + 1e-6, 2, 9) - reference.link(kind, y - 1e-6, 2, 9)
    assert np.exp(link.log_slope(y)) == pytest.approx(rise / 2e-6, rel=1e-6)


@pytest.mark.parametrize(("kind", "power"), [("identity", 0), ("sqrt", 0.5), ("log", 1)])
def test_the_link_chosen_evens_out_the_noise(kind, power):
    mean = 60 + 50 * np.sin(np.arange(600) * np.pi / 40)
    y = mean + 2.5 * (mean / 30) ** power * np.random.default_rng(0).normal(size=600)
    assert choose_link(y, 0, np.inf, 1).kind == kind


@given(rngs, st.sampled_from([0, 0.02, 0.3]))
def test_the_limit_on_growth(rng, growth):
    rows, last = np.sort(rng.uniform(0, 9, (30, 45))), rng.uniform(3, 6)
    found = undone(Linked(Link("log"), 90.0, 70.0, 60, growth), rows, last=last).values
    for step, (row, own) in enumerate(zip(np.exp(rows), found, strict=True), 1):
        at = 90, np.exp(last), 70, step / 60, min(np.exp(growth * min(step, 20)), 5)
        assert_close(own, [reference.limited(value, *at) for value in row])


def test_only_long_growth_at_one_rate_is_steady():
    t = np.arange(72.0)
    assert steady_growth(1.05**t) == pytest.approx(np.log(1.05))
    for y in 1 + t, 1.05 ** np.minimum(t, 60), 1.2 ** t[:30], 1.01**t, 0.95**t:
        assert steady_growth(y) == 0


@pytest.mark.parametrize("low", [0.0, 2.0])
def test_bounds_move_censored_values_out_and_clip_forecasts(low):
    step, y = Bounds(low, 9.0, False, 0.7), np.array([low, 3, 9])
    assert_close(step.forward(y, 0 * y), [reference.uncensored(each, low, 9, 0.7) for each in y])
    assert undone(step, [5 + 3 * SCORES]).quantiles(np.array([0.01, 0.5, 0.99])).T.tolist() == [
        [low, 5, 9]
    ]


def test_small_quantiles_go_to_zero_or_to_the_smallest_sale():
    found = undone(ZeroOrMore(2.0), [1 + SCORES]).values[0]
    assert_close(found, [reference.zero_or_more(each, 2) for each in 1 + SCORES])


@given(rngs)
def test_a_closed_cells_chance_comes_from_its_latest_occasions(rng):
    cells = np.arange(280) % 7
    zero = np.where(cells == 3, np.arange(280) > 60, rng.random(280) < 0.05)
    zero[3 + 7 * rng.integers(39)] = False
    expected = reference.closed_chance(zero[cells == 3], 20, PRIOR) * (np.arange(7) == 3)
    assert_close(closed_chances(1.0 - zero, cells, 7, 1.0), expected)


@given(st.integers(1, 90), st.integers(1, 90))
def test_the_chance_that_a_spell_ends(age, steps):
    at = np.array(age), np.array(steps)
    first = reference.chance_of_ending(age, steps, spells.FIRST_PERMANENT, 8, 3)
    assert_close(spells.chance_of_ending(*at, NO_LENGTHS), first)
    later = reference.chance_of_ending(age, steps, spells.LATER_PERMANENT / 2, 6, 3)
    assert_close(spells.chance_of_ending(*at, np.array([4, 9])), later)


def test_the_chance_of_being_idle():
    rows, lengths = [SCORES] * 9, np.array([4, 9])
    usual = np.array([reference.idle_chance(step, 0.03, 6) for step in range(1, 10)])
    assert_close(undone(IdleSpells(2, lengths, 0.03, None), rows).closed, usual)
    ended = np.array([reference.chance_of_ending(3, step, 0.1, 6, 3) for step in range(1, 10)])
    assert_close(undone(IdleSpells(2, lengths, 0.03, 97), rows).closed, 1 - ended * (1 - usual))


@pytest.mark.parametrize("size", [-3.0, 9.0])
def test_a_young_shift_widens_a_forecast_and_mixes_in_the_old_level(size):
    step = shifts.LevelShifts(np.array([94]), np.array([size]), 2.0, since_fit=5.0)
    chance = reference.chance_of_ending(6, 10, spells.FIRST_PERMANENT, 8, 3)
    found = undone(step, [SCORES] * 10).values[-1]
    assert reference.mixture_cdf(found, 5, 1.5**0.5, -size, chance) == pytest.approx(
        LEVELS, abs=3e-3
    )


@given(rngs, st.integers(10, 90))
def test_a_shifts_time_and_size(rng, at):
    values = rng.normal(size=100) + 30 * (np.arange(100) >= at)
    found = shifts.find_shifts(values)
    assert found.times.tolist() == [at]
    assert_close(found.sizes, [reference.shift_size(values, at, shifts.WINDOW)])


@given(rngs, st.sampled_from([7, 12, 6.6, 52.18]))
def test_a_seasons_effect(rng, period):
    shape = rng.normal(size=round(period))
    found = seasons.Season(period, 40, shape, shape[:0]).effect(known_at(0, 200))
    assert_close(found, reference.season_at(shape, period, np.arange(200) - 40))


@given(rngs, st.integers(2, 13), st.integers(3, 6))
def test_the_trend_and_the_test_of_a_season(rng, period, n_cycles):
    cycles = rng.normal(size=(n_cycles, period)) + rng.normal(0, 0.5, period)
    found = moving_average(cycles.ravel(), period)[period // 2 : -(period // 2)]
    assert_close(found, reference.moving_average(cycles.ravel(), period))
    two = cycles[:2].ravel()  # in so few cycles, no value is discounted as outlying
    p_value = Cycles(two, np.arange(len(two)), period).p_value()
    expected = reference.season_p_value((two - trend(two, period)).reshape(2, -1))
    assert p_value == pytest.approx(expected, rel=1e-4, abs=1e-5)


@given(rngs, st.integers(15, 22))
def test_the_test_of_a_young_season(rng, n):
    y = rng.normal(size=n).cumsum() + np.resize(rng.normal(size=12), n)
    assert_close(periods.chance_of_repeat(y, 12), reference.repeat_p_value(y, 12))


@pytest.mark.parametrize("period", [5, 7, 12, 24, 35])
def test_the_spectrums_lines_give_the_period_of_a_sawtooth(period):
    y = np.arange(800) % period * 8 / period + np.random.default_rng(period).normal(size=800)
    assert periods.find_periods(y) == [period]


def eventful(rng, n=160):
    """Days with a week, and some of: closed Sundays, stock-outs, dips, shifts, gaps and counts."""
    y = 50 * np.resize(WEEK, n) * rng.lognormal(0, 0.04, n)
    for factor, length in (0, 2), (0, 7), (0.3, 1), (0.3, 3), (0.4, 9), (2, n), (np.nan, 2):
        for start in rng.integers(30, n, rng.choice([0, 0, 1, 2])):
            y[start : start + length] *= factor
    y[6::7] *= rng.random() < 0.7
    y = np.round(y) if rng.random() < 0.5 else y
    return dated(y if rng.random() < 0.8 else np.nancumsum(y))


@given(rngs)
def test_each_steps_inverse_undoes_its_forward_map(rng):
    state = AutoSoftBCT().fit(eventful(rng))._state
    history, known = state.history, state.known_since(0)
    values, ones = history.rows[: history.size, 0], np.ones(history.size, np.int64)
    context = Context(
        ones, ones, history.working[: history.size] * 0, 0.0 * ones, known, slice(None)
    )
    for step in state.preparation.steps:
        effect = step.effect(known)
        mapped = step.forward(values, effect)
        kept = ~np.isnan(mapped) & (not isinstance(step, ZeroOrMore) or mapped >= step.smallest)
        if isinstance(step, Linked):  # past its largest value, the limit on growth takes over
            kept &= values <= step.top
        knots = Knots.unbounded(np.nan_to_num(mapped)[:, None] + 0 * SCORES)
        if isinstance(step, shifts.LevelShifts) and len(step.sizes):  # a return may be expected
            kept &= np.arange(len(kept)) + known.clock.start <= step.positions[-1]
        assert_close(step.inverse(knots, effect, context).values[kept, 22], values[kept])
        assert not isinstance(step, Seasonal) or mapped is values
        values = mapped


@settings(max_examples=15)
@given(rngs, st.sampled_from([0.25, None]))
def test_a_batch_and_single_updates_give_the_same_forecasts(rng, refit_growth):
    y = eventful(rng)
    batch, single = (AutoSoftBCT(refit_growth=refit_growth).fit(y[:125]) for _ in range(2))
    found, means = batch.predict_and_update(y[125:]).mean, []
    for t in range(125, len(y)):
        means.append(single.predict(check_outliers=False).mean[0])
        single.update(y[t : t + 1])
    assert found == pytest.approx(means, rel=1e-7, abs=1e-9)
    later = [each.predict(9, check_outliers=False).quantile(0.9) for each in (batch, single)]
    assert_close(*later)
