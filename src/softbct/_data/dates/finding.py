"""Finds the grid on which a series' dates lie, although some are missing or a little off."""

import math
from collections.abc import Iterator
from functools import lru_cache
from typing import Any

import numpy as np

from softbct._base.optional import require
from softbct._base.typing import Integers
from softbct._data.dates.calendars import DAY, HOUR, Calendar, are_years
from softbct._data.dates.grids import (
    FIRST_MONDAY,
    Even,
    Grid,
    Monthly,
    Weekly,
    first_days,
    month_numbers,
)
from softbct._data.dates.offsets import grids_of, is_fixed
from softbct._data.dates.opening import open_cells

ROUND_STEPS = np.array(
    [each / 1000 for each in (1, 2, 5, 10, 20, 50, 100, 200, 250, 500)]
    + [each * unit for unit in (1, 60) for each in (1, 2, 3, 4, 5, 6, 10, 12, 15, 20, 30, 45)]
    + [each * HOUR for each in (1, 2, 3, 4, 6, 8, 12, 24, 48, 168, 336)]
)
"""In seconds: the steps that a clock with jitter is taken to aim at."""
MIN_ADJACENT = 0.4
"""Dates are events, not a grid, if fewer than this share are in the slot after the one before,"""
MAX_EMPTY = 5
"""or if there are more empty slots per row than this, the three longest outages aside."""
MOST_REMEMBERED = 4096
"""The series of a table often have the same dates, so the grid of up to so many is remembered."""


def find_grid(index: Any, calendar: Calendar, stamps: Integers) -> tuple[Grid | None, int | None]:
    """The grid if there is one, and the first stamp's slot if the stamps fill it exactly."""
    frequency = index.freq if calendar.kind == "datetime" else None
    if frequency is None:
        return grid_of_stamps(calendar, stamps)
    return _find_grid(frequency, calendar, stamps)


def grid_of_stamps(calendar: Calendar, stamps: Integers) -> tuple[Grid | None, int | None]:
    """As `find_grid`, for an index that names no frequency."""
    if len(stamps) <= MOST_REMEMBERED:
        return _remembered_grid(calendar, stamps.tobytes())
    return _find_grid(None, calendar, stamps)


@lru_cache(256)
def _remembered_grid(calendar: Calendar, stamps: bytes) -> tuple[Grid | None, int | None]:
    return _find_grid(None, calendar, np.frombuffer(stamps, np.int64).copy())


def _find_grid(
    frequency: Any, calendar: Calendar, stamps: Integers
) -> tuple[Grid | None, int | None]:
    for grid in _exact_candidates(frequency, calendar, stamps):
        first = int(grid.nearest(grid.on_clock(stamps[:1]))[0])
        if (grid.stamps(np.arange(first, first + len(stamps))) == stamps).all():
            return grid.shared(), first
    if len(stamps) < 3 or (calendar.kind == "integer" and not are_years(stamps[0], stamps[-1])):
        return None, None  # other integers with holes are the row numbers that a filter left
    costs = {grid: _cost(grid, stamps) for grid in _loose_candidates(calendar, stamps)}
    best = min(costs, key=costs.__getitem__, default=None)
    return best.shared() if best and costs[best] < math.inf else None, None


def _clocks(calendar: Calendar, stamps: Integers, offset: Any = None) -> list[bool]:
    """Whether the grid is local, the likelier answer first: only a clock change can tell."""
    if calendar.zone in (None, "UTC"):
        return [False]
    day, last = calendar.day, stamps[-1:]
    if offset is not None and not (is_fixed(offset) and offset.rule_code == "D"):
        local = not is_fixed(offset)
    elif len(stamps) > 1 and np.diff(stamps[-4:]).max() < 0.9 * day:
        local = False
    else:
        local = bool(last[0] % day or not calendar.to_local(last)[0] % day)
    return [local, not local]


def _exact_candidates(frequency: Any, calendar: Calendar, stamps: Integers) -> Iterator[Grid]:
    if calendar.kind != "datetime":
        if len(stamps) > 1 or calendar.kind != "timedelta":
            distance = int(stamps[1] - stamps[0]) if len(stamps) > 1 else 1
            yield Even(calendar, False, int(stamps[0]) % distance, distance)
        return
    clocks = {
        local: calendar.to_local(stamps) if local else stamps
        for local in _clocks(calendar, stamps, frequency)
    }
    for local, times in clocks.items() if frequency is not None else ():
        yield from grids_of(frequency, calendar, local, int(times[0]))
    if len(stamps) < 3:
        return
    for local, times in clocks.items():
        distance = int(times[1] - times[0])
        if distance >= 28 * calendar.day:
            yield from _monthly(calendar, local, times)
        if distance > 0:
            yield Even(calendar, local, int(times[0]) % distance, distance)
    if (
        offset := require("pandas", "an index")
        .DatetimeIndex(calendar.index(stamps), freq="infer")
        .freq
    ):
        yield from grids_of(offset, calendar, True, int(calendar.to_local(stamps[:1])[0]))


def _loose_candidates(calendar: Calendar, stamps: Integers) -> Iterator[Grid]:
    step, day = _usual_step(calendar, np.diff(stamps)), calendar.day
    clocks = _clocks(calendar, stamps)
    for local in clocks:
        times = calendar.to_local(stamps) if local else stamps
        if calendar.kind == "datetime" and step > 12 * day:
            yield from _monthly(calendar, local, times)
            yield from _by_rule(calendar, local, times, step)
        yield Even(calendar, local, _phase(calendar, times, step), step)
    if calendar.kind != "timedelta" and step < 7 * day:
        for local in sorted(clocks, reverse=True):  # people open and close by the local clock
            times = calendar.to_local(stamps) if local else stamps
            yield from _weekly(calendar, local, times, step)


def _cost(grid: Grid, stamps: Integers) -> float:
    """How many rows are not exactly in the slot after the one before; infinite if too many."""
    slots, delays = grid.locate(stamps)
    moves, errors = np.diff(slots), np.diff(delays) / grid.step
    if isinstance(grid, Even):  # a clock that drifts keeps its step
        moves, errors = moves + np.rint(errors), errors - np.rint(errors)
    errors = np.abs(errors)
    if (
        np.mean(moves == 1) < MIN_ADJACENT
        or np.sort(moves - 1)[:-3].sum() > MAX_EMPTY * len(stamps)
        or np.mean((errors > 0.25) | (moves < 1)) > 0.15
        or np.median(errors) > 0.1
    ):
        return math.inf
    return int(np.count_nonzero(moves != 1) + np.count_nonzero(delays))


def _mode(values: Integers) -> tuple[int, float]:
    """The most frequent value, and its share."""
    unique, counts = np.unique(values, return_counts=True)
    return int(unique[counts.argmax()]), counts.max() / len(values)


def _usual_step(calendar: Calendar, gaps: Integers) -> int:
    short = np.quantile(gaps, 0.25, method="lower")
    single = gaps[(gaps > 0.6 * short) & (gaps < 1.5 * short)]
    mode, share = _mode(single)
    if calendar.day < DAY or (share > 0.8 and len(single) > 4):
        return mode
    steps = np.rint(ROUND_STEPS * (calendar.day // DAY))
    nearest = steps[np.abs(steps - single.mean()).argmin()]
    if abs(nearest - single.mean()) <= 0.02 * nearest + 2 * single.std() / len(single) ** 0.5:
        return int(nearest)
    return mode if share >= 0.5 else int(single.mean())


def _phase(calendar: Calendar, times: Integers, step: int) -> int:
    """Where in a step the latest times lie: the roundest time that their jitter allows."""
    phases = times[-200:] % step
    mode, share = _mode(phases)
    if share > 0.6 or calendar.day < DAY:
        return mode
    turns = np.exp(2j * np.pi * phases / step)
    centre = np.angle(turns.mean()) / (2 * np.pi) * step
    jitter = np.median(np.abs(np.angle(turns * turns.mean().conjugate()))) / (2 * np.pi) * step
    for unit in (step, *(each * calendar.day // DAY for each in (HOUR, 60, 1))):
        if unit <= step and abs(centre - round(centre / unit) * unit) <= 4 * jitter:
            return int(round(centre / unit) * unit % step)
    return mode


def _monthly(calendar: Calendar, local: bool, times: Integers) -> Iterator[Grid]:
    day = calendar.day
    phase = int(times[0]) % day
    if (times % day != phase).any():
        phase = _phase(calendar, times, day)
    days = (times - phase + day // 2) // day
    months = month_numbers(days)
    gaps = np.diff(months)
    distance = int(gaps[0]) if (gaps == gaps[0]).all() else _mode(gaps)[0]
    if distance:
        dates = np.sort(days - first_days(months) + 1)
        usual = int(dates[len(dates) // 2])
        first = int(np.sort(months % distance)[len(months) // 2])
        for date in (31, usual) if usual >= 28 else (usual,):
            yield Monthly(calendar, local, phase, distance, first, date)


def _by_rule(calendar: Calendar, local: bool, times: Integers, step: int) -> Iterator[Grid]:
    """Such as the last business day, or the third Friday, of each month."""
    offsets = require("pandas", "an index").offsets
    dates = Calendar("datetime", calendar.unit).index(times[:12])
    first, months = dates[0], round(step / calendar.day / 30.4)
    rules = [offsets.SemiMonthBegin(), offsets.SemiMonthEnd()]
    if months:
        rules = [
            offsets.BusinessMonthBegin(months),
            offsets.BusinessMonthEnd(months),
            offsets.LastWeekOfMonth(months, weekday=first.weekday()),
            offsets.WeekOfMonth(months, week=min(first.day - 1, 27) // 7, weekday=first.weekday()),
            *([offsets.Easter()] if months in (11, 12, 13) else []),
        ]
    for rule in rules:
        if sum(map(rule.is_on_offset, dates)) > 0.7 * len(dates):
            anchor = rule.rollback(first).as_unit(calendar.unit).to_datetime64()
            yield from grids_of(rule, calendar, local, int(anchor.view(np.int64)))


def _weekly(calendar: Calendar, local: bool, times: Integers, step: int) -> Iterator[Grid]:
    # A cell is finer than the step if, say, hourly rows resume on the half hour after lunch.
    day = calendar.day
    gaps, counts = np.unique(np.diff(times), return_counts=True)
    common = gaps[(counts > max(1, len(times) / 100)) & (gaps % max(day // 288, 1) == 0)]
    cell = math.gcd(day, step, *common.tolist())
    if day // cell > DAY or step > 100 * cell:
        return
    phase = _phase(calendar, times, cell)
    is_open = open_cells((times - phase + cell // 2 - FIRST_MONDAY * day) // cell, day // cell)
    if is_open.any() and not is_open.all():
        yield Weekly(calendar, local, 0, np.flatnonzero(is_open) * cell + phase)
