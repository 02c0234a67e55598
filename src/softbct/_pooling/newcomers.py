"""The forecast of a series with no values yet, or with too few to show its own noise.

Its level is that of the series which are described alike, moved toward its own first values. The
spread is that of the table's series about a level that was found for them in the same way.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from softbct._base.codecs import FLAG, FLOATS, REAL, number, optional, record, require, saved_as
from softbct._base.stages import finish
from softbct._base.typing import Floats
from softbct._forest.fitting import Growth, Rows, fit_forest
from softbct._forest.forest import FOREST, Forest
from softbct._pooling.regression import error_quantiles
from softbct._recipe.members.empirical import LongRun
from softbct._results.knots import LEVELS

FEW = 4
"""A series with fewer values is a newcomer."""
RECENT = 12
"""A level is the mean of this many of a series' latest values."""
GROWTH = Growth(n_rounds=4, depth=3, prior_rows=1.0)
FOLDS = 4


@dataclass(frozen=True, eq=False)
class Newcomers:
    multiplies: bool
    whole: bool
    """Whether the table's values are all whole numbers."""
    center: float
    forest: Forest | None
    """A level, or its log if effects multiply, is `center` plus the forest's prediction."""
    prior_values: float
    """That level counts for as much as this many of the series' own values."""
    shapes: Floats
    """For each count of values, the quantiles of later values over, or less, the level."""

    def described_level(self, description: Floats) -> float:
        found = self.center + (self.forest.predict(description[None])[0] if self.forest else 0)
        return float(np.exp(found) if self.multiplies else found)

    def quantiles(self, description: Floats, own: Floats) -> Floats:
        level = _level(self.described_level(description), own, self.prior_values)
        shape = self.shapes[len(own)]
        return np.asarray(level * shape if self.multiplies else level + shape)


NEWCOMERS = record(
    Newcomers,
    lambda own: require(own.shapes.shape == (FEW, len(LEVELS)), "a newcomer's shape is missing"),
    multiplies=FLAG,
    whole=FLAG,
    center=REAL,
    forest=optional(FOREST),
    prior_values=number(),
    shapes=FLOATS,
)


@saved_as("newcomer", values=FLOATS)
class Newcomer(LongRun):
    @property
    def label(self) -> str:
        return "the table's other series"


def _level(described: Floats | float, own: Floats, prior_values: float) -> Floats:
    total = prior_values * described + own.sum(axis=-1)
    return np.asarray(total / (prior_values + own.shape[-1]))


def fit_newcomers(
    series: list[Floats],
    descriptions: Floats,
    categorical: NDArray[np.bool_],
    multiplies: bool,
    whole: bool,
) -> Newcomers | None:
    """`series` are without the effects that the table lends."""
    present = [each[~np.isnan(each)] for each in series]
    length = min(int(np.median([len(each) for each in present])), FEW - 1 + RECENT)
    kept = [
        i
        for i, each in enumerate(present)
        if len(each) >= length and (not multiplies or each[-length:].any())
    ]
    if length < FEW or len(kept) < 2:
        return None
    values = np.array([present[i][-length:] for i in kept])
    levels = np.log(values.mean(axis=1)) if multiplies else values.mean(axis=1)
    center, n = float(levels.mean()), len(kept)
    rows = Rows(descriptions[kept], levels - center, np.ones(n), np.arange(n) % FOLDS, categorical)
    forest, held_out = finish(fit_forest(rows, GROWTH))
    described = (n * center - levels) / (n - 1) + held_out  # each without itself
    between = np.mean((levels - described) ** 2)
    relative = values / values.mean(axis=1, keepdims=True) if multiplies else values
    within = relative.var(axis=1).mean()
    prior_values = float(np.clip(within / (between + 1e-300), 1e-9, 1e9))
    described = np.exp(described) if multiplies else described
    shapes = []
    for count in range(FEW):
        level = _level(described, values[:, FEW - 1 - count : FEW - 1], prior_values)[:, None]
        later = values[:, FEW - 1 :]
        shapes.append(error_quantiles((later / level if multiplies else later - level).ravel()))
    return Newcomers(multiplies, whole, center, forest, prior_values, np.array(shapes))
