"""A whole fit, as a generator that yields between its stages so that a refit can be spread out."""

import math
from collections.abc import Generator, Sequence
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
from softbct._recipe.history import History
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


class Start(NamedTuple):
    """A series that has been prepared, and is ready for the members."""

    training: Training
    outliers: OutlierScreen
    schedule: RefitSchedule


def fit_recipe(
    recipe: Recipe,
    settings: Settings,
    exogenous: Exogenous,
    timeline: Timeline | None,
    rows: Floats,
    stop: int,
    never_negative: bool,
) -> Generator[None, None, BlendedState]:
    """The rows end before the position `stop`. `never_negative` is about the values before them."""
    given = settings, exogenous, timeline, rows, stop, never_negative
    training, outliers, schedule = yield from prepare(recipe.steps, *given)
    for fit_member in recipe.members:
        yield from fit_member(training) or ()
    history = training.history
    least_error = cast(Baseline, training.members[0]).smoothers.least_noise
    blend = Blend.of(training, least_error, recipe.by_horizon)
    state = BlendedState(settings, training.preparation, history, blend, outliers, schedule)
    state.n_forgotten = training.known.clock.start
    return state


def prepare(
    steps: Sequence[FitStep],
    settings: Settings,
    exogenous: Exogenous,
    timeline: Timeline | None,
    rows: Floats,
    stop: int,
    never_negative: bool,
) -> Generator[None, None, Start]:
    given = _latest_rows(rows, settings.max_history)
    never_negative &= not (rows[: len(rows) - len(given), 0] < 0).any()
    clock, no_rows = Clock(timeline, stop - len(given), stop), given[:0, 1:]
    periods = candidate_periods(
        given[:, 0], Known(clock, given[:, 1:], no_rows), exogenous, settings.periods
    )
    longest = round(max(periods, default=1))
    yield
    excuse = partial(on_events, clock, settings.holidays)
    rows, replaced, jump = replace_outliers(given, settings.outliers, longest, excuse)
    if exogenous.names:
        refuted = refuted_in_fit(rows, clock, exogenous, settings.outliers)
        rows[refuted], replaced = np.nan, replaced | refuted.any(axis=1)
    yield

    y = rows[:, 0]
    bounds = _bounds(settings, never_negative and not (rows[:, 0] < 0).any())
    draft = Draft(
        y, Known(clock, rows[:, 1:], no_rows), exogenous, settings, *bounds, periods, jump
    )
    for fit_step in steps:
        yield from fit_step(draft) or ()
    preparation, prepared = draft.finish()

    # The history starts with a working value, and so after a launch or a closed day.
    first = int(np.argmax(~np.isnan(prepared.working)))
    kept, n = slice(first, None), len(rows) - first
    history = History(rows[kept], clock.ticks[kept], prepared.take(kept), n // 4 + SPARE_ROWS)
    clock = replace(clock, start=clock.start + first) if first else clock
    known = Known(clock, rows[kept, 1:], no_rows)
    training = Training(history, known, exogenous, preparation, settings, periods)

    if np.count_nonzero(rows[:-2, 0]) == 0 < np.count_nonzero(rows[-2:, 0]):
        jump = 1  # the next values will tell a launch from a rare order
    schedule = RefitSchedule.after_fit(n, len(rows) - draft.last_break, settings.refit_growth, jump)
    cleaned = Cleaned(rows[kept], replaced[kept], jump)
    screen = OutlierScreen.of(settings.outliers, given[kept], cleaned, longest)
    return Start(training, screen, schedule)


def _latest_rows(rows: Floats, most: int) -> Floats:
    """The last `most` values and the gaps between them, from a value on."""
    present = np.flatnonzero(~np.isnan(rows[:, 0]))[-most:]
    if not len(present):
        raise ValueError(
            f"y is empty, or each of its {len(rows)} values is a gap (NaN); pass at least one value"
        )
    # Values from before a long outage would cost more rows than they are worth.
    return rows[present[present > present[-1] - 3 * most][0] :]


def _bounds(settings: Settings, never_negative: bool) -> tuple[float, float]:
    guess = 0.0 if settings.guesses_floor and never_negative else -math.inf
    low, high = settings.low, settings.high
    return guess if low is None else low, math.inf if high is None else high
