"""Propositions 1 and 2 and the lower bound, against the definition of VL."""

from dataclasses import replace

import definitions as by
import numpy as np
import pytest
from definitions import assert_close, problem
from scipy import stats
from scipy.special import softmax

import reference as ref

SHAPES = [(2, 1, "lag"), (2, 3, "lag"), (3, 2, "full")]


def half_sweep(p):
    """A state, then q(U), q(T, θ, τ) and the closed-form bound that follow from it."""
    state, _ = ref.fit(p.model, p.data, p.h, 1)
    routing = ref.update_routing(state.belief, state.gates, p.data)
    belief, log_phi = ref.update_belief(p.prior, routing.q, p.data)
    return state, routing, belief, ref.lower_bound(log_phi, routing, state.gates, p.data)


@pytest.mark.parametrize(("M", "D", "gate"), SHAPES)
def test_proposition_1_and_the_node_weights_match_equation_8_over_every_path(M, D, gate):
    p = problem(M, D, gate=gate)
    state, routing, _, _ = half_sweep(p)
    log_joint = by.log_path_prior(state.W, p.data)
    expected = softmax(log_joint + by.expected_path_likelihood(state.belief, p.data), axis=0)

    assert_close(by.path_posterior(routing, p.prior.tree), expected)
    for s in p.prior.tree.nodes:
        assert_close(routing.q[s], [by.passes(u, s) for u in by.every_path(M, D)] @ expected)


@pytest.mark.parametrize(("M", "D", "gate"), SHAPES)
def test_the_objective_is_vl_by_quadrature_plus_the_log_prior_ratio_of_w(M, D, gate):
    p = problem(M, D, gate=gate)
    state, history = ref.fit(p.model, p.data, p.h, 2)
    q_path, log_p = (
        by.path_posterior(state.routing, p.prior.tree),
        by.log_path_prior(state.W, p.data),
    )
    expected = by.bound_by_definition(p.prior, state.belief, q_path, log_p, p.data)
    for s, W_s in state.W.items():
        for w, eta in zip(W_s, p.model.eta[len(s)], strict=True):
            prior = stats.multivariate_normal(eta, np.linalg.inv(p.model.L))
            expected += prior.logpdf(w) - prior.logpdf(eta)
    assert_close(history[-1], expected)


def test_the_closed_form_bound_is_the_monte_carlo_mean_of_ln_p_over_q():
    p, rng, size = problem(n=6), np.random.default_rng(1), 100_000
    state, routing, belief, bound = half_sweep(p)
    q_path, log_p = by.path_posterior(routing, p.prior.tree), by.log_path_prior(state.W, p.data)
    U = np.column_stack([rng.choice(4, size, p=column) for column in q_path.T])
    log_ratio = (log_p - np.log(q_path))[U, np.arange(6)].sum(axis=1)

    every = by.every_tree(2, 2)
    q_tree = [by.tree_probability(belief.tree, T) for T in every]
    drawn = rng.choice(len(every), size, p=q_tree)
    for k, T in enumerate(every):
        here = drawn == k
        log_ratio[here] += np.log(by.tree_probability(p.prior.tree, T) / q_tree[k])
        for s in T:
            point = by.sample_normal_gamma(belief.leaf[s], here.sum(), rng)
            visits = np.array([by.passes(u, s) for u in by.every_path(2, 2)])[U[here]]
            log_ratio[here] += (
                by.log_normal_gamma(p.prior.leaf[s], *point)
                - by.log_normal_gamma(belief.leaf[s], *point)
                + np.sum(visits * by.log_likelihood(*point, p.data), axis=1)
            )
    by.assert_sample_mean(log_ratio, bound)


@pytest.mark.parametrize(("M", "D", "n"), [(2, 1, 7), (2, 2, 4), (3, 1, 5)])
def test_the_bound_lies_below_the_exact_evidence(M, D, n):
    p = problem(M, D, n=n)
    state, _, _, bound = half_sweep(p)
    assert bound < by.exact_log_evidence(p.prior, by.log_path_prior(state.W, p.data), p.data)


def test_the_bound_reaches_the_exact_evidence_when_the_gates_saturate():
    p = problem(n=4, C=1e6)
    state, _, _, bound = half_sweep(p)
    assert_close(bound, by.exact_log_evidence(p.prior, by.log_path_prior(state.W, p.data), p.data))


def test_no_nearby_q_of_u_has_a_higher_bound_than_proposition_1():
    p = problem(n=3)
    state, routing, _, _ = half_sweep(p)
    q_path, log_p = by.path_posterior(routing, p.prior.tree), by.log_path_prior(state.W, p.data)
    best = by.bound_by_definition(p.prior, state.belief, q_path, log_p, p.data)
    for other in by.nudged_paths(q_path, 1e-3):
        assert by.bound_by_definition(p.prior, state.belief, other, log_p, p.data) < best


def test_no_nearby_q_of_tree_and_leaves_has_a_higher_bound_than_proposition_2():
    p = problem(n=8)
    state, routing, belief, _ = half_sweep(p)
    q_path, log_p = by.path_posterior(routing, p.prior.tree), by.log_path_prior(state.W, p.data)
    best = by.bound_by_definition(p.prior, belief, q_path, log_p, p.data)
    for other in by.nudged_beliefs(belief, 1e-3):
        assert by.bound_by_definition(p.prior, other, q_path, log_p, p.data) < best


@pytest.mark.parametrize(("M", "D", "gate"), SHAPES)
@pytest.mark.parametrize("C", [1.5, 30])
def test_no_sweep_lowers_the_objective(M, D, gate, C):
    p = problem(M, D, n=40, gate=gate, C=C)
    _, history = ref.fit(replace(p.model, L=p.model.L / 100), p.data, p.h, 20)
    assert np.diff(history).min() > -1e-9
    assert history[-1] > history[0]


def test_sequential_learning_ends_at_the_optimum_for_the_last_posterior_as_prior():
    p = problem(D=1, n=4)
    state, _ = ref.fit(p.model, p.data[:-1], p.h, 2)
    row = p.data[-1]
    belief = ref.update(state.belief, state.gates, row)
    log_p = by.log_path_prior(state.W, row)
    q_path = softmax(log_p + by.expected_path_likelihood(belief, row), axis=0)
    best = by.bound_by_definition(state.belief, belief, q_path, log_p, row)
    # One round already comes close, so only a small nudge shows that the rounds converged.
    for other in by.nudged_beliefs(belief, 1e-5):
        assert by.bound_by_definition(state.belief, other, q_path, log_p, row) < best
