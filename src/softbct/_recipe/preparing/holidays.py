"""The effect of holidays, paydays and other events, whether named by the user or found."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from softbct._base.codecs import FLAG, FLOATS, integer, list_of, record, require, saved_as
from softbct._base.typing import Floats
from softbct._ext.preparing import Habit, Regression
from softbct._recipe.clock import Clock
from softbct._recipe.events.days import EVENT, Event
from softbct._recipe.events.habit import fit_habit, has_zeros
from softbct._recipe.events.named import NamedEvents, named_events
from softbct._recipe.events.search import find_events
from softbct._recipe.events.spans import MONTH, Spans, places_in_week, spans_of
from softbct._recipe.known import Known
from softbct._recipe.preparing.draft import Draft
from softbct._recipe.preparing.links import Linked
from softbct._recipe.preparing.step import CALENDAR, Context, Parts, Step
from softbct._results.knots import SCORES, Knots

LEAST_DAYS, LEAST_ROWS = 21, 15
"""A shorter series has no habit from which a holiday could depart."""
DAYS_TO_SEARCH, ROWS_TO_SEARCH = 120, 80
"""A search needs four turns of the month, and enough rows for a rank to be rare."""
MOST_DAYS = 3653
"""Daily rows are fitted for the last ten years alone: customs change, and so many years suffice."""
LEAST_FACTOR = 0.5
"""A row that events cut to less than this says little about the level, and so is a gap."""
OTHER_END_MARGIN = 3.0
"""The log likelihood by which named holidays must speak for the other end of a week's date."""


def _check(step: "Events") -> None:
    n = len(step.events)
    fits = step.sizes.shape == (n, 2) and step.covariances.shape == (n, 2, 2)
    require(fits and step.to_sunday.ndim == 1 and len(step.to_sunday), "each event needs two sizes")


@saved_as(
    "events",
    _check,
    events=list_of(EVENT),
    sizes=FLOATS,
    covariances=FLOATS,
    to_sunday=FLOATS,
    spans=record(Spans, length=integer(0, 31), ends_on_date=FLAG),
    multiplies=FLAG,
    on_square=FLAG,
)
@dataclass(frozen=True, eq=False)
class Events(Step):
    """The effect is added to the series on the link's scale, or one plus it multiplies the series.

    Each event has two sizes. One holds all day on any weekday. The other is the share of the way
    by which the day becomes like a Sunday, hour by hour.
    """

    events: list[Event]
    sizes: Floats
    covariances: Floats
    """The covariance of each event's two sizes, on an occasion to come."""
    to_sunday: Floats
    """For each place in the week, the effect that would make it like a Sunday."""
    spans: Spans
    multiplies: bool
    on_square: bool
    """Whether the sizes are of the series itself, though its link is the root. Among many zeros,
    the mean of the roots grows with the number of sales, and its square would overshoot."""

    def effect(self, known: Known) -> Floats:
        return known.clock.remembered(self.moments)[:, 0]

    def moments(self, clock: Clock) -> Floats:
        """Each row's effect, and its variance."""
        sunday = self.to_sunday[places_in_week(clock, len(self.to_sunday))]
        occasions = self.spans.occasions(self.events, clock)
        moments = occasions.moments(self.sizes, self.covariances, sunday)
        if not self.on_square:
            return moments
        effect, variance = moments.T
        root = np.sqrt(np.maximum(1 + effect, 0))
        return np.column_stack((root - 1, (np.sqrt(root**2 + np.sqrt(variance)) - root) ** 2))

    def parts(self, known: Known) -> Parts:
        return {CALENDAR: self.effect(known)}

    def forward(self, values: Floats, effect: Floats) -> Floats:
        if not self.multiplies or not np.count_nonzero(effect):
            return values - effect
        return values / np.where(1 + effect < LEAST_FACTOR, np.nan, 1 + effect)

    def forward_one(self, value: float, effect: float) -> float:
        return super().forward_one(value, effect) if effect else value

    def inverse(self, forecast: Knots, effect: Floats, context: Context) -> Knots:
        """The doubt about an event's size widens the forecast, as independent noise would."""
        variances = context.known.clock.remembered(self.moments)[context.rows, 1]
        rows = np.logical_or(variances, effect).nonzero()[0]
        if not len(rows):
            return forecast
        values, effect = forecast.values.copy(), effect[rows, None]
        middle = values[rows, len(SCORES) // 2, None]
        noise, doubt = values[rows] - middle, np.sqrt(variances[rows, None]) * SCORES
        if self.multiplies:
            factor = np.maximum(1 + effect, 0)
            middle, noise, doubt = middle * factor, noise * factor, doubt * middle
        else:
            middle = middle + effect
        values[rows] = middle + np.sign(SCORES) * np.hypot(noise, doubt)
        return forecast.with_values(values)


def fit_events(draft: Draft) -> Iterator[None]:
    clock, holidays, tally = draft.known.clock, draft.settings.holidays, draft.tally
    # With no season wanted, none of the calendar's cycles is looked for either.
    searches = draft.settings.periods != [] and tally.size >= ROWS_TO_SEARCH
    if not (searches or holidays) or tally.size < LEAST_ROWS or not (spans := spans_of(clock)):
        return
    first, last = int(clock.days[0]), int(clock.days[-1])
    searches &= spans.length != MONTH and last - first >= DAYS_TO_SEARCH
    if not (searches or holidays) or last - first < LEAST_DAYS or tally.least == tally.most:
        return
    yield
    named = named_events(holidays, first, last, spans.length == MONTH)
    multiplies = _multiplies(draft)
    on_square = multiplies and _link(draft) == "sqrt" and has_zeros(tally.n_zeros, tally.size)
    values = draft.values**2 if on_square else draft.values
    if spans.length == 1 and last - first >= MOST_DAYS:
        values = np.where(
            clock.days > clock.days[~np.isnan(values)][-1] - MOST_DAYS, values, np.nan
        )
    habit = fit_habit(values, clock, spans, multiplies)
    if named.own and spans.length > 1:
        other_end = Spans(spans.length, not spans.ends_on_date)
        other = fit_habit(values, clock, other_end, multiplies)
        if _gain(other, named) > _gain(habit, named) + OTHER_END_MARGIN:
            habit, spans = other, other_end
    if found := (yield from find_events(habit, spans.length, named, searches)):
        draft.add(Events(*found, habit.to_sunday, spans, multiplies, on_square))
        # Among weeks, what is left of the year is too faint to prove itself, but is still there.
        if spans.length > 1 and any(event.key == "date" for event in found.events):
            draft.proven_periods = [p for p in draft.periods if p * spans.length > 360]


def _link(draft: Draft) -> str:
    return next((step.link.kind for step in draft.steps if isinstance(step, Linked)), "identity")


def _multiplies(draft: Draft) -> bool:
    """Whether the values are amounts above zero. Under a log, an effect that adds multiplies."""
    is_amount = _link(draft) == "sqrt" or (_link(draft) == "identity" and draft.low == 0)
    return is_amount and draft.tally.least >= 0


def _gain(habit: Habit, named: NamedEvents) -> float:
    """The log likelihood that the holidays gain, each taken alone."""
    gram, moments = Regression(habit, named.own, len(named.own)).normal_equations()
    return float(np.sum(moments**2 / (gram.diagonal().clip(0) + 1e-300)) / 2)
