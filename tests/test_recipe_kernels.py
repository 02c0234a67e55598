"""The arithmetic of `AutoSoftBCT`'s members, against the reference's."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from problems import assert_close, history_of, targets_of
from scipy import stats

from reference import recipe as reference
from softbct._ext import kernels, members
from softbct._ext.smoothing import SIZE_TO_SD, Column
from softbct._recipe.copula import CopulaPaths
from softbct._recipe.members.member import FirstSteps
from softbct._recipe.members.running_means import RunningMeans
from softbct._recipe.members.smoothers import Smoothers
from softbct._results.knots import SCORES, Knots

rngs = st.integers(0, 2**32).map(np.random.default_rng)
N = 40


def gappy(rng, n=N):
    values = rng.normal(size=n).cumsum()
    values[rng.integers(1, n, 4)] = np.nan
    return values


def smoothers_of(rng):
    """Two members, for the library and for the reference."""
    dynamics = rng.uniform([0, 0, 0, -1, 0.8, -1, -1, 0.5], [1, 0.3, 1, 1, 1, 1, 1, 2], (2, 8))
    coefs = rng.uniform(-0.15, 0.15, (2, 6)) * (np.arange(6) < rng.integers(0, 7, (2, 1)))
    own = Smoothers(["a", "b"], dynamics, coefs, np.array([0.3, 0.7]), rng.random(3), 0.4, 1e-9, N)
    return own, [
        reference.Smoother(*d[:4], c, *d[5:7]) for d, c in zip(dynamics, coefs, strict=True)
    ]


@given(rngs)
def test_smoothers_follow_their_recursion_in_any_pieces(rng):
    (own, plain), values = smoothers_of(rng), gappy(rng)
    states = history_of(values, filters=[own], n_fitted=7).states[own][:N]
    for m, member in enumerate(plain):
        shocks = []
        for t, value in enumerate(values):
            shocks.append(value - member.expected())
            member = member.after(value)
            assert_close(states[t, m, :3], [member.level, member.trend, member.residuals[0]])
        sizes = [
            reference.running_mean(np.abs(shocks[1:]), own.dynamics[m, -1], x) for x in own.memories
        ]
        assert_close(states[:, m, Column.BURST : Column.SCALE].T, sizes)
        assert_close(states[:, m, Column.SCALE], 0.4 * sizes[1] + 0.6 * sizes[2])


def pooled_forecast(own, plain, values, states, origin, k, size=None):
    """Each smoother's mean and deviation, by running its recursion forward k steps.

    The size of the shocks starts at the present one and fades to the usual one.
    """
    means, deviations, fading = [], [], own.memories[1] + (1 - own.memories[1]) * own.share
    for m, member in enumerate(plain):
        still = replace(member, level=0, trend=0, drift=0)
        for value in values[: origin + 1]:
            member = member.after(value)
        means.append(member.ahead(np.zeros(k), own.dynamics[m, 4])[-1])
        squares, drifted = np.sum(still.ahead(np.eye(k)[0]) ** 2), still.ahead(np.ones(k))[-1]
        variance = squares + drifted**2 / (N + 2) + own.trend_variance * (drifted - 1) ** 2
        usual, present = states[origin, m, [Column.USUAL, Column.SCALE]]
        sizes = usual + (present - usual) * fading ** np.arange(k)
        deviations.append(SIZE_TO_SD * (size or sizes.mean()) * np.sqrt(variance))
    return np.array(means), np.array(deviations)


@given(rngs, st.booleans())
def test_the_smoothers_quantiles_equal_running_the_recursion_forward(rng, sized):
    (own, plain), values = smoothers_of(rng), gappy(rng)
    own = replace(own, trend_variance=0.3)
    states, sizes = history_of(values).follow(own), rng.uniform(1, 2, 4) if sized else None
    origins, steps, share = rng.integers(0, N, 4), rng.integers(1, 15, 4), rng.random(4)
    near, far = rng.dirichlet([1, 1], 2)
    mixed = [(near, 1.2, share), (far, 0.7, 1 - share)]
    seasonal, trees = rng.normal(size=4), FirstSteps(np.array([2]), np.array([[3.0, 5]]))
    targets = targets_of(origins, steps, origins)._replace(seasonal=seasonal, first_steps=trees)
    rows = own.bank.mix(mixed, len(steps))
    found = own.bank.quantiles(states, targets, rows, np.array([0.0, 2]), 0.9, np.inf, sizes)
    for i, mix in enumerate(share):
        each = pooled_forecast(own, plain, values, states, origins[i], steps[i], sized and sizes[i])
        center, spread = reference.pooled(*each, mix * near + (1 - mix) * far)
        alone = np.array([center, center + 2 * (0.7 + 0.5 * mix) * spread])
        expected = 0.1 * alone + 0.9 * trees.quantiles[0] if i == 2 else alone
        assert_close(found[i], expected + seasonal[i])


@given(rngs)
def test_a_trial_weighs_the_smoothers_by_their_errors_and_calibrates_their_spread(rng):
    (own, plain), values = smoothers_of(rng), gappy(rng)
    states, (seasonal, outcomes) = history_of(values).follow(own), rng.normal(size=(2, 4))
    pairs = rng.integers(0, N, 4), rng.integers(1, 9, 4)
    found = own.bank.try_on(states, *pairs, seasonal, outcomes, None, np.array([2.0]), 9, 0.01)
    each = [pooled_forecast(own, plain, values, states, *pair) for pair in zip(*pairs, strict=True)]
    errors = np.array([means for means, _ in each]).T + seasonal - outcomes
    weights = (own.weights + 0.02) / (np.abs(errors).mean(axis=1) + 0.01) ** 3
    weights /= weights.sum()
    centers, spreads = np.array([reference.pooled(*x, weights) for x in each]).T
    size = np.abs(centers + seasonal - outcomes).mean() + 0.01
    calibration = (SIZE_TO_SD * size / spreads.mean()) ** (9 / 19)
    assert_close(found[0][:, 0], centers + seasonal + 2 * calibration * spreads)
    assert_close([*found[1], found[2]], [*weights, calibration])


def ticks_with_holidays(rng):
    return 100 + np.arange(N) + np.cumsum(rng.random(N) < 0.08)


@given(rngs, st.integers(2, 6))
def test_a_feature_at_a_phase_uses_only_that_phase_up_to_its_origin(rng, period):
    values, ticks, own = gappy(rng), ticks_with_holidays(rng), RunningMeans([float(period)])
    history = history_of(values, ticks, [own], n_fitted=9)
    origins, steps = rng.integers(2, N, 8), rng.integers(1, 12, 8)
    read = own.features(history, targets_of(origins, steps, ticks[origins] + steps))
    known = ~np.isnan(values)
    for i, origin in enumerate(origins):
        level = reference.phase_mean(values[: origin + 1], known[: origin + 1], 1 / 8)
        rows = reference.same_phase(ticks, origin, ticks[origin] + steps[i], period)[::-1]
        means = [reference.phase_mean(values[rows], known[rows], gain) for gain in (0.35, 0.1)]
        last = values[: origin + 1][known[: origin + 1]][-1]
        assert_close(read.table[i, 0], level)
        assert_close(
            read.table[i, read.first_naive :][[0, 4, 5]],
            np.nan_to_num(np.array([last, *means]) - level),
        )
        assert read.table[i, -1] == steps[i]


def test_the_lags_of_a_fractional_period_keep_its_phase():
    own = RunningMeans([30.44])
    history = history_of(np.sin(2 * np.pi * np.arange(3000) / 30.44), filters=[own])
    steps = np.arange(1, 61)
    read = own.features(history, targets_of(np.full(60, 2999), steps, 2999 + steps))
    # Rounding moves the target's phase by half a step at most, and the cycles' by as much.
    ahead = np.sin(2 * np.pi * (2999 + steps) / 30.44)
    assert (
        np.abs(read.table[:, 0] + read.table[:, read.first_naive + 5] - ahead).max()
        < 2 * np.pi / 30.44
    )


@given(rngs, st.sampled_from([(1, 0, 0), (5, 0, 0), (5, 1, 15), (5, 2, 15)]))
def test_quantiles_at_a_phase_do_not_depend_on_the_other_forecasts(rng, settings):
    rows, (period, reach, n_kinds) = (gappy(rng).round(1), ticks_with_holidays(rng)), settings
    origins = np.sort(rng.integers(5, N, 40)) - rng.integers(0, 3, 40)
    targets = rows[1][origins] + rng.integers(1, 9, 40)
    rule = period, 0.8, reach, np.array([0.2, 0.9]), np.ones(2), True, rng.integers(0, 2, n_kinds)
    alone = [members.phase_quantiles(*rows, origins[[i]], targets[[i]], *rule) for i in range(40)]
    found = members.phase_quantiles(*rows, origins, targets, *rule)
    np.testing.assert_array_equal(found, np.concatenate(alone))


@given(rngs, st.integers(1, 6))
def test_quantiles_at_a_phase(rng, period):
    values, ticks, levels = rng.normal(size=N), ticks_with_holidays(rng), np.sort(rng.random(5))
    ticks = np.arange(N) if period == 1 else ticks
    origins = np.sort(rng.integers(20, N, 4))
    targets = ticks[origins] + rng.integers(1, 9, 4)
    tails = rng.normal(size=5)
    found = members.phase_quantiles(values, ticks, origins, targets, period, 0.8, 0, levels, tails)
    for i, origin in enumerate(origins):
        own = values[reference.same_phase(ticks, origin, targets[i], period)[:16]]  # 0.8^16 < 3%
        weights = 0.8 ** np.arange(len(own))
        sd = np.sqrt(np.cov(own, aweights=weights, bias=True))
        assert_close(found[i], reference.weighted_quantiles(own, weights, levels) + sd * tails)
        at = values, ticks, origins, targets, period, 0.8, 0, levels, 0 * tails
        order = np.argsort(own)
        plain = own[order][np.searchsorted(weights[order].cumsum(), levels * weights.sum())]
        assert_close(members.phase_quantiles(*at, False)[i], plain)


@given(rng=rngs)
def test_a_mixtures_knots_are_at_their_levels(each_instruction_set, rng):
    weight, loc, scale = rng.dirichlet(np.ones(4)), rng.normal(size=4), rng.uniform(0.5, 2, 4)
    dof = rng.choice([5, 12, 300], 4)
    components = np.column_stack((weight, loc, scale, dof))
    (knots,) = kernels.mixture_knots(components, np.array([4]), SCORES)
    found = stats.norm.ppf(stats.t.cdf(knots[:, None], dof, loc, scale) @ weight)
    inner = np.abs(SCORES) <= 3.5
    assert found[inner] == pytest.approx(SCORES[inner], abs=0.03)
    assert (np.diff(knots) > 0).all()


@pytest.mark.parametrize("skipped", [0, 3])
def test_paths_have_the_correlations_of_the_smoothers_errors(skipped):
    own, plain = smoothers_of(np.random.default_rng(skipped))
    h, weights = 5, np.random.default_rng(1).dirichlet([1, 1], 5)
    normal = Knots.unbounded(np.tile(SCORES, (h, 1)))
    paths = CopulaPaths(normal, own, weights, skipped, 60_000, 0)()
    shocks = np.vstack((np.eye(skipped + h), np.full(skipped + h, (N + 2) ** -0.5)))
    still = [replace(member, level=0, trend=0, drift=0) for member in plain]
    responses = np.array([[member.ahead(each)[skipped:] for each in shocks] for member in still])
    errors = np.einsum("km,msk->sk", weights, responses)
    errors /= np.linalg.norm(errors, axis=0)
    np.testing.assert_allclose(np.cov(paths.T), errors.T @ errors, atol=0.03)


def test_a_tail_is_stretched_to_its_extreme_within_limits():
    quantiles = np.array([[-1.0, 0, 1], [-4, 0, 4], [-0.1, 0, 0.1]])
    shapes = np.array([[-1.0, 0, 0], [0, 0, 1]])
    found = members.stretch_tails(quantiles, np.array([2.0, 2.5]), shapes, 1, 2.0, 3.0)
    assert_close(found, [[-4, 0, 5], [-8, 0, 8], [-0.6, 0, 0.6]])


@pytest.mark.parametrize("memory", [0.1, 0.9, 0.97, 1.0])
def test_quantiles_of_recent_values_are_the_same_from_many_origins_as_from_each_alone(memory):
    rng = np.random.default_rng(0)
    values = np.where(rng.random(900) < 0.1, np.nan, rng.normal(size=900).round(1))
    ticks, origins = np.arange(900), np.append(np.sort(rng.integers(0, 900, 150)), [500, 503])
    rule = 1, memory, 0, np.linspace(0.01, 0.99, 9), np.linspace(-1, 1, 9)
    together = members.phase_quantiles(values, ticks, origins, origins + 1, *rule)
    alone = [members.phase_quantiles(values, ticks, o, o + 1, *rule) for o in origins[:, None]]
    np.testing.assert_array_equal(together, np.concatenate(alone))
