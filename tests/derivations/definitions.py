"""Small problems, and the model's definitions evaluated on them by brute force.

Nothing here uses a recursion or a conjugate update of the paper: sums run over every tree and
every path, and integrals are quadratures or scipy's densities.
"""

from dataclasses import dataclass, replace
from functools import cache
from itertools import product

import numpy as np
from scipy import stats
from scipy.special import log_softmax, logsumexp, xlogy

import reference as ref


@dataclass(frozen=True)
class Problem:
    y: np.ndarray
    lags: ref.Lags
    data: ref.Data
    h: np.ndarray
    model: ref.Model

    @property
    def prior(self):
        return self.model.prior


def positive_definite(size, rng):
    factor = rng.normal(size=(size, size))
    return factor @ factor.T / size + 0.5 * np.eye(size)


def problem(M=2, D=2, K=1, n=12, gate="lag", C=1.5, seed=0):
    """A problem with no special values: full Λ and L, μ off zero, and a g for each node."""
    rng = np.random.default_rng(seed)
    lags = ref.Lags(K=K, D=D, gate=gate)
    y = rng.normal(size=lags.context + n)
    leaf = ref.NormalGamma(rng.normal(0, 0.5, K + 1), positive_definite(K + 1, rng), 2.5, 0.8)
    prior = ref.make_prior(M, D, lambda s: rng.uniform(0.4, 0.9), leaf)
    h = np.linspace(-1, 1.2, M + 1)[1:-1]
    eta = lags.eta(h, C)
    model = ref.Model(prior, eta, positive_definite(eta.shape[2], rng))
    return Problem(y, lags, lags.data(y), h, model)


def every_tree(M, D, s=()):
    """Each regular subtree below s, as the list of its leaves."""
    if len(s) == D:
        return [[s]]
    below = product(*(every_tree(M, D, (*s, m)) for m in range(M)))
    return [[s], *([leaf for part in parts for leaf in part] for parts in below)]


def every_path(M, D):
    return list(product(range(M), repeat=D))


def inner_nodes(leaves):
    return {s[:d] for s in leaves for d in range(len(s))}


def tree_probability(tree, leaves):
    """Eq. (6), as a plain product."""
    splits = np.prod([tree.g(s) for s in inner_nodes(leaves)])
    return splits * np.prod([1 - tree.g(s) for s in leaves])


def passes(path, s):
    return path[: len(s)] == s


def along_paths(log_factor, M, D):
    """The sum down each path of a (M, n) term per inner node, (paths, n)."""
    return np.array(
        [sum(log_factor[path[:d]][path[d]] for d in range(D)) for path in every_path(M, D)]
    )


def log_path_prior(W, data):
    """Eq. (3): ln p(U_t = path), (paths, n)."""
    factors = {s: log_softmax(W_s @ data.XL[len(s)].T, axis=0) for s, W_s in W.items()}
    return along_paths(factors, len(W[()]), len(data.XL))


def path_posterior(routing, tree):
    """q(U_t = path), (paths, n)."""
    return np.exp(along_paths(routing.log_pi, tree.M, tree.D))


def log_marginal(leaf, x, XA):
    """ln p(x) under one leaf: scipy's multivariate t."""
    if len(x) == 0:
        return 0.0
    shape = leaf.b / leaf.a * (np.eye(len(x)) + XA @ np.linalg.solve(leaf.Lambda, XA.T))
    return stats.multivariate_t(XA @ leaf.mu, shape, df=2 * leaf.a).logpdf(x)


def log_normal_gamma(leaf, theta, tau):
    """The density (7) at rows of θ and values of τ."""
    unit = stats.multivariate_normal(cov=np.linalg.inv(leaf.Lambda))
    normal = unit.logpdf((theta - leaf.mu) * np.sqrt(tau)[:, None]) + len(leaf.mu) * np.log(tau) / 2
    return normal + stats.gamma.logpdf(tau, leaf.a, scale=1 / leaf.b)


def log_likelihood(theta, tau, data):
    """The density (4) at rows of θ and values of τ, for each time step, (points, n)."""
    return stats.norm.logpdf(data.x, theta @ data.XA.T, tau[:, None] ** -0.5)


def sample_normal_gamma(leaf, size, rng):
    tau = stats.gamma.rvs(leaf.a, scale=1 / leaf.b, size=size, random_state=rng)
    unit = rng.multivariate_normal(np.zeros(len(leaf.mu)), np.linalg.inv(leaf.Lambda), size)
    return leaf.mu + unit / np.sqrt(tau)[:, None], tau


def sigma_points(cov):
    """Points whose plain average of any cubic is its expectation under N(0, cov)."""
    root = np.linalg.cholesky(len(cov) * cov).T
    return np.vstack([root, -root])


def normal_gamma_rule(leaf):
    """θ, τ and weights that integrate a quadratic in θ: sigma points by a trapezoid in ln τ."""
    log_tau, step = np.linspace(-18, 4, 221, retstep=True)
    tau = np.exp(log_tau) * leaf.a / leaf.b
    weight = stats.gamma.pdf(tau, leaf.a, scale=1 / leaf.b) * tau * step
    unit = sigma_points(np.linalg.inv(leaf.Lambda))
    theta = (leaf.mu + unit / np.sqrt(tau)[:, None, None]).reshape(-1, len(leaf.mu))
    return theta, np.repeat(tau, len(unit)), np.repeat(weight, len(unit)) / len(unit)


def expected_path_likelihood(belief, data):
    """E ln p(x_t | U_t = path, T, θ, τ) under the belief, (paths, n)."""
    M, D = belief.tree.M, belief.tree.D
    at_node = {}
    for s, leaf in belief.leaf.items():
        theta, tau, weight = normal_gamma_rule(leaf)
        at_node[s] = weight @ log_likelihood(theta, tau, data)
    total = np.zeros((M**D, len(data)))
    for leaves in every_tree(M, D):
        rows = [at_node[s] for path in every_path(M, D) for s in leaves if passes(path, s)]
        total += tree_probability(belief.tree, leaves) * np.array(rows)
    return total


def belief_divergence(belief, prior):
    """KL(q(T, θ, τ) ‖ p(T, θ, τ))."""
    at_node = {}
    for s, leaf in belief.leaf.items():
        *point, weight = normal_gamma_rule(leaf)
        log_ratio = log_normal_gamma(leaf, *point) - log_normal_gamma(prior.leaf[s], *point)
        at_node[s] = weight @ log_ratio
    total = 0.0
    for leaves in every_tree(prior.tree.M, prior.tree.D):
        q, p = tree_probability(belief.tree, leaves), tree_probability(prior.tree, leaves)
        total += xlogy(q, q / p) + q * sum(at_node[s] for s in leaves)
    return total


def bound_by_definition(prior, belief, q_path, log_p_path, data):
    """VL = E ln p(x, U, T, θ, τ | W) - E ln q, for any q(T, θ, τ) and any q(U)."""
    fit = q_path * (expected_path_likelihood(belief, data) + log_p_path) - xlogy(q_path, q_path)
    return fit.sum() - belief_divergence(belief, prior)


def log_likelihood_of_routes(prior, data):
    """Every U, as a path index per time step, and ln p(x | U) with T, θ, τ summed out."""
    M, D = prior.tree.M, prior.tree.D
    paths = every_path(M, D)
    trees = [(T, np.log(tree_probability(prior.tree, T))) for T in every_tree(M, D)]

    @cache
    def marginal(s, times):
        return log_marginal(prior.leaf[s], data.x[list(times)], data.XA[list(times)])

    def given(U):
        times = {s: tuple(t for t, u in enumerate(U) if passes(paths[u], s)) for s in prior.leaf}
        terms = [log_p + sum(marginal(s, times[s]) for s in T) for T, log_p in trees]
        return np.logaddexp.reduce(terms)

    routes = list(product(range(len(paths)), repeat=len(data)))
    return np.array(routes), np.array([given(U) for U in routes])


def exact_log_evidence(prior, log_p_path, data):
    """ln p(x | W), by a sum over every tree and every route of every time step."""
    routes, log_p_x = log_likelihood_of_routes(prior, data)
    return logsumexp(log_p_x + log_p_path[routes, np.arange(len(data))].sum(axis=1))


def nudged_beliefs(belief, size):
    """The belief with each of its parameters in turn moved a little, up and down."""
    for step in (size, -size):
        for s in belief.tree.inner:
            log_odds = belief.tree.log_odds | {s: belief.tree.log_odds[s] + step}
            yield replace(belief, tree=replace(belief.tree, log_odds=log_odds))
        for s, leaf in belief.leaf.items():
            for name in ("mu", "Lambda", "a", "b"):
                moved = replace(leaf, **{name: getattr(leaf, name) + step})
                yield replace(belief, leaf=belief.leaf | {s: moved})


def nudged_paths(q_path, size):
    """q(U) with each path's probability at each time step in turn moved a little."""
    for step, index in product((size, -size), np.ndindex(q_path.shape)):
        moved = q_path.copy()
        moved[index] *= np.exp(step)
        yield moved / moved.sum(axis=0)


def assert_sample_mean(draws, expected):
    """The mean over the first axis is within four standard errors of `expected`."""
    error = draws.std(axis=0) / np.sqrt(len(draws))
    np.testing.assert_array_less(np.abs(draws.mean(axis=0) - expected), 4 * error)


def assert_close(actual, expected, tolerance=1e-10):
    np.testing.assert_allclose(actual, expected, rtol=tolerance, atol=tolerance, equal_nan=False)


def assert_same_belief(actual, expected, tolerance=1e-10):
    for s, leaf in expected.leaf.items():
        assert_close(actual.tree.log_odds[s], expected.tree.log_odds[s], tolerance)
        for name in ("mu", "Lambda", "a", "b"):
            assert_close(getattr(actual.leaf[s], name), getattr(leaf, name), tolerance)
