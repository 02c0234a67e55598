"""How an ensemble of trees is saved. docs/format.md says what each key means."""

import math
from typing import Any

import numpy as np

from softbct._base import checks
from softbct._base.codecs import (
    ANY_FLOATS,
    FLAG,
    FLOATS,
    INTEGERS,
    TEXT,
    VALUES,
    Codec,
    integer,
    list_of,
    number,
    optional,
    record,
    require,
)
from softbct._data.outliers import OutlierRule
from softbct._spec.layout import Affine, Channels, Layout
from softbct._spec.noise import MASS, SCALE, WEIGHT, Noise
from softbct._state.band import Guards
from softbct._state.ensemble import Member, Nodes, Snapshot, Weighting


def _check_layout(layout: Layout) -> None:
    require((np.diff(layout.thresholds) >= 0).all(), "the thresholds are not sorted")
    require(
        not layout.gate_maps or layout.last_gate_mean.shape == layout.gate_mean.shape[::2],
        "the gates' prior means differ in shape",
    )


def _noise(dof: float | None, **fields: Any) -> Noise:
    noise = Noise(math.inf if dof is None else dof, **fields)
    tails, volatility = noise.tails, noise.volatility
    require(
        tails.shape[1:] == (4,)
        and (dof is None) == (not len(tails))
        and (tails[:, [0, 2, 3]] > [0, 0, 2]).all()
        and (not len(tails) or abs(tails[:, 0].sum() - 1) < 1e-9),
        "the noise's tails are not a distribution",
    )
    require(
        volatility.shape == (0,)
        or (
            volatility.shape == (8,)
            and ((volatility[[0, 3]] > 0) & (volatility[[0, 3]] < 1)).all()
            and np.abs(volatility[[1, 2, 4, 5, 7]]).max() < 100
        ),
        "the volatility's numbers are out of range",
    )
    return noise


def _check_snapshot(snapshot: Snapshot) -> None:
    """The kernels check the shapes, indexes and links, as the snapshot is restored."""
    members, channels = snapshot.members, snapshot.channels
    require(len(channels.names) == channels.prehistory.shape[1], "each channel needs a name")
    require(not np.isnan(snapshot.inputs[:, 0]).all(), "the series has no values")
    require(members and snapshot.scores.shape == (len(members),), "each member needs one score")
    n_trees = [2 if member.layout.gate_maps else 1 for member in members]
    require(list(map(len, snapshot.trees)) == n_trees, "the trees do not match the members")
    if channels.has_noise:
        noise = snapshot.noise[:, [WEIGHT, MASS, SCALE]]
        require((noise[:, 1] >= 0).all() and (noise[:, ::2] > 0).all(), "a weight is not positive")


AFFINE = record(Affine, columns=INTEGERS, center=FLOATS, matrix=FLOATS, shift=FLOATS)
FINITE_DOF = Codec(optional(number(2)).read, lambda dof: None if dof == math.inf else dof)
NOISE = record(
    _noise,
    dof=FINITE_DOF,
    tails=FLOATS,
    volatility=FLOATS,
    forgetting=number(float(np.finfo(float).tiny), 1),
    n_fitted=integer(),
)
LAYOUT = record(
    Layout,
    _check_layout,
    n_channels=integer(1),
    context=integer(),
    leaf_map=AFFINE,
    intercept=FLAG,
    leaf_mean=FLOATS,
    shape=number(1 / checks.LARGEST_VALUE, 1e15),
    rate=number(float(np.finfo(float).tiny)),
    split_prob=FLOATS,
    next_state=INTEGERS,
    route_columns=INTEGERS,
    thresholds=FLOATS,
    scale_column=INTEGERS,
    gate_maps=list_of(AFFINE),
    gate_mean=FLOATS,
    last_gate_mean=FLOATS,
    gaussian_gates=FLAG,
    prune=number(0, 1),
    noise=optional(NOISE),
)
CHANNELS = record(
    Channels,
    names=list_of(TEXT),
    prehistory=ANY_FLOATS,
    ends=INTEGERS,
    terms=INTEGERS,
    coefs=FLOATS,
    constants=FLOATS,
    kinds=INTEGERS,
    fallbacks=INTEGERS,
    has_noise=FLAG,
)
SNAPSHOT = record(
    Snapshot,
    _check_snapshot,
    channels=CHANNELS,
    inputs=VALUES,
    members=list_of(record(Member, label=TEXT, layout=LAYOUT)),
    trees=list_of(list_of(record(Nodes, links=INTEGERS, numbers=FLOATS))),
    scores=FLOATS,
    weighting=record(
        Weighting, rate=number(), memory=number(0, 1), worst=number(), rounds=integer(1, 1000)
    ),
    noise=FLOATS,
)
ENSEMBLE = Codec(
    lambda name, data: SNAPSHOT.read(name, data).restore(),
    lambda ensemble: SNAPSHOT.write(ensemble.snapshot()),
)
OUTLIER_RULE = record(
    OutlierRule, ranges=number(), least_values=integer(6), trimmed_one_in=integer(10)
)
GUARDS = record(
    Guards,
    history=integer(1),
    drifts=number(),
    max_scale=number(),
    smoothing=number(),
    gap_contexts=integer(0, 1000),
    outliers=OUTLIER_RULE,
    learns_outliers=FLAG,
)
