"""The make-up of each month: its length, its working days, and whether Easter falls in it."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from softbct._base.codecs import FLOATS, require, saved_as
from softbct._base.typing import Floats
from softbct._ext.preparing import month_effect, month_slopes
from softbct._recipe.clock import DAY, Clock
from softbct._recipe.events.days import easter
from softbct._recipe.known import Known
from softbct._recipe.preparing.draft import Draft
from softbct._recipe.preparing.step import CALENDAR, Offset, Parts

NAMES = "each day of month length", "each working day", "Easter"
EASTER_DAYS = np.arange(-3, 2)
"""From Maundy Thursday to Easter Monday."""
CYCLE = 400 * 12
"""Months after which lengths and weekdays repeat. Easter does not, so it is right only for the
400 years around 1970."""


def _check(step: "Months") -> None:
    require(step.slopes.shape == step.sds.shape == (len(NAMES),), "months need three slopes")


@saved_as("months", _check, slopes=FLOATS, sds=FLOATS)
@dataclass(frozen=True, eq=False)
class Months(Offset):
    slopes: Floats
    sds: Floats
    """The slopes on `month_columns`, and their standard errors."""

    def effect(self, known: Known) -> Floats:
        return month_effect(_whole_cycle(), known.clock.months, self.slopes)

    def parts(self, known: Known) -> Parts:
        return {CALENDAR: self.effect(known)}


def fit_months(draft: Draft) -> None:
    clock = draft.known.clock
    # With no season wanted, these effects go too, since they are a yearly one.
    if draft.settings.periods == [] or not 28 * DAY <= clock.step <= 31 * DAY:
        return
    if found := month_slopes(draft.values, month_columns(clock), clock.cells("month")):
        draft.add(Months(*found))


def month_columns(clock: Clock) -> Floats:
    """Each month's days, working days and share of Easter, beyond what is usual."""
    return _whole_cycle().take(clock.months, axis=0, mode="wrap")


@cache
def _whole_cycle() -> Floats:
    months = np.arange(CYCLE)
    months = np.where(months < CYCLE // 2, months, months - CYCLE)
    first, following = ((months + i).view("M8[M]").astype("M8[D]") for i in (0, 1))
    length, working = (following - first).view(np.int64), np.busday_count(first, following)
    days = (easter(months // 12 + 1970) + EASTER_DAYS[:, None]).view("M8[D]")
    share = ((first <= days) & (days < following)).mean(axis=0)
    usual = share.reshape(-1, 12).mean(axis=0)[months % 12]
    return np.column_stack((length - 30.4375, working - length * 5 / 7, share - usual))
