"""`update`, against the paper's wording: the last posterior replaces the prior."""

import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from problems import (
    MODELS,
    assert_same_belief,
    assert_same_forecast,
    assert_same_mixture,
    problems,
    series,
)

import reference
from softbct import BCTAR, SoftBCT


@pytest.mark.usefixtures("each_instruction_set")
@given(problem=problems())
def test_update_equals_replacing_the_prior_by_the_last_posterior(problem):
    model = problem.soft(1).fit(*problem.rows(stop=-3)).update(*problem.rows(-3, -1))
    state, _ = reference.fit(problem.model, problem.data[:-3], problem.h, 1)
    belief = reference.update(state.belief, state.gates, problem.data[-3:-1])
    assert_same_belief(model, belief)
    expected = reference.predictive(belief, state.gates, problem.data[-1])
    assert_same_mixture(model.predict(X=problem.rows(-1)[1]), expected)


@pytest.mark.parametrize("kind", MODELS)
def test_many_values_at_once_equal_one_at_a_time(kind):
    y = series(260)
    together, apart = kind().fit(y[:150]).update(y[150:]), kind().fit(y[:150])
    for value in y[150:]:
        apart.update(value)
    assert together.n_values_ == apart.n_values_ == 260
    assert_same_forecast(together, apart)


@pytest.mark.parametrize("kind", MODELS)
def test_predicting_and_reading_change_nothing(kind):
    y = series()
    used, untouched = kind().fit(y[:150]), kind().fit(y[:150])
    used.predict(5), used.summary(), used.regime_probabilities(), used.update([])
    assert_same_forecast(used.update(y[150:]), untouched.update(y[150:]))


@pytest.mark.parametrize("kind", MODELS)
def test_a_second_fit_forgets_the_first(kind):
    assert_same_forecast(kind().fit(series(seed=1)).fit(series()), kind().fit(series()))


@pytest.fixture(scope="module")
def million():
    return 1000 + np.tile(series(50_000), 20)


def test_a_million_updates_do_not_drift_from_least_squares(million):
    y = million
    model = BCTAR(max_depth=0).fit(y[:100]).update(y[100:])
    design = np.vstack([np.column_stack([np.ones(len(y) - 2), y[1:-1], y[:-2]]), np.eye(3)])
    coef, (residual,), *_ = np.linalg.lstsq(design, np.append(y[2:], np.zeros(3)), rcond=None)
    leaf = model.map_tree().leaves[()]
    np.testing.assert_allclose(leaf.coef, coef, rtol=1e-8)
    assert leaf.variance == pytest.approx((2 + residual) / len(y), rel=1e-10)


def test_a_million_soft_updates_keep_their_mass_and_a_bounded_tree(million):
    y = million - 1000
    model = SoftBCT(max_depth=2, thresholds=[0.0]).fit(y[:2000])
    tracemalloc.start()
    model.update(y[2000:])
    kept = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert kept < 100_000  # the values themselves live in the kernels' table
    assert model._state.ensemble.table.n_channels == 1
    leaves = model.map_tree().leaves
    assert sum(leaf.count for leaf in leaves.values()) == pytest.approx(len(y) - 2, rel=1e-10)
    assert leaves[0, 0].coef == pytest.approx([0.3, 0.6, -0.3], abs=0.05)
