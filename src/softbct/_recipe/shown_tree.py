"""The tree that `map_tree` shows: a split for the closed times, then the first step's regimes."""

from dataclasses import replace

import numpy as np

from softbct._base.typing import Floats, Path
from softbct._ext.smoothing import SIZE_TO_SD, Column
from softbct._recipe.forecasting import Forecaster
from softbct._recipe.known import Known
from softbct._recipe.members.baseline import series_name
from softbct._recipe.members.trees import Trees
from softbct._recipe.preparing.closures import Closures
from softbct._results.tree import Leaf, Split, Tree
from softbct._state import readout

FLAT = 0.1
"""A gate is flat if its log odds change by less over a standard deviation of its feature."""


def map_tree(model: Forecaster, known: Known) -> Tree:
    """`known` is of the kept rows."""
    trees = model.baseline.trees
    tree = _leading_tree(trees) if trees else _leading_smoother(model, known)
    for closures in model.preparation.of_kind(Closures):
        root, when = Split([0.5]), closures.words
        root.feature, root.features, root.words = when, [when], ("open", when)
        n_closed = float(np.count_nonzero(closures.effect(known)))
        zero = Leaf(np.zeros(len(tree.regressors or ())), 0, n_closed)
        leaves = {(0, *path): leaf for path, leaf in tree.leaves.items()} | {(1,): zero}
        splits = {(): root} | {(0, *path): split for path, split in tree.splits.items()}
        tree = replace(tree, leaves=leaves, splits=splits)
    return tree


def _leading_tree(trees: Trees) -> Tree:
    """The tree with the most weight, with its gates on the calendar put into words."""
    ensemble = trees.ensemble
    tree = readout.map_tree(ensemble, int(ensemble.weights.argmax()))
    words = {f"{question.words}[t]": question.words for question in trees.questions}
    for split in tree.splits.values():
        if asked := words.get(split.feature):
            assert split.weights is not None
            answers = _opposite(asked), asked
            split.words = answers if split.weights[1, 1] > split.weights[0, 1] else answers[::-1]
        elif split.weights is not None and not split.words and tree.spreads:
            # A flat gate has no threshold to speak of: its children are a mixture.
            slope = abs(split.weights[1, 1] - split.weights[0, 1])
            if slope * tree.spreads[split.feature] < FLAT:
                split.words = "chance picks one branch", "chance picks the other"
    regressors = [f"({words[name]})" if name in words else name for name in tree.regressors or ()]
    return replace(tree, regressors=regressors, target=ensemble.channels.names[0])


def _opposite(words: str) -> str:
    if words.startswith("hour <"):
        return words.replace("<", ">=")
    return f"not ({words})" if " " in words else f"not {words}"


def _leading_smoother(model: Forecaster, known: Known) -> Tree:
    """The smoother with the most weight, written as a tree of one leaf."""
    smoothers, n = model.baseline.smoothers, model.history.size
    which = smoothers.leader
    name, coef = smoothers.names[which], np.trim_zeros(smoothers.coefs[which], "b")
    _, _, damping, drift, _, mean, _, _ = smoothers.dynamics[which]
    series = series_name(model.preparation, known)
    terms = {"intercept": drift + (name == "mean") * mean * (1 - coef.sum())}
    if name != "mean":
        terms |= {"level[t-1]": 1.0} | ({"trend[t-1]": damping} if damping else {})
    lagged = series if name == "mean" else "surprise"
    terms |= {f"{lagged}[t-{lag}]": value for lag, value in enumerate(coef, 1)}
    states = model.history.states[smoothers][:n, which]
    noise = SIZE_TO_SD * states[-1, Column.SCALE]
    count = np.count_nonzero(~np.isnan(model.history.working[:n]))
    leaves: dict[Path, Leaf] = {(): Leaf(list(terms.values()), noise**2, float(count))}
    spread = float(np.std(states[:, Column.RESIDUAL]))
    spreads = {term: spread for term in terms if term.startswith(lagged)}
    return Tree(leaves, {}, 1.0, list(terms), name, target=series, spreads=spreads)


def regime_weights(model: Forecaster, known: Known) -> tuple[Floats, list[Path]]:
    """The weight of each of the last rows on each leaf of `map_tree`, and the leaves' paths."""
    paths: list[Path] = [()]
    if trees := model.baseline.trees:
        leading = int(trees.ensemble.weights.argmax())
        weights, paths = readout.regime_weights(trees.ensemble, leading)
    else:
        weights = np.where(np.isnan(model.history.working[: model.history.size, None]), np.nan, 1.0)
    for closures in model.preparation.of_kind(Closures):
        weights = np.column_stack((weights, 0 * weights[:, 0]))
        weights[closures.effect(known)[-len(weights) :] > 0] = np.eye(len(paths) + 1)[-1]
        paths = [*((0, *path) for path in paths), (1,)]
    return weights, paths
