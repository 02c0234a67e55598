"""The reference on the paper's series, against figures from other programs and from Table I."""

import os
from pathlib import Path

import numpy as np
import pytest

import reference as ref

ZEROS = 10


def series(name):
    folder = os.environ.get("SOFTBCT_PAPER_DATA")
    if not folder:
        pytest.skip("SOFTBCT_PAPER_DATA does not name the folder with the paper's series")
    return np.loadtxt(Path(folder) / f"{name}.txt")


def rows(y, K, zeros=ZEROS):
    return ref.Lags(K=K, D=10).data(np.concatenate([np.zeros(zeros), y]))


def depth_10_prior(M, K, g, a_and_b):
    return ref.make_prior(M, 10, g, ref.normal_gamma(K + 1, a=a_and_b, b=a_and_b))


def sequential_mse(belief, test, h, condition=lambda belief: belief):
    errors = []
    for t in range(len(test)):
        errors.append(test.x[t] - ref.zeta(condition(belief), ref.hard_gates(h), test[t]))
        belief, _ = ref.hard_update(belief, test[t], h)
    return np.mean(np.square(errors))


@pytest.mark.parametrize(
    ("name", "K", "h", "n_train", "probability", "mse"),
    [
        ("unemp", 2, [0.15], 144, "0.691480", "0.0345306"),
        ("gnp", 2, [0.2], 145, "0.938776", "0.324181"),
        ("sim2", 1, [-0.5, 0.5], 250, "0.516204", "0.0348711"),
    ],
)
def test_bct_ar_gives_six_digits_of_its_authors_program(name, K, h, n_train, probability, mse):
    """The figures are the output of Papageorgiou and Kontoyiannis's C++ program."""
    M, data, split = len(h) + 1, rows(series(name), K, zeros=0), n_train - 10
    belief, _ = ref.hard_fit(depth_10_prior(M, K, 2.0 ** -(M - 1), 1), data[:split], h)
    assert f"{ref.map_tree(belief.tree)[1]:#.6g}" == probability
    assert f"{sequential_mse(belief, data[split:], h, ref.given_map_tree):#.6g}" == mse


def test_experiment_1_starts_as_in_a_separate_numpy_implementation():
    data = rows(series("unemp"), K=2)
    eta = ref.Lags(K=2, D=10).eta([0.15], C=10)
    model = ref.Model(depth_10_prior(2, 2, 0.25, 0.1), eta, np.eye(2))
    state, history = ref.fit(model, data, [0.15], 3)
    assert f"{ref.hard_fit(model.prior, data, [0.15])[1]:.6f}" == "-39.171732"
    assert [f"{value:.6f}" for value in history] == ["-36.047308", "-33.940379", "-32.778341"]
    assert ref.map_tree(state.belief.tree)[0] == [(0, 0), (0, 1), (1,)]


def test_the_search_on_unemp_finds_the_threshold_of_a_separate_numpy_implementation():
    y = series("unemp")
    y = y[: len(y) // 2]
    prior = depth_10_prior(2, 2, 0.25, 0.1)
    h, _ = ref.search_thresholds(prior, rows(y, K=2), ref.threshold_candidates(y))
    assert h == pytest.approx([0.2834], abs=1e-4)


@pytest.mark.parametrize(
    ("name", "K", "h", "published"), [("sim3", 5, -0.0858414, 0.998), ("gnp", 2, 0.453792, 0.377)]
)
def test_table_1_is_nearest_with_g_of_2_to_the_minus_m_and_ten_zeros(name, K, h, published):
    y = series(name)

    def miss(g, zeros):
        data = rows(y, K, zeros)
        split = len(data) - (len(y) - len(y) // 2)
        belief, _ = ref.hard_fit(depth_10_prior(2, K, g, 1), data[:split], [h])
        return abs(sequential_mse(belief, data[split:], [h]) - published)

    assert miss(0.25, ZEROS) < min(miss(0.5, ZEROS), miss(0.25, zeros=0))
