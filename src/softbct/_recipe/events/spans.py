"""Which days each row of a series covers, and where in the week it lies."""

from typing import NamedTuple

import numpy as np

from softbct._base.typing import Floats, Integers
from softbct._ext.preparing import Occasions
from softbct._recipe.clock import DAY, Clock
from softbct._recipe.events.days import Event, days_between

WEEK = 7 * DAY
MONTH = 0
"""The length of a row that covers its calendar month."""


class Spans(NamedTuple):
    length: int
    """In days, or `MONTH`. It is 1 for rows within a day too."""
    ends_on_date: bool = False
    """Whether a row's date is the last of its days, and not the first."""

    def of(self, clock: Clock) -> tuple[Integers, Integers]:
        """Each row's first day, and the day after its last."""
        if self.length == MONTH:
            return clock.month_limits
        firsts = clock.days - (self.length - 1) * self.ends_on_date
        return firsts, firsts + self.length

    def counts(self, events: list[Event], clock: Clock) -> Floats:
        """A column for each event, with how many of its days each row covers."""
        return self.occasions(events, clock).table()

    def occasions(self, events: list[Event], clock: Clock) -> Occasions:
        return Occasions(days_between(*self.of(clock)), events)


def spans_of(clock: Clock) -> Spans | None:
    """None without dates, and for rows longer than a month.

    A week that is dated on a Friday, Saturday or Sunday is taken to end there.
    """
    if clock.step > 31 * DAY:
        return None
    if clock.step > 29 * DAY:
        return Spans(MONTH)
    # Rows on some days of the week, such as Monday, Wednesday and Friday, are those days alone.
    if clock.step < 2 * DAY or (clock.step < WEEK and len(set(np.diff(clock.days[-8:]))) > 1):
        return Spans(1)
    length = round(clock.step / DAY)
    is_period = clock.timeline is not None and clock.timeline.calendar.kind == "period"
    return Spans(length, not is_period and (clock.days.item(-1) + 3) % 7 >= 4)


def places_in_week(clock: Clock, n_places: int) -> Integers:
    """Which of so many equal parts of the week, from Monday on, each row begins in."""
    if n_places == 1:
        return np.zeros(clock.stop - clock.start, np.int64)
    if n_places == 7:
        return clock.cells("weekday")
    return np.asarray((clock.times.view(np.int64) + 3 * DAY) % WEEK * n_places // WEEK)
