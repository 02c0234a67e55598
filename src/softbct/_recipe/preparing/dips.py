"""Short, deep drops of a positive series, such as a strike, an epidemic or an unfinished period.

A rare dip that has ended becomes a gap. So does a drop at the end of the series, if an earlier one
has ended. Otherwise nothing can tell that drop from a new level: it is learned, with a warning.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from softbct._base.codecs import integer, number, optional, saved_as
from softbct._base.typing import Floats, Integers
from softbct._ext.preparing import BEFORE, LONGEST_OPEN, search_dips
from softbct._recipe.clock import Clock
from softbct._recipe.history import History, Prepared
from softbct._recipe.known import Known
from softbct._recipe.preparing.draft import Draft
from softbct._recipe.preparing.links import IDENTITY, Linked
from softbct._recipe.preparing.spells import RARE_SPELLS
from softbct._recipe.preparing.step import Change, Step


@saved_as("dips", depth=number(), n_ended=integer(), began=optional(integer()))
@dataclass(frozen=True)
class Dips(Step):
    depth: float
    """How far the adjusted series must fall, at its present level."""
    n_ended: int
    began: int | None
    """The position at which the dip under way began."""

    def findings(self, clock: Clock) -> list[str]:
        return [f"Dips set aside: {self.n_ended}"] if self.n_ended else []

    def unexplained_drop(self, n_known: int) -> int | None:
        return None if self.n_ended else self.began

    def rows_to_check(self, history: History, y: Floats, known: Known, new: Prepared) -> Integers:
        rows = np.flatnonzero(~np.isnan(new.adjusted))
        if self.began is not None:
            return rows
        values = np.append(history.adjusted[_last_rows(history, history.size)], new.adjusted[rows])
        highest = np.max([values[i : i + len(rows)] for i in range(BEFORE)], axis=0)
        return np.asarray(rows[values[BEFORE:] < highest - self.depth])

    def adapt(self, history: History, known: Known, column: int) -> Change | None:
        n, adjusted = history.size, history.adjusted
        if math.isnan(last := adjusted.item(n - 1)):
            return None
        # Mostly, two of the three values before it already show that there is no drop.
        near = adjusted.item(max(n - 2, 0)) - last, adjusted.item(max(n - 3, 0)) - last
        if self.began is None and near[0] <= self.depth and near[1] <= self.depth:
            return None
        age = 1 if self.began is None else known.clock.stop - self.began
        drop = sorted(map(adjusted.item, _last_rows(history, n - age)))[BEFORE // 2] - last
        if self.began is None and drop <= self.depth:
            return None
        if drop < self.depth / 2 or age > LONGEST_OPEN:
            return Change(replace(self, began=None), wants_refit=True)
        step = replace(self, began=known.clock.stop - age)
        if not self.n_ended:
            return Change(step)
        working, offsets, seasonal = history.prepared(n - 1, n)
        gap = Prepared(working * np.nan, offsets, seasonal)
        return Change(step, history.revised(n - 1, gap), wants_refit=True)


def _last_rows(history: History, stop: int) -> list[int]:
    """The last BEFORE rows before `stop` that are not gaps, in order."""
    rows = []
    for _ in range(BEFORE):
        stop = history.last_known.item(stop - 1 if stop > 0 else 0)
        rows.append(stop)
    return rows[::-1]


def find_dips(draft: Draft, adjusted: Floats) -> tuple[Dips, list[int]] | None:
    """The step and the rows to make gaps of; None if dips are a habit, which members must learn."""
    if draft.low != 0:
        return None
    link = next((step.link for step in draft.steps if isinstance(step, Linked)), IDENTITY)
    if not (found := search_dips(draft.values, adjusted, link, RARE_SPELLS)):
        return None
    dips, is_open, depth = found
    n_ended, began = len(dips) - is_open, draft.known.clock.start + dips[-1][0] if is_open else None
    return Dips(depth, n_ended, began), [row for dip in dips for row in dip] if n_ended else []
