"""The calendar of a stretch of rows, and the questions that can be asked about it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import numpy as np

from softbct._base.codecs import FLOATS, TEXT, choice, integer, record, require
from softbct._base.quick import lazy
from softbct._base.typing import Floats, Integers
from softbct._data.dates import Timeline

HOUR, DAY = 3600, 86_400
WEEKDAYS = "Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday"
MONTHS = (
    *("January", "February", "March", "April", "May", "June", "July"),
    *("August", "September", "October", "November", "December"),
)
ORDINALS = "first", "second", "third", "fourth", "fifth"
INPUT_KEYS = "flag", "zero", "level"
"""Whether a flag is on, whether a number is not zero, and a category's level. A hole is cell -1."""
N_CELLS = {
    "hour": 24,
    "weekday": 7,
    "hour of the week": 168,
    "month": 12,
    "date": 12 * 31,
    "nth weekday": 12 * 5 * 7,
    "last weekday": 12 * 2 * 7,
}
"""The keys by which times are grouped, and how many groups, or cells, each has."""


MOST_SHARED = 4096
"""The calendar of up to so many times is remembered, since a table's series mostly share it."""


class _Dates(dict[str, Integers]):
    """What the calendar says of some times, under each key as it is first asked for."""

    def __init__(self, seconds: bytes) -> None:
        self._seconds = np.frombuffer(seconds, np.int64)

    def __missing__(self, key: str) -> Integers:
        cells = self._find(key)
        cells.setflags(write=False)
        self[key] = cells
        return cells

    def _find(self, key: str) -> Integers:
        match key:
            case "day":
                return self._seconds // DAY
            case "hour":
                return self._seconds // HOUR % 24
            case "weekday":
                return (self["day"] + 3) % 7
            case "hour of the week":
                return 24 * self["weekday"] + self["hour"]
            case "month since 1970":
                return self["day"].view("M8[D]").astype("M8[M]").view(np.int64)
            case "month":
                return self["month since 1970"] % 12
            case "first of the month" | "first of the next month":
                months = self["month since 1970"] + (key == "first of the next month")
                return months.view("M8[M]").astype("M8[D]").view(np.int64)
            case "date":
                return 31 * self["month"] + self["day"] - self["first of the month"]
            case "nth weekday":
                week = (self["day"] - self["first of the month"]) // 7
                return 7 * (5 * self["month"] + week) + self["weekday"]
        is_last = self["first of the next month"] - self["day"] <= 7
        return 7 * (2 * self["month"] + is_last) + self["weekday"]


_shared_dates = lru_cache(32)(_Dates)
MOST_RESULTS = 8
"""A clock remembers more results than one series needs, but not those of all that share it."""


@dataclass(eq=False)
class Clock:
    """The dates of the series' positions from `start` to `stop`, which may lie in the future."""

    timeline: Timeline | None
    start: int
    stop: int
    _results: dict[object, Floats] = field(default_factory=dict, init=False)

    @lazy
    def ticks(self) -> Integers:
        """Numbers whose remainder by a season is its phase."""
        if self.timeline is None:
            return np.arange(self.start, self.stop)
        return np.ascontiguousarray(self.timeline.ticks(self.start, self.stop))

    @lazy
    def times(self) -> Any:
        return self.timeline and self.timeline.wall_clock(self.start, self.stop)

    @lazy
    def seasons(self) -> Sequence[float]:
        """The periods that the dates suggest."""
        return self.timeline.seasons() if self.timeline else ()

    @lazy
    def step(self) -> float:
        """In seconds; infinite without dates."""
        if self.timeline is None or self.timeline.calendar.kind not in ("datetime", "period"):
            return np.inf
        return self.timeline.step_seconds or np.inf

    @lazy
    def _dates(self) -> _Dates:
        seconds = self.times.tobytes()
        return _shared_dates(seconds) if len(self.times) <= MOST_SHARED else _Dates(seconds)

    @property
    def days(self) -> Integers:
        return self.cells("day")

    @property
    def months(self) -> Integers:
        return self.cells("month since 1970")

    @property
    def month_limits(self) -> tuple[Integers, Integers]:
        """The first day of each time's month, and of the next."""
        return self.cells("first of the month"), self.cells("first of the next month")

    def cells(self, key: str) -> Integers:
        """Each time's cell under a key of `N_CELLS`. They may be shared, and so are read-only."""
        return self._dates[key]

    def holds(self, timeline: Timeline | None, position: int) -> bool:
        """Whether the position is one of this clock's, at the same time as in that timeline."""
        own = self.timeline
        same = own and timeline and own.runs is timeline.runs and own.grid is timeline.grid
        return bool(same or own is timeline) and self.start <= position < self.stop

    def remembered(self, function: Callable[["Clock"], Floats]) -> Floats:
        """The rows that a function gives for this clock, worked out only once."""
        found = self._results.get(function)
        if found is None:
            if len(self._results) >= MOST_RESULTS:
                self._results.clear()
            found = self._results[function] = function(self)
        return found


shared_clock = lru_cache(64)(Clock)
"""For a short stretch. The series of a table that end together have one timeline, so one clock."""


class ClockPart(Clock):
    """A slice of another clock. It lets a stream work out its calendar for many rows at once."""

    def __init__(self, whole: Clock, start: int, stop: int) -> None:
        self.timeline, self.start, self.stop = whole.timeline, start, stop
        self._whole, self._rows = whole, slice(start - whole.start, stop - whole.start)
        self.ticks = whole.ticks[self._rows]

    def cells(self, key: str) -> Integers:
        return self._whole.cells(key)[self._rows]

    def remembered(self, function: Callable[[Clock], Floats]) -> Floats:
        return self._whole.remembered(function)[self._rows]


@dataclass(frozen=True, eq=False)
class Question:
    """A question such as "is it Sunday?", as a table of the answer for each cell of a key.

    The key is one of `N_CELLS` or of `INPUT_KEYS`, or is "phase" for a place in a cycle.
    """

    key: str
    argument: int
    """A flag's column of X, or a phase's period."""
    chances: Floats
    """Per cell: 1 for yes and 0 for no, or the chance of whatever the question is about."""
    words: str

    def ask(self, clock: Clock, X: Floats) -> Floats:
        cells = cells_of(self.key, self.argument, clock, X)
        if self.key in INPUT_KEYS:  # the answer is no for a hole, and for a new level
            return np.where(
                (cells >= 0) & (cells < len(self.chances)), self.chances.take(cells, mode="clip"), 0
            )
        return self.chances[cells]


def _check_question(question: Question) -> None:
    own = {"flag": 2, "zero": 2, "level": question.chances.size, "phase": question.argument}
    n_cells = (own | N_CELLS)[question.key]
    require(question.chances.shape == (n_cells,), "a question needs a chance for each cell")


QUESTION = record(
    Question,
    _check_question,
    key=choice(*INPUT_KEYS, "phase", *N_CELLS),
    argument=integer(),
    chances=FLOATS,
    words=TEXT,
)


def cells_of(key: str, argument: int, clock: Clock, X: Floats) -> Integers:
    if key in INPUT_KEYS:
        column = X[:, argument]
        cells = column > 0.5 if key == "flag" else column != 0 if key == "zero" else column
        return np.where(np.isnan(column), -1, cells).astype(np.int64)
    return clock.ticks % argument if key == "phase" else clock.cells(key)


def in_words(key: str, cells: list[int]) -> str:
    """Some cells of a key of the calendar, or of a phase, such as "Sunday" or "hour < 7"."""
    if key == "hour":
        return " or ".join(
            f"hour < {b}" if not a else f"hour >= {a}" if b == 24 else f"{a} <= hour < {b}"
            for a, b in _runs(cells)
        )
    if key == "hour of the week":
        days = {day: [c % 24 for c in cells if c // 24 == day] for day in range(7)}
        return " or ".join(f"{WEEKDAYS[d]} ({in_words('hour', h)})" for d, h in days.items() if h)
    if key == "phase":
        return " or ".join(f"phase {a}" + f" to {b - 1}" * (b > a + 1) for a, b in _runs(cells))
    return " or ".join(cell_name(key, cell) for cell in cells)


def cell_name(key: str, cell: int) -> str:
    if key in ("weekday", "month"):
        return (WEEKDAYS if key == "weekday" else MONTHS)[cell]
    if key == "date":
        return f"{cell % 31 + 1} {MONTHS[cell // 31]}"
    if key == "nth weekday":
        return f"the {ORDINALS[cell // 7 % 5]} {WEEKDAYS[cell % 7]} of {MONTHS[cell // 35]}"
    return f"the last {WEEKDAYS[cell % 7]} of {MONTHS[cell // 14]}"


def _runs(cells: list[int]) -> list[tuple[int, int]]:
    starts = [cell for cell in cells if cell - 1 not in cells]
    return list(zip(starts, (cell + 1 for cell in cells if cell + 1 not in cells), strict=True))
