"""Members with and without a running scale: their weights, mixtures and paths."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from problems import assert_close, problems, series
from scipy import stats
from test_filters import channels_of

import reference
from reference.ensemble import in_sample, in_units_of, member_weights, pooled
from reference.filters import Filter, run_filters
from softbct import BCTAR, NormalGamma, SoftBCT
from softbct._ext import kernels
from softbct._fitting.inference import fit_hard
from softbct._legacy.averaged import draw_by_weight
from softbct._spec.layout import column_array
from softbct._state import readout
from softbct._state.band import Guards
from softbct._state.ensemble import Ensemble, Member, Weighting
from softbct._state.simulation import simulate

LAGS = reference.Lags(K=1, D=2)
PRIOR = reference.make_prior(2, 2, 0.25, reference.normal_gamma(2))
PREHISTORY = np.array([[np.nan, 1.0, 1.0]])
MEMBERS = [([0.0], False), ([0.0], True), ([0.4], True)]
"""Each one's thresholds, and whether its noise follows the running scale."""


def running_scale(gain):
    """Channel 1 is |y|, and channel 2 a smoothed `gain` times that."""
    size = Filter([(1.0, 0, 0)], 0.0, "absolute sum", "missing")
    return [size, Filter([(0.3 * gain, 1, 0), (0.7, 2, 1)], 0.02, "sum", at_gap=2)]


def ensemble_of(y, members, filters, *weighting):
    channels = channels_of(filters, PREHISTORY)
    table, layouts = kernels.Table(channels), []
    table.append(y[:, None].copy())
    for thresholds, scaled in members:
        plain = BCTAR(order=1, max_depth=2, thresholds=thresholds).fit(y)._state.ensemble
        scale = column_array([(2, 1)] * scaled)
        layouts.append(replace(plain.members[0].layout, n_channels=3, scale_column=scale))
    posteriors = [fit_hard(layout, table)[0] for layout in layouts]
    return Ensemble(channels, list(map(Member, layouts)), posteriors, *weighting)


def reference_mixtures(y, n_learned, rows):
    """Per member, the mixtures of `rows` after learning y[:n_learned]. Row t is y[t]."""
    data = LAGS.data(y)
    running = run_filters(running_scale(1), PREHISTORY, y[:, None])[2:-1, 2]
    whole = np.flatnonzero(~np.isnan(data.x + data.Z.sum(axis=0))[: n_learned - 2])
    found, rows = [], np.array(rows) - 2
    for h, scaled in MEMBERS:
        scale = running if scaled else np.ones(len(data))
        belief, _ = reference.hard_fit(PRIOR, in_units_of(scale, data)[whole], h)
        found.append(in_sample(belief, reference.hard_gates(h), data[rows], scale[rows]))
    return found


@settings(max_examples=15)
@given(
    st.integers(0, 1000),
    st.sampled_from([0.3, 1.0]),
    st.sampled_from([0.9, 1.0]),
    st.sampled_from([0.2, 5.0]),
    st.booleans(),
)
def test_weights_and_pooled_forecasts_follow_the_reference(seed, rate, memory, worst, gap):
    y, start = series(52, seed), np.random.default_rng(seed).normal(size=3)
    y[44] = np.nan if gap else y[44]
    ensemble = ensemble_of(y[:40], MEMBERS, running_scale(1), start, Weighting(rate, memory, worst))
    found = ensemble.learn(y[40:, None].copy(), True).logpdf(y[40:])
    log_densities, expected = np.empty((0, 3)), np.full(12, np.nan)
    for t in range(40, 52):
        if not np.isnan(y[t - 2 : t + 1]).any():
            each = [mixtures[0] for mixtures in reference_mixtures(y, t, [t])]
            weights = member_weights(start, log_densities, rate, memory, worst)
            expected[t - 40] = pooled(each, weights).logpdf(y[t])
            log_densities = np.vstack([log_densities, [m.logpdf(y[t]) for m in each]])
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-9)
    assert_close(ensemble.weights, member_weights(start, log_densities, rate, memory, worst))


@settings(max_examples=10)
@given(st.integers(0, 1000))
def test_in_sample_mixtures_pool_the_members_by_their_current_weights(seed):
    y, weights = series(30, seed), np.random.default_rng(seed).dirichlet([1, 1, 1])
    found = ensemble_of(y, MEMBERS, running_scale(1), np.log(weights)).in_sample().logpdf(y)
    rows = zip(*reference_mixtures(y, 30, range(2, 30)), strict=True)
    expected = [pooled(each, weights).logpdf(x) for each, x in zip(rows, y[2:], strict=True)]
    np.testing.assert_allclose(found, [np.nan, np.nan, *expected], rtol=0, atol=1e-9)


@settings(max_examples=20)
@given(problems(children=(2, 3)), st.booleans())
def test_in_sample_forecasts_are_the_references(problem, soft):
    data = problem.data
    assume(len(data) < 70)
    if soft:
        state, _ = reference.fit(problem.model, data, problem.h, 2)
        model, belief, gates = problem.soft(2), state.belief, state.gates
    else:
        assume(problem.gates["gate_order"] is None and problem.gates["gate"] == "lag")
        belief, _ = reference.hard_fit(problem.model.prior, data, problem.h)
        model, gates = problem.hard(), reference.hard_gates(problem.h)
    expected = in_sample(belief, gates, data, np.ones(len(data)))
    found = model.fit(*problem.rows()).predict_in_sample()
    context = problem.lags.context
    assert np.isnan(found.mean[:context]).all()
    assert_close(found.mean[context:], [each.mean for each in expected], 1e-8)
    densities = [each.logpdf(x) for each, x in zip(expected, data.x, strict=True)]
    assert_close(found.logpdf(problem.y)[context:], densities, 1e-8)


def test_the_density_of_a_scaled_member_integrates_to_one_in_the_series_units():
    y = series(40)
    ensemble = ensemble_of(y, [([0.0], True)], running_scale(8))
    grid = np.linspace(-40, 40, 4001)
    last = ensemble.in_sample().take(np.full(len(grid), 39))
    assert ensemble.recent(2)[0, 2] > 2
    assert np.exp(last.logpdf(grid)).sum() * 0.02 == pytest.approx(1, abs=1e-3)


def test_a_paths_running_scale_stops_at_twice_its_recent_maximum():
    """The scale grows by a tenth at every step, whatever the path does."""
    growing = [Filter([], 0.0, "sum", "zero"), Filter([(1.1, 2, 1)], 0.0, "sum", at_gap=2)]
    y = np.random.default_rng(0).normal(size=12) * 1.1 ** np.arange(12)
    ensemble = ensemble_of(y, [([1e9], True)], growing)
    _, steps = simulate(ensemble, np.empty((20, 0)), 1, 0, Guards())
    noise = steps.components[:, 2]
    np.testing.assert_allclose(noise / noise[0], np.minimum(1.1 ** np.arange(20), 2))


def test_paths_that_spread_far_wider_than_the_noise_give_a_smooth_density():
    """After 400 steps of a random walk, one step's noise is a twentieth of the paths' spread."""
    y = np.cumsum(np.random.default_rng(0).normal(size=4000))
    walk = NormalGamma(mean=1, precision=1e12)
    model = BCTAR(order=1, max_depth=0, intercept=False, leaf_prior=walk).fit(y)
    forecast = model.predict(400, n_paths=200)
    centres = forecast.paths[:, -2]
    width = 0.15 * np.diff(np.percentile(centres, [16, 84]))[0] / 2
    for x in y[-1] + np.array([-40, 3, 55]):
        expected = stats.norm.pdf(x, centres, width).mean()
        assert np.exp(forecast.logpdf(x)[-1]) == pytest.approx(expected, rel=1e-3)


def test_a_scaled_members_paths_start_from_its_exact_one_step_forecast():
    y = series(200)
    ensemble = ensemble_of(y, [([0.0], True)], running_scale(8))
    paths, _ = simulate(ensemble, np.empty((1, 0)), 4000, 0, Guards())
    exact = ensemble.learn(np.zeros((1, 1)), True)
    assert paths.mean() == pytest.approx(exact.mean()[0], abs=0.02 * exact.std()[0])
    assert paths.std() == pytest.approx(exact.std()[0], rel=0.05)


def test_a_scaled_members_leaf_shows_the_noise_of_the_next_value():
    y = series(200)
    scale = run_filters(running_scale(8), PREHISTORY, y[:, None])[2:, 2]
    belief, _ = reference.hard_fit(PRIOR, in_units_of(scale[:-1], LAGS.data(y)), [0.0])
    tree = readout.map_tree(ensemble_of(y, [([0.0], True)], running_scale(8)), 0)
    for path, leaf in tree.leaves.items():
        assert_close(leaf.variance, scale[-1] ** 2 * belief.leaf[path].b / belief.leaf[path].a)


def test_members_draw_different_paths_and_any_slice_of_them_is_a_fair_sample():
    """Paths are drawn member by member, in mirrored pairs."""
    ensemble = ensemble_of(series(200), [([0.0], False)] * 2, running_scale(1), np.zeros(2))
    paths = simulate(ensemble, np.empty((1, 0)), 2000, 0, Guards(), draw_by_weight)[0][:, 0]
    assert len(np.unique(paths)) == 2000
    assert abs(np.corrcoef(paths[::2], paths[1::2])[0, 1]) < 0.1


@pytest.mark.parametrize("foreseen", [0.5, -3.0])
def test_a_forecast_made_with_any_inputs_does_not_change_what_is_learned_next(foreseen):
    y, x = series(60), np.random.default_rng(0).normal(size=(60, 1))
    fitted = BCTAR(order=1, max_depth=2, thresholds=[0.0]).fit(y + x[:, 0], x)._state.ensemble
    layouts = [replace(fitted.members[0].layout, thresholds=np.full((2, 1), h)) for h in (0.0, 1.0)]
    weights = []
    for forecasts in False, True:
        table = fitted.copy().table
        posteriors = [fit_hard(layout, table)[0] for layout in layouts]
        committee = kernels.Committee(posteriors, [0.0, 0.0], 1, 1, 5, 50)
        if forecasts:
            committee.next_mixture(np.array([foreseen]))
        committee.learn(np.array([[0.3, 0.5]]), False)
        weights.append(committee.weights.tolist())
    assert weights[0] == weights[1] != [0.5, 0.5]


def test_in_one_round_a_row_is_learned_with_the_weights_that_the_last_posterior_gives_it():
    y = series(60)
    model = SoftBCT(max_depth=2, thresholds=[0.0], prune=0, tol=0, max_iter=3).fit(y[:-1])
    (posterior,), nodes = model._state.ensemble.posteriors, np.arange(7)
    posterior.table.append(y[-1:, None].copy())
    expected = kernels.row_weights(posterior, nodes, 59, 60)[0]
    posterior.table.truncate(59)
    before = np.array([posterior.node(s)["mass"] for s in nodes])
    kernels.Committee([posterior], [0.0], 0, 1, 0, 1).learn(y[-1:, None].copy(), False)
    assert_close([posterior.node(s)["mass"] for s in nodes], before + expected)
