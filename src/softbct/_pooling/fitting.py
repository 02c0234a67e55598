"""Fits a pool to a sample of a table's series."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from softbct._base.stages import ROWS_AT_ONCE
from softbct._base.typing import Floats, Integers
from softbct._data.outliers import replace_outliers
from softbct._pooling.features import External
from softbct._pooling.index import fit_indexes, total_effect
from softbct._pooling.lent import LentEffects, as_lent
from softbct._pooling.newcomers import FEW, fit_newcomers
from softbct._pooling.pool import Pool, Pooling, split_at_seasons
from softbct._pooling.regression import PreparedSeries, fit_regression
from softbct._pooling.sample import SampleSeries, StaticFeatures, frequency_of, on_additive_scale
from softbct._pooling.slopes import fit_terms
from softbct._recipe.fitting import Given
from softbct._recipe.history import Prepared
from softbct._recipe.recipe import Recipe

MOST_LEARNERS, MOST_ROWS = 200, 150_000
"""One process prepares the series that the regression learns from, so it takes no more."""
SERIES_AT_ONCE = 32
"""It prepares up to so many side by side."""
LEAST_CYCLES = 1.1
"""The regression reads a season of which the median series has this many cycles."""


def fit_pool(sample: Sequence[SampleSeries], recipe: Recipe) -> Pool | None:
    """None if the table has no two series of one frequency. The sample's order is arbitrary."""
    frequencies = [tuple(frequency_of(each.timeline)) for each in sample]
    counts = Counter(each for each in frequencies if each)
    frequency = max(sorted(counts), key=counts.__getitem__, default=())
    given = [
        each for each, own in zip(sample, frequencies, strict=True) if own and own == frequency
    ]
    longest = round(max(frequency[1:], default=1))
    series = [
        each._replace(rows=replace_outliers(each.rows, each.settings.outliers, longest).rows)
        for each in given
    ]
    if len(series) < 2:
        return None
    settings = series[0].settings
    has_floor = [not (each.rows[:, 0] < 0).any() for each in series]
    multiplies = (settings.guesses_floor or settings.low == 0) and 2 * sum(has_floor) > len(series)
    periods = list(frequency[1:]) if settings.periods is None else settings.periods
    period = int(min((each for each in periods if each == int(each) <= 24), default=1))
    static = StaticFeatures.of([each.description for each in series])
    alike = [each for each, own in zip(series, has_floor, strict=True) if own or not multiplies]
    pool = _fit_effects(alike, list(frequency), multiplies, period, static)
    return _with_regression(replace(pool, n_series=len(series)), given, periods, recipe)


def _fit_effects(
    series: list[SampleSeries],
    frequency: list[float],
    multiplies: bool,
    period: int,
    static: StaticFeatures,
) -> Pool:
    """The inputs' effects come first. The index is made of what they leave."""
    terms, known = fit_terms(series, multiplies, period), [each.known for each in series]
    rest: list[Floats] = []
    for (rows, exogenous, *_), own in zip(series, known, strict=True):
        present = [term for term in terms if term.column in exogenous.names]
        inputs = [
            as_lent(term, term.read(own.X, exogenous), exogenous, multiplies) for term in present
        ]
        step = LentEffects(multiplies, [], 0.0, inputs)
        rest.append(step.forward(rows[:, 0], step.effect(own)))

    longest = max(range(len(series)), key=lambda i: len(rest[i]))
    ticks = known[longest].clock.ticks
    values = np.full((len(series), len(ticks)), np.nan)
    for out, own, y in zip(values, known, rest, strict=True):
        here, there = _common_places(ticks, own.clock.ticks)
        out[here] = y[there]
    additive = np.array([on_additive_scale(each, multiplies) for each in values])
    descriptions = np.array([static.encode(each.description) for each in series])
    indexes = fit_indexes(series[longest], values, additive, static, descriptions, multiplies)

    for i, own in enumerate(known):
        index = indexes.of_series(descriptions[i])
        effect = index.loading * total_effect(index.steps, own)
        rest[i] = LentEffects(multiplies, [], 0.0, []).forward(rest[i], effect)
    whole = not any((each.rows[:, 0] % 1 > 0).any() for each in series)
    newcomers = fit_newcomers(rest, descriptions, static.categorical, multiplies, whole)
    numbers = {
        each.exogenous.names[i]
        for each in series
        for i in each.settings.gated_inputs
        if not (each.exogenous.is_category[i] or each.exogenous.is_past[i])
    }
    found = static, terms, indexes, newcomers, sorted(numbers)
    return Pool(len(series), frequency, multiplies, period, *found)


def _common_places(ticks: Integers, other: Integers) -> tuple[Integers | slice, Integers | slice]:
    """Where each has the ticks that both have. Mostly the two end alike."""
    if ticks[-len(other) :].tobytes() == other.tobytes():
        return slice(-len(other), None), slice(None)
    return np.intersect1d(ticks, other, return_indices=True)[1:]


def _with_regression(
    pool: Pool, series: list[SampleSeries], periods: list[float], recipe: Recipe
) -> Pool:
    """The regression forecasts the working series, so each series is prepared as its fit will be.

    Only the seasons are left out, since the regression finds those by rules of its own.
    """
    prepared, n_rows, found = list[PreparedSeries](), 0, Counter[float]()
    left = [each for each in series if np.count_nonzero(~np.isnan(each.rows[:, 0])) > FEW]
    while left and len(prepared) < MOST_LEARNERS and n_rows < MOST_ROWS:
        group = left[: min(MOST_LEARNERS - len(prepared), SERIES_AT_ONCE)]
        totals = np.cumsum([len(each.rows) for each in group])
        group = group[: totals.searchsorted(min(MOST_ROWS - n_rows, ROWS_AT_ONCE)) + 1]
        for each, periods_tried in _prepare(pool, group, recipe):
            prepared.append(each)
            found.update(periods_tried)
            n_rows += each.history.size
        del left[: len(group)]
    if len(prepared) < 2:
        return pool
    # Without dates to suggest them, the periods are those that most series' spectra show.
    periods = periods or sorted(each for each, count in found.items() if 2 * count >= len(prepared))
    length = np.median([each.history.size for each in prepared])
    kept = np.array([each for each in periods if 2 <= each < length / LEAST_CYCLES], float)
    categorical = np.append(np.zeros(len(pool.gated_inputs), bool), pool.static.categorical)
    return replace(pool, regression=fit_regression(prepared, kept, categorical))


def _prepare(
    pool: Pool, group: list[SampleSeries], recipe: Recipe
) -> Iterator[tuple[PreparedSeries, list[float]]]:
    """Each series, with the seasons that its fit will try."""
    work = []
    for rows, exogenous, timeline, settings, description in group:
        pooling = Pooling(pool, pool.static.encode(description))
        first = split_at_seasons(pooling.extended(recipe))[0]
        given = Given(settings, exogenous, timeline, rows, len(rows), True)
        work.append((first, pooling.description, given))
    for (_, codes, given), begun in zip(work, pool.drafts.keep(work), strict=True):
        no_columns = np.empty((len(begun.rows), 0))
        history = begun.history(Prepared(begun.draft.values, no_columns, no_columns))
        external = External(pool.columns_in(given.exogenous), codes)
        yield PreparedSeries(history, external), begun.periods
