"""Eqs. (19) and (20) and Appendix C, against finite differences and a general optimiser."""

import definitions as by
import numpy as np
import pytest
from definitions import assert_close, problem
from scipy.optimize import minimize

import reference as ref
from reference import gates


@pytest.fixture(params=[(2, 2), (3, 2), (4, 4)], ids=str)
def node(request):
    """W_s, and the other arguments of E."""
    (M, width), n, rng = request.param, 15, np.random.default_rng(0)
    XL = np.column_stack([np.ones(n), rng.normal(size=(n, width - 1))])
    q_s, pi_s = rng.uniform(size=n), rng.dirichlet(np.ones(M), n).T
    W_s, eta = rng.normal(size=(2, M, width))
    return W_s, (XL, q_s, pi_s, eta, by.positive_definite(width, rng))


def central_differences(f, W_s, step=1e-5):
    moves = step * np.eye(W_s.size).reshape(-1, *W_s.shape)
    return np.array([(f(W_s + move) - f(W_s - move)) / (2 * step) for move in moves])


def test_the_gradient_matches_finite_differences_of_e(node):
    W_s, rest = node
    expected = central_differences(lambda W: gates.energy(W, *rest), W_s)
    assert_close(gates.gradient(W_s, *rest), expected, 1e-8)


def test_the_hessian_matches_finite_differences_of_the_gradient(node):
    W_s, rest = node
    XL, q_s, _, _, L = rest
    expected = central_differences(lambda W: gates.gradient(W, *rest), W_s)
    assert_close(gates.hessian(W_s, XL, q_s, L), expected, 1e-8)


def test_guarded_newton_steps_reach_the_minimum_that_bfgs_finds(node):
    W_s, rest = node
    found = minimize(
        lambda w: gates.energy(w.reshape(W_s.shape), *rest), W_s.ravel(), jac="3-point", tol=1e-8
    )
    for _ in range(8):
        W_s = gates.guarded_newton_step(W_s, *rest)
    assert_close(W_s.ravel(), found.x, 1e-6)


def test_a_change_of_one_gate_lowers_e_by_what_it_adds_to_vl_plus_ln_p_of_w():
    p, s = problem(M=3, gate="full"), (1,)
    state, _ = ref.fit(p.model, p.data, p.h, 1)
    U, eta, L = state.routing, p.model.eta[1], p.model.L
    q_path = by.path_posterior(U, p.prior.tree)

    def objective_plus_e(W_s):
        log_p = by.log_path_prior(state.W | {s: W_s}, p.data)
        bound = by.bound_by_definition(p.prior, state.belief, q_path, log_p, p.data)
        log_prior = -sum(shift @ L @ shift for shift in W_s - eta) / 2
        e = gates.energy(W_s, p.data.XL[1], U.q[s], np.exp(U.log_pi[s]), eta, L)
        return bound + log_prior + e

    other = np.random.default_rng(1).normal(size=eta.shape)
    assert_close(objective_plus_e(other), objective_plus_e(state.W[s]))
