"""Grids: the times at which rows are due, numbered by consecutive integers called slots."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, fields
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from softbct._base.typing import Integers
from softbct._data.dates.calendars import DAY, HOUR, WEEK, YEAR, Calendar

WEEKDAYS = "Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday"
FIRST_MONDAY = 4  # in days after 1970-01-01
SPANS = (
    (YEAR, "year", "yearly"),
    (YEAR / 4, "quarter", "quarterly"),
    (YEAR / 12, "month", "monthly"),
    (WEEK, "week", "weekly"),
    (DAY, "day", "daily"),
    (HOUR, "hour", "hourly"),
    (60, "minute", "every minute"),
)


@dataclass(frozen=True, eq=False)
class Grid(ABC):
    """Times are in the calendar's stamps, and on the grid's own clock."""

    calendar: Calendar
    local: bool
    """Whether that clock is the zone's, so that slots keep their time of day, or else UTC."""
    phase: int
    """Added to the time of every slot."""

    @abstractmethod
    def times(self, slots: Integers) -> Integers: ...

    @abstractmethod
    def nearest(self, times: Integers) -> Integers:
        """The slot of each time. A time at which the grid is closed has the slot before it."""

    @property
    @abstractmethod
    def step(self) -> float:
        """The usual distance between slots."""

    def shared(self) -> "Grid":
        """One object for all equal grids, so that what is remembered of one serves them all."""
        values = tuple(getattr(self, each.name) for each in fields(self))
        return _shared(type(self), *values) if type(self) in (Even, Monthly) else self

    def ticks(self, slots: Integers) -> Integers:
        """Numbers whose remainders by a season tell the local time of day and the weekday."""
        return slots

    def seasons(self) -> tuple[float, ...]:
        seconds = self.calendar.seconds(self.step)
        if seconds is None:
            return ()
        if self.calendar.base == "B":
            return _longer_than_a_step(5 / self.step, 5 * YEAR / WEEK / self.step)
        spans = (HOUR, DAY, WEEK, YEAR) if seconds <= 60 else (DAY, WEEK, YEAR)
        return _longer_than_a_step(*(span / seconds for span in spans))

    @cached_property
    def natural_periods(self) -> tuple[float, ...]:
        """The `seasons`, worked out once."""
        return self.seasons()

    def describe(self) -> str:
        seconds = self.calendar.seconds(self.step)
        if seconds is None:
            return f"integers in steps of {self.step}"
        for span, noun, adverb in SPANS:
            if seconds % span == 0:
                return adverb if seconds == span else f"every {seconds / span:g} {noun}s"
        return "every second" if seconds == 1 else f"every {seconds:g} seconds"

    def stamps(self, slots: Integers) -> Integers:
        times = self.times(slots)
        return self.calendar.from_local(times) if self.local else times

    def local_times(self, slots: Integers) -> Integers:
        times = self.times(slots)
        return times if self.local else self.calendar.to_local(times)

    def on_clock(self, stamps: Integers) -> Integers:
        return self.calendar.to_local(stamps) if self.local else stamps

    def locate(self, stamps: Integers) -> tuple[Integers, Integers]:
        """Each stamp's slot, and how long after that slot it is."""
        slots = self.nearest(self.on_clock(stamps))
        return slots, stamps - self.stamps(slots)


@dataclass(frozen=True, eq=False)
class Even(Grid):
    """Slots at a fixed distance."""

    distance: int

    @property
    def step(self) -> float:
        return self.distance

    def times(self, slots: Integers) -> Integers:
        return slots * self.distance + self.phase

    def nearest(self, times: Integers) -> Integers:
        return (times + (self.distance // 2 - self.phase)) // self.distance

    def ticks(self, slots: Integers) -> Integers:
        # A change of the clocks moves longer steps by half a slot at most.
        if self.calendar.zone and self.distance * 24 <= self.calendar.day:
            return self.local_times(slots) // self.distance
        return slots


@dataclass(frozen=True, eq=False)
class Weekly(Grid):
    """The same open times in each week: business days, six-day weeks, opening hours."""

    opens: Integers
    """The times of one week's slots, from Monday at midnight."""
    holidays: Integers = field(default_factory=lambda: np.empty(0, np.int64))
    """The ticks that a custom calendar leaves out, in order."""

    @cached_property
    def step(self) -> float:
        return int(np.diff(self.opens, append=self.opens[0] + 7 * self.calendar.day).min())

    @cached_property
    def _slots_after_holidays(self) -> Integers:
        return self.holidays - np.arange(len(self.holidays))

    @cached_property
    def _per_day(self) -> Integers:
        return np.bincount(self.opens // self.calendar.day, minlength=7)

    def ticks(self, slots: Integers) -> Integers:
        if not len(self.holidays):
            return slots
        return slots + self._slots_after_holidays.searchsorted(slots, "right")

    def times(self, slots: Integers) -> Integers:
        weeks, within = np.divmod(self.ticks(slots), len(self.opens))
        day = self.calendar.day
        return np.asarray(
            weeks * (7 * day) + self.opens[within] + (FIRST_MONDAY * day + self.phase)
        )

    def nearest(self, times: Integers) -> Integers:
        day = self.calendar.day
        start = FIRST_MONDAY * day + self.phase - int(self.step) // 2
        weeks, within = np.divmod(times - start, 7 * day)
        ticks = weeks * len(self.opens) + self.opens.searchsorted(within, "right") - 1
        return np.asarray(ticks - self.holidays.searchsorted(ticks, "right"))

    def seasons(self) -> tuple[float, ...]:
        counts, week = set(self._per_day.tolist()) - {0}, len(self.opens)
        day = counts.pop() if len(counts) == 1 else 0
        hour = self.calendar.day / 24 / self.step
        hour = hour if hour >= 60 and not (self._per_day % hour).any() else 0
        return _longer_than_a_step(*{hour, day, week, week * YEAR / WEEK})

    def describe(self) -> str:
        days = np.flatnonzero(self._per_day).tolist()
        names = ", ".join(WEEKDAYS[day] for day in days)
        for first in days if len(days) > 2 else ():
            if all((first + later) % 7 in days for later in range(len(days))):
                names = f"{WEEKDAYS[first]} to {WEEKDAYS[(first + len(days) - 1) % 7]}"
                break
        if len(self.holidays):
            names += " except holidays"
        if self._per_day.max() == 1:
            return f"daily, {names}"
        return f"{super().describe()} at {len(self.opens):,} open times a week, {names}"


@dataclass(frozen=True, eq=False)
class Monthly(Grid):
    """One day of every so many months."""

    months: int
    first: int
    """The month of slot 0, counted from January 1970."""
    day: int
    """From 1 to 31. A month that is too short has its last day."""

    @property
    def step(self) -> float:
        return self.months * self.calendar.day * 365.25 / 12

    def times(self, slots: Integers) -> Integers:
        months = slots * self.months + self.first
        days = first_days(months) + (self.day - 1)
        if self.day > 28:
            days = np.minimum(days, first_days(months + 1) - 1)
        return days * self.calendar.day + self.phase

    def nearest(self, times: Integers) -> Integers:
        # Hours from midnight may cross into another month; days that do mean that month.
        days = (times - self.phase + self.calendar.day // 2) // self.calendar.day
        return (month_numbers(days) - self.first + self.months // 2) // self.months


@lru_cache(256)
def _shared(kind: type[Grid], *values: Any) -> Grid:
    return kind(*values)


def month_numbers(days: Integers) -> Integers:
    return days.view("M8[D]").astype("M8[M]").view(np.int64)


def first_days(months: Integers) -> Integers:
    return months.view("M8[M]").astype("M8[D]").view(np.int64)


@lru_cache(32)
def _longer_than_a_step(*periods: Any) -> tuple[float, ...]:
    return tuple(sorted(round(float(period), 9) for period in periods if period > 1.999))
