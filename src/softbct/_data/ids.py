"""The ids of a long table's series: how they are read, saved, and given back in their own type."""

import datetime
from collections.abc import Callable, Iterable
from contextlib import suppress
from decimal import Decimal
from hashlib import blake2b
from typing import Any, NamedTuple
from uuid import UUID

import numpy as np

from softbct._base.notices import warn
from softbct._base.optional import require
from softbct._base.typing import Integers
from softbct._data.cells import tidy
from softbct._data.frames import holds_days

KINDS = "plain", "day", "category", "ordered"


class IdType(NamedTuple):
    """What the ids' values do not tell about their column."""

    kind: str = "plain"
    """One of `KINDS`. "ordered" is an ordered Categorical of pandas, or an Enum of polars."""
    categories: tuple[Any, ...] = ()
    """In their order, unused ones included."""

    @staticmethod
    def of(column: Any) -> "IdType":
        """The id type of a column as its own library holds it."""
        dtype = getattr(column, "dtype", getattr(column, "type", None))
        name = type(dtype).__name__
        if name == "CategoricalDtype" and dtype is not None:
            return IdType("ordered" if dtype.ordered else "category", tuple(dtype.categories))
        if name == "Enum" and dtype is not None:
            return IdType("ordered", tuple(dtype.categories))
        if name in ("Categorical", "DictionaryType"):
            return IdType("category")
        days = holds_days(column) or type(next(iter(column), None)) is datetime.date
        return IdType("day" if days else "plain")

    def as_index(self, ids: list[Any]) -> Any:
        """These ids, among which None is a null, as a pandas index."""
        pandas = require("pandas", "a table")
        if self.kind in ("category", "ordered"):
            more = sorted(set(ids) - {None, *self.categories}, key=sort_key)
            ordered = self.kind == "ordered"
            return pandas.CategoricalIndex(ids, [*self.categories, *more], ordered)
        if None in ids and {type(each) for each in ids} <= {int, type(None)}:
            return pandas.Index(pandas.array(ids))  # a null must not make floats of integers
        return pandas.Index(ids, tupleize_cols=False)


def read_ids(name: str, column: Any, kind: str, dropped: Any) -> tuple[list[Any], Integers]:
    """The distinct ids in order, and each row's place among them.

    `dropped` marks the rows of the user's table that the column lacks.
    """
    codes, distinct = require("pandas", "a table").factorize(column)
    ids = [_plain(each, kind) for each in distinct.tolist()]
    if any(isinstance(each, str) for each in ids):
        _warn_of_spaces(name, sorted(set(map(str, ids))))
        ids = [str(each).strip() or None for each in ids]
    ordered = sorted(set(ids) - {None})
    place = {each: i for i, each in enumerate(ordered)}
    codes = np.array([*(place.get(each, -1) for each in ids), -1])[codes]
    if (codes < 0).any():
        rows = np.flatnonzero(~dropped)
        raise ValueError(
            f"in row {rows[np.argmax(codes < 0)]} of the table, column {name!r} is empty; give "
            "each row the id of its series, as with ffill() where cells were merged, or drop it"
        )
    return ordered, codes


def _plain(id: Any, kind: str) -> Any:
    if isinstance(id, np.generic):
        id = id.item()
    if isinstance(id, float) and id % 1 == 0:  # an empty cell makes floats of integers
        return int(id)
    return id.date() if kind == "day" and isinstance(id, datetime.datetime) else id


def _warn_of_spaces(name: str, texts: list[str]) -> None:
    seen: dict[str, str] = {}
    examples: dict[bool, tuple[str, str]] = {}
    for text in texts:
        if (other := seen.setdefault(tidy(text), text)) != text:
            examples.setdefault(other.strip() == text.strip(), (other, text))
    for merged, (one, other) in examples.items():
        warn(
            f"column {name!r} has ids that differ only in spaces, such as {one!r} and {other!r}, "
            + (
                "which are read as one series; rename one if they are two"
                if merged
                else "which are read as two series; spell them alike if they are one"
            ),
        )


def sort_key(id: Any) -> Any:
    """Orders ids of any types. A null comes first."""
    if isinstance(id, tuple):
        return tuple(map(sort_key, id))
    return ("", 0) if id is None else (type(id).__name__, id)


def fingerprint(id: Any) -> int:
    """A 63-bit number for an id, the same in every process and on every machine."""
    parts: Iterable[Any] = id if isinstance(id, tuple) else [id]
    digest = blake2b("\0".join(map(str, parts)).encode(errors="replace"), digest_size=8).digest()
    return int.from_bytes(digest) >> 1


def _timestamp(text: str, zone: str) -> Any:
    stamp = require("pandas", "a table").Timestamp(text)
    with suppress(KeyError, ValueError):  # the text has its offset, whatever the zone is called
        stamp = stamp.tz_convert(zone) if zone else stamp
    return stamp


_AS_TEXTS: dict[str, tuple[Callable[[Any], list[str]], Callable[..., Any]]] = {
    "UUID": (lambda id: [str(id)], UUID),
    "Decimal": (lambda id: [str(id)], Decimal),
    "bytes": (lambda id: [id.hex()], bytes.fromhex),
    "date": (lambda id: [id.isoformat()], datetime.date.fromisoformat),
    "time": (lambda id: [id.isoformat()], datetime.time.fromisoformat),
    "datetime": (lambda id: [id.isoformat()], datetime.datetime.fromisoformat),
    "Timestamp": (lambda id: [id.isoformat(), str(id.tz or "")], _timestamp),
    "Timedelta": (lambda id: [str(id)], lambda text: require("pandas", "an id").Timedelta(text)),
    "Period": (
        lambda id: [str(id.start_time), id.freqstr],
        lambda start, freq: require("pandas", "an id").Period(start, freq),
    ),
}
"""By the name of a type of id that JSON lacks: to texts, and back."""


def id_to_plain(id: Any) -> Any:
    if isinstance(id, tuple):
        return tuple(map(id_to_plain, id))
    if id is None or isinstance(id, str | int | float):
        return id
    if (name := type(id).__name__) not in _AS_TEXTS:
        raise TypeError(f"cannot save the id {id!r}; use text or numbers as ids, or use pickle")
    return {"type": name, "texts": _AS_TEXTS[name][0](id)}


def id_from_plain(plain: Any) -> Any:
    if isinstance(plain, tuple):
        return tuple(map(id_from_plain, plain))
    return _AS_TEXTS[plain["type"]][1](*plain["texts"]) if isinstance(plain, dict) else plain
