"""The tables of recovery and coverage."""

from collections.abc import Mapping, Sequence

import numpy as np

from experiments import coverage, recovery
from experiments.markdown import section, table
from softbct import Tree


def recovered(fits: Mapping[recovery.Case, Sequence[Tree]]) -> str:
    rows = []
    for case, trees in fits.items():
        truth = recovery.TRUE_TREES[case.gate]
        right = [tree for tree in trees if set(tree.leaves) == set(truth.leaves)]
        errors = ["", "", ""]
        if right:
            largest = [recovery.largest_errors(tree, truth) for tree in right]
            weights, variance, coef = np.max(largest, axis=0)
            errors = [f"{weights:.1%}", f"{coef:.3f}", f"{variance:.1%}"]
        rows.append([*case, f"{len(right)} of {len(trees)}", *errors])
    header = [*(f"`{name}`" for name in recovery.Case._fields), "true tree found"]
    return section(
        "Recovery",
        f"Each series has {recovery.LENGTH:,} values from a tree of depth 2 with three leaves. "
        "Each error is the largest over the fits that find the tree. A gate's error is that of the "
        "weights of its log odds, relative to their norm.",
        table([*header, "gate error", "coefficient error", "variance error"], rows),
    )


def covered(fits: Mapping[coverage.Case, Sequence[Tree]]) -> str:
    rows = []
    for case, trees in fits.items():
        truth = recovery.lag_tree(case.steepness)
        row = [case.steepness, "the truth" if case.informed else "default", f"{case.length:,}"]
        for path in truth.splits:
            found = coverage.measure(trees, truth, path)
            row.append(
                f"{found.n_covering} ({found.n_covering_variational}) of {found.n_intervals}"
            )
            row.append(f"{found.median_half_width:.3f} / {found.error_quantile:.3f}")
        rows.append(row)
    header = ["true steepness", "start and prior mean", "values"]
    return section(
        "Coverage of the threshold intervals",
        f'`Split.threshold_interval({coverage.LEVEL})` from `SoftBCT(gate_posterior="gaussian")` '
        f"at depth {coverage.MAX_DEPTH}, over {len(coverage.SEEDS)} series a row. A fit whose MAP "
        "tree does not split the node gives no interval. The half-widths are the median of those "
        f"given, and the one needed to cover {coverage.LEVEL}%. The counts in brackets are "
        "for `variational=True`.",
        table(
            [*header, "root: covered", "given / needed", "(0,): covered", "given / needed"], rows
        ),
    )
