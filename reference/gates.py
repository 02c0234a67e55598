"""The softmax gate at one node: eqs. (3), (5), (19) and (20).

W_s and η have shape (M, J + 1). Anything per child and time step has shape (M, n).
"""

from collections.abc import Callable, Mapping

import numpy as np
from numpy.typing import ArrayLike

from .data import Array, Data, Indices
from .tree import Node

Gates = Callable[[Node, Data], Array]
"""The log probability of each child of a node, for each row, before the target is seen."""

MAX_HALVINGS = 30
DESCENT_SLACK = 1e-10


def log_normalise(v: Array) -> tuple[Array, Array]:
    """v - ln Σ_m exp v_m, and ln Σ_m exp v_m, summing over the first axis."""
    top = v.max(axis=0)
    shifted = v - top
    log_sum = np.log(np.exp(shifted).sum(axis=0))
    return shifted - log_sum, top + log_sum


def log_sigma(W_s: Array, XL: Array) -> Array:
    """The factors of eq. (3): ln sigma_m(W_s x_t^L)."""
    return log_normalise(W_s @ XL.T)[0]


def hard_child(h: ArrayLike, z: Array) -> Indices:
    """The child that BCT-AR gives each value. One equal to a threshold goes to the lower child."""
    return np.searchsorted(np.atleast_1d(h), z, side="left")


def soft_gates(W: Mapping[Node, Array]) -> Gates:
    """The gates of eq. (3)."""
    return lambda s, data: log_sigma(W[s], data.XL[len(s)])


def hard_gates(h: ArrayLike) -> Gates:
    """BCT-AR's splits, as gates whose probabilities are 0 and 1."""
    m = np.arange(np.size(h) + 1)[:, None]
    return lambda s, data: np.where(m == hard_child(h, data.Z[len(s)]), 0.0, -np.inf)


def log_prior_ratio(W_s: Array, eta: Array, L: Array) -> float:
    """Eq. (5): ln p(W_s) - ln p(η)."""
    return -0.5 * float(np.sum((W_s - eta) @ L * (W_s - eta)))


def energy(W_s: Array, XL: Array, q_s: Array, pi_s: Array, eta: Array, L: Array) -> float:
    """Eq. (20): E(w_s)."""
    return -float(np.sum(q_s * pi_s * log_sigma(W_s, XL))) - log_prior_ratio(W_s, eta, L)


def gradient(W_s: Array, XL: Array, q_s: Array, pi_s: Array, eta: Array, L: Array) -> Array:
    """Appendix C: the gradient of (20), the rows of W_s end to end."""
    sigma = np.exp(log_sigma(W_s, XL))
    return np.ravel(-(q_s * (pi_s - sigma)) @ XL + (W_s - eta) @ L)


def hessian(W_s: Array, XL: Array, q_s: Array, L: Array) -> Array:
    """Appendix C: the Hessian of (20), in M by M blocks."""
    M, width = W_s.shape
    sigma = np.exp(log_sigma(W_s, XL))
    H = np.empty((M, width, M, width))
    for m in range(M):
        for k in range(m + 1):
            delta = float(m == k)
            block = (XL.T * (q_s * sigma[k] * (delta - sigma[m]))) @ XL + delta * L
            H[m, :, k] = H[k, :, m] = block
    return H.reshape(M * width, M * width)


def newton_step(W_s: Array, XL: Array, q_s: Array, pi_s: Array, eta: Array, L: Array) -> Array:
    """Eq. (19) as printed: a full step, which can raise E."""
    step = np.linalg.solve(hessian(W_s, XL, q_s, L), gradient(W_s, XL, q_s, pi_s, eta, L))
    return np.asarray(W_s - step.reshape(W_s.shape), dtype=float)


def guarded_newton_step(
    W_s: Array, XL: Array, q_s: Array, pi_s: Array, eta: Array, L: Array
) -> Array:
    """Eq. (19), halved until E does not rise. If no halving is enough, W_s stays."""
    step = newton_step(W_s, XL, q_s, pi_s, eta, L) - W_s
    old = energy(W_s, XL, q_s, pi_s, eta, L)
    for halvings in range(MAX_HALVINGS + 1):
        new = W_s + step * 0.5**halvings
        if energy(new, XL, q_s, pi_s, eta, L) - old <= DESCENT_SLACK:
            return new
    return W_s
