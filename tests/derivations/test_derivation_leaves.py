"""Eqs. (11) to (15) and (18), against quadrature, scipy's multivariate t and Monte Carlo."""

import definitions as by
import numpy as np
import pytest
from definitions import assert_close, problem
from scipy.special import logsumexp

import reference as ref
from reference import leaves
from reference.tree import log_leaf_probabilities
from reference.variational import star


def weighted_problem(K):
    p = problem(D=0, K=K, n=6)
    return p.prior.leaf[()], p.data, np.random.default_rng(1).uniform(size=6)


def test_gamma_is_the_integral_of_the_prior_times_the_weighted_likelihood():
    prior, data, q_s = weighted_problem(K=1)
    # θ = u / √τ keeps the integrand's width in u the same at every τ.
    u, du = np.linspace(-11, 11, 74, retstep=True)
    log_tau, dlog_tau = np.linspace(-8, 3.5, 70, retstep=True)
    u0, u1, log_tau = (axis.ravel() for axis in np.meshgrid(u, u, log_tau))
    tau = np.exp(log_tau)
    theta = np.column_stack([u0, u1]) / np.sqrt(tau)[:, None]
    integrand = by.log_normal_gamma(prior, theta, tau) + by.log_likelihood(theta, tau, data) @ q_s
    # The Jacobians, 1/τ for θ and τ for ln τ, cancel.
    integral = logsumexp(integrand) + np.log(du**2 * dlog_tau)

    posterior = leaves.leaf_posterior(prior, data.x, data.XA, q_s)
    assert_close(leaves.log_gamma(prior, posterior, q_s), integral, 1e-9)


@pytest.mark.parametrize("K", [0, 1, 4])
def test_the_leaf_posterior_is_the_prior_times_the_weighted_likelihood_over_gamma(K):
    prior, data, q_s = weighted_problem(K)
    theta, tau = by.sample_normal_gamma(prior, 50, np.random.default_rng(2))
    posterior = leaves.leaf_posterior(prior, data.x, data.XA, q_s)
    assert_close(
        by.log_normal_gamma(posterior, theta, tau) + leaves.log_gamma(prior, posterior, q_s),
        by.log_normal_gamma(prior, theta, tau) + by.log_likelihood(theta, tau, data) @ q_s,
    )


def test_the_completed_square_equals_equation_15_as_printed():
    prior, data, q_s = weighted_problem(K=3)
    new = leaves.leaf_posterior(prior, data.x, data.XA, q_s)
    squares = prior.mu @ prior.Lambda @ prior.mu + q_s @ data.x**2 - new.mu @ new.Lambda @ new.mu
    assert_close(new.b, prior.b + squares / 2)


@pytest.mark.parametrize("K", [0, 1, 4])
@pytest.mark.parametrize(("D", "g"), [(0, 0.5), (2, 0.0)])
def test_a_root_only_tree_has_the_evidence_of_scipys_multivariate_t(K, D, g):
    p = problem(D=D, K=K)
    leaf = p.prior.leaf[()]
    model = ref.Model(ref.make_prior(2, D, g, leaf), p.model.eta, p.model.L)
    expected = by.log_marginal(leaf, p.data.x, p.data.XA)
    assert_close(ref.hard_fit(model.prior, p.data, p.h)[1], expected)
    assert_close(ref.fit(model, p.data, p.h, 2)[1], [expected, expected])


def test_lemma_3_star_is_the_monte_carlo_mean_of_its_definition():
    p, rng, size = problem(n=4), np.random.default_rng(3), 100_000
    belief = ref.fit(p.model, p.data, p.h, 1)[0].belief
    every = by.every_tree(2, 2)
    drawn = rng.choice(len(every), size, p=[by.tree_probability(belief.tree, T) for T in every])
    log_leaf = log_leaf_probabilities(belief.tree)
    for s, leaf in belief.leaf.items():
        is_leaf = np.array([s in T for T in every])[drawn]
        log_density = by.log_likelihood(*by.sample_normal_gamma(leaf, size, rng), p.data)
        by.assert_sample_mean(is_leaf[:, None] * log_density, star(leaf, log_leaf[s], p.data))
