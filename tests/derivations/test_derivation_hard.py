"""BCT-AR against enumeration, Remark 3, and the rows that a series becomes."""

import definitions as by
import numpy as np
import pytest
from definitions import assert_close, assert_same_belief, problem
from scipy.special import logsumexp

import reference as ref


def log_joint_of_every_tree(p, h):
    """ln p(T) p(x | T), with each context read straight from the series."""
    M, D = p.prior.tree.M, p.prior.tree.D
    times = range(p.lags.context, len(p.y))
    contexts = [tuple(int(np.sum(p.y[t - 1 - d] > np.array(h))) for d in range(D)) for t in times]
    marginal = {}
    for s, leaf in p.prior.leaf.items():
        rows = np.array([by.passes(context, s) for context in contexts])
        marginal[s] = by.log_marginal(leaf, p.data.x[rows], p.data.XA[rows])
    return [
        np.log(by.tree_probability(p.prior.tree, T)) + sum(marginal[s] for s in T)
        for T in by.every_tree(M, D)
    ]


@pytest.mark.parametrize(("M", "D"), [(2, 3), (3, 2)])
def test_bct_ar_has_the_evidence_and_tree_posterior_of_enumeration(M, D):
    p = problem(M, D)
    belief, log_evidence = ref.hard_fit(p.prior, p.data, p.h)
    log_joint = log_joint_of_every_tree(p, p.h)
    assert_close(log_evidence, logsumexp(log_joint))
    posterior = [by.tree_probability(belief.tree, T) for T in by.every_tree(M, D)]
    assert_close(posterior, np.exp(log_joint - logsumexp(log_joint)))


@pytest.mark.parametrize(("M", "D"), [(2, 3), (3, 2)])
def test_sequential_hard_learning_equals_the_batch(M, D):
    p = problem(M, D, n=30)
    batch, log_evidence = ref.hard_fit(p.prior, p.data, p.h)
    first, log_first = ref.hard_fit(p.prior, p.data[:10], p.h)
    both, log_rest = ref.hard_update(first, p.data[10:], p.h)
    assert_same_belief(both, batch)
    assert_close(log_first + log_rest, log_evidence)


@pytest.mark.parametrize("gate", ["lag", "full"])
@pytest.mark.parametrize(("M", "D"), [(2, 3), (3, 2)])
def test_steep_gates_give_bct_ar_in_fit_update_and_forecast(M, D, gate):
    p = problem(M, D, n=30, gate=gate, C=1e6)
    state, history = ref.fit(p.model, p.data[:20], p.h, 2)
    assert_close(history[-1], ref.hard_fit(p.prior, p.data[:20], p.h)[1])

    soft = ref.update(state.belief, state.gates, p.data[20:])
    hard, _ = ref.hard_fit(p.prior, p.data, p.h)
    assert_same_belief(soft, hard)
    row = p.lags.next_row(p.y)
    assert_close(ref.zeta(soft, state.gates, row), ref.zeta(hard, ref.hard_gates(p.h), row))


def test_the_search_returns_the_pair_of_highest_enumerated_evidence():
    p, grid = problem(M=3, n=25), [-0.8, -0.3, 0.1, 0.5, 0.9]
    pairs = [(low, high) for low in grid for high in grid if low < high]
    evidences = [logsumexp(log_joint_of_every_tree(p, h)) for h in pairs]
    h, log_evidence = ref.search_thresholds(p.prior, p.data, grid)
    assert tuple(h) == pairs[np.argmax(evidences)]
    assert_close(log_evidence, max(evidences))


def test_candidates_are_midpoints_in_the_middle_80_per_cent_without_rounding_ties():
    y = [-9, 0, 0.1 + 0.2, 0.3, 1, 1, 2, 2, 2, 4, 9]
    assert_close(ref.threshold_candidates(y), [0.15, 0.65, 1.5, 3])


def test_a_value_equal_to_a_threshold_goes_to_the_lower_child():
    data = ref.Lags(K=0, D=1).data([-1, 0, 0.5, 1, 2, 0])
    assert ref.hard_gates([0, 1])((), data).argmax(axis=0).tolist() == [0, 0, 1, 1, 2]


def test_the_lag_gate_cycles_through_its_lags_when_the_tree_is_deeper():
    data = ref.Lags(K=1, D=3, J=2).data([10, 11, 12], X=[[5], [6], [7]])
    assert data.x.tolist() == [12]
    assert data.XA.tolist() == [[1, 11, 7]]
    assert data.XL[:, 0].tolist() == [[1, 11], [1, 10], [1, 11]]
    assert data.Z[:, 0].tolist() == [11, 10, 11]


def test_the_full_gate_sees_every_lag_and_then_the_exogenous_columns():
    lags = ref.Lags(K=1, D=2, J=3, gate="full", intercept=False, exog_in_gates=True)
    row = lags.next_row([9, 10, 11, 12], X_next=[7])
    assert row.XA.tolist() == [[12, 7]]
    assert row.XL[:, 0].tolist() == [[1, 12, 11, 10, 7]] * 2
    assert lags.eta([0.5], 4, n_exog=1)[:, 0].tolist() == [[2, -4, 0, 0, 0], [2, 0, -4, 0, 0]]
