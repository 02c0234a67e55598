"""The hard tree, the Normal-Gamma kernel and the tree recursions, against the reference."""

from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from problems import (
    assert_close,
    assert_same_belief,
    assert_same_mixture,
    problems,
    series,
    stored_nodes,
)

import reference
from reference.tree import log_tree_probability
from softbct import BCTAR, NormalGamma


@given(problems(soft=False))
def test_evidence_and_every_stored_node_equal_the_reference(problem):
    model = problem.hard().fit(*problem.rows())
    belief, log_evidence = reference.hard_fit(problem.model.prior, problem.data, problem.h)
    assert_close(model.log_evidence_, log_evidence)
    assert_same_belief(model, belief)


@given(problems(soft=False))
def test_the_map_tree_is_as_probable_as_the_references(problem):
    tree = problem.hard().fit(*problem.rows()).map_tree()
    belief, _ = reference.hard_fit(problem.model.prior, problem.data, problem.h)
    _, probability = reference.map_tree(belief.tree)
    assert_close(tree.probability / probability, 1)
    assert_close(log_tree_probability(belief.tree, list(tree.leaves)), np.log(probability))
    for path, leaf in tree.leaves.items():
        assert_close(leaf.coef, belief.leaf[path].mu)
        assert_close(leaf.variance, belief.leaf[path].b / belief.leaf[path].a)


@given(problems(soft=False), st.sampled_from(["posterior", "map"]))
def test_the_forecast_is_the_references_mixture(problem, predict_with):
    model = problem.hard(predict_with=predict_with).fit(*problem.rows(stop=-1))
    belief, _ = reference.hard_fit(problem.model.prior, problem.data[:-1], problem.h)
    if predict_with == "map":
        belief = reference.given_map_tree(belief)
    expected = reference.predictive(belief, reference.hard_gates(problem.h), problem.data[-1])
    assert_same_mixture(model.predict(X=problem.rows(-1)[1]), expected)


@given(problems(soft=False))
def test_updates_equal_the_references_batch(problem):
    model = problem.hard().fit(*problem.rows(stop=-4))
    model.update(*problem.rows(-4, -3)).update(*problem.rows(-3))
    belief, log_evidence = reference.hard_fit(problem.model.prior, problem.data, problem.h)
    assert_close(model.log_evidence_, log_evidence)
    assert_same_belief(model, belief)


def test_a_value_equal_to_a_threshold_goes_to_the_lower_child():
    y = [1.0, 0.0, 1.0, 2.0, 1.0, 5.0]
    model = BCTAR(order=0, max_depth=1, thresholds=[1.0], split_prob=1).fit(y)
    assert model.regime_probabilities().argmax(axis=1).tolist() == [0, 0, 0, 1, 0]


@pytest.mark.parametrize(("n_children", "depth"), [(3, 10), (2, 30), (2, 64)])
def test_stored_nodes_follow_the_data_not_the_full_tree(n_children, depth):
    thresholds = [-0.2, 0.3][: n_children - 1]
    model = BCTAR(n_children=n_children, max_depth=depth, thresholds=thresholds).fit(series(1000))
    assert len(stored_nodes(model)) == model.n_nodes_ < 8 * 1000


@pytest.mark.parametrize("level", [1e9, -1e10])
def test_a_high_level_keeps_its_digits(level):
    """Against exact rational arithmetic on the same floats."""
    y = level + series(60)
    rows = [
        [Fraction(1), Fraction(y[t - 1]), Fraction(y[t - 2]), Fraction(y[t])] for t in range(2, 60)
    ]
    gram = [[sum(r[i] * r[j] for r in rows) + (i == j < 3) for j in range(4)] for i in range(4)]
    for k in range(3):
        gram[k] = [entry / gram[k][k] for entry in gram[k]]
        for i in set(range(4)) - {k}:
            gram[i] = [a - gram[i][k] * b for a, b in zip(gram[i], gram[k], strict=True)]
    mean = gram[0][3] + gram[1][3] * Fraction(y[-1]) + gram[2][3] * Fraction(y[-2])
    variance = (1 + gram[3][3] / 2) / (1 + Fraction(58, 2))

    model = BCTAR(max_depth=0, leaf_prior=NormalGamma()).fit(y)
    assert model.predict().mean[0] == pytest.approx(float(mean), abs=4 * np.spacing(abs(level)))
    assert model.map_tree().leaves[()].variance == pytest.approx(float(variance), rel=1e-9)
