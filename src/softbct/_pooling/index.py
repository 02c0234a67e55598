"""The table's index, a series that moves as its series do on average, and that index's seasons.

Noise averages out of an index, so its seasons and holidays are found by the recipe's usual steps
even where no single series shows them. If a describing column divides the series into groups that
move differently, each group gets an index of its own.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from softbct._base.codecs import REAL, any_saved, integer, list_of, number, optional, record
from softbct._base.stages import finish
from softbct._base.typing import Floats
from softbct._data.inputs import NO_EXOGENOUS
from softbct._ext.effects import change_sums
from softbct._ext.preparing import moving_average
from softbct._pooling.sample import SampleSeries, StaticFeatures, on_additive_scale
from softbct._recipe.arrays import shrinkage_factor, zero_at_gaps
from softbct._recipe.fitting import Given, begin
from softbct._recipe.known import Known
from softbct._recipe.preparing.closures import Closures, fit_closures
from softbct._recipe.preparing.draft import FitStep
from softbct._recipe.preparing.holidays import fit_events
from softbct._recipe.preparing.months import fit_months
from softbct._recipe.preparing.shifts import fit_seasons_and_shifts
from softbct._recipe.preparing.step import Step

LEAST_SERIES = 3
"""In a group."""
MOST_GROUPS, GROUP_GAIN = 24, 0.03
"""Groups must cut the squared error of a series, as predicted from the others, by this share."""
LEAST_VARIANCE = 0.1**2
"""However alike the sample's slopes are, a series that plainly differs may find its own."""
ROUNDS = 5


@dataclass(frozen=True, eq=False)
class Index:
    closures: Closures | None
    """The times at which all its series are zero."""
    steps: list[Step]
    """Its seasons and calendar, on the log scale if effects multiply."""
    loading: float
    variance: float
    """The mean and the variance, over the series, of the slope on those effects."""
    noise: float
    """The usual variance of what they leave of a series' changes."""


@dataclass(frozen=True, eq=False)
class Indexes:
    whole: Index
    column: int
    """The position of the describing column that has groups, or -1."""
    codes: list[float]
    groups: list[Index]
    """The levels of that column that have an index, and those indexes."""

    def of_series(self, description: Floats) -> Index:
        code = description[self.column] if self.groups else np.nan
        return self.groups[self.codes.index(code)] if code in self.codes else self.whole


_INDEX = record(
    Index,
    closures=optional(any_saved(Closures)),
    steps=list_of(any_saved(Step)),
    loading=REAL,
    variance=number(),
    noise=number(),
)
INDEXES = record(
    Indexes, whole=_INDEX, column=integer(-1), codes=list_of(REAL), groups=list_of(_INDEX)
)


def fit_indexes(
    longest: SampleSeries,
    values: Floats,
    additive: Floats,
    static: StaticFeatures,
    descriptions: Floats,
    multiplies: bool,
) -> Indexes:
    """`values` has a row for each series, at the dates of the `longest`.

    `additive` is the same on the scale on which effects add.
    """

    def fit(rows: Sequence[int] | slice) -> Index:
        return _fit_index(
            longest, two_way_index(values[rows], multiplies), additive[rows], multiplies
        )

    whole = fit(slice(None))
    column = _grouping(additive, longest, static, descriptions)
    if column < 0:
        return Indexes(whole, -1, [], [])
    groups = _groups(descriptions[:, column])
    return Indexes(whole, column, list(groups), [fit(rows) for rows in groups.values()])


def two_way_index(values: Floats, multiplies: bool) -> Floats:
    """The effect of each date, where a value is its series' level times, or plus, that effect.

    So a series that starts or ends does not move the index.
    """
    present, filled = ~np.isnan(values), zero_at_gaps(values)
    per_series, per_date = np.maximum(present.sum(axis=1), 1), np.maximum(present.sum(axis=0), 1)
    index = np.full(values.shape[1], float(multiplies))
    for _ in range(ROUNDS):
        if multiplies:
            levels = filled.sum(axis=1) / (present @ index + 1e-300)
            counted = present & (levels > 0)[:, None]
            index = (filled / (levels[:, None] + 1e-300)).sum(axis=0) / counted.sum(axis=0).clip(1)
        else:
            levels = (filled.sum(axis=1) - present @ index) / per_series
            index = (filled.sum(axis=0) - levels @ present) / per_date
    return np.where(present.any(axis=0), index, np.nan)


def _fit_index(longest: SampleSeries, index: Floats, additive: Floats, multiplies: bool) -> Index:
    known, closures = longest.known, None
    if multiplies and (index == 0).any():
        for closures in _fit_steps(longest, index, 0.0, [fit_closures]):
            index = closures.forward(index, closures.effect(known))
    assert closures is None or isinstance(closures, Closures)
    fits = fit_months, fit_events, fit_seasons_and_shifts
    steps = _fit_steps(longest, on_additive_scale(index, multiplies), None, fits)
    steps = [step for step in steps if step.parts(known)]  # a shift of level is not lent

    products, squares, total_squares, counts = change_sums(additive, total_effect(steps, known))
    informative = (counts > 3) & (squares > 0)
    if informative.sum() < 2:
        return Index(closures, [], 0.0, 0.0, 0.0)
    products, squares, counts = products[informative], squares[informative], counts[informative]
    slopes = products / squares
    noises = np.maximum(total_squares[informative] - slopes * products, 0) / (counts - 2)
    variance = max(float(slopes.var(ddof=1) - np.median(noises / squares)), LEAST_VARIANCE)
    # An index is the mean of its series, so their mean slope is 1, however unlike they are.
    loading = float(shrinkage_factor(1.0, variance / len(slopes)))
    return Index(closures, steps, loading, variance, float(np.median(noises)))


def _fit_steps(
    longest: SampleSeries, values: Floats, low: float | None, fits: Sequence[FitStep]
) -> list[Step]:
    if np.isnan(values).all():
        return []
    settings = replace(longest.settings, low=low, high=None, guesses_floor=False, gated_inputs=[])
    rows = values[:, None]
    begun = finish(begin(Given(settings, NO_EXOGENOUS, longest.timeline, rows, len(rows), False)))
    list(begun.run(fits))
    return begun.draft.steps


def total_effect(steps: Sequence[Step], known: Known) -> Floats:
    total = np.zeros(len(known.X))
    for step in steps:
        total += step.effect(known)
    return total


def _groups(codes: Floats) -> dict[float, list[int]]:
    levels, counts = np.unique(codes[~np.isnan(codes)], return_counts=True)
    largest = np.argsort(-counts, kind="stable")[:MOST_GROUPS]
    kept = np.sort(levels[largest][counts[largest] >= LEAST_SERIES]).tolist()
    return {code: np.flatnonzero(codes == code).tolist() for code in kept}


def _grouping(
    additive: Floats, longest: SampleSeries, static: StaticFeatures, descriptions: Floats
) -> int:
    """The describing column within whose groups each series is best predicted from the others."""
    if not len(static.names):
        return -1
    window = max(
        (each for each in longest.timeline.seasons() if 2 * each <= additive.shape[1]), default=0
    )
    if window < 2:
        return -1
    swings = np.full(additive.shape, np.nan)
    for own, out in zip(additive, swings, strict=True):
        if len(present := np.flatnonzero(~np.isnan(own))) > window + 1:
            span = slice(present[0], present[-1] + 1)
            out[span] = own[span] - moving_average(own[span], window)
            out /= np.nanstd(out) + 1e-300
    present, swings = ~np.isnan(swings), zero_at_gaps(swings)

    def others(rows: Sequence[int] | slice, prior: Floats | float) -> Floats:
        """Each one's mean over the other series, with `prior` counted as one more."""
        own, counted = swings[rows], present[rows]
        return np.asarray((own.sum(axis=0) - own + prior) / (counted.sum(axis=0) - counted + 1))

    overall = others(slice(None), 0.0)
    losses = [(1 - GROUP_GAIN) * np.sum(present * (swings - overall) ** 2)]
    for codes in descriptions.T:
        predicted = overall.copy()
        for rows in _groups(codes).values():
            predicted[rows] = others(rows, overall[rows])
        losses.append(np.sum(present * (swings - predicted) ** 2))
    return int(np.argmin(losses)) - 1
