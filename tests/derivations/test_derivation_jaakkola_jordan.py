"""Remark 4: the Gaussian posterior of the gates, against the definition of its bound."""

from dataclasses import replace
from itertools import product

import definitions as by
import numpy as np
import pytest
from definitions import assert_close, problem
from scipy import stats
from scipy.special import expit, log_expit, logsumexp, softmax

import reference as ref
from reference import jaakkola_jordan as jj


def pointwise_bound(z, xi):
    """Bishop's eq. (10.144), with λ from his eq. (10.150)."""
    return np.log(expit(xi)) + (z - xi) / 2 - (expit(xi) - 0.5) / (2 * xi) * (z**2 - xi**2)


def log_path_bound(p, v, xi):
    """The expectation under q(v) of the bound on ln p(U_t = path), by quadrature."""
    factors = {}
    for s, v_s in v.items():
        z = (v_s.mean + by.sigma_points(v_s.cov)) @ p.data.XL[len(s)].T
        factors[s] = [pointwise_bound(sign * z, xi[s]).mean(axis=0) for sign in (1, -1)]
    return by.along_paths(factors, 2, p.prior.tree.D)


def bound_by_definition(p, belief, q_path, v, xi):
    total = by.bound_by_definition(p.prior, belief, q_path, log_path_bound(p, v, xi), p.data)
    for s, v_s in v.items():
        eta = p.model.eta[len(s)]
        prior = stats.multivariate_normal(eta[0] - eta[1], 2 * np.linalg.inv(p.model.L))
        total += prior.logpdf(v_s.mean + by.sigma_points(v_s.cov)).mean()
        total += stats.multivariate_normal(v_s.mean, v_s.cov).entropy()
    return total


@pytest.fixture(scope="module")
def swept():
    """A problem, the states before and after a sweep, and that sweep's q(U), ξ and bound."""
    p = problem(n=5, gate="full")
    old, _ = ref.jj_fit(p.model, p.data, p.h, 1)
    new, bound = ref.jj_sweep(p.model, old, p.data)
    xi = {s: jj.best_xi(v_s, p.data.XL[len(s)]) for s, v_s in old.v.items()}
    return p, old, new, by.path_posterior(new.routing, p.prior.tree), xi, bound


@pytest.mark.parametrize("xi", [0.0, 1e-6, 0.5, 3.0, 40.0, 1000.0])
def test_the_pointwise_bound_lies_below_ln_sigma_and_touches_it_at_xi(xi):
    z = np.concatenate([[xi, -xi], np.linspace(-60, 60, 241)])
    sure = jj.Gaussian(np.ones(1), np.zeros((1, 1)))
    gap = log_expit([z, -z]) - jj.expected_log_sigma(sure, np.full(len(z), xi), z[:, None])
    assert gap.min() > -1e-12
    assert_close(gap[:, :2], 0, 1e-12)


def test_the_reported_bound_equals_its_definition(swept):
    p, _, new, q_path, xi, bound = swept
    assert_close(bound, bound_by_definition(p, new.belief, q_path, new.v, xi))


def test_no_nearby_xi_has_a_higher_bound(swept):
    p, old, _, q_path, xi, _ = swept
    best = np.sum(q_path * log_path_bound(p, old.v, xi))
    for s, t, step in product(xi, range(len(p.data)), (1e-3, -1e-3)):
        other = xi | {s: xi[s] + step * np.eye(len(p.data))[t]}
        assert np.sum(q_path * log_path_bound(p, old.v, other)) < best


def test_q_of_u_is_the_optimum_over_every_path(swept):
    p, old, _, q_path, xi, _ = swept
    log_joint = log_path_bound(p, old.v, xi) + by.expected_path_likelihood(old.belief, p.data)
    assert_close(q_path, softmax(log_joint, axis=0))


def test_no_nearby_q_of_tree_and_leaves_has_a_higher_bound(swept):
    p, _, new, q_path, xi, bound = swept
    for other in by.nudged_beliefs(new.belief, 1e-3):
        assert bound_by_definition(p, other, q_path, new.v, xi) < bound


def test_no_nearby_q_of_v_has_a_higher_bound(swept):
    p, _, new, q_path, xi, bound = swept
    for (s, v_s), step in product(new.v.items(), (1e-3, -1e-3)):
        axes = np.eye(len(v_s.mean))
        others = [replace(v_s, mean=v_s.mean + step * u) for u in axes]
        others += [replace(v_s, cov=v_s.cov + step * np.outer(u, u)) for u in [*axes, sum(axes)]]
        for other in others:
            assert bound_by_definition(p, new.belief, q_path, new.v | {s: other}, xi) < bound


@pytest.mark.parametrize("seed", range(3))
def test_the_bound_lies_below_the_evidence_with_w_integrated_out(seed):
    p = problem(D=1, n=4, seed=seed)
    # Gauss-Hermite over all four weights of eq. (5), so the reduction to v is not assumed.
    nodes, weights = np.polynomial.hermite_e.hermegauss(14)
    index = np.array(list(product(range(14), repeat=4)))
    log_weight = np.log(weights / weights.sum())[index].sum(axis=1)
    root = np.linalg.cholesky(np.linalg.inv(p.model.L))
    logits = (p.model.eta[0] + nodes[index].reshape(-1, 2, 2) @ root.T) @ p.data.XL[0].T
    log_sigma = logits - logsumexp(logits, axis=1, keepdims=True)
    routes, log_p_x = by.log_likelihood_of_routes(p.prior, p.data)
    log_p_routes = log_sigma[:, routes, np.arange(4)].sum(axis=2)
    log_evidence = logsumexp(log_weight[:, None] + log_p_routes + log_p_x)

    assert max(ref.jj_fit(p.model, p.data, p.h, 30)[1]) < log_evidence


def test_a_tight_prior_on_w_gives_the_fit_with_point_gates():
    p = problem()
    model = replace(p.model, L=1e10 * p.model.L)
    assert_close(ref.jj_fit(model, p.data, p.h, 4)[1], ref.fit(model, p.data, p.h, 4)[1], 1e-8)


def test_the_mean_of_w_is_the_prior_conditioned_on_the_mean_of_v(swept):
    p, _, new, _, _, _ = swept
    width = len(p.model.L)
    cov, difference = np.kron(np.eye(2), np.linalg.inv(p.model.L)), np.kron([1, -1], np.eye(width))
    gain = cov @ difference.T @ np.linalg.inv(difference @ cov @ difference.T)
    for s, v_s in new.v.items():
        eta = p.model.eta[len(s)].ravel()
        assert_close(new.W[s].ravel(), eta + gain @ (v_s.mean - difference @ eta))


@pytest.mark.parametrize("gate", ["lag", "full"])
@pytest.mark.parametrize("C", [1.5, 30])
def test_no_sweep_lowers_the_bound(gate, C):
    p = problem(D=3, n=40, gate=gate, C=C)
    _, history = ref.jj_fit(p.model, p.data, p.h, 20)
    assert np.diff(history).min() > -1e-9
    assert history[-1] > history[0]


def test_more_than_two_children_are_refused():
    p = problem(M=3)
    with pytest.raises(ValueError, match="needs M = 2"):
        ref.jj_start(p.model, p.data, p.h)
