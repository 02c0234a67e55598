"""The search for thresholds."""

from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
from hypothesis import assume, given
from problems import assert_close, problems, series

import reference
from softbct import BCTAR, Leaf, SoftBCT, Split, Tree
from softbct._ext import kernels


@given(problems(soft=False))
def test_the_incremental_scan_equals_the_reference_at_every_candidate(problem):
    M, D = problem.shared["n_children"], problem.shared["max_depth"]
    if D == 0:
        return
    ensemble = problem.hard().fit(*problem.rows())._state.ensemble
    model, table = ensemble.posteriors[0].compiled, ensemble.table
    order = np.argsort(problem.y)
    scan = kernels.Scan(model, table, model.usable(table), order, 0, 0, D)
    middle = len(order) // 2
    candidates = np.array(list(combinations(problem.y[order][max(middle - 3, 0) :][:6], M - 1)))
    expected = [reference.hard_fit(problem.model.prior, problem.data, h)[1] for h in candidates]
    assert_close(scan.log_evidence(candidates), expected)


@pytest.mark.parametrize(("M", "n"), [(2, 150), (3, 45)])
@pytest.mark.parametrize("decimals", [1, 12])
def test_the_search_finds_the_references_best(M, n, decimals):
    y = np.diff(np.cumsum(series(n).round(decimals)))
    prior = reference.make_prior(M, 3, 2.0**-M, reference.normal_gamma(3))
    data = reference.Lags(K=2, D=3).data(y)
    _, best = reference.search_thresholds(prior, data, reference.threshold_candidates(y))
    model = BCTAR(n_children=M, max_depth=3).fit(y)
    assert_close(model.log_evidence_, best)
    start = SoftBCT(n_children=M, max_depth=3).fit(y).thresholds_
    np.testing.assert_array_equal(start, model.thresholds_)


@pytest.mark.parametrize("truth", [[0.3], [-0.4, 0.5]])
def test_coarse_to_fine_finds_the_true_thresholds_of_a_long_series(truth):
    leaves = [Leaf([0.4, 0.5], 0.5), Leaf([-0.3, -0.6], 0.2), Leaf([-0.6, 0.3], 1.0)]
    tree = Tree({(m,): leaves[m] for m in range(len(truth) + 1)}, {(): Split(truth)})
    model = BCTAR(order=1, n_children=len(truth) + 1, max_depth=2).fit(tree.simulate(30_000))
    np.testing.assert_allclose(model.thresholds_, truth, atol=0.005)


def test_too_few_distinct_values_still_give_rising_thresholds():
    model = BCTAR(n_children=4, max_depth=2).fit([0, 1] * 20)
    assert model.thresholds_[0] == 0.5
    assert (np.diff(model.thresholds_) > 0).all()


@given(problems(children=(2,), soft=False))
def test_thresholds_by_depth_are_the_best_of_their_candidates_from_the_root_down(problem):
    D, data = problem.shared["max_depth"], problem.data
    assume(D > 0)
    candidates = problem.h + np.sort(np.random.default_rng(D).uniform(-0.6, 0.6, (D, 3)))
    candidates[:, 1] = problem.h

    def evidence(by_depth):
        shifted = replace(data, Z=data.Z - by_depth[:, None])
        return reference.hard_fit(problem.model.prior, shifted, [0.0])[1]

    ensemble = problem.hard().fit(*problem.rows())._state.ensemble
    model, table = ensemble.posteriors[0].compiled, ensemble.table
    found = kernels.best_by_depth(model, table, candidates)
    for d in range(D):
        assert found[d] in candidates[d]
        each = {h: evidence(np.r_[found[:d], h, candidates[d + 1 :, 1]]) for h in candidates[d]}
        assert each[found[d]] >= max(each.values()) - 2e-6
