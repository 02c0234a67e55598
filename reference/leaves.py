"""The Normal-Gamma autoregression at one node: eqs. (7), (11) to (15) and (18)."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import digamma, gammaln

from .data import Array

LOG_2PI = float(np.log(2 * np.pi))


@dataclass(frozen=True)
class NormalGamma:
    """Eq. (7): N(θ | μ, (τ Λ)⁻¹) Gam(τ | a, b), where b is a rate."""

    mu: Array
    Lambda: Array
    a: float
    b: float

    @cached_property
    def root(self) -> Array:
        """The triangular R with Λ⁻¹ = R Rᵀ."""
        return np.asarray(np.linalg.inv(np.linalg.cholesky(self.Lambda)).T, dtype=float)

    @cached_property
    def log_det(self) -> float:
        """ln |Λ|."""
        return float(-2 * np.log(self.root.diagonal()).sum())

    def leverage(self, XA: Array) -> Array:
        """xᵀ Λ⁻¹ x for each row x of XA."""
        whitened = XA @ self.root
        return np.asarray(np.einsum("ti,ti->t", whitened, whitened))


def normal_gamma(
    p: int, mu: ArrayLike = 0.0, Lambda: ArrayLike = 1.0, a: float = 1.0, b: float = 1.0
) -> NormalGamma:
    """Eq. (7) for p regressors. A scalar μ is repeated and a scalar Λ multiplies the identity."""
    Lambda = np.asarray(Lambda, dtype=float)
    matrix = Lambda if Lambda.ndim == 2 else Lambda * np.eye(p)
    return NormalGamma(np.full(p, mu, dtype=float), matrix, a, b)


def expected_log_likelihood(leaf: NormalGamma, x: Array, XA: Array) -> Array:
    """E ln N(x_t | θᵀ x_t^A, 1/τ) for each t: half of the braces in eq. (11)."""
    constant = -LOG_2PI + float(digamma(leaf.a) - np.log(leaf.b))
    return 0.5 * (constant - leaf.a / leaf.b * (x - XA @ leaf.mu) ** 2 - leaf.leverage(XA))


def Lambda_posterior(prior: NormalGamma, XA: Array, q_s: Array) -> Array:
    """Eq. (12): Λ'_s, where `q_s` is the diagonal of Q_s."""
    return prior.Lambda + (XA.T * q_s) @ XA


def mu_posterior(prior: NormalGamma, x: Array, XA: Array, q_s: Array, Lambda_s: Array) -> Array:
    """Eq. (13): μ'_s."""
    right = prior.Lambda @ prior.mu + XA.T @ (q_s * x)
    return np.asarray(np.linalg.solve(Lambda_s, right), dtype=float)


def a_posterior(prior: NormalGamma, q_s: Array) -> float:
    """Eq. (14): a'_s."""
    return prior.a + 0.5 * float(q_s.sum())


def b_posterior(prior: NormalGamma, x: Array, XA: Array, q_s: Array, mu_s: Array) -> float:
    """Eq. (15): b'_s, with the square completed so that no large terms cancel."""
    shift = mu_s - prior.mu
    return prior.b + 0.5 * float(q_s @ (x - XA @ mu_s) ** 2 + shift @ prior.Lambda @ shift)


def leaf_posterior(prior: NormalGamma, x: Array, XA: Array, q_s: Array) -> NormalGamma:
    """q(θ_s, τ_s) of Proposition 2, by eqs. (12) to (15)."""
    Lambda_s = Lambda_posterior(prior, XA, q_s)
    mu_s = mu_posterior(prior, x, XA, q_s, Lambda_s)
    b_s = b_posterior(prior, x, XA, q_s, mu_s)
    return NormalGamma(mu_s, Lambda_s, a_posterior(prior, q_s), b_s)


def log_gamma(prior: NormalGamma, posterior: NormalGamma, q_s: Array) -> float:
    """Eq. (18): ln gamma_s, the log evidence of the weighted data at one node."""
    return float(
        0.5 * (prior.log_det - posterior.log_det)
        + (prior.a * np.log(prior.b) - posterior.a * np.log(posterior.b))
        + (gammaln(posterior.a) - gammaln(prior.a))
        - 0.5 * q_s.sum() * LOG_2PI
    )


def student_t(leaf: NormalGamma, XA: Array) -> tuple[Array, Array, float]:
    """Location and scale for each row, and degrees of freedom, of x_t with θ, τ integrated out."""
    return XA @ leaf.mu, np.sqrt(leaf.b / leaf.a * (1 + leaf.leverage(XA))), 2 * leaf.a
