"""Eqs. (6), (16) and (17) and the MAP tree, against a list of every tree."""

import numpy as np
import pytest
from definitions import assert_close, every_tree, inner_nodes, tree_probability
from scipy.special import logsumexp

from reference import tree as trees

SHAPES = [(2, 0), (2, 1), (2, 3), (3, 2), (4, 2)]


@pytest.fixture(params=[(*shape, seed) for shape in SHAPES for seed in range(4)], ids=str)
def case(request):
    """A prior, a log evidence per node, every tree, and each tree's log joint probability."""
    M, D, seed = request.param
    rng = np.random.default_rng(seed)
    choices = [0.0, 1.0, 1.0, 0.6] if seed == 3 else rng.uniform(0.3, 0.95, 50)
    prior = trees.tree_prior(M, D, lambda s: rng.choice(choices))
    # Evidences near exp(-2000) underflow unless the recursion stays in logs.
    log_gamma = {s: rng.normal() - 2000 / M ** len(s) for s in prior.nodes}
    every = every_tree(M, D)
    with np.errstate(divide="ignore"):
        log_prior = np.log([tree_probability(prior, T) for T in every])
    return prior, log_gamma, every, log_prior + [sum(log_gamma[s] for s in T) for T in every]


def normalised(log_joint):
    return np.exp(log_joint - logsumexp(log_joint))


def test_the_prior_over_trees_sums_to_one(case):
    prior, _, every, _ = case
    assert_close(sum(np.exp(trees.log_tree_probability(prior, T)) for T in every), 1)


def test_g_can_be_given_per_depth_or_per_node():
    per_depth = trees.tree_prior(2, 2, [0.9, 0.2])
    per_node = trees.tree_prior(2, 2, {(): 0.9, (0,): 0.2, (1,): 0.7}.get)
    leaves = [(0, 0), (0, 1), (1,)]
    assert_close(trees.log_tree_probability(per_depth, leaves), np.log(0.9 * 0.2 * 0.8))
    assert_close(trees.log_tree_probability(per_node, leaves), np.log(0.9 * 0.2 * 0.3))


def test_phi_at_the_root_is_the_sum_over_every_tree(case):
    prior, log_gamma, _, log_joint = case
    assert_close(trees.tree_posterior(prior, log_gamma)[1][()], logsumexp(log_joint), 1e-13)


def test_the_product_of_g_primes_is_each_trees_posterior(case):
    prior, log_gamma, every, log_joint = case
    posterior, _ = trees.tree_posterior(prior, log_gamma)
    assert_close([tree_probability(posterior, T) for T in every], normalised(log_joint))


def test_g_prime_is_the_posterior_probability_of_a_split_given_the_node(case):
    prior, log_gamma, every, log_joint = case
    posterior, _ = trees.tree_posterior(prior, log_gamma)
    for s in prior.nodes:
        split = normalised(log_joint) @ [s in inner_nodes(T) for T in every]
        stop = normalised(log_joint) @ [s in T for T in every]
        assert_close(posterior.g(s) * (split + stop), split)


def test_leaf_probabilities_add_up_the_trees_with_that_leaf(case):
    prior, log_gamma, every, log_joint = case
    log_leaf = trees.log_leaf_probabilities(trees.tree_posterior(prior, log_gamma)[0])
    for s in prior.nodes:
        assert_close(np.exp(log_leaf[s]), normalised(log_joint) @ [s in T for T in every])


def test_the_map_tree_is_the_most_probable_of_every_tree(case):
    prior, log_gamma, every, log_joint = case
    leaves, probability = trees.map_tree(trees.tree_posterior(prior, log_gamma)[0])
    assert leaves == every[np.argmax(log_joint)]
    assert_close(probability, normalised(log_joint).max())


def test_a_split_that_is_certain_to_machine_precision_can_be_unlearned():
    prior = trees.tree_prior(2, 1, 0.25)
    certain, _ = trees.tree_posterior(prior, {(): -900.0, (0,): 0.0, (1,): 0.0})
    undone, _ = trees.tree_posterior(certain, {(): 900.0, (0,): 0.0, (1,): 0.0})
    assert certain.g(()) == 1
    assert_close(undone.g(()), 0.25)
