"""Soft-BCT's learning algorithm: sweeps on a training series, then one point at a time."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .data import Array, Data
from .gates import Gates, guarded_newton_step, log_prior_ratio, soft_gates
from .hard import hard_fit
from .tree import Node
from .variational import Belief, Routing, lower_bound, update_belief, update_routing

MAX_ROUNDS = 50
ROUND_TOLERANCE = 1e-8


@dataclass(frozen=True)
class Model:
    """The priors: (6) and (7) in `prior`, and (5) as η, (D, M, J + 1), and the matrix L."""

    prior: Belief
    eta: Array
    L: Array


@dataclass(frozen=True)
class State:
    """What has been learned: q(T, θ, τ), W, and the q(U) of the last sweep, if there was one."""

    belief: Belief
    W: dict[Node, Array]
    routing: Routing | None = None

    @property
    def gates(self) -> Gates:
        """The gates that forecasts and sequential learning use."""
        return soft_gates(self.W)


def start(model: Model, data: Data, h: ArrayLike) -> State:
    """Experiment 1: the posterior of BCT-AR with thresholds h, and W = η."""
    W = {s: model.eta[len(s)] for s in model.prior.tree.inner}
    return State(hard_fit(model.prior, data, h)[0], W)


def update_gates(model: Model, W: dict[Node, Array], U: Routing, data: Data) -> dict[Node, Array]:
    """Toward eq. (10): one guarded Newton step at every inner node."""
    return {
        s: guarded_newton_step(
            W_s, data.XL[len(s)], U.q[s], np.exp(U.log_pi[s]), model.eta[len(s)], model.L
        )
        for s, W_s in W.items()
    }


def objective(
    model: Model, W: dict[Node, Array], log_phi_root: float, routing: Routing, data: Data
) -> float:
    """What eq. (10) maximises, less a constant: VL + ln p(W) - ln p(η)."""
    log_prior = sum(log_prior_ratio(W_s, model.eta[len(s)], model.L) for s, W_s in W.items())
    return lower_bound(log_phi_root, routing, soft_gates(W), data) + log_prior


def sweep(model: Model, state: State, data: Data) -> tuple[State, float]:
    """Update q(U), then q(T, θ, τ), then W. The objective is taken after the step on W."""
    routing = update_routing(state.belief, state.gates, data)
    belief, log_phi_root = update_belief(model.prior, routing.q, data)
    W = update_gates(model, state.W, routing, data)
    return State(belief, W, routing), objective(model, W, log_phi_root, routing, data)


def fit(model: Model, data: Data, h: ArrayLike, n_sweeps: int) -> tuple[State, list[float]]:
    """The state after `n_sweeps` sweeps from BCT-AR, and the objective of each sweep."""
    state, history = start(model, data, h), []
    for _ in range(n_sweeps):
        state, value = sweep(model, state, data)
        history.append(value)
    return state, history


def learn_point(last: Belief, gates: Gates, row: Data) -> Belief:
    """Experiment 2: learn one row, with the last posterior as both the prior and the start."""
    belief, previous = last, None
    for _ in range(MAX_ROUNDS):
        q = update_routing(belief, gates, row).q
        belief, _ = update_belief(last, q, row)
        weights = np.concatenate(list(q.values()))
        if previous is not None and np.abs(weights - previous).max() <= ROUND_TOLERANCE:
            break
        previous = weights
    return belief


def update(belief: Belief, gates: Gates, data: Data) -> Belief:
    """Sequential learning of each row in turn, with the gates fixed."""
    for t in range(len(data)):
        belief = learn_point(belief, gates, data[t])
    return belief
