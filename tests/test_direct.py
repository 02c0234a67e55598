"""The direct member's fit and forecasts, against the reference."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from problems import assert_close
from scipy import stats

from reference import direct as reference
from reference.recipe import histogram_leaf_chances, shape_at
from softbct._ext import members
from softbct._recipe.members.direct import DirectFit, _fit_horizon
from softbct._recipe.members.error_shapes import ShapeTree, fit_shapes, student_quantiles
from softbct._recipe.members.member import JUDGED_LEVELS, Trial
from softbct._recipe.members.running_means import Features
from softbct._results.knots import LEVELS, SCORES

rngs = st.integers(0, 2**32).map(np.random.default_rng)


@given(rngs, st.integers(50, 130), st.floats(2, 50))
def test_a_horizons_location_scale_and_shape_are_the_references(rng, n_rows, n):
    level, X, naive = rng.normal(size=n_rows), *np.split(rng.normal(size=(n_rows, 11)), [7], 1)
    sizes = rng.exponential(size=(n_rows, 3))
    y = X[:, 0] + naive[:, 1] + rng.normal(size=n_rows) * sizes[:, 0]
    features = Features(np.column_stack((level, X, naive, sizes)), 8, 12)
    trial = Trial(1, None, level + y, slice(None, None, 20), None, n, 0.0)
    quantiles, fit, _ = _fit_horizon(features, trial, True)

    blend, coef, errors = reference.location(naive, X, y, n)
    assert_close(fit.blend, blend)
    assert_close(fit.coef, coef)
    logs = np.log(sizes / sizes.mean(axis=0) + 0.1)
    log_scale = logs @ reference.log_scale(np.abs(errors), logs - logs.mean(axis=0), n)
    scales = np.exp(log_scale) * np.mean(np.abs(errors) / np.exp(log_scale))
    assert_close(fit.scale * np.exp(logs @ fit.size_coef), scales)
    assert_close(fit.size_limits, [logs.min(axis=0), logs.max(axis=0)])

    read = np.array([y - errors - naive[:, 3], log_scale])
    counts = reference.histograms(errors / scales, *read, n)
    root = reference.root_quantiles(errors / scales, LEVELS, student_quantiles(5), n)
    nodes = np.array([reference.node_quantiles(each, LEVELS, root) for each in counts])
    tree = fit.shapes.centers, fit.shapes.slopes, histogram_leaf_chances(counts, 24, 0.5), nodes
    # The last three levels are within 3e-7 of 1, so only eight or nine digits of a tail remain.
    assert_close(fit.shapes.quantiles[:, :-3], nodes[:, :-3])
    assert_close(fit.shapes.quantiles[:, -3:], nodes[:, -3:], 1e-7)
    for found, i in zip(quantiles, range(0, n_rows, 20), strict=True):
        expected = level[i] + y[i] - errors[i] + scales[i] * shape_at(read[:, i], *tree)
        assert_close(found, expected[JUDGED_LEVELS])


@given(rngs, st.integers(0, 3))
def test_a_shape_tree_averages_over_every_tree(rng, depth):
    counts = rng.exponential(size=(2 ** (depth + 1) - 1, members.N_BINS)) ** 2
    for s in range(len(counts) // 2 - 1, -1, -1):
        counts[s] = counts[2 * s + 1] + counts[2 * s + 2]
    assert_close(members.histogram_leaf_chances(counts), histogram_leaf_chances(counts, 24, 0.5))


def test_a_shape_tree_finds_the_skew_on_each_side_of_a_flag():
    rng = np.random.default_rng(0)
    flag = (rng.random(4000) < 0.3) * 1.0
    errors = np.where(flag, 1, -1) * (rng.exponential(size=4000) - np.log(2))
    tree = fit_shapes(errors, np.array([flag, rng.normal(size=4000)]), 4000)
    edges = np.quantile(errors, np.arange(1, 8) / 8)  # within a bin, all leaves have one shape
    found = tree.kernel.at(np.array([[0.0, 1.0], [0.0, 0.0]]), np.zeros(2), np.ones(2), slice(None))
    for value, knots in enumerate(found):
        under = (errors[flag == value, None] < edges).mean(axis=0)
        assert np.interp(edges, knots, stats.norm.cdf(SCORES)) == pytest.approx(under, abs=0.04)


@given(rngs, st.sampled_from([(0, 1), (2, 0), (3, 1), (4, 2)]))
def test_a_direct_members_quantiles(rng, sizes):
    (depth, n_inputs), n_nodes = sizes, 2 ** (sizes[0] + 1) - 1
    parts = *rng.normal(size=(2, depth)), rng.random(n_nodes), rng.normal(size=(n_nodes, 5))
    usual, limits = rng.uniform(0.5, 2, 3), np.array([[-0.5] * 3, [0.5] * 3])
    blend, coef, size_coef = rng.random(4), rng.normal(size=6), rng.normal(size=3)
    direct = DirectFit(blend, coef, usual, 0.1, limits, size_coef, 1.7, ShapeTree(*parts))
    table, X, found = rng.exponential(size=(2, 14)), rng.normal(size=(2, n_inputs)), np.ones((2, 5))
    direct.kernel.add_quantiles(table, X, np.array([0, 0.3]), found)
    level, columns, naive, sizes = np.split(table[1], [1, 7, 11])
    shift = naive @ blend + columns @ coef
    log_scale = np.clip(np.log(sizes / usual + 0.1), -0.5, 0.5) @ size_coef
    shape = shape_at(np.array([*X[1, :2], shift - naive[3], log_scale])[:depth], *parts)
    assert_close(found, 1 + np.outer([0, 0.3], level + shift + 1.7 * np.exp(log_scale) * shape))
