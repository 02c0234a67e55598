"""Which inputs the first step's trees read. Their effect on the mean has been taken out already."""

from softbct._base.typing import Floats, Integers
from softbct._ext.smoothing import promising_inputs
from softbct._recipe.members.training import Training

MOST_INPUTS = 6
LEAST_PROMISE = 3.0
"""In standard errors. An input that does nothing gets this far about once in a hundred series."""


def inputs_for_trees(training: Training, X: Floats, times: Integers, shocks: Floats) -> list[int]:
    """The numeric inputs that are mostly there and show some promise, the most promising first.

    An input promises much if it goes with the errors, their size, or how far they persist.
    """
    gated = training.settings.gated_inputs
    if not gated:
        return []
    is_category = training.exogenous.is_category
    scores = promising_inputs(X, times, [i for i in gated if not is_category[i]], shocks)
    promising = [i for i, score in scores.items() if score > LEAST_PROMISE]
    return sorted(promising, key=lambda i: -round(scores[i], 9))[:MOST_INPUTS]
