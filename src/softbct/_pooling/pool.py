"""All that the series of a table share, and how one series' recipe draws on it."""

from contextlib import AbstractContextManager
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from softbct._base.codecs import FLAG, TEXT, VALUES, integer, list_of, number, optional, record
from softbct._base.typing import Floats, Integers
from softbct._data.inputs import Exogenous
from softbct._pooling.drafts import Drafts
from softbct._pooling.held import held_once, holding
from softbct._pooling.index import INDEXES, Indexes
from softbct._pooling.lent import LentEffects, lend_inputs, lend_seasons, names_of
from softbct._pooling.member import Pooled
from softbct._pooling.newcomers import FEW, NEWCOMERS, Newcomer, Newcomers
from softbct._pooling.regression import REGRESSION, PooledRegression
from softbct._pooling.sample import STATIC_FEATURES, StaticFeatures, frequency_of, on_additive_scale
from softbct._pooling.slopes import TERM, Term
from softbct._recipe.fitting import Given, complete, fit_recipe
from softbct._recipe.interface import Stages
from softbct._recipe.known import Known
from softbct._recipe.members.training import Training
from softbct._recipe.preparing.closures import Closures
from softbct._recipe.preparing.draft import Draft, FitStep
from softbct._recipe.preparing.inputs import fit_inputs
from softbct._recipe.preparing.shifts import fit_seasons_and_shifts
from softbct._recipe.recipe import Recipe
from softbct._recipe.settings import Settings
from softbct._recipe.words import first_few

POOLED_PRIOR = 0.5
"""The pooled member's prior weight, over that of a series' own members together."""
NEWCOMER_PRIOR = 1e6
"""A newcomer's own members have next to nothing to go on."""


@dataclass(frozen=True, eq=False)
class Pool:
    n_series: int
    """In the sample that it was fitted to."""
    frequency: list[float]
    multiplies: bool
    """Whether effects multiply, as they do if most series are never negative."""
    period: int
    """The length of the shortest whole season, or 1."""
    static: StaticFeatures
    terms: list[Term]
    indexes: Indexes
    newcomers: Newcomers | None
    gated_inputs: list[str]
    """The columns of X that the regression's gates may read."""
    regression: PooledRegression | None = None
    drafts: Drafts = field(default_factory=Drafts)

    def held(self) -> AbstractContextManager[None]:
        """Within it, a series' model is saved and loaded without its own copy of the pool."""
        return holding(self, self.regression)

    def columns_in(self, exogenous: Exogenous) -> Integers:
        names = exogenous.names
        return np.array([names.index(x) if x in names else -1 for x in self.gated_inputs], np.int64)

    def with_lent_levels(self, exogenous: Exogenous) -> Exogenous:
        """A series' categories, with the levels whose effects it may borrow but has not had."""
        lent = [(term.column, term.level) for term in self.terms if term.kind == "level"]
        categories = [
            [name, *levels, *(x for column, x in lent if column == name and x not in levels)]
            for name, *levels in exogenous.categories
        ]
        return replace(exogenous, categories=categories) if lent else exogenous

    def findings(self) -> list[str]:
        lines = [f"Pooled over {self.n_series:,} series"]
        indexes, names = self.indexes, self.static.names
        if seasons := names_of([s for i in (indexes.whole, *indexes.groups) for s in i.steps]):
            groups = f", by {names[indexes.column]}" if indexes.groups else ""
            lines.append(f"  for young series: {' and '.join(seasons)}{groups}")
        if effects := [term.in_words(self.multiplies) for term in self.terms]:
            lines.append(f"  for series that have seen little of an input: {first_few(effects)}")
        if self.newcomers and self.newcomers.forest:
            read = [names[i] for i in self.newcomers.forest.features_used]
            lines.append(f"  for new series: a level, by {first_few(read)}")
        if self.regression:
            read = self.regression.external_read([*self.gated_inputs, *names])
            gates = f", whose gates also read {first_few(read)}" if read else ""
            lines.append(
                f"  for every series, weighed by its past errors: a shared forecast{gates}"
            )
        return lines

    def __reduce__(self) -> tuple[Any, ...]:
        return _from_plain, (POOL.write(self),)


def _from_plain(plain: Any) -> Any:
    return POOL.read("pool", plain)


POOL = record(
    Pool,
    n_series=integer(),
    frequency=list_of(number()),
    multiplies=FLAG,
    period=integer(1),
    static=STATIC_FEATURES,
    terms=list_of(TERM),
    indexes=INDEXES,
    newcomers=optional(NEWCOMERS),
    gated_inputs=list_of(TEXT),
    regression=optional(REGRESSION),
)


@dataclass(frozen=True, eq=False)
class Pooling:
    """One series' place in a pool."""

    pool: Pool
    description: Floats
    """As `StaticFeatures.encode` gives it."""

    def fit(self, recipe: Recipe, given: Given) -> Stages:
        """As `fit_recipe`. A series of another frequency than the pool's is fitted alone."""
        if frequency_of(given.timeline) != self.pool.frequency:
            return (yield from fit_recipe(recipe, given))
        rows = given.rows
        if is_empty := bool(self.pool.newcomers and len(rows) and np.isnan(rows[:, 0]).all()):
            never_negative = given.never_negative and self.pool.multiplies
            rows = self._stand_in(rows[-1:], given.settings)
            given = given._replace(rows=rows, never_negative=never_negative)
        first, rest = split_at_seasons(self.extended(recipe, is_empty))
        begun = yield from self.pool.drafts.take(first, self.description, given)
        state = yield from complete(begun, rest)
        if is_empty:
            state.history.rows[0, 0] = np.nan  # so that no refit takes the stand-in for a value
        return state

    def extended(self, recipe: Recipe, is_empty: bool = False) -> Recipe:
        def add_member(training: Training) -> None:
            pool, n_own = self.pool, 0 if is_empty else training.n_values
            if n_own >= FEW and pool.regression:
                member = Pooled(
                    pool.regression, pool.columns_in(training.exogenous), self.description
                )
                training.add(member, POOLED_PRIOR * sum(training.priors))
            elif n_own < FEW and pool.newcomers:
                own = training.history.working[: training.history.size]
                own = own[~np.isnan(own)][:n_own]
                if not pool.multiplies or (own >= 0).all():
                    quantiles = pool.newcomers.quantiles(self.description, own)
                    training.add(Newcomer(quantiles), NEWCOMER_PRIOR)

        steps = list(recipe.steps)
        steps.insert(position_of(fit_inputs, recipe), partial(self._add_steps, is_empty))
        return Recipe(tuple(steps), (*recipe.members, add_member), recipe.by_horizon)

    def _add_steps(self, is_empty: bool, draft: Draft) -> None:
        # An effect would carry a value past any other bound.
        if draft.low != (0 if self.pool.multiplies else -np.inf) or draft.high < np.inf:
            return
        closures = self.pool.indexes.of_series(self.description).closures
        if closures and not any(isinstance(step, Closures) for step in draft.steps):
            closed = closures.effect(draft.known)
            if is_empty or not (draft.values * closed > 0).any():  # unless it has been open then
                is_all_gaps = np.isnan(closures.forward(draft.values, closed)).all()
                draft.add(closures, closed * (not is_all_gaps))  # a history needs one value
        if step := self.lent(draft.values, draft.known, draft.exogenous):
            draft.add(step)

    def lent(self, y: Floats, known: Known, exogenous: Exogenous) -> LentEffects | None:
        pool = self.pool
        additive = on_additive_scale(y, pool.multiplies)
        inputs = lend_inputs(pool.terms, additive, known, exogenous, pool.multiplies, pool.period)
        for each in inputs:
            additive = additive - each.effect(known.X)
        steps, loading = lend_seasons(pool.indexes.of_series(self.description), additive, known)
        return LentEffects(pool.multiplies, steps, loading, inputs) if steps or inputs else None

    def _stand_in(self, row: Floats, settings: Settings) -> Floats:
        """A value for the history to start with. The forecast gives it no weight."""
        assert self.pool.newcomers
        level = self.pool.newcomers.described_level(self.description)
        level = np.ceil(level) if self.pool.newcomers.whole else level  # so counts are forecast
        low = -np.inf if settings.low is None else settings.low
        high = np.inf if settings.high is None else settings.high
        return np.column_stack(([np.clip(level, low, high)], row[:, 1:]))


def split_at_seasons(recipe: Recipe) -> tuple[tuple[FitStep, ...], Recipe]:
    """The steps that the pool's regression runs on each series too, and the rest."""
    position = position_of(fit_seasons_and_shifts, recipe)
    return recipe.steps[:position], Recipe(
        recipe.steps[position:], recipe.members, recipe.by_horizon
    )


def position_of(fit: FitStep, recipe: Recipe) -> int:
    """The position of one of its steps, which may have been given options."""
    return [getattr(each, "func", each) for each in recipe.steps].index(fit)


POOLING = record(Pooling, pool=held_once(POOL), description=VALUES)
