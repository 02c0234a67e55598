"""The dates of the rows that a model has been given, and of those to come."""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from softbct._base.typing import Floats, Integers
from softbct._data.dates import placing
from softbct._data.dates.calendars import UNKNOWN, Calendar, in_nanoseconds_if_possible, read_index
from softbct._data.dates.finding import find_grid, grid_of_stamps
from softbct._data.dates.grids import Even, Grid
from softbct._data.dates.runs import DELAY, POSITION, ROW, SLOT, Runs, single_run, starts_of_runs
from softbct._data.dates.stretches import LONGEST, Stretch, stretch_of
from softbct._data.zones import zone_for_both

REVISE = (
    ", or update with revise=True, which takes late and corrected values and withdraws a last row "
    "that a wrong clock has stamped far ahead"
)
SETTLED_ROWS = 14
"""Until there are so many rows, which show two weeks of days, each update looks for a grid anew,
unless the fit's dates filled one exactly."""
STAMP_BYTES = 8


@dataclass(eq=False)
class Timeline:
    """An immutable map between three ways to count time.

    *Rows* count what the user gave. *Positions* count what the model reads: the rows and, with
    `gaps`, a missing value for each date that they skip. Both start at 0 with the fit. *Slots*
    number the grid's dates; a row on a date that the grid lacks shares the slot before it.

    It is not declared frozen only because that would triple the time that it takes to make one.
    """

    calendar: Calendar
    grid: Grid | None
    runs: Runs
    n_rows: int
    size: int
    """How many positions there are, up to the last row's."""
    strict: bool
    """Whether the fit's dates filled the grid exactly, so that dates far off it are mistakes."""
    n_undated: int = 0
    """How many of the last rows came without dates, and were given those that were due."""

    @staticmethod
    def of(index: Any, gaps: bool = False) -> "Timeline | None":
        """The timeline of a fit; None if the index tells no time."""
        if index is None or not len(index):
            return None
        index, calendar, stamps = read_index(index)
        if calendar is None:
            return None
        grid, first = find_grid(index, calendar, stamps)
        if first is not None:
            return Timeline(calendar, grid, single_run(first), len(stamps), len(stamps), True)
        lines = placing.lines_for("y", grid, stamps, gaps)
        size = int(lines[-1, POSITION]) + 1
        return Timeline(calendar, grid, Runs.of(starts_of_runs(lines)), len(stamps), size, False)

    @staticmethod
    def if_regular(calendar: Calendar, stamps: Integers) -> "Timeline | None":
        """That of a fit to rising stamps, if they fill a grid exactly."""
        grid, first = grid_of_stamps(calendar, stamps)
        return None if first is None else _regular(calendar, grid, first, len(stamps))

    def extended(self, count: int, index: Any, gaps: bool = False, name: str = "y") -> "Timeline":
        """The timeline after `count` more rows. Without an index they are the next ones due."""
        stamps = None if index is None or not count else self.calendar.read(index, name)
        grid, runs = self.grid, self.runs
        if stamps is not None:
            own = self.in_zone_of(index)
            if own is not self or not self._are_due(stamps):
                return own._with_dates(name, stamps, gaps)
        if count and runs.last.delay and (delay := self._next_delay) != runs.last.delay:
            runs = runs.with_rows(np.array([[self.n_rows, self.size, self._next_slot, delay]]))
        n_rows, size = self.n_rows + count, self.size + count
        n_undated = self.n_undated + count if stamps is None else 0
        return Timeline(self.calendar, grid, runs, n_rows, size, self.strict, n_undated)

    def extended_if_due(self, calendar: Calendar, stamps: bytes) -> "Timeline | None":
        """The timeline after rows with these stamps, if they are just the next ones of the grid."""
        count = len(stamps) // STAMP_BYTES
        due = self._stretch(self.size, self.size + count)
        if not due or self._is_unsettled or due.stamps != stamps:
            return None
        if calendar is not self.calendar and calendar != self.calendar:
            return None
        n_rows, size = self.n_rows + count, self.size + count
        return Timeline(self.calendar, self.grid, self.runs, n_rows, size, self.strict)

    def is_followed_by(self, index: Any) -> bool:
        """Whether an index of this kind starts after the last row that came with a date."""
        stamps = self.calendar.read(index, "y")
        return stamps is not None and bool(stamps[0] > self._latest_date())

    def on_grid(self, grid: Grid | None) -> "Timeline":
        """The same rows at the same positions, on another grid of the same calendar."""
        lines = placing.lines_for("y", grid, self._stamps(ROW, 0, self.n_rows), False)
        lines[:, POSITION] = self.positions(0, self.n_rows)
        return replace(self, grid=grid, runs=Runs.of(starts_of_runs(lines)), strict=False)

    def first_rows(self, count: int) -> "Timeline":
        """As it was after so many rows, but on today's grid."""
        lines = self.runs.since(ROW, 0)
        size = int(self.positions(count - 1, count)[0]) + 1
        runs, n_undated = (
            Runs.of(lines[lines[:, ROW] < count]),
            self.n_undated + count - self.n_rows,
        )
        return replace(self, runs=runs, n_rows=count, size=size, n_undated=max(n_undated, 0))

    def earlier(self, count: int) -> "Timeline":
        """Ends `count` positions sooner, and has those as its future. Not to be extended."""
        if not count:
            return self
        if self.size - count > self.runs.last.position:
            before = self.n_rows - count, self.size - count
            return Timeline(
                self.calendar, self.grid, self.runs, *before, self.strict, self.n_undated
            )
        lines, ends = self.runs.at(POSITION, np.array([self.size - count - 1]))
        return replace(self, n_rows=int(min(lines[0, ROW] + 1, ends[0])), size=self.size - count)

    def spread(self, rows: Floats) -> Floats:
        """The last rows given, after NaN rows for the dates that each of them skipped."""
        first = self.n_rows - len(rows)
        if self.size == self.n_rows or self.runs.last.row < first:
            return rows
        start = int(self.positions(first - 1, first)[0]) + 1 if first else 0
        spread = np.full((self.size - start, *rows.shape[1:]), np.nan)
        spread[self.positions(first, self.n_rows) - start] = rows
        return spread

    def positions(self, first: int, stop: int) -> Integers:
        """The positions of these rows."""
        return self.runs.at(ROW, np.arange(first, stop))[0][:, POSITION]

    def rows(self, positions: Integers) -> Integers:
        """The rows at these positions; -1 for one that was skipped."""
        lines, ends = self.runs.at(POSITION, positions)
        return np.where(lines[:, ROW] < ends, lines[:, ROW], -1)

    def given(self, count: int) -> Integers:
        """Which of the last `count` positions hold a row, counted from the first of them."""
        if self.size == self.n_rows or self.runs.last.position <= self.size - count:
            return np.arange(count)
        return np.flatnonzero(self.rows(np.arange(self.size - count, self.size)) >= 0)

    def off_grid(self, count: int) -> Integers:
        """Which of the last `count` rows lie at a time that the grid lacks, as on a closed day."""
        if not self.runs.last.delay and self.runs.last.row <= self.n_rows - count:
            return np.arange(0)
        delays = self._lines_at(ROW, self.n_rows - count, self.n_rows)[:, DELAY]
        return np.flatnonzero(self._is_off_grid(delays))

    def past(self, count: int) -> Any:
        """The labels of the last positions, skipped ones included."""
        return self.calendar.index(self._stamps(POSITION, self.size - count, self.size))

    def labels(self, count: int) -> Any:
        """The labels of the last rows."""
        return self.calendar.index(self.stamps(count))

    def stamps(self, count: int) -> Integers:
        """The same as integers."""
        return self._stamps(ROW, self.n_rows - count, self.n_rows)

    def stamps_of(self, index: Any) -> Integers | None:
        """The stamps of an index of times already passed, which may be 0, 1, 2, ... if the model's
        were."""
        counts = self.calendar.kind == "integer" and index.dtype.kind in "iu"
        if counts and not self._stamps(ROW, 0, 1)[0]:
            return np.asarray(index, np.int64)
        return self.calendar.read(index, "y")

    def following(self, count: int) -> Any:
        """The labels of the next rows; None if they are not known."""
        last = self.runs.last
        if self.grid is None and last.row < self.n_rows:
            return None
        if last.row < self.n_rows and (ahead := self._stretch(self.size, self.size + count)):
            if ahead.labels is None:
                ahead.labels = self._following(count)
            return ahead.labels
        return self._following(count)

    def _following(self, count: int) -> Any:
        if coarse := self._in_microseconds(count):
            return in_nanoseconds_if_possible(coarse._following(count))
        stamps = self._stamps(ROW, self.n_rows, self.n_rows + count)
        return None if stamps[0] == UNKNOWN else self.calendar.index(stamps)

    def seasons(self) -> tuple[float, ...]:
        """The natural periods in steps, shortest first."""
        return self.grid.natural_periods if self.grid else ()

    def ticks(self, start: int, stop: int) -> Integers:
        """Numbers whose remainder by a season is the same at the same local time and weekday."""
        if stretch := self._stretch(start, stop):
            return stretch.ticks
        slots = self._slots(start, stop)[0]
        return self.grid.ticks(slots) if self.grid else slots

    def wall_clock(self, start: int, stop: int) -> NDArray[np.datetime64] | None:
        """The positions' local times, free of jitter; None without a grid of dates."""
        if self.grid is None or self.calendar.kind not in ("datetime", "period"):
            return None
        if not (stretch := self._stretch(start, stop)):
            return self._wall_clock(start, stop)
        if stretch.wall_clock is None:
            times = self._wall_clock(start, stop)
            times.setflags(write=False)
            stretch.wall_clock = times
        return stretch.wall_clock

    def _wall_clock(self, start: int, stop: int) -> NDArray[np.datetime64]:
        assert self.grid
        if coarse := self._in_microseconds(stop - self.size):
            return coarse._wall_clock(start, stop)
        slots, delays = self._slots(start, stop)
        times = self.grid.local_times(slots)
        if delays is not None:  # a row on a closed day has its own date, not its slot's
            times = times + np.where(self._is_off_grid(delays), delays, 0)
        return np.asarray(self.calendar.as_datetimes(times))

    @property
    def step_seconds(self) -> float | None:
        """The typical step; None for integers and without a grid."""
        return self.calendar.seconds(self.grid.step) if self.grid else None

    @property
    def is_of_events(self) -> bool:
        """Whether there are enough dates to show a grid, and yet they lie on none."""
        return self.grid is None and self.calendar.kind == "datetime" and not self._is_unsettled

    def describe(self) -> str:
        """A line for a summary."""
        if self.grid is None:
            return "no regular grid: read as consecutive values"
        lines = self.runs.since(ROW, 0)
        n_off_grid = np.count_nonzero(self._is_off_grid(lines[:, DELAY]))
        return placing.describe(self.grid, lines, int(n_off_grid))

    def _stretch(self, start: int, stop: int) -> Stretch | None:
        """These positions, if they are consecutive slots of the grid and not too many to keep."""
        _, position, slot, delay = self.runs.last
        if self.grid is None or delay or start < position or stop - start > LONGEST:
            return None
        return stretch_of(self.grid, start + slot - position, stop - start)

    @property
    def _next_slot(self) -> int:
        return self.runs.last.slot + self.size - self.runs.last.position

    @cached_property
    def _next_delay(self) -> int:
        """The delay of the dates to come: the last rows' if it lasts, and none if it is jitter."""
        last = self.runs.last
        if self.grid is None:
            return UNKNOWN
        if not last.delay or self._is_off_grid(last.delay):
            return 0
        if self.n_rows - last.row >= 10:
            return last.delay
        recent = self.runs.at(ROW, np.arange(max(self.n_rows - 3, 0), self.n_rows))[0][:, DELAY]
        return last.delay if np.ptp(recent) < self.grid.step / 10 < np.abs(recent).min() else 0

    def _is_off_grid(self, delays: Integers | int) -> NDArray[np.bool_]:
        """A delay of up to half a step is jitter. Without a grid, no row is off it."""
        return np.asarray(np.abs(delays) > (self.grid.step / 2 if self.grid else np.inf))

    def _are_due(self, stamps: Integers) -> bool:
        grid, slot = self.grid, self._next_slot
        if grid is None or self.runs.last.delay or self._is_unsettled:
            return False
        if len(stamps) == 1 and type(grid) is Even:  # plain integers are quicker than arrays
            return slot * grid.distance + grid.phase == grid.on_clock(stamps).item()
        if not grid.local and (ahead := self._stretch(self.size, self.size + len(stamps))):
            return ahead.stamps == stamps.tobytes()
        due = grid.times(np.arange(slot, slot + len(stamps)))
        return due.tobytes() == grid.on_clock(stamps).tobytes()

    @property
    def _is_unsettled(self) -> bool:
        return not self.strict and self.n_rows < SETTLED_ROWS

    def _with_dates(self, name: str, stamps: Integers, gaps: bool) -> "Timeline":
        last = self._last_stamp()
        if (
            stamps[0] <= last
            and not self.strict
            and stamps[0] > self._latest_date() + self.n_undated
        ):
            return self._undated_before(int(stamps[0]))._with_dates(name, stamps, gaps)
        if stamps[0] <= last:
            raise ValueError(
                f"{name}'s index starts at {self.calendar.label(stamps[0])}, which overlaps the "
                f"dates already learned, up to {self.calendar.label(last)}; pass only later ones"
                + REVISE
                * (name == "y")
            )
        # The dates of a future X must not change the grid under the model.
        own = self._regridded(stamps) if self._is_unsettled and name == "y" else self
        return own._placed(name, stamps, gaps)

    def _placed(self, name: str, stamps: Integers, gaps: bool) -> "Timeline":
        grid, both = self._grid_for(stamps), np.append(self._last_stamp(), stamps)
        lines = placing.lines_for(name, grid, both, gaps, self.size, self.strict)[1:]
        lines[:, ROW] += self.n_rows - 1
        lines[:, POSITION] += self.size - 1
        if grid is None:
            lines[:, SLOT] = lines[:, POSITION]
        n_rows, size = (lines[-1, :SLOT] + 1).tolist()
        return Timeline(self.calendar, grid, self.runs.with_rows(lines), n_rows, size, self.strict)

    def _undated_before(self, stamp: int) -> "Timeline":
        """The dates that the undated rows were given prove too late, so they are spaced evenly."""
        count, last = self.n_undated, self._latest_date()
        stamps = last + (stamp - last) // (count + 1) * np.arange(1, count + 1)
        return self.first_rows(self.n_rows - count)._placed("y", stamps, False)

    def _regridded(self, later: Integers) -> "Timeline":
        """On the grid of its own dates and the later ones together."""
        own = self._stamps(ROW, 0, self.n_rows)
        if (own == UNKNOWN).any():
            return self
        stamps = np.append(own, later)
        grid = find_grid(self.calendar.index(stamps), self.calendar, stamps)[0]
        if grid is None and (len(stamps) < 3 or self.size > self.n_rows):
            return self
        return self.on_grid(grid)

    def in_zone_of(self, index: Any) -> "Timeline":
        """An offset such as +01:00 stands for a zone, which shows when the clocks first change."""
        if not self.calendar.has_fixed_offset or not self.calendar.differs_in_offset(index):
            return self
        zone = zone_for_both(self.labels(self.n_rows).dropna(), read_index(index)[0])
        if zone is None:
            return self
        calendar, grid = replace(self.calendar, zone=zone), self.grid
        return replace(self, calendar=calendar, grid=grid and replace(grid, calendar=calendar))

    def _in_microseconds(self, ahead: int) -> "Timeline | None":
        """A copy for steps that may pass 2262, where dates in nanoseconds end; otherwise None."""
        grid = self.grid
        if grid is None or self.calendar.unit != "ns" or ahead * grid.step < 7 * self.calendar.day:
            return None
        # A grid's step is its shortest, and the longest is at most a week more.
        if self._last_stamp() + ahead * (grid.step + 7 * self.calendar.day) < 2**63:
            return None
        lines = self.runs.since(ROW, 0).copy()
        lines[:, DELAY] //= 1000
        grid = placing.in_microseconds(grid)
        return replace(self, calendar=grid.calendar, grid=grid, runs=Runs.of(lines))

    def _grid_for(self, stamps: Integers) -> Grid | None:
        """The first change of the clocks shows whether the dates follow them or UTC."""
        grid = self.grid
        if grid and self.calendar.zone and not self.runs.last.delay:
            other = placing.on_other_clock(grid, self._next_slot - 1)
            if not other.locate(stamps)[1].any() and grid.locate(stamps)[1].any():
                slots = self._slots(0, self.size)[0]
                return other if np.array_equal(grid.stamps(slots), other.stamps(slots)) else grid
        return grid

    def _latest_date(self) -> int:
        """The stamp of the last row that came with one."""
        if self.grid is None or not self.n_undated:
            return self._last_stamp()
        row = self.n_rows - self.n_undated
        return int(self._stamps(ROW, row - 1, row)[0])

    def _last_stamp(self) -> int:
        stamp = self._stamps(ROW, self.n_rows - 1, self.n_rows)[0]
        if stamp == UNKNOWN:
            row = self.runs.last.row
            stamp = self._stamps(ROW, row - 1, row)[0]
        return int(stamp)

    def _slots(self, start: int, stop: int) -> tuple[Integers, Integers | None]:
        """The positions' slots, and their delays if any may be long."""
        last = self.runs.last
        if start >= last.position and (not last.delay or start >= self.size > last.position):
            ahead = last.slot - last.position
            return np.arange(start + ahead, stop + ahead), None
        lines = self._lines_at(POSITION, start, stop)
        return lines[:, SLOT], lines[:, DELAY]

    def _lines_at(self, column: int, start: int, stop: int) -> Integers:
        lines, ends = self.runs.at(column, np.arange(start, stop))
        lines[lines[:, ROW] >= ends, DELAY] = 0
        if self.runs.last.row < self.n_rows:  # otherwise the future is known, as after `earlier`
            lines[max((self.n_rows, self.size)[column] - start, 0) :, DELAY] = self._next_delay
        return lines

    def _stamps(self, column: int, start: int, stop: int) -> Integers:
        last = self.runs.last
        if self.grid and not last.delay and start >= last[column]:
            ahead = last.slot - last[column]
            return self.grid.stamps(np.arange(start + ahead, stop + ahead))
        lines = self._lines_at(column, start, stop)
        return lines[:, DELAY] + (self.grid.stamps(lines[:, SLOT]) if self.grid else 0)


@lru_cache(256)
def _regular(calendar: Calendar, grid: Grid | None, first_slot: int, count: int) -> Timeline:
    """The series of a table that have the same dates share it."""
    return Timeline(calendar, grid, single_run(first_slot), count, count, True)
