"""The rows of some series of a long table, with what can be checked once for all of them."""

from itertools import accumulate

import numpy as np

from softbct._base.checks import LARGEST_VALUE
from softbct._base.quick import lazy
from softbct._base.typing import Floats, Integers
from softbct._data.dates import Timeline
from softbct._data.dates.calendars import Calendar, calendar_of
from softbct._data.dates.lending import ROWS_FOR_A_GRID
from softbct._data.inputs import NO_EXOGENOUS
from softbct._data.reading import Data
from softbct._data.tables import Table


class Piece:
    """The table has one series after another, with so many rows each."""

    def __init__(self, table: Table, lengths: list[int]) -> None:
        self._table, self._starts = table, [0, *accumulate(lengths)]
        self._later: dict[tuple[Timeline, bytes], Timeline | None] = {}
        """Series that share a timeline and get the same dates go on sharing one."""

    def rows(self, number: int) -> Table | None:
        """Those of one series; None if it has none."""
        start, stop = self._starts[number : number + 2]
        return self._table.rows(slice(start, stop)) if stop > start else None

    def rows_if_due(self, number: int, before: Timeline) -> tuple[Floats, Timeline] | None:
        """A series' values as a column, and its timeline after them, if they need no more reading.

        That is so if their dates are just the next ones of its grid, and no value is out of range.
        """
        if self._checked is None:
            return None
        values, calendar, stamps = self._checked
        start, stop = self._starts[number : number + 2]
        key = before, stamps[start:stop].tobytes()
        after = self._later.get(key) or before.extended_if_due(calendar, key[1])
        self._later[key] = after
        return (values[start:stop], after) if after else None

    def data_if_regular(self, number: int) -> Data | None:
        """The data of a fit without inputs, if the series' dates fill a grid, in order."""
        start, stop = self._starts[number : number + 2]
        if self._checked is None or stop - start < ROWS_FOR_A_GRID:
            return None
        values, calendar, stamps = self._checked
        stamps = stamps[start:stop]
        if calendar.kind == "integer" or np.count_nonzero(stamps[1:] <= stamps[:-1]):
            return None
        timeline = Timeline.if_regular(calendar, stamps)
        return Data(values[start:stop].copy(), NO_EXOGENOUS, None, timeline) if timeline else None

    @lazy
    def _checked(self) -> tuple[Floats, Calendar, Integers] | None:
        times, values = self._table[:2]
        if values is None or times.hasnans or (np.abs(values) > LARGEST_VALUE).any():
            return None
        times, calendar = calendar_of(times)
        if calendar is None:
            return None
        return values.reshape(-1, 1), calendar, calendar.stamps(times)
