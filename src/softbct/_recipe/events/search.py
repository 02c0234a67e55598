"""The search for a series' events, in rounds, since each one found sharpens the habit."""

from collections.abc import Generator
from typing import NamedTuple

import numpy as np

from softbct._base.typing import Floats
from softbct._ext.preparing import Habit, Regression, Sizes
from softbct._recipe.events.days import Event
from softbct._recipe.events.named import NamedEvents
from softbct._recipe.events.screening import screen_of, shortlist

SEARCHES = 3
"""This many of the first rounds try new rules."""
MOST_ROUNDS, SETTLED = 8, 0.5
"""The rounds go on until no row's habit moves by more than this many standard deviations."""
BY_CHANCE = 0.5
"""The doubt about the level of a holiday found from one day, as a share of its size. That day
may owe its level to the weather, though hardly its likeness to a Sunday."""
OWN, FOUND = -1, -2
"""The groups of the named holidays' own effects, and of the events found. Others stand alone."""


class Found(NamedTuple):
    events: list[Event]
    sizes: Floats
    """A row of two for each event."""
    covariances: Floats
    """A 2 by 2 matrix for each event. It allows for how much an effect varies from one occasion to
    the next."""


def find_events(
    habit: Habit, length: int, named: NamedEvents, searches: bool
) -> Generator[None, None, Found | None]:
    """Each of the habit's rows covers `length` days."""
    events = [*named.shared, *named.own]
    groups = [*range(len(named.shared)), *[OWN] * len(named.own)]
    screen = screen_of(habit, length) if searches else None
    for turn in range(MOST_ROUNDS):
        tried: list[tuple[Event, float]] = []
        # The named holidays have the first round to themselves.
        if screen and turn < SEARCHES and (turn or not events):
            known = {event.name for event in events}
            tried = [each for each in shortlist(screen, length) if each[0].name not in known]
        every = events + [event for event, _ in tried]
        if not every:
            return None
        yield
        regression = Regression(habit, every, len(events) if turn else 0)
        chosen = regression.select(len(events), [cost for _, cost in tried])
        if not chosen:
            return None
        groups += [FOUND] * (len(chosen) - len(events))
        events, sizes = [every[i] for i in chosen], Sizes(regression, chosen, groups)
        is_settled = sizes.refit_habit() < SETTLED * habit.spread
        if turn and not tried and is_settled:
            break
    means, covariances, counts = sizes.by_event()
    covariances += min(habit.variation(), 1) * means[:, :, None] * means[:, None]
    found_once = (counts < 1.5 * max(habit.per_day, 1)) & (np.array(groups) == FOUND)
    covariances[:, 0, 0] += found_once * (BY_CHANCE * means[:, 0]) ** 2
    return Found(events, means, covariances)
