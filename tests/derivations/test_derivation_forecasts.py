"""ζ, the one-step mixture and the samplers, against enumeration and Monte Carlo."""

import definitions as by
import numpy as np
import pytest
from definitions import assert_close, assert_sample_mean, problem
from scipy import stats

import reference as ref


@pytest.fixture(params=[(2, 3, "lag"), (3, 2, "full")], ids=str)
def fitted(request):
    M, D, gate = request.param
    p = problem(M, D, K=2, n=20, gate=gate, seed=2)
    return p, ref.fit(p.model, p.data, p.h, 2)[0], p.lags.next_row(p.y)


def enumerated_weights(state, row, trees):
    """P(each node produces the value), over the given trees and every path."""
    tree = state.belief.tree
    p_path = np.exp(by.log_path_prior(state.W, row)[:, 0])
    weights = dict.fromkeys(tree.nodes, 0.0)
    for T in trees:
        for s in T:
            reach = p_path @ [by.passes(path, s) for path in by.every_path(tree.M, tree.D)]
            weights[s] += by.tree_probability(tree, T) * reach
    return {s: weight / sum(weights.values()) for s, weight in weights.items() if weight > 0}


def test_the_mixture_weights_sum_over_every_tree_and_path(fitted):
    p, state, row = fitted
    expected = enumerated_weights(state, row, by.every_tree(p.prior.tree.M, p.prior.tree.D))
    mixture = ref.predictive(state.belief, state.gates, row)
    assert mixture.nodes == sorted(expected)
    assert_close(mixture.weights, [expected[s] for s in mixture.nodes])
    assert_close(mixture.mean, ref.zeta(state.belief, state.gates, row))


def test_the_map_forecast_mixes_the_leaves_of_the_best_tree_alone(fitted):
    p, state, row = fitted
    M, D = p.prior.tree.M, p.prior.tree.D
    tree = ref.make_prior(M, D, lambda s: 0.95 if s in [(), (1,)] else 0.1, None).tree
    state = ref.State(ref.Belief(tree, state.belief.leaf), state.W)
    best = max(by.every_tree(M, D), key=lambda T: by.tree_probability(tree, T))
    expected = enumerated_weights(state, row, [best])
    mixture = ref.predictive(ref.given_map_tree(state.belief), state.gates, row)
    assert mixture.nodes == best
    assert_close(mixture.weights, [expected[s] for s in best])


def test_zeta_and_the_mixtures_cdf_match_monte_carlo_from_the_definition(fitted):
    p, state, row = fitted
    rng = np.random.default_rng(1)
    weights = enumerated_weights(state, row, by.every_tree(p.prior.tree.M, p.prior.tree.D))
    parts = []
    for s, size in zip(weights, rng.multinomial(400_000, list(weights.values())), strict=True):
        theta, tau = by.sample_normal_gamma(state.belief.leaf[s], size, rng)
        parts.append(rng.normal(theta @ row.XA[0], tau**-0.5))
    draws, grid = np.concatenate(parts), [-3, -1, 0, 1, 3]

    mixture = ref.predictive(state.belief, state.gates, row)
    assert_sample_mean(draws, ref.zeta(state.belief, state.gates, row))
    assert_sample_mean(draws[:, None] <= grid, [mixture.cdf(x) for x in grid])


def test_the_hard_predictive_density_is_the_ratio_of_evidences():
    p = problem(M=3)
    belief, before = ref.hard_fit(p.prior, p.data[:-1], p.h)
    mixture = ref.predictive(belief, ref.hard_gates(p.h), p.data[-1])
    assert_close(mixture.logpdf(p.y[-1]), ref.hard_fit(p.prior, p.data, p.h)[1] - before)


def test_the_first_step_of_the_paths_follows_the_one_step_mixture(fitted):
    p, state, row = fitted
    rng, grid = np.random.default_rng(2), [-3, -1, 0, 1, 3]
    paths = ref.draw_paths(state.belief, state.gates, p.lags, p.y, 2, 100_000, rng)
    mixture = ref.predictive(state.belief, state.gates, row)
    assert_sample_mean(paths[:, 0], mixture.mean)
    assert_sample_mean(paths[:, :1] <= grid, [mixture.cdf(x) for x in grid])


def test_hard_paths_follow_the_exact_joint_predictive():
    """Each value's probability integral transform, given the path so far, is uniform."""
    lags, rng, h = ref.Lags(K=1, D=2), np.random.default_rng(3), [0.2]
    y, X = [0.5, -0.4], np.array([[0.0], [0.0], [1.0], [-2.0], [0.5]])
    prior = ref.make_prior(2, 2, 0.6, ref.normal_gamma(3, mu=[0.3, 0.5, -1], Lambda=0.5, a=2))
    gates = ref.hard_gates(h)
    transforms = []
    for path in ref.draw_paths(prior, gates, lags, y, 3, 600, rng, X[2:]):
        data = lags.data([*y, *path], X)
        beliefs = [ref.hard_fit(prior, data[:t], h)[0] for t in range(3)]
        transforms.append(
            [ref.predictive(beliefs[t], gates, data[t]).cdf(path[t]) for t in range(3)]
        )
    for step in np.transpose(transforms):
        assert stats.kstest(step, "uniform").pvalue > 1e-3


def test_drawn_trees_have_the_frequencies_of_equation_6():
    prior, size = problem(D=2).prior, 50_000
    leaves = ref.draw_trees(prior, size, np.random.default_rng(4))
    is_leaf = {s: np.isin(np.arange(size), leaf.draws) for s, leaf in leaves.items()}
    for T in by.every_tree(2, 2):
        is_this_tree = np.all([is_leaf[s] == (s in T) for s in is_leaf], axis=0)
        assert_sample_mean(is_this_tree, by.tree_probability(prior.tree, T))


def test_drawn_gates_have_the_mean_and_covariance_of_equation_5():
    model, rng = problem(D=1).model, np.random.default_rng(5)
    shifts = np.concatenate([ref.draw_W(model, rng)[()] - model.eta[0] for _ in range(5000)])
    assert_sample_mean(shifts, 0)
    assert_sample_mean(shifts[:, :, None] * shifts[:, None, :], np.linalg.inv(model.L))


def test_a_simulated_series_follows_equations_3_and_4():
    leaves = {(0,): ([0.8, 0.3], 4.0), (1,): ([-0.6, -0.4], 1.0)}
    gates = ref.soft_gates({(): np.array([[0.5, -2.0], [0.0, 0.0]])})
    y = ref.simulate(leaves, gates, ref.Lags(K=1, D=1), [0.0], 2000, np.random.default_rng(6))
    lag, x = y[:-1], y[1:]
    left = 1 / (1 + np.exp(2 * lag - 0.5))
    transform = left * stats.norm.cdf(x, 0.8 + 0.3 * lag, 0.5)
    transform += (1 - left) * stats.norm.cdf(x, -0.6 - 0.4 * lag, 1.0)
    assert stats.kstest(transform, "uniform").pvalue > 1e-3
