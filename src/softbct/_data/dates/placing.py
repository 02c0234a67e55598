"""Puts dated rows on a grid, and questions the dates that must be mistakes."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from softbct._base.notices import warn
from softbct._base.typing import Integers
from softbct._data.dates.calendars import DAY, YEAR, are_years
from softbct._data.dates.grids import Even, Grid, Monthly, Weekly
from softbct._data.dates.runs import POSITION, ROW, SLOT

LONGEST_GAP = 100_000
"""A longer outage takes only this many positions, by when a model has forgotten what it read."""
MAX_SKIPPED = 20_000_000


def lines_for(
    name: str, grid: Grid | None, stamps: Integers, gaps: bool, known: int = 0, strict: bool = False
) -> Integers:
    """A line of the table of runs for each stamp, with rows and positions from 0.

    `known` counts the positions already learned, of which `stamps` starts with the last.
    """
    rows = positions = np.arange(len(stamps))
    if grid is None:
        return np.column_stack((rows, rows, rows, stamps))
    slots, delays = grid.locate(stamps)
    steps = steps_between(grid, slots, delays)
    if strict:
        refuse_off_grid(name, grid, stamps, slots, delays)
    if strict and not gaps:
        refuse_skip(name, grid, stamps, slots, steps)
    if gaps and steps.max(initial=1) > 1:
        while doubt := far_date(name, grid, stamps, steps, known):
            if strict:
                raise ValueError(f"{doubt}, or else pass the dates between them too, with NaN in y")
            warn(f"{doubt}. The two are read as consecutive values")
            too_many = np.minimum(steps, LONGEST_GAP).sum() - len(steps) > MAX_SKIPPED
            steps[steps > (1 if too_many else steps.max() - 1)] = 1
        positions = np.append(0, np.minimum(steps, LONGEST_GAP).cumsum())
    return np.column_stack((rows, positions, slots, delays))


def describe(grid: Grid, lines: Integers, n_off_grid: int) -> str:
    """The grid in words, and how the rows with these runs depart from it."""
    moves = np.diff(lines, axis=0)
    gaps, slots = (moves[:, [POSITION, SLOT]] - moves[:, [ROW]]).T
    skipped = gaps.sum() + (slots - gaps)[gaps + 1 == LONGEST_GAP].sum()
    notes = [grid.describe()]
    for count, noun, what in (skipped, "date", "skipped"), (n_off_grid, "row", "off the grid"):
        if count:
            notes.append(f"{count:,} {noun}{'' if count == 1 else 's'} {what}")
    return "; ".join(notes)


def steps_between(grid: Grid, slots: Integers, delays: Integers) -> Integers:
    """How many steps each row is after the one before. Two rows in a slot are still a step."""
    steps = np.diff(slots)
    if isinstance(grid, Even):  # a clock that drifts past the middle of two slots skips none
        steps = steps + np.rint(np.diff(delays) / grid.step).astype(np.int64)
    return np.maximum(steps, 1)


def on_other_clock(grid: Grid, slot: int) -> Grid:
    """The grid that agrees with this one at `slot`, but not after the clocks change."""
    slots = np.array([slot])
    ahead = int((grid.local_times(slots) - grid.stamps(slots))[0])
    return replace(grid, local=not grid.local, phase=grid.phase + (-ahead if grid.local else ahead))


def in_microseconds(grid: Grid) -> Grid:
    """The same grid, from one in nanoseconds."""
    times = {"phase", "distance", "opens", "anchor"} & vars(grid).keys()
    calendar = replace(grid.calendar, unit="us")
    return replace(grid, calendar=calendar, **{key: getattr(grid, key) // 1000 for key in times})


def refuse_off_grid(
    name: str, grid: Grid, stamps: Integers, slots: Integers, delays: Integers
) -> None:
    """Refuse rows of another frequency. The arrays start with the last row already learned.

    A logger that restarts may take up any phase, and a shop may open on a closed day.
    """
    calendar, crowded = grid.calendar, np.diff(slots) < 1
    if not isinstance(grid, Weekly) and (grid.step >= calendar.day or calendar.kind == "period"):
        off = crowded | (np.abs(delays[1:]) > (grid.step / 4 if calendar.day >= DAY else 0))
    else:
        off = np.diff(stamps) < 0.75 * grid.step
        off &= off.sum() > max(2, len(off) / 2)
    if off.any():
        raise ValueError(
            f"{name}'s index leaves the model's dates ({grid.describe()}): "
            f"{_first(off, grid, stamps, slots)}; pass dates of that frequency, or fit again"
        )


def refuse_skip(name: str, grid: Grid, stamps: Integers, slots: Integers, steps: Integers) -> None:
    """For a model that reads rows as consecutive values, which suits only a skipped holiday."""
    # pandas knows no frequency for the 29th or the 30th, so users cannot fill those in with asfreq.
    fillable = isinstance(grid, Even) or (isinstance(grid, Monthly) and grid.day not in (29, 30))
    if fillable and steps.max() > 1:
        raise ValueError(
            f"{name}'s index skips a date: {_first(steps > 1, grid, stamps, slots)}; "
            "pass every date, with NaN in y for a gap"
        )


def _first(wrong: NDArray[np.bool_], grid: Grid, stamps: Integers, slots: Integers) -> str:
    at, label = int(wrong.argmax()), grid.calendar.label
    due = grid.stamps(slots[at : at + 1] + 1)[0]
    return f"it has {label(stamps[at + 1])} where {label(due)} is due"


def far_date(name: str, grid: Grid, stamps: Integers, steps: Integers, known: int) -> str | None:
    """Describes the longest gap, if it is likelier a slip in the year than an outage."""
    calendar, at = grid.calendar, int(steps.argmax())
    gap, before, after = int(steps[at]), at + 1 + known, len(steps) - at
    rest = known + int(steps.sum()) - gap
    seconds = calendar.seconds(int(stamps[at + 1]) - int(stamps[at]))
    if seconds is None:
        years = gap * grid.step if are_years(stamps[at], stamps[at]) else gap / 1000
    else:
        years = seconds / YEAR
    if min(before, after) <= 2:  # a real outage has a series on both sides
        far = gap > max(rest / 2, 24) and years > (0.8 if grid.step < calendar.day else 5)
    else:
        far = gap > 5 * rest and years > 15
    if far or np.minimum(steps, LONGEST_GAP).sum() - len(steps) > MAX_SKIPPED:
        odd, other = (at, at + 1) if before < after and not known else (at + 1, at)
        return (
            f"{name}'s index has the date {calendar.label(stamps[odd])}, which is {gap:,} steps "
            f"from its neighbour {calendar.label(stamps[other])}; correct it if it is mistyped"
        )
    return None
