"""The one way in: from anything that a user passes to rows, their columns and their dates."""

import re
from collections.abc import Mapping
from datetime import date
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from softbct._base.checks import LARGEST_VALUE
from softbct._base.notices import warn
from softbct._base.typing import Floats
from softbct._data.dates import Timeline
from softbct._data.exogenous import read_first, read_later
from softbct._data.frames import collected, is_pandas
from softbct._data.inputs import (
    NO_EXOGENOUS,
    Exogenous,
    index_of,
    is_labelled,
    read_series,
    same_labels,
)
from softbct._data.number_dates import warn_of_week_codes
from softbct._data.tables import TARGET, TIME, Dated, future_table, latest_of_each, split_table
from softbct._data.text_dates import read_dates


class Data(NamedTuple):
    rows: Floats
    """A row for each value given: the value, then its X. The array is private."""
    exogenous: Exogenous
    index: Any
    """The rows' pandas index, or None."""
    timeline: Timeline | None
    """It ends at the last of the rows. None for dated rows that may revise earlier ones."""

    def with_gaps(self) -> Floats:
        """The rows as a model learns them, with NaN for the dates that they skip."""
        return self.timeline.spread(self.rows) if self.timeline else self.rows


def read_data(
    y: Any,
    X: Any = None,
    time: str | None = TIME,
    target: str = TARGET,
    gaps: bool = False,
    known: Exogenous | None = None,
    before: Timeline | None = None,
    *,
    coded: bool = False,
    past_inputs: Any = (),
    revise: bool = False,
) -> Data:
    """The data of a fit or, given the `known` columns and the dates `before`, of an update.

    With `gaps`, a date that the rows skip is a missing value. `coded` and `past_inputs` are for a
    fit; see `Exogenous`. With `revise`, dates may lie in the past, repeat and come in any order.
    """
    if X is None and known is NO_EXOGENOUS and not revise:  # a stream's usual calls, kept short
        value, index = (y, None) if isinstance(y, float) else _only_value(y)
        if isinstance(value, float) and abs(value) <= LARGEST_VALUE:
            after = before and before.extended(1, index, gaps)
            return Data(np.array([[value]]), known, index, after)
    y, X = collected(y), collected(X)
    is_keyed = _is_keyed_by_time(y, time, target)
    if is_keyed and revise and before:
        y, index = list(y.values()), _revised_keys(list(y), before)
    elif is_keyed:
        y, index = list(y.values()), _index_of_keys(list(y), known, before)
    else:
        y, X, index = split_table(y, X, time, target, known, before, coded, revise)
    values = read_series(y)
    if known is None:
        columns, exogenous = read_first(X, len(values), coded, past_inputs)
    else:
        columns, exogenous = read_later(X, len(values), known)
    if is_labelled(other := index_of(X)) and is_labelled(index) and not same_labels(index, other):
        raise ValueError("X and y have different indexes; align them, as with X.loc[y.index]")
    rows = np.empty((len(values), 1 + columns.shape[1]))
    rows[:, 0], rows[:, 1:] = values, columns
    if revise and before is None and (is_keyed or is_labelled(index)):
        raise ValueError("revise=True needs a model with dates; fit it on a dated series or table")
    if revise and before and index is not None and len(index):
        order = latest_of_each(index, values)
        if before.stamps_of(index[order]) is not None:
            return Data(rows[order], exogenous, index[order], None)
    if known is not None:
        extend = _after_lone_key if is_keyed and len(rows) == 1 else Timeline.extended
        return Data(rows, exogenous, index, before and extend(before, len(rows), index, gaps))
    if is_pandas(y) and y.index.dtype.kind in "iu" and not y.index.hasnans:
        warn_of_week_codes("y's index", np.asarray(index))
    timeline = Timeline.of(index, gaps)
    if gaps and timeline and timeline.is_of_events:
        warn(
            "y's dates lie on no regular grid, so its rows are read as consecutive values. If they "
            "are transactions, add them up by period first, as with y.resample('D').sum() or "
            f"table.resample('D', on={timeline.calendar.name or TIME!r}).sum(numeric_only=True)"
        )
    return Data(rows, exogenous, index, timeline)


def read_future_inputs(
    X: Any, h: int, known: Exogenous, timeline: Timeline | None
) -> tuple[Floats, NDArray[np.bool_], Any]:
    """The X of the next h steps, the holes that the user left in it, and any dates that it has.

    Past inputs and new categories are NaN too, but are not counted as holes.
    """
    if not isinstance(X, Dated):
        X = future_table(collected(X), h, known, timeline)
    if isinstance(X, Dated):
        X, index = X
    elif (index := None if timeline is None else index_of(X)) is not None and X.shape == (h, 0):
        X = None
    values, found = read_later(X, h, known, future=True)
    values, holes = np.array(values, order="C"), np.isnan(values) & ~known.is_past
    for name, levels in known.levels.items() if found is not known else ():
        codes = values[:, known.names.index(name)]
        codes[codes >= len(levels)] = np.nan
    return values, holes, index


def _only_value(y: Any) -> tuple[Any, Any]:
    """The value and any index of a y that has just one; otherwise None twice."""
    values = y.values if isinstance(y, Dated) or is_pandas(y) else y
    if type(values) is not np.ndarray or values.shape != (1,):
        return None, None
    return values[0], y.dates if isinstance(y, Dated) else index_of(y)


def _is_keyed_by_time(y: Any, time: str | None, target: str) -> bool:
    """Whether y is such as ``{date: value}``, and not a table's columns or one of its rows."""
    if isinstance(y, Dated) or not isinstance(y, Mapping):
        return False
    if not y or any(np.ndim(each) for each in y.values()):
        return False
    if len(y) == 1:
        key = next(iter(y))
        return not isinstance(key, str) or key not in (time, target)
    names = [key for key in y if isinstance(key, str)]
    return not names or (len(names) == len(y) and _are_dates(names))


def _are_dates(texts: list[str]) -> bool:
    return all(map(re.compile(r"\d").search, texts)) and read_dates(texts, None) is not None


def _after_lone_key(before: Timeline, count: int, index: Any, gaps: bool) -> Timeline:
    """A later key that does not suit the grid is warned of, since it may be a mere note."""
    try:
        return before.extended(count, index, gaps)
    except ValueError as error:
        if not before.is_followed_by(index):
            raise
        warn(f"{error}. This value is taken for the next one due")
        return before.extended(count, None, gaps)


def _revised_keys(keys: list[Any], before: Timeline) -> Any:
    index = read_dates(keys, before.following)
    if index is None or (index := before.calendar.adapt(index)) is None:
        raise ValueError(
            f"y has the key {keys[0]!r}, but revise=True needs times like the model's own, such as "
            f"'{before.labels(1)[0]}'"
        )
    return index


def _index_of_keys(keys: list[Any], known: Exogenous | None, before: Timeline | None) -> Any:
    """None, with a warning where that matters, if the keys are not times of the model's kind."""
    if before is None:
        timed = isinstance(keys[0], date | np.datetime64) or hasattr(keys[0], "ordinal")
        return read_dates(keys, None) if known is None and (timed or len(keys) > 1) else None
    index = read_dates(keys, before.following)
    index = None if index is None else before.calendar.adapt(index)
    # Whole numbers that start again are a loop's count, as from enumerate.
    if index is not None and (not isinstance(keys[0], Integral) or before.is_followed_by(index)):
        return index
    warn(
        f"y has the key {keys[0]!r}, which is not a time after the model's last, "
        f"{before.labels(1)[0]}, so its value is taken for the next one due; pass {{date: value}}, "
        "or the value alone"
    )
    return None
