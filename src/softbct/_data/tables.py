"""A table of times, values and any inputs, as files and spreadsheets give it."""

import re
from collections.abc import Sequence, Sized
from typing import Any, NamedTuple

import numpy as np

from softbct._base.notices import warn
from softbct._base.optional import require
from softbct._base.typing import Floats, Integers
from softbct._data.cells import Cells, Faults, Labels, match_names, read_numbers, tidy
from softbct._data.dates import Timeline
from softbct._data.exogenous import read_cells
from softbct._data.frames import (
    NAMELESS_INDEX,
    as_pandas,
    collected,
    columns_of,
    holds_days,
    library_of,
    stored_index,
)
from softbct._data.inputs import NO_EXOGENOUS, Exogenous, index_of, is_labelled, same_labels
from softbct._data.text_dates import Due, read_times

TIME, TARGET, ID = "ds", "y", "unique_id"
SEPARATE = "pass the file's separator to the reader, as with sep=';'"
SEPARATOR_LINE = (
    "the file starts with Excel's line 'sep={0}', so read it with skiprows=1 and sep='{0}'"
)
UNNAMED = re.compile(r"(Unnamed: \d+|__UNNAMED__\d+|_duplicated_\d+)?")
"""What readers call a column without a heading."""
TITLE_ROWS = 30


class Sheet:
    """A table's columns, in pandas, without its empty rows. Each column is taken out once."""

    def __init__(
        self, table: Any, keys: Sequence[object], more: Sequence[tuple[str, Any]] = ()
    ) -> None:
        """`keys` name the time and then any ids, which a pandas frame may have in its index."""
        table = collected(table)
        given = columns_of(table)
        if given is None:
            raise TypeError(
                f"the table is a {type(table).__name__}; pass a frame of pandas, polars or pyarrow"
            )
        self.library = library_of(table) or "pandas"
        given, n_titles = _below_titles([(tidy(name), each) for name, each in given], keys[0])
        given += [(tidy(name), column) for name, column in more]
        if library_of(table) == "pandas" and not n_titles:
            given += _from_index(table.index, keys, {name.casefold() for name, _ in given})
        self._index = set(map(tidy, stored_index(table)))
        given = _name_stored_dates(given, self._index, keys[0])
        self.names = [name for name, _ in given]
        self.day_columns = {name for name, column in given if holds_days(column)}
        self.columns = {name: as_pandas(column) for name, column in given}
        if len(self.columns) < len(given):
            raise ValueError(f"the table repeats a name in {self.names}; give each column its own")
        if len({len(column) for column in self.columns.values()}) != 1:
            raise ValueError("the table must have at least one column, and all of one length")
        for name in list(filter(UNNAMED.fullmatch, self.columns)):
            if name not in keys and _numbers_the_rows(self.columns[name]):
                del self.columns[name]
        empty = _empty_rows(self.columns)
        if empty.any():
            self.columns = {name: each[~empty] for name, each in self.columns.items()}
        self.dropped = np.append(np.ones(n_titles, bool), empty)

    def find(self, name: object) -> str | None:
        """The column of this name, or the only one that differs from it in case alone."""
        return match_names([tidy(name)], self.columns).get(tidy(name))

    def take(self, argument: str, name: object) -> Any:
        found = self.find(name)
        if found is not None:
            return self.columns.pop(found)
        cure = f"name the right one with {argument}="
        if self.names[0].casefold().startswith("sep="):
            cure = SEPARATOR_LINE.format(self.names[0][4:] or ",")
        elif ";" in self.names[0] or (len(self.names) == 1 and re.search("[,| ]", self.names[0])):
            cure = SEPARATE
        elif sum(bool(UNNAMED.fullmatch(each)) for each in self.names) * 2 >= len(self.names):
            cure += ", or skip the lines above the headings, as with skiprows=1"
        raise ValueError(f"the table has no column {name!r}, only {self.names}; {cure}")

    def read(
        self,
        time: object,
        target: object,
        known: Exogenous | None = None,
        due: Due | None = None,
        keep_empty: bool = False,
    ) -> "Table":
        """The other columns are inputs: the `known` ones, or else all that hold anything.

        Without a `target` the rows are future ones, which need no past inputs.
        """
        times, values, inputs, faults = None, None, {}, list[Faults]()
        dates = None if time is None else self.take("time", time)
        numbers = None if target is None else self.take("target", target)
        if dates is not None:
            times, at_fault = read_times(str(time), dates, due)
            times = times.rename(str(time))
            faults.append(at_fault)
        if numbers is not None:
            values, at_fault = read_numbers(str(target), numbers)
            faults.append(at_fault)
        if known is None:
            for name in (each for each in self.columns if each not in self._index):
                column = self.columns[name]
                if not (_blank(column.iloc[:1]).all() and _blank(column).all()):
                    inputs[name], at_fault = read_cells(name, column, NO_EXOGENOUS)
                    faults.append(at_fault)
                elif keep_empty:
                    inputs[name] = np.full(len(self.columns[name]), np.nan)
        known = known or NO_EXOGENOUS
        for name in known.sources():
            found = self.find(name)
            if found is None and known.needs(name, target is None):
                raise ValueError(
                    f"the table has no column {name!r}, only {self.names}, but the model was "
                    "fitted with that input; add it"
                )
            if found is not None and not (target is None and name in known.past):
                inputs[name], at_fault = read_cells(name, self.columns[found], known)
                faults.append(at_fault)
        merged = {row: fault for each in reversed(faults) for row, fault in each.items()}
        kept = np.flatnonzero(~self.dropped) if merged else np.arange(0)
        placed = {row: f"in row {kept[row]} of the table, {merged[row]}" for row in sorted(merged)}
        return Table(times, values, inputs, placed)


class Dated(NamedTuple):
    """Values, or inputs, that have been read, and their dates. A Series is far slower to make."""

    values: Any
    dates: Any


class Table(NamedTuple):
    """What a sheet's cells mean, in the order of its rows."""

    times: Any
    """A pandas index, or None."""
    values: Floats | None
    inputs: dict[str, Any]
    faults: Faults

    def rows(self, which: Any) -> "Table":
        times = None if self.times is None else self.times[which]
        values = None if self.values is None else self.values[which]
        return Table(times, values, {name: each[which] for name, each in self.inputs.items()}, {})

    def in_order(self, revise: bool = False) -> "Table":
        """One series, oldest first. Raises its first fault. In a revision, dates may repeat."""
        for fault in self.faults.values():
            raise ValueError(fault)
        if self.times is None:
            return self
        if revise:
            return self.rows(latest_of_each(self.times, self.values))
        if self.times.dtype.kind == "M" and not np.count_nonzero(
            (at := self.times.asi8)[1:] <= at[:-1]
        ):
            return self  # the usual case, for which pandas would build a hash table
        table = self if self.times.is_monotonic_increasing else self.rows(self.times.argsort())
        if not table.times.is_unique:
            name, repeated = table.times.name, table.times[table.times.duplicated()][0]
            raise ValueError(
                f"the table has the repeated date {repeated} in its column {name!r}; keep one row "
                "for each date, as with drop_duplicates(), or add up transactions with "
                f"table.groupby({name!r}, as_index=False).sum(numeric_only=True). A table of "
                "several series needs ManySeries, and its id columns in that groupby too"
            )
        return table

    def as_arguments(self) -> tuple[Any, Any]:
        """The y and X of `fit` or `update`."""
        if self.times is not None and self.times.dtype.kind == "M":
            return Dated(self.values, self.times), self.as_X()
        series = require("pandas", "a table").Series(self.values, self.times, copy=False)
        return self.values if self.times is None else series, self.as_X()

    def as_future(self, h: int, timeline: Timeline | None) -> Any:
        """The X of `predict`."""
        self.check_follows(timeline)
        if len(self.times) != h:
            raise ValueError(f"X has {len(self.times)} dates, but h is {h}; pass one for each step")
        return Dated(self.as_X(), self.times)

    def as_X(self) -> dict[str, Any] | None:
        """In a form that is not read again."""
        return {
            name: each if isinstance(each, np.ndarray) else Labels.of(each)
            for name, each in self.inputs.items()
        } or None

    def check_follows(self, timeline: Timeline | None) -> None:
        """An index of 0, 1, 2, ... passes for mere row numbers, but a table's column is time."""
        if timeline and self.times is not None and len(self.times) and not is_labelled(self.times):
            last = timeline.labels(1)
            if last.dtype.kind != "i" or last[0] >= 0:
                raise ValueError(
                    f"column {self.times.name!r} starts at 0, but the model has learned up to "
                    f"{last[0]}; pass only later times"
                )


def latest_of_each(index: Any, values: Any) -> Integers:
    """The positions that sort an index and keep the last of each repeated date."""
    order = np.argsort(index.to_numpy(), kind="stable")
    index, values = index[order], np.nan_to_num(values[order], nan=np.inf)
    repeated = index.duplicated(keep="last")
    if (differ := repeated[:-1] & (values[:-1] != values[1:])).any():
        warn(
            f"y has different values for {index[differ.argmax()]}, and only the last is kept; if "
            "they are parts of a total, add them up first, as with y.groupby(level=0).sum(), or "
            "for a table with groupby on its ids and dates"
        )
    return np.asarray(order[~repeated])


def split_table(
    y: Any,
    X: Any,
    time: object,
    target: object,
    known: Exogenous | None = None,
    timeline: Timeline | None = None,
    keep_empty: bool = False,
    revise: bool = False,
) -> tuple[Any, Any, Any]:
    """The values, the inputs, and any pandas index. What is not a table stays as it is."""
    if isinstance(y, float | np.ndarray):
        return y, X, None
    if isinstance(y, Dated):
        return y.values, X, y.dates
    if timeline and _is_row(y, timeline.calendar.name or TIME):
        y = y.to_dict()
    if not _is_table(y, time):
        return y, X, index_of(y)
    # The names that were given to `fit` need not be given again.
    if known and time == TIME and not _has_column(y, TIME):
        time = timeline and (timeline.calendar.name or TIME)
    elif time == TIME and not _has_column(y, TIME) and isinstance(getattr(y, "index", None), Sized):
        time = y.index.name or TIME
    sheet = Sheet(y, [time], _more_columns(y, X, time))
    if known:
        others = (
            set(sheet.columns)
            - set(stored_index(y))
            - set(map(sheet.find, [time, ID, *known.sources()]))
        )
        if target == TARGET and sheet.find(target) is None and len(others) == 1:
            target = others.pop()
    if ID not in (time, target) and ID in sheet.columns and sheet.columns[ID].nunique() == 1:
        del sheet.columns[ID]
    due = timeline.following if timeline else None
    table = sheet.read(time, target, known, due, keep_empty).in_order(revise)
    table.check_follows(None if revise else timeline)
    return table.values, table.as_X(), table.times


def future_table(X: Any, h: int, known: Exogenous, timeline: Timeline | None) -> Any:
    """An X with a column of times as `Dated` inputs. Any other is returned as it is."""
    for time in (timeline.calendar.name, TIME) if timeline and X is not None else ():
        if timeline and time and time not in known.sources() and _has_column(X, time):
            table = Sheet(X, [time]).read(time, None, known, timeline.following).in_order()
            return table.as_future(h, timeline)
    return X


def _has_column(table: Any, name: object) -> bool:
    return tidy(name).casefold() in (tidy(each).casefold() for each, _ in columns_of(table) or ())


def _is_row(y: Any, time: str) -> bool:
    """Whether it is a pandas Series that holds a date and its values, as from ``iterrows``."""
    return hasattr(y, "iloc") and y.ndim == 1 and y.dtype.kind == "O" and time in y.index


def _is_table(y: Any, time: object) -> bool:
    """One column is a series, unless `time` is named, or it is lines that were not split."""
    if (columns := columns_of(y)) is None:
        return False
    if len(columns) != 1 or time not in (TIME, None):
        return bool(columns)
    # At decimal commas, read_csv puts the start of each line in the index and the cents here.
    if columns[0][0].casefold().startswith("sep="):
        return True
    index = index_of(y)
    first = "" if index is None else str(list(index[:1]))
    if any(mark in repr(columns[0][0]) and mark in first for mark in (";", r"\t")):
        raise ValueError(f"the table's lines were not split, as in {columns[0][0]!r}; {SEPARATE}")
    words = re.split(r"""[;,|\s"]+""", tidy(columns[0][0]).casefold())
    return (
        len(words) > 1
        and tidy(time).casefold() in words
        and as_pandas(columns[0][1]).dtype.kind in "OU"
    )


def _more_columns(table: Any, X: Any, time: object) -> list[tuple[str, Any]]:
    """An X that is given beside a table, and whose rows are therefore the table's."""
    if X is None:
        return []
    own, other = index_of(table), index_of(X)
    columns = columns_of(X)
    if _has_column(X, time) or (
        own is not None and other is not None and is_labelled(other) and not same_labels(own, other)
    ):
        raise ValueError(
            "X has dates or an index of its own; merge it into the table, and pass that"
        )
    if columns is not None:
        return [(name, each) for name, each in columns if name not in stored_index(X)]
    if isinstance(name := getattr(X, "name", None), str):
        return [(name, X)]
    return [(f"x{i}", each) for i, each in enumerate(np.atleast_2d(np.asarray(X).T))]


def _below_titles(columns: list[tuple[str, Any]], time: object) -> tuple[list[Any], int]:
    """The columns from the row of their headings, if a title came first; and the rows skipped."""
    if time is not None and any(UNNAMED.fullmatch(name) for name, _ in columns):
        wanted = tidy(time).casefold()
        tops = (
            [name, *as_pandas(each[:TITLE_ROWS]).astype("string").fillna("")]
            for name, each in columns
        )
        for skipped, row in enumerate(zip(*tops, strict=False)):
            names = list(map(tidy, row))
            if wanted in map(str.casefold, names):
                below = zip(names, (each[skipped:] for _, each in columns), strict=True)
                return [
                    (name or f"Unnamed: {i}", each) for i, (name, each) in enumerate(below)
                ], skipped
    return columns, 0


def _from_index(index: Any, keys: Sequence[object], taken: set[str]) -> list[tuple[str, Any]]:
    """The levels that are named as keys. An index of dates without a name is the time."""
    absent = [key for key in keys if key is not None and tidy(key).casefold() not in taken]
    if index.names == [None] and keys[0] in absent and index.dtype.kind not in "iuf":
        return [(tidy(keys[0]), index)]
    return [(tidy(key), index.get_level_values(key)) for key in absent if key in index.names]


def _name_stored_dates(
    columns: list[tuple[str, Any]], index: set[str], time: object
) -> list[tuple[str, Any]]:
    """As in pandas, a stored index without a name is the time, unless it holds numbers."""
    name = f"{NAMELESS_INDEX}0__"
    if time is None or index != {name} or match_names([tidy(time)], dict(columns)):
        return columns
    if as_pandas(dict(columns)[name]).dtype.kind in "iuf":
        return columns
    return [(tidy(time) if each == name else each, column) for each, column in columns]


def _blank(column: Any, heading: str = "") -> Any:
    if column.dtype.kind not in "OU":
        return column.isna().to_numpy()
    cells = Cells.of(column)
    return cells.spread([text in ("", heading) for text in cells.texts])


def _empty_rows(columns: dict[str, Any]) -> Any:
    """Those without a cell, and those that repeat the headings, as where files were joined."""
    empty = np.ones(max(map(len, columns.values()), default=0), bool)
    # Numbers come first, since they settle most rows at the least cost.
    for name, column in sorted(columns.items(), key=lambda item: item[1].dtype.kind in "OU"):
        if empty.any():
            empty[empty] = _blank(column if empty.all() else column[empty], name)
    return empty


def _numbers_the_rows(column: Any) -> bool:
    """Whether a column is the index that `to_csv` wrote."""
    cells = column[~_blank(column)]
    if cells.dtype.kind in "OU":
        return bool(cells.is_unique) and all(tidy(each).isdigit() for each in cells)
    return cells.dtype.kind in "iuf" and cells.is_unique and bool((cells % 1 == 0).all())
