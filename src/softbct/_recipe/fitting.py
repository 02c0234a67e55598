"""A whole fit, as a generator that yields between its stages so that a refit can be spread out."""

import math
from collections.abc import Generator, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple, cast

import numpy as np

from softbct._base.typing import Floats
from softbct._data.dates import Timeline
from softbct._data.inputs import Exogenous
from softbct._data.outliers import Cleaned, replace_outliers
from softbct._recipe.blending import Blend
from softbct._recipe.clock import Clock
from softbct._recipe.events.excuses import on_events
from softbct._recipe.far_inputs import refuted_in_fit
from softbct._recipe.history import History, Prepared
from softbct._recipe.known import Known
from softbct._recipe.members.baseline import Baseline
from softbct._recipe.members.training import Training
from softbct._recipe.preparing.draft import Draft, FitStep
from softbct._recipe.preparing.periods import candidate_periods
from softbct._recipe.recipe import Recipe
from softbct._recipe.schedule import RefitSchedule
from softbct._recipe.screening import OutlierScreen
from softbct._recipe.settings import Settings
from softbct._recipe.state import BlendedState

SPARE_ROWS = 64
"""The history has room for a quarter more rows and these, since moving it would stall a stream."""


class Given(NamedTuple):
    """All that a fit reads."""

    settings: Settings
    exogenous: Exogenous
    timeline: Timeline | None
    rows: Floats
    stop: int
    """The position after the last row."""
    never_negative: bool
    """Whether the series was never negative before these rows."""


class Begun(NamedTuple):
    """A series whose outliers have been replaced, and on which some steps may have been fitted."""

    rows: Floats
    """The latest of those given."""
    cleaned: Cleaned
    periods: list[float]
    """The seasons to try, of which a step may drop some from the draft."""
    draft: Draft

    def run(self, steps: Sequence[FitStep]) -> Iterator[None]:
        for fit_step in steps:
            yield from fit_step(self.draft) or ()

    def history(self, prepared: Prepared, room: int = 0) -> History:
        """It starts with a working value, and so after a launch or a closed day."""
        kept = slice(int(np.isnan(prepared.working).argmin()), None)
        ticks = self.draft.known.clock.ticks
        return History(self.cleaned.rows[kept], ticks[kept], prepared.take(kept), room)


def fit_recipe(recipe: Recipe, given: Given) -> Generator[None, None, BlendedState]:
    begun = yield from begin(given)
    return (yield from complete(begun, recipe))


def begin(given: Given) -> Generator[None, None, Begun]:
    settings, exogenous, timeline, rows, stop, never_negative = given
    latest = _latest_rows(rows, settings.max_history)
    if len(latest) < len(rows):
        never_negative &= not (rows[: len(rows) - len(latest), 0] < 0).any()
    clock, no_rows = Clock(timeline, stop - len(latest), stop), latest[:0, 1:]
    known = Known(clock, latest[:, 1:], no_rows)
    periods = candidate_periods(latest[:, 0], known, exogenous, settings.periods)
    yield
    excuse = partial(on_events, clock, settings.holidays)
    rows, replaced, jump = replace_outliers(latest, settings.outliers, _longest(periods), excuse)
    if exogenous.names:
        refuted = refuted_in_fit(rows, clock, exogenous, settings.outliers)
        rows[refuted], replaced = np.nan, replaced | refuted.any(axis=1)
    yield
    y, known = rows[:, 0], Known(clock, rows[:, 1:], no_rows)
    bounds = _bounds(settings, never_negative and not np.count_nonzero(y < 0))
    draft = Draft(y, known, exogenous, settings, *bounds, periods, jump)
    return Begun(latest, Cleaned(rows, replaced, jump), periods, draft)


def complete(begun: Begun, recipe: Recipe) -> Generator[None, None, BlendedState]:
    """Fits the recipe's steps, after any that the draft already has, and then its members."""
    latest, (rows, replaced, jump), periods, draft = begun
    settings, clock = draft.settings, draft.known.clock
    yield from begun.run(recipe.steps)
    preparation, prepared = draft.finish()
    history = begun.history(prepared, len(rows) // 4 + SPARE_ROWS)
    n, kept = history.size, slice(len(rows) - history.size, None)
    clock = replace(clock, start=clock.stop - n) if kept.start else clock
    known = Known(clock, rows[kept, 1:], rows[:0, 1:])
    training = Training(history, known, draft.exogenous, preparation, settings, periods)
    for fit_member in recipe.members:
        yield from fit_member(training) or ()
    least_error = cast(Baseline, training.members[0]).smoothers.least_noise
    blend = Blend.of(training, least_error, recipe.by_horizon)

    if np.count_nonzero(rows[:-2, 0]) == 0 < np.count_nonzero(rows[-2:, 0]):
        jump = 1  # the next values will tell a launch from a rare order
    schedule = RefitSchedule.after_fit(n, len(rows) - draft.last_break, settings.refit_growth, jump)
    cleaned = Cleaned(rows[kept], replaced[kept], jump)
    screen = OutlierScreen.of(settings.outliers, latest[kept], cleaned, _longest(periods))
    state = BlendedState(settings, training.preparation, history, blend, screen, schedule)
    state.n_forgotten = clock.start
    return state


def _longest(periods: list[float]) -> int:
    return round(max(periods, default=1))


def _latest_rows(rows: Floats, most: int) -> Floats:
    """The last `most` values and the gaps between them, from a value on."""
    present = (~np.isnan(rows[:, 0])).nonzero()[0][-most:]
    if not len(present):
        raise ValueError(
            f"y is empty, or each of its {len(rows)} values is a gap (NaN); pass at least one value"
        )
    # Values from before a long outage would cost more rows than they are worth.
    return rows[present[present.searchsorted(present[-1] - 3 * most, "right")] :]


def _bounds(settings: Settings, never_negative: bool) -> tuple[float, float]:
    guess = 0.0 if settings.guesses_floor and never_negative else -math.inf
    low, high = settings.low, settings.high
    return guess if low is None else low, math.inf if high is None else high
