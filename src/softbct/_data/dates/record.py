"""A timeline as the plain data of a model file, and back again with every check."""

from typing import Any

import numpy as np

from softbct._base import checks
from softbct._data.dates.calendars import PER_DAY, UNKNOWN, Calendar
from softbct._data.dates.grids import Even, Grid, Monthly, Weekly
from softbct._data.dates.offsets import ByOffset
from softbct._data.dates.runs import DELAY, POSITION, ROW, Runs
from softbct._data.dates.timeline import Timeline

GRIDS: dict[str, tuple[type[Grid], tuple[str, ...]]] = {
    "even": (Even, ("distance",)),
    "weekly": (Weekly, ("opens", "holidays")),
    "monthly": (Monthly, ("months", "first", "day")),
    "offset": (ByOffset, ("anchor", "offset")),
}
"""Each kind's name in a file, and the keys that hold its fields after `local` and `phase`."""
CALENDAR = "kind", "unit", "zone", "name"
LIMIT = 2**63 - 1


def write_timeline(timeline: Timeline) -> dict[str, Any]:
    grid = None
    for name, (kind, keys) in GRIDS.items():
        if type(timeline.grid) is kind:
            fields = {key: getattr(timeline.grid, key) for key in ("local", "phase", *keys)}
            grid = {"kind": name, **fields}
    return {
        "calendar": {key: getattr(timeline.calendar, key) for key in CALENDAR},
        "grid": grid,
        "runs": timeline.runs.since(ROW, 0),
        "rows": timeline.n_rows,
        "strict": timeline.strict,
        "undated": timeline.n_undated,
    }


def read_calendar(record: dict[str, Any]) -> Calendar:
    calendar = Calendar(*(record[key] for key in CALENDAR))
    _require(
        calendar.kind in ("period", "integer")
        or (calendar.kind in ("datetime", "timedelta") and calendar.unit in PER_DAY)
    )
    return calendar


def read_timeline(record: dict[str, Any], size: int) -> Timeline:
    """For a model that holds or has forgotten `size` positions."""
    calendar = read_calendar(record["calendar"])
    lines, n_rows = record["runs"], checks.integer("rows", record["rows"], 1, size)
    _require(lines.dtype == np.int64 and lines.ndim == 2 and lines.shape[1] == 4 and len(lines))
    moves = np.diff(lines, axis=0)
    _require(
        not lines[0, : POSITION + 1].any()
        and lines[0, DELAY] != UNKNOWN
        and ((moves[:, ROW] > 0) & (moves[:, POSITION] >= moves[:, ROW])).all()
        and 0 < n_rows - lines[-1, ROW] == size - lines[-1, POSITION]
    )
    grid = None if record["grid"] is None else _grid(calendar, record["grid"])
    strict = checks.flag("strict", record["strict"])
    n_undated = checks.integer("undated", record.get("undated", 0), 0, n_rows - 1)
    return Timeline(calendar, grid, Runs.of(lines), n_rows, size, strict, n_undated)


def _grid(calendar: Calendar, record: dict[str, Any]) -> Grid:
    kind, keys = GRIDS[record["kind"]]
    local = checks.flag("local", record["local"])
    phase = checks.integer("phase", record["phase"], -LIMIT, LIMIT)
    grid = kind(calendar, local, phase, *(record[key] for key in keys))
    _require(isinstance(grid, Even) or calendar.day)
    if isinstance(grid, Even):
        checks.integer("distance", grid.distance, 1, LIMIT)
    elif isinstance(grid, Weekly):
        for each in (grid.opens, grid.holidays):
            _require(each.dtype == np.int64 and each.ndim == 1 and (np.diff(each) > 0).all())
        _require(len(grid.opens) and grid.opens[0] >= 0 and grid.opens[-1] < 7 * calendar.day)
    elif isinstance(grid, Monthly):
        checks.integer("first", grid.first, 0, checks.integer("months", grid.months, 1, 10**6))
        checks.integer("day", grid.day, 1, 31)
    elif isinstance(grid, ByOffset):
        checks.integer("anchor", grid.anchor, -LIMIT, LIMIT)
        _require(isinstance(grid.offset, dict))
    return grid.shared()


def _require(condition: object) -> None:
    if not condition:
        raise ValueError("the dates do not match the series")
