"""For a few weeks of hours or minutes: quantiles of the same time of day, on days of the same kind.

So short a history shows each hour of the week only a few times, if at all. But working days are
alike, and so are weekends. The member also takes no notice of the last few hours, so a holiday or a
quiet weekend is not carried over into Monday.
"""

from dataclasses import dataclass

import numpy as np

from softbct._base.codecs import INTEGERS, require, saved_as
from softbct._base.typing import Floats, Integers
from softbct._ext import members
from softbct._recipe.clock import DAY, Clock
from softbct._recipe.history import History
from softbct._recipe.members.empirical import TAILS
from softbct._recipe.members.member import FixedMember, Targets
from softbct._recipe.members.training import Training
from softbct._results.knots import LEVELS

LEAST_DAYS, MOST_DAYS = 5, 56
"""With more than eight weeks, the weekly season and the other members know each day well enough."""
DAYS_FOR_THREE_KINDS = 14
"""Until each has come twice, Saturday and Sunday count as one kind."""
MEMORY = 0.9
"""The weight that a day keeps from one day of its kind to the next."""
NEIGHBOUR_SECONDS = 1200
"""The values up to this far to either side count too, since a rush does not keep to the minute."""
PRIOR = 1.0


def _check(own: "LikeDays") -> None:
    is_week = len(own.kinds) and not len(own.kinds) % 7
    require(is_week and np.isin(own.kinds, range(3)).all(), "the kinds of day are not a week's")


@saved_as("like days", _check, kinds=INTEGERS)
@dataclass(frozen=True, eq=False)
class LikeDays(FixedMember):
    kinds: Integers
    """The kind of day at each place in the week, which is a tick's remainder by their number."""

    @property
    def label(self) -> str:
        return "quantiles of the same time on like days"

    def _at(self, history: History, targets: Targets, levels: slice) -> Floats:
        period = len(self.kinds) // 7
        rows = history.working, history.ticks, targets.origins, targets.ticks
        rule = period, MEMORY, NEIGHBOUR_SECONDS * period // DAY
        return members.phase_quantiles(
            *rows, *rule, LEVELS[levels], TAILS[levels], True, self.kinds
        )


def fit_like_days(training: Training) -> None:
    clock, n = training.known.clock, training.history.size
    per_day = DAY / clock.step
    if per_day not in training.preparation.periods or not training.is_long:
        return
    assert clock.timeline
    if 7 * per_day in clock.timeline.seasons() and LEAST_DAYS <= n / per_day <= MOST_DAYS:
        kinds = np.zeros(7 * int(per_day), np.int64)
        weeks = Clock(clock.timeline, clock.start, clock.start + 2 * len(kinds))
        most = 2 if n / per_day >= DAYS_FOR_THREE_KINDS else 1
        kinds[weeks.ticks % len(kinds)] = np.clip(weeks.cells("weekday") - 4, 0, most)
        training.add(LikeDays(kinds), PRIOR)
