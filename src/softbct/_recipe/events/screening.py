"""Which rules of the calendar a series may follow, judged by the ranks of its residuals.

Ranks make the test hold for noise of any shape: one wild day cannot pass for a holiday, and nor
can a slow seller's two sales on the same date.
"""

from functools import cache, lru_cache

import numpy as np

from softbct._base.typing import Floats
from softbct._ext.preparing import Habit, Screen
from softbct._recipe.events.days import (
    EASTER,
    FIRST_RULE,
    KEYS,
    MONTHLY,
    THANKSGIVING,
    Event,
    event_of,
    week_around,
)

COMMON, LIKELY, RARE, REMOTE = 0.4, 0.05, 0.005, 0.001
"""The prior chance that a rule has an effect, in a series that follows the calendar at all."""
FIRST_MONTHLY = FIRST_RULE[next(iter(MONTHLY))]
SHORTLIST = 40
"""A round of the search tries at most this many new rules."""


@cache
def prior_chances(whole_weeks: bool) -> Floats:
    """The prior probability of each rule. The days that much of the world takes off are the
    likeliest."""
    chances = {key: np.full(size, RARE) for key, size in KEYS.items()}
    dates, nth, last = chances["date"].reshape(12, 31), "nth weekday", "last weekday"
    dates[11, 17:] = dates[0, :6] = dates[1, 13] = dates[7, 14] = dates[9, 30] = LIKELY
    dates[10, [0, 10]] = LIKELY
    dates[0, 0] = dates[4, 0] = dates[6, 3] = dates[11, [23, 24, 25, 30]] = COMMON
    chances[nth][:] = chances[last][:] = chances["Orthodox Easter"][:] = REMOTE
    chances[nth].reshape(12, 5, 7)[:, :3, 0] = chances[last][::7] = 4 * RARE  # Mondays
    chances[nth][7 * 5 * 8] = chances[last][7 * 4] = COMMON / 2  # in September and May
    chances["Easter"][EASTER + np.r_[-48:-45, -7:8, 40, 49, 60]] = LIKELY
    chances["Easter"][EASTER + np.array([-2, 0, 1, 39, 50])] = COMMON
    chances["Orthodox Easter"][EASTER + np.r_[-3:3, 50]] = 2 * RARE
    chances["Thanksgiving"][:] = LIKELY
    chances["Thanksgiving"][THANKSGIVING : THANKSGIVING + 2] = COMMON / 2
    for key in "days left", "working day", "working days left", "payday":
        chances[key][:] = LIKELY
    chances["day of the month"][:] = 4 * RARE
    chances["day of the month"][[0, 1, 2, 14]] = LIKELY
    chances["day of the month"][0] = chances["days left"][0] = COMMON / 2
    if whole_weeks:  # a week holds every weekday, so one rule stands for seven
        for key in nth, last, "weekday of the month", "fortnight", "working day", "payday":
            chances[key][:] = 0
        chances["working days left"][:] = 0
        for key, day in ("Easter", EASTER), ("Orthodox Easter", EASTER), ("Thanksgiving", 3):
            chances[key][np.arange(KEYS[key]) % 7 != day % 7] = 0
    return np.concatenate(list(chances.values()))


def screen_of(habit: Habit, length: int) -> Screen:
    """For rows that each cover `length` days."""
    # An event must have come twice, unless it is a common holiday that a row shows alone.
    common = COMMON / 2 if length == 1 else np.inf
    return Screen(habit, prior_chances(length > 1), common, FIRST_MONTHLY, length)


def shortlist(screen: Screen, length: int) -> list[tuple[Event, float]]:
    """The rules that more likely than not have an effect, each with the cost of naming it."""
    tried = []
    for _, rule, cost in sorted(screen.likely_rules(normal_scores(screen.n_days)))[:SHORTLIST]:
        tried.append((event := event_of(rule), cost))
        if event.key == "date" and length > 1:
            tried.append((week_around(event.cells.item()), cost))
    return tried


@lru_cache(128)
def normal_scores(n_days: int) -> Floats:
    """The normal quantile of each half rank up to the middle. Many series share it."""
    from scipy.special import ndtri

    return np.asarray(ndtri(np.arange(n_days + 1) / (2 * n_days)))
