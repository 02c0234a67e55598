"""The arithmetic of `AutoSoftBCT`'s members, against the reference's."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from problems import assert_close, history_of, targets_of
from scipy import stats

from reference import recipe as reference
from softbct._ext import horizons, members
from softbct._ext.horizons import Column
from softbct._recipe.copula import CopulaPaths
from softbct._recipe.members.running_means import RunningMeans
from softbct._recipe.members.smoothers import SIZE_TO_SD, Smoothers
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


@given(rngs)
def test_a_projection_equals_running_the_recursion_forward(rng):
    (own, plain), values = smoothers_of(rng), gappy(rng)
    states = history_of(values).follow(own)
    origins, steps = rng.integers(0, N, 6), rng.integers(1, 15, 6)
    found = horizons.project(own.dynamics, own.coefs, states, origins, steps)
    for (m, member), (i, origin) in product(enumerate(plain), enumerate(origins)):
        still, k = replace(member, level=0, trend=0, drift=0), steps[i]
        for value in values[: origin + 1]:
            member = member.after(value)
        mean = member.ahead(np.zeros(k), own.dynamics[m, 4])[-1]
        squares = np.sum(still.ahead(np.eye(k)[0]) ** 2)
        assert_close(found[:, m, i], [mean, squares, still.ahead(np.ones(k))[-1]])


@given(rngs, st.booleans())
def test_the_best_smoother_has_the_smallest_residuals(rng, centred):
    values, trials = gappy(rng), rng.uniform(0.1, 0.9, (4, 3))
    losses = []
    for trial in trials:
        _, level, trend, found = horizons.best_smoother(values, trial[None], centred, 10)
        member, residuals = reference.Smoother(*trial, 0, np.empty(0), level, trend), []
        for value in values:
            residuals.append(value - member.expected())
            member = member.after(value)
        np.testing.assert_allclose(found, residuals, atol=1e-9)
        losses.append(np.nansum(np.abs(found[1:] - centred * np.nanmean(found[1:]))))
    assert horizons.best_smoother(values, trials, centred, 10)[0] == np.argmin(losses)


@given(rngs)
def test_the_scales_loss_is_the_laplace_log_loss(rng):
    sizes, (memory, share) = rng.exponential(size=N) ** 2, rng.random((2, 1))
    spread, usual = (reference.running_mean(sizes, 2.0, x)[:-1] for x in (memory[0], 0.97))
    scale = share * spread + (1 - share) * usual
    expected = np.sum(np.log(scale / 2) + np.minimum(sizes / scale, 6))
    assert_close(horizons.scale_losses(sizes, 2.0, memory, share, 0.97), [[expected]])


@given(rngs)
def test_the_ridge_has_the_most_evidence_of_all_shrinkages_and_orders(rng):
    X = np.column_stack((np.ones(N), rng.normal(size=(N, 5))))
    y = X[:, :3] @ rng.normal(size=3) + rng.normal(size=N)
    firmness, shrinkages, costs = rng.uniform(1, 5, 6), np.array([0.1, 1, 10]), rng.random(3)
    options = []
    for (shrinkage, cost), size in product(zip(shrinkages, costs, strict=True), range(1, 7)):
        penalty = firmness * np.append(1, np.full(5, shrinkage)) * (X**2).mean(axis=0)
        coef, evidence = reference.ridge(X[:, :size], y, penalty[:size])
        options.append((evidence - cost - 0.1 * size, coef))
    rows = np.column_stack((X, y))
    found, _ = horizons.choose_ridge(rows.T @ rows, N, firmness, shrinkages, costs, 0.1)
    assert_close(found, max(options, key=lambda option: option[0])[1], 1e-8)


@given(rngs)
def test_stability_agrees_with_the_roots(rng):
    coef, radius = rng.normal(0, 0.4, rng.integers(1, 7)), rng.uniform(0.7, 1)
    assert horizons.is_stable(coef, radius) == (np.abs(np.roots([1, *-coef])).max() < radius)


@given(rngs)
def test_sums_over_the_other_cycles(rng):
    cycles, memories = rng.normal(size=(rng.integers(1, 8), 3)), np.array([1, rng.random()])
    expected = [reference.other_cycles(cycles, memory) for memory in memories]
    assert_close(horizons.other_cycles(cycles, memories), expected)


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


@given(rngs, st.integers(0, 2))
def test_quantiles_at_a_phase_do_not_depend_on_the_other_forecasts(rng, reach):
    rows = gappy(rng), ticks_with_holidays(rng)
    origins = rng.integers(N - 9, N, 40)
    targets = rows[1][origins] + rng.integers(1, 9, 40)
    rule = 5, 0.8, reach, np.array([0.2, 0.9]), np.ones(2), True, rng.integers(0, 2, 15)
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


@given(rngs)
def test_a_mixtures_knots_are_at_their_levels(rng):
    weight, loc, scale = rng.dirichlet(np.ones(4)), rng.normal(size=4), rng.uniform(0.5, 2, 4)
    dof = rng.choice([5, 12, 300], 4)
    components = np.column_stack((weight, loc, scale, dof))
    (knots,) = horizons.mixture_knots(components, np.array([4]), SCORES)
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


@given(rngs)
def test_the_smoothers_spread_starts_at_the_present_size_and_fades_to_the_usual(rng):
    projected, states = (
        rng.exponential(size=(3, 2, 4)),
        rng.exponential(size=(9, 2, Column.N_COLUMNS)),
    )
    origins, steps, weights = rng.integers(0, 9, 4), rng.integers(1, 9, 4), rng.dirichlet([1, 1], 4)
    smoothers = Smoothers([], None, None, None, np.array([0, 0.8, 0]), 0.4, 0.0, 18, 0.3)
    found = smoothers.pool(projected, states, origins, steps, weights)
    for i, (means, squares, drifted) in enumerate(projected.transpose(2, 0, 1)):
        usual, size = states[origins[i], :, Column.USUAL], states[origins[i], :, Column.SCALE]
        sizes = [usual + (size - usual) * (0.8 + 0.2 * 0.4) ** k for k in range(steps[i])]
        variances = squares + drifted**2 / 20 + 0.3 * (drifted - 1) ** 2
        deviations = SIZE_TO_SD * np.mean(sizes, axis=0) * np.sqrt(variances)
        assert_close(found[:, i], reference.pooled(means, deviations, weights[i]))
