"""The priors of the first step's trees: leaves centred on a smoother, and gates near the data."""

from dataclasses import replace
from functools import cache

import numpy as np

from softbct._base.typing import Floats, Integers
from softbct._ext import kernels, smoothing
from softbct._ext.smoothing import NEAR_LAGS, SIZE_TO_SD
from softbct._recipe.members.smoothers import Smoothers
from softbct._spec.layout import SERIES, Affine, Column, Layout, column_array
from softbct._spec.priors import SplitPrior, expand_split_prior

SPLIT_PROB = 0.6
LEAF_PRIOR_ROWS = 10.0
"""Prior sample size that holds a leaf at the smoother's forecast."""
SHAPE, RATE = 2.0, 1.5
"""The Gamma prior of a leaf's precision, for a variance of one."""
STEEPNESS, GATE_PRECISION = 4.0, 0.1
"""The gates' prior, for a feature with a standard deviation of one."""
PRUNE = 1e-3


def lone_root(
    smoothers: Smoothers,
    which: int,
    own: dict[str, int],
    series: int,
    inputs: list[Column],
    rows: Floats,
    learned: Integers,
) -> Layout:
    """A leaf that learns how the series departs from the forecast of the smoother `which`.

    `own` and `series` are the table's channels of that smoother's state and of the series without
    gaps. The leaf may also read the columns `inputs`. Its regressors are whitened on the `learned`
    rows, so that a standard normal prior is worth LEAF_PRIOR_ROWS of them.
    """
    coef = smoothers.coefs[which].tolist()
    _, _, _, drift, _, mean, _, _ = smoothers.dynamics[which].tolist()
    on_mean = smoothers.names[which] == "mean"
    lags = [lag for lag in range(1, NEAR_LAGS + 1) if lag == 1 or any(coef[lag - 1 :])]
    fixed = {(series if on_mean else own["surprise"], lag): coef[lag - 1] for lag in lags}
    constant = drift + on_mean * mean * (1 - sum(fixed.values()))
    if any(coef[NEAR_LAGS:]):
        fixed[own["older lags"], 1] = 1.0
    fixed |= dict.fromkeys(inputs, 0.0)
    n_free = len(fixed)
    if not on_mean:
        fixed[own["level"], 1] = 1.0
    scale, line = (own["scale"], 1), (list(fixed), list(fixed.values()), constant)
    basis = smoothing.leaf_basis(rows, learned, scale, *line, n_free, LEAF_PRIOR_ROWS)
    splits = _split_prior(0)
    return Layout(
        n_channels=rows.shape[1],
        context=NEAR_LAGS,
        leaf_map=Affine(column_array([*fixed, SERIES]), *basis),
        intercept=True,
        leaf_mean=np.zeros(n_free + 1),
        shape=SHAPE,
        rate=RATE * SIZE_TO_SD**2,
        split_prob=splits.split_prob,
        next_state=splits.next_state,
        route_columns=column_array([]),
        thresholds=np.empty((0, 1)),
        scale_column=column_array([scale]),
    )


@cache
def _split_prior(depth: int) -> SplitPrior:
    return expand_split_prior(SPLIT_PROB, 2, depth)


def with_gates(
    root: Layout, routes: list[Column], rows: Floats, learned: Integers, table: kernels.Table
) -> Layout:
    """One level of soft gates for each of the `routes` that varies on the `learned` rows.

    A level starts from that of a few thresholds which has the most evidence with hard gates.
    """
    features = smoothing.gate_features(rows, learned, routes)
    if not features:
        return root
    varying, deviations, thresholds = zip(*features, strict=True)
    columns, candidates, depth = column_array(list(varying)), np.array(thresholds), len(features)
    splits = _split_prior(depth)
    hard = replace(
        root,
        split_prob=splits.split_prob,
        next_state=splits.next_state,
        route_columns=columns,
        thresholds=candidates[:, candidates.shape[1] // 2, None],
    )
    best = kernels.best_by_depth(kernels.CompiledLayout(hard), table, candidates)[:, None]
    unit = GATE_PRECISION**-0.5
    matrices, shift = np.array([[[0], [unit / sd]] for sd in deviations]), np.array([unit, 0])
    return replace(
        hard,
        thresholds=best,
        gate_maps=[Affine(columns[d : d + 1], best[d], matrices[d], shift) for d in range(depth)],
        gate_mean=np.array([[[0, -STEEPNESS / unit]]] * depth),
        last_gate_mean=np.zeros((depth, 2)),
        prune=PRUNE,
    )
