"""Gathers the series' columns of results into one frame."""

from itertools import accumulate
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from softbct._base.optional import require
from softbct._base.typing import Floats
from softbct._data.frames import make_frame
from softbct._data.ids import IdType
from softbct._data.long_tables import Keys, Style

Columns: TypeAlias = dict[str, Any]
N_MOMENTS = 2


class Steps(NamedTuple):
    """One series' forecast, in a form that is smaller than `Columns` and quicker to join."""

    times: Any
    values: Floats
    """The mean, the standard deviation and quantiles at rising levels, with a column per step."""
    rows: dict[str, int]
    """The row of each column of the results."""

    def columns(self) -> Columns:
        steps = np.arange(1, self.values.shape[1] + 1)
        return {"time": self.times, "step": steps} | _named_rows(self.values, self.rows)


def _named_rows(values: Floats, rows: dict[str, int]) -> Columns:
    """Also keeps rounding from making two quantiles cross."""
    for row in range(N_MOMENTS + 1, len(values)):
        np.maximum(values[row - 1], values[row], out=values[row])
    first_name = {row: name for name, row in reversed(rows.items())}
    return {
        name: values[row] if first_name[row] == name else values[row].copy()
        for name, row in rows.items()
    }


def _joined(results: list[Any]) -> tuple[list[int], Columns]:
    """Each series' number of rows, and the columns of them all."""
    if isinstance(first := results[0], Steps):
        h = first.values.shape[1]
        lengths, values = [h] * len(results), np.concatenate([each.values for each in results], 1)
        times = _join_times([each.times for each in results], lengths)
        steps = np.tile(np.arange(1, h + 1), len(results))
        return lengths, {"time": times, "step": steps} | _named_rows(values, first.rows)
    lengths, columns = [len(each["step"]) for each in results], {}
    for name in list(first):
        pieces = [each.pop(name) for each in results]  # to spare memory
        is_time = name in ("time", "cutoff")
        columns[name] = _join_times(pieces, lengths) if is_time else np.concatenate(pieces)
    return lengths, columns


def to_frame(results: dict[Any, Any], keys: Keys, id_types: list[IdType], style: Style) -> Any:
    """From each series' `Steps`, or its `Columns`, which are emptied."""
    lengths, joined = _joined(list(results.values()))
    parts = [list(results)] if len(keys.ids) == 1 else zip(*results, strict=True)
    columns = {
        name: id_type.as_index(list(part)).repeat(lengths)
        for name, id_type, part in zip(keys.ids, id_types, parts, strict=True)
    }
    for name, column in joined.items():
        if (name := keys.time if name == "time" else name) in columns:
            raise ValueError(f"the results have a column {name!r} too; rename the table's")
        columns[name] = column
    frame = make_frame(style.library, columns, style.days)
    for name, id_type in zip(keys.ids, id_types, strict=True):
        if style.library == "polars" and id_type.kind in ("category", "ordered"):
            polars, levels = require("polars", "this table"), list(columns[name].categories)
            dtype = polars.Enum(levels) if id_type.kind == "ordered" else polars.Categorical
            frame = frame.cast({name: dtype}) if isinstance(levels[0], str) else frame
    return frame


def join_indexes(indexes: list[Any]) -> Any:
    """In the first one's time zone, if they have zones."""
    if zone := getattr(indexes[0], "tz", None):
        indexes = [each if each.tz in (None, zone) else each.tz_convert(zone) for each in indexes]
    return indexes[0].append(indexes[1:])


def _join_times(pieces: list[Any], lengths: list[int]) -> Any:
    """With a missing time for each step of a series whose next dates are not known."""
    pandas = require("pandas", "a table")
    # Most series share one index, so each distinct one is joined once.
    distinct = {id(each): each for each in pieces if each is not None}
    times = join_indexes(list(distinct.values())) if distinct else pandas.DatetimeIndex([])
    if len(distinct) == len(pieces):
        return times
    start_of = dict(zip(distinct, accumulate(map(len, distinct.values()), initial=0), strict=False))
    starts = np.array([start_of.get(id(each), -1) for each in pieces])
    places = np.repeat(starts - (np.cumsum(lengths) - lengths), lengths)
    places += np.arange(len(places))
    if starts.min() >= 0:
        return times[places]
    places[np.repeat(starts < 0, lengths)] = -1
    times = times.astype("Int64") if times.dtype.kind in "iu" else times
    return pandas.Index(times.array.take(places, allow_fill=True))
