"""What a model's rows hold, and any array of numbers as float64."""

import sys
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, TypeGuard

import numpy as np
from numpy.typing import NDArray

from softbct._base.checks import LARGEST_VALUE
from softbct._base.typing import Floats
from softbct._data.frames import columns_of, is_pandas
from softbct._data.text_dates import read_text_index


@dataclass(frozen=True)
class Exogenous:
    """The columns of X in a model's rows."""

    names: list[str]
    named: bool
    """Whether the user named them, so that later frames are matched by name."""
    categories: list[list[str]] = field(default_factory=list)
    """For each column of text, its name and then its levels."""
    coded: bool = False
    """If so, each of the user's columns is one column of the rows. A category is its level's
    number, from 0, and NaN is a hole, which any row may have. An update may append levels.
    If not, each level but the first has a column of flags, named "column=level"."""
    past: list[str] = field(default_factory=list)
    """The columns that are known only up to the last value. They are NaN in any forecast's X."""
    optional: list[str] = field(default_factory=list)
    """The columns that were empty in the fit, or had one category. They may be left out later."""
    constants: dict[str, float] = field(default_factory=dict)
    """The columns that describe the series, with the value that each has when it is left out."""

    @cached_property
    def levels(self) -> dict[str, list[str]]:
        """By the name of each column of categories."""
        return {name: levels for name, *levels in self.categories}

    @cached_property
    def is_past(self) -> NDArray[np.bool_]:
        return np.array([name in self.past for name in self.names], bool)

    @cached_property
    def is_category(self) -> NDArray[np.bool_]:
        """Which columns hold codes."""
        return np.array([self.coded and name in self.levels for name in self.names], bool)

    def hide_past(self, X: Floats) -> Floats:
        """X as it is known ahead of time."""
        return np.where(self.is_past, np.nan, X) if self.past else X

    def refuses(self, X: Floats) -> bool:
        """Whether X has a hole that leaves its row without a forecast."""
        return not self.coded and X.size > 0 and bool(np.isnan(X).any())

    def needs(self, name: str, future: bool) -> bool:
        """Whether the X of an update, or of a forecast, must have this column."""
        implied = name in self.optional or name in self.constants
        return not implied and not (future and name in self.past)

    def flags(self, name: str) -> list[str]:
        """The names of a category's flags. One that a column of numbers has taken gets a suffix."""
        plain = [f"{name}={level}" for level in self.levels[name][1:] or self.levels[name]]
        taken = {flag for flag in plain if f"{flag} (category)" in self._name_set}
        taken |= self._name_set if self.coded else set()
        return [f"{flag} (category)" if flag in taken else flag for flag in plain]

    def sources(self) -> dict[str, bool]:
        """The columns as the user gives them, each with whether it holds categories."""
        return self._sources

    def flag_layout(self) -> list[tuple[str, str]]:
        """The columns that X has without `coded`: each one's name, and the column it comes from."""
        return [
            (each, name)
            for name, categorical in self._sources.items()
            if name not in self.optional
            for each in (self.flags(name) if categorical else [name])
        ]

    @cached_property
    def _name_set(self) -> set[str]:
        return set(self.names)

    @cached_property
    def _sources(self) -> dict[str, bool]:
        if self.coded:
            return {name: name in self.levels for name in self.names}
        flags = {flag: name for name in self.levels for flag in self.flags(name)}
        return {flags.get(name, name): name in flags for name in self.names}


NO_EXOGENOUS = Exogenous([], False)


def index_of(value: Any) -> Any:
    """The pandas index of a series or frame, with ISO 8601 text read as dates; otherwise None."""
    if not is_pandas(value):
        return None
    index = value.index
    is_text = index.dtype.kind in "OU" and len(index) and isinstance(index[0], str)
    return read_text_index(index) if is_text else index


def is_floats(value: object) -> TypeGuard[Floats]:
    return type(value) is np.ndarray and value.dtype == np.float64


def as_floats(name: str, value: Any) -> Floats:
    """Any array of real numbers, with every kind of missing value as NaN. May share memory."""
    if is_floats(value):
        return value
    columns = columns_of(value)
    if columns is not None:
        arrays = [
            column if is_floats(column) else as_floats(f"{name}[{label!r}]", column)
            for label, column in columns
        ]
        if len({array.shape for array in arrays}) != 1 or arrays[0].ndim > 1:
            raise ValueError(f"{name} must have at least one column, and all of one length")
        return np.column_stack(arrays)
    if is_pandas(value) and value.dtype.kind in "biuf":
        return np.asarray(value.to_numpy(dtype=np.float64, na_value=np.nan))
    if isinstance(value, np.ma.MaskedArray):
        return np.where(np.ma.getmaskarray(value), np.nan, as_floats(name, value.data))
    try:
        array = np.asarray(value)
    except ValueError:
        raise ValueError(f"{name} has rows of different lengths; pass a regular array") from None
    if array.dtype.kind in "biuf":
        return array.astype(np.float64, copy=False)
    if array.dtype.kind != "O":
        raise TypeError(f"{name} must hold real numbers, but has dtype {array.dtype}")
    return np.array([_as_float(name, item) for item in array.flat]).reshape(array.shape)


def _as_float(name: str, item: Any) -> float:
    if item is None or item is getattr(sys.modules.get("pandas"), "NA", None):
        return np.nan
    if isinstance(item, str | bytes | complex) or not hasattr(item, "__float__"):
        raise TypeError(f"{name} must hold real numbers, but holds {item!r}")
    try:
        return float(item)
    except OverflowError:
        return np.inf


def check_range(name: str, values: Floats) -> None:
    wild = np.abs(values) > LARGEST_VALUE
    if np.count_nonzero(wild):
        where = np.argwhere(wild)[0]
        value = values[tuple(where)]
        problem = "infinite" if np.isinf(value) else f"{value:g}, past the limit {LARGEST_VALUE:g}"
        raise ValueError(
            f"{name} at position {where[0]} is {problem}; pass finite values, or NaN for a gap"
        )


def read_series(y: Any) -> Floats:
    values = as_floats("y", y)
    if values.ndim > 2 or (values.ndim == 2 and values.shape[1] != 1):
        raise ValueError(
            f"y must be one-dimensional, but has shape {values.shape}; pass one series, and any "
            "other columns as X"
        )
    values = values.reshape(-1)
    check_range("y", values)
    return values


def is_labelled(index: Any) -> bool:
    """Whether an index says more than the 0, 1, 2, ... that pandas gives by default."""
    if index is None or (index.dtype.kind != "M" and index.inferred_type == "string"):
        return False
    return not (index.dtype.kind in "iu" and np.array_equal(index, np.arange(len(index))))


def same_labels(one: Any, other: Any) -> bool:
    try:
        return len(one) == len(other) and bool((one == other).all())
    except (TypeError, ValueError):
        return False
