"""Between a pandas index, integer stamps and local time."""

import os
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from functools import cache, cached_property, lru_cache
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from softbct._base.optional import require
from softbct._base.typing import Integers
from softbct._data.inputs import is_labelled

UNKNOWN = int(np.iinfo(np.int64).min)  # pandas reads it as NaT
YEARS = 1600, 2100
HOUR, DAY, WEEK, YEAR = 3600, 86_400, 604_800, 31_557_600  # in seconds
PER_DAY = {"D": 1, "h": 24, "min": 1440} | {
    unit: DAY * 1000**power for power, unit in enumerate(("s", "ms", "us", "ns"))
}
MONTHS_IN = {"M": 1, "Q": 3, "Y": 12}


@dataclass(frozen=True)
class Calendar:
    """How integer stamps turn into the labels of an index."""

    kind: str
    """One of "datetime", "timedelta", "period" and "integer"."""
    unit: str = ""
    """The stamps' resolution, or a period's frequency."""
    zone: str | None = None
    name: str | None = None

    @cached_property
    def base(self) -> str:
        """The unit without its multiple and anchor: "Q" for periods of "2Q-MAR"."""
        return self.unit.lstrip("0123456789").partition("-")[0]

    @cached_property
    def day(self) -> int:
        """The stamps in a day; 0 if they count something longer, or no time at all."""
        return PER_DAY.get(self.base, 0)

    @cached_property
    def has_fixed_offset(self) -> bool:
        return self.zone is not None and self.zone.startswith(("+", "-", "UTC"))

    def differs_in_offset(self, index: Any) -> bool:
        """Whether later dates end at another offset from UTC than this calendar's fixed one."""
        if getattr(index, "tz", None) is None:
            return False
        return bool((index.tz.utcoffset(None) or index[-1].utcoffset()) != self._offset)

    @cached_property
    def _offset(self) -> Any:
        return _tzinfo(self.zone).utcoffset(None)

    def adapt(self, index: Any) -> Any:
        """Loosely given times as this calendar's kind of index; None if they cannot be."""
        is_period = type(index).__name__ == "PeriodIndex"
        if self.kind in ("integer", "timedelta"):
            return index if index.dtype.kind in ("iu" if self.kind == "integer" else "m") else None
        if index.dtype.kind in "iu" and are_years(index.min(), index.max()) and not self.day:
            index = require("pandas", "an index").to_datetime(index.astype(str), format="%Y")
        if is_period and self.kind == "period":
            return index.asfreq(self.unit)
        if not is_period and index.dtype.kind != "M":
            return None
        index = index.to_timestamp() if is_period else index
        if self.kind == "period":
            return index.tz_localize(None).to_period(self.unit)
        if self.zone and index.tz:
            return index
        return index.tz_localize(self.zone, np.ones(len(index), bool), "shift_forward")

    def seconds(self, stamps: float) -> float | None:
        """How long so many stamps last; None for integers."""
        if self.day:
            return stamps * DAY / self.day
        if self.base in MONTHS_IN:
            return stamps * MONTHS_IN[self.base] * YEAR / 12
        return {"W": stamps * WEEK, "B": stamps * DAY}.get(self.base)

    def index(self, stamps: Integers) -> Any:
        pandas = require("pandas", "a model with dates")
        if self.kind == "period":
            return pandas.PeriodIndex.from_ordinals(stamps, freq=self.unit, name=self.name)
        if self.kind != "integer":
            stamps = stamps.view(f"{self.kind}64[{self.unit}]")
        index = pandas.Index(stamps, name=self.name)
        return index.tz_localize("UTC").tz_convert(self.zone) if self.zone else index

    def stamps(self, index: Any) -> Integers:
        """Those of an index that has this calendar."""
        return np.asarray(index if self.kind == "integer" else index.asi8, np.int64)

    def label(self, stamp: int) -> Any:
        return self.index(np.array([stamp]))[0]

    def to_local(self, stamps: Integers) -> Integers:
        """What the zone's clocks show at these stamps."""
        if self.zone in (None, "UTC"):
            return stamps
        if len(stamps) > 16:
            return np.asarray(self.index(stamps).tz_localize(None).asi8)
        zone, second = _tzinfo(self.zone), self.day // DAY
        moments = (datetime.fromtimestamp(stamp // second, zone) for stamp in stamps.tolist())
        ahead = [int(each.utcoffset().total_seconds()) * second for each in moments]  # type: ignore[union-attr]
        return stamps + np.array(ahead, np.int64)

    def from_local(self, times: Integers) -> Integers:
        """A time that the clocks show twice is the first; one that they skip is the next shown."""
        if self.zone in (None, "UTC"):
            return times
        naive = Calendar(self.kind, self.unit).index(times)
        summer = np.ones(len(times), bool)
        return np.asarray(naive.tz_localize(self.zone, summer, "shift_forward").asi8)

    def as_datetimes(self, times: Integers) -> Any:
        """Local times, or the starts of periods, as datetime64[s]."""
        if self.day >= DAY:
            return (times // (self.day // DAY)).view("M8[s]")
        if self.day:
            return (times * (DAY // self.day)).view("M8[s]")
        first = _first_period(self.unit)
        if self.base == "B":
            return np.busday_offset(first, times).astype("M8[s]")
        if self.base == "W":
            return (first + 7 * times).astype("M8[s]")
        return (first.astype("M8[M]") + MONTHS_IN[self.base] * times).astype("M8[s]")

    def read(self, index: Any, name: str) -> Integers | None:
        """The stamps of a later index, which must be of this kind; None if it tells no time."""
        if self.kind == "datetime" and type(index).__name__ == "DatetimeIndex":
            dates = index.array  # a stream's usual call, spared the general path
            stamps: Integers = dates.asi8
            alike = dates.unit == self.unit and (dates.tz is None) == (self.zone is None)
            if alike and len(stamps) == 1 and stamps.item() != UNKNOWN:
                return stamps
        if not is_labelled(index):
            return None
        index, calendar, stamps = read_index(index, name)
        if calendar is None or calendar.kind != self.kind:
            if self.kind == "integer":
                return None
            raise ValueError(
                f"{name} has an index of {index.dtype}, but the model's is of {self.kind}s; "
                "pass the same kind of index, or plain values"
            )
        if bool(calendar.zone) != bool(self.zone):
            raise ValueError(
                f"{name}'s dates have the time zone {calendar.zone}, but the model's have "
                f"{self.zone}; localise them alike"
            )
        if calendar.unit == self.unit:
            return stamps
        if self.kind == "period":
            raise ValueError(
                f"{name} has periods of {calendar.unit}, but the model's are {self.unit}"
            )
        return np.asarray(index.as_unit(self.unit).asi8)


def calendar_of(index: Any) -> tuple[Any, Calendar | None]:
    """The index in a native dtype, and its calendar if it is of a type that can tell the time."""
    pandas = require("pandas", "an index")
    label = index.name if isinstance(index.name, str) else None
    if isinstance(index, pandas.PeriodIndex):
        return index, _calendar("period", index.freqstr, None, label)
    if isinstance(index, pandas.TimedeltaIndex):
        return index, _calendar("timedelta", index.unit, None, label)
    if index.dtype.kind == "M" or index.inferred_type in ("date", "datetime"):
        index = index if isinstance(index, pandas.DatetimeIndex) else pandas.DatetimeIndex(index)
        return index, _calendar("datetime", index.array.unit, _zone_name(index), label)
    return index, _calendar("integer", "", None, label) if index.dtype.kind in "iu" else None


_calendar = lru_cache(64)(Calendar)
"""The series of a table share one object, which is quicker to compare."""


def read_index(index: Any, name: str = "y") -> tuple[Any, Calendar | None, Integers]:
    """The index in a native dtype, its calendar if it tells the time, and its rising stamps."""
    index, calendar = calendar_of(index)
    if calendar is None or (calendar.kind == "integer" and not _tells_time(index)):
        return index, None, np.empty(0, np.int64)
    stamps = calendar.stamps(index)
    if stamps[0] != UNKNOWN and (stamps[1:] > stamps[:-1]).all():
        return index, calendar, stamps
    if index.hasnans:
        raise ValueError(f"{name}'s index has a missing date (NaT); drop or date that row")
    if not index.is_unique:
        raise ValueError(
            f"{name}'s index has the repeated date {index[index.duplicated()][0]}; pass one "
            f"value per date, as with {name}.groupby(level=0).mean() for readings, or "
            f"{name}.resample('D').sum() for the daily totals of transactions"
        )
    at = int(np.argmax(stamps[1:] < stamps[:-1]))
    raise ValueError(
        f"{name}'s index is not sorted by date: {index[at]} comes before {index[at + 1]}; "
        "correct it if it is mistyped, or call sort_index() first"
    )


def in_nanoseconds_if_possible(index: Any) -> Any:
    with suppress(ValueError):  # pandas' errors for dates out of bounds
        return index.as_unit("ns")
    return index


def are_years(low: int, high: int) -> bool:
    return bool(YEARS[0] <= low <= high <= YEARS[1])


def _tells_time(index: Any) -> bool:
    """Integers out of order are row numbers, left by a sort or a join, unless they are years."""
    if index.hasnans:
        return False
    rising = index.is_monotonic_increasing and index.is_unique
    return bool(rising or are_years(index.min(), index.max()))


def _zone_name(index: Any) -> str | None:
    """A name by which pandas finds the zone again, on any machine if there is such a name."""
    zone = index.tz
    if zone is None:
        return None
    if type(zone).__name__ == "tzlocal":
        path = os.environ.get("TZ", os.path.realpath("/etc/localtime"))
        with suppress(KeyError, ValueError, OSError):
            return ZoneInfo(path.rpartition("zoneinfo/")[2]).key
        return "tzlocal()"
    for attribute, prefix in (("key", ""), ("zone", ""), ("_filename", "dateutil/")):
        if name := getattr(zone, attribute, None):
            return f"{prefix}{name.rpartition('zoneinfo/')[2]}"
    minutes = int(zone.utcoffset(None).total_seconds()) // 60
    sign = "-" if minutes < 0 else "+"
    return f"{sign}{abs(minutes) // 60:02}:{abs(minutes) % 60:02}" if minutes else "UTC"


@cache
def _tzinfo(zone: str) -> Any:
    return require("pandas", "a model with dates").Timestamp(0, tz=zone).tzinfo


@cache
def _first_period(unit: str) -> Any:
    """The day on which the period with the ordinal 0 starts."""
    start = Calendar("period", unit).label(0).start_time
    return start.to_datetime64().astype("M8[D]")
