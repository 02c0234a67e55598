"""A series' habit: what each row would be without events, from its neighbours and its weekday."""

import numpy as np

from softbct._base.typing import Floats
from softbct._ext.preparing import Habit
from softbct._recipe.clock import DAY, Clock
from softbct._recipe.events.days import days_between
from softbct._recipe.events.spans import MONTH, Spans, places_in_week

REACH_IN_DAYS, REACH_IN_ROWS, REACH_IN_MONTHS = 7, 3, 6
"""The level is the mean this far to either side: in daily or finer rows, weeks, and months."""
MOST_PLACES = 96
"""The week's shape has at most this many places a day."""
MANY_ZEROS, LEAST_SALES = 0.1, 50
"""With a larger share of zeros, the level is a mean over a span that holds this many sales."""


def has_zeros(n_zeros: int, n_values: int) -> bool:
    """Whether they are so common that an event changes how often there is a sale at all."""
    return n_zeros / n_values > MANY_ZEROS


def fit_habit(values: Floats, clock: Clock, spans: Spans, multiplies: bool) -> Habit:
    """Of the rows that are not gaps, and as yet without any events."""
    rows = (~np.isnan(values)).nonzero()[0]
    values, (firsts, stops) = values[rows], spans.of(clock)
    firsts = firsts[rows]
    per_day = min(max(round(DAY / clock.step), 1), MOST_PLACES) if spans.length == 1 else 0
    if spans.length == MONTH:
        n_places, places, times, reach = 12, clock.cells("month"), rows, REACH_IN_MONTHS
    else:
        n_places = max(7 * per_day, 1)
        places, times = places_in_week(clock, n_places), firsts
        reach = REACH_IN_DAYS if spans.length == 1 else REACH_IN_ROWS * spans.length
    n_sales = int(np.count_nonzero(values))
    is_sparse = multiplies and has_zeros(len(values) - n_sales, len(values))
    if is_sparse:  # a level from a few sales is mostly noise, and would bias the factors
        reach = max(reach, LEAST_SALES * int(times[-1] - times[0]) // max(2 * n_sales, 1))
    days = days_between(firsts, stops[rows])
    return Habit(values, days, places[rows], n_places, per_day, times, reach, multiplies, is_sparse)
