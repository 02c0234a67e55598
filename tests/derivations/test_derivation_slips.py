"""Where the paper's text slips: the printed form fails a check that the corrected form passes."""

import definitions as by
import numpy as np
import pytest
from definitions import assert_close, problem
from scipy.special import expit, logsumexp, softmax

import reference as ref
from reference import gates
from reference.tree import log_leaf_probabilities
from reference.variational import star


@pytest.mark.parametrize("h", [[0.15], [-0.5, 0.5], [-2.0, 0.2, 3.0]])
def test_gates_cross_at_the_thresholds_only_with_the_slope_as_etas_last_term(h):
    M, C = len(h) + 1, 10

    def gaps_at_thresholds(eta):
        return np.array([(eta[m] - eta[m + 1]) @ [1, h[m]] for m in range(M - 1)])

    printed = np.zeros((M, 2))
    for m in reversed(range(M - 1)):
        # As printed, the intercept is on both sides of its own definition; this solves for it.
        intercept = (printed[m + 1, 0] + h[m] * printed[m + 1, 1]) / (1 + h[m])
        printed[m] = intercept, -C * (M - 1 - m)

    assert np.abs(gaps_at_thresholds(printed)).min() > 1
    assert_close(gaps_at_thresholds(ref.eta_from_thresholds(h, C)), 0)


def test_lemma_1_solves_equation_8_only_with_the_expectation_at_the_child():
    p = problem()
    state, _ = ref.fit(p.model, p.data, p.h, 1)
    belief, log_leaf = state.belief, log_leaf_probabilities(state.belief.tree)

    def path_posterior(node_of):
        def log_rho(s):
            rows = state.gates(s, p.data)
            for m in range(2):
                node = node_of(s, m)
                rows[m] += star(belief.leaf[node], log_leaf[node], p.data)
                rows[m] += logsumexp(log_rho((*s, m)), axis=0) if s == () else 0
            return rows

        log_pi = {s: np.log(softmax(log_rho(s), axis=0)) for s in state.W}
        return np.exp(by.along_paths(log_pi, 2, 2))

    log_joint = by.log_path_prior(state.W, p.data) + by.expected_path_likelihood(belief, p.data)
    expected = softmax(log_joint, axis=0)
    assert np.abs(path_posterior(lambda s, m: s) - expected).max() > 0.01
    assert_close(path_posterior(lambda s, m: (*s, m)), expected)


def test_zeta_averages_its_leaves_only_with_the_softmax_of_all_the_rows():
    """If every leaf forecasts 5, so must the tree."""
    prior = ref.make_prior(2, 1, 1.0, ref.normal_gamma(1, mu=5.0))
    W, row = {(): ref.eta_from_thresholds([0.15], 10)}, ref.Lags(K=0, D=1).next_row([1.0])

    def one_row_at_a_time(s, data):
        return np.log(expit(W[s] @ data.XL[0].T))

    assert abs(ref.zeta(prior, one_row_at_a_time, row) - 5) > 1
    assert_close(ref.zeta(prior, ref.soft_gates(W), row), 5)


def test_zeta_forecasts_the_next_value_only_with_the_regressors_of_t_plus_1():
    """The series alternates between 1 and -1, and the model knows that it does."""
    y, lags = [1.0, -1.0, 1.0, -1.0], ref.Lags(K=1, D=0)
    belief = ref.make_prior(2, 0, 0.0, ref.normal_gamma(2, mu=[0, -1]))
    assert ref.zeta(belief, ref.soft_gates({}), lags.data(y)[-1]) == -1
    assert ref.zeta(belief, ref.soft_gates({}), lags.next_row(y)) == 1


def test_a_full_newton_step_can_raise_e_where_the_guarded_step_lowers_it():
    """The paper's own start, C = 10 and L = I, on data that the gate does not separate."""
    eta = ref.eta_from_thresholds([0.0], 10)
    XL = np.column_stack([np.ones(100), np.tile([-1.0, 1.0], 50)])
    rest = XL, np.ones(100), np.full((2, 100), 0.5), eta, np.eye(2)
    before = gates.energy(eta, *rest)
    assert gates.energy(gates.newton_step(eta, *rest), *rest) > before + 1
    assert gates.energy(gates.guarded_newton_step(eta, *rest), *rest) < before - 1
