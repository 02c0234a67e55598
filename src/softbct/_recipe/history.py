"""The rows that a model keeps, with everything that has been computed from each of them."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from softbct._base.codecs import INTEGERS, VALUES, Codec, integer, record, require
from softbct._base.typing import Floats, Integers


class Prepared(NamedTuple):
    """Some values after the preparation steps, with a row for each."""

    working: Floats
    """The series that the members forecast. It still has its seasons; NaN is a gap."""
    offsets: Floats
    """A column for each `Offset` step, with what that step has taken out."""
    seasonal: Floats
    """A column for each season, with its part in the working value."""

    @property
    def adjusted(self) -> Floats:
        """The seasonally adjusted working values."""
        values = self.working
        for column in range(self.seasonal.shape[1]):
            values = values - self.seasonal[:, column]
        return values

    def take(self, rows: slice) -> "Prepared":
        return Prepared(self.working[rows], self.offsets[rows], self.seasonal[rows])


class Filter(ABC):
    """A recursion over the history, such as exponential smoothing.

    The history stores the filter's state after every row, so a member can forecast from any past
    origin. The states are not saved: loading runs the filter again.
    """

    @property
    @abstractmethod
    def state_shape(self) -> tuple[int, ...]: ...

    @abstractmethod
    def run(self, history: "History", states: Floats, start: int, stop: int) -> None:
        """Fill in these rows of `states`, each from the history up to that row."""


class History:
    """Rows are appended and never changed, so a forecast can be finished later or on a thread.

    The arrays have spare room at the end: only their first `size` rows count.
    """

    rows: Floats
    """The series and then X, with outliers replaced."""
    ticks: Integers
    """Each row's number on the local clock, from which its phase in a season follows."""
    working: Floats
    offsets: Floats
    seasonal: Floats
    adjusted: Floats
    """These four are as in `Prepared`."""
    last_known: Integers
    """For each row, the latest row up to it whose working value is not a gap."""
    ARRAYS = "rows", "ticks", "working", "offsets", "seasonal", "adjusted", "last_known"
    __slots__ = (*ARRAYS, "n_fitted", "size", "states", "_row_bytes")

    def __init__(self, rows: Floats, ticks: Integers, prepared: Prepared, room: int = 0) -> None:
        self.n_fitted = self.size = n = len(rows)
        """How many of the rows the fit saw."""
        self.states: dict[Filter, Floats] = {}
        given = rows, ticks, *prepared, prepared.adjusted, _last_known(prepared.working, 0, 0)
        self._row_bytes = 0
        for name, array in zip(self.ARRAYS, given, strict=True):
            setattr(self, name, _with_room(array, n, n + room))
            self._row_bytes += array.nbytes // n

    def _make_room(self, n_rows: int) -> None:
        size = self.size
        self.states = {each: _with_room(own, size, n_rows) for each, own in self.states.items()}
        for name in self.ARRAYS:  # `last_known` comes last, since its length is the room
            setattr(self, name, _with_room(getattr(self, name), size, n_rows))

    @property
    def n_bytes(self) -> int:
        """What the arrays take, with their spare room."""
        return len(self.last_known) * self._row_bytes

    def follow(self, new: Filter) -> Floats:
        """Run a filter over the rows so far, and from now on over every new row."""
        if new not in self.states:
            states = np.empty((len(self.last_known), *new.state_shape))
            new.run(self, states, 0, self.size)
            self.states[new] = states
            self._row_bytes += 8 * math.prod(new.state_shape)
        return self.states[new]

    def append(self, rows: Floats, ticks: Integers, prepared: Prepared) -> None:
        start, stop = self.size, self.size + len(rows)
        if stop > len(self.last_known):
            self._make_room(stop + start // 4)
        new = slice(start, stop)
        self.rows[new], self.ticks[new], self.adjusted[new] = rows, ticks, prepared.adjusted
        self.working[new], self.offsets[new], self.seasonal[new] = prepared
        before = self.last_known[start - 1] if start else 0
        self.last_known[new] = _last_known(prepared.working, start, before)
        for each, states in self.states.items():
            each.run(self, states, start, stop)
        self.size = stop

    def append_one(
        self,
        row: Floats,
        tick: int,
        working: float,
        offsets: Sequence[float],
        seasonal: Sequence[float],
    ) -> None:
        """As `append` for one row, whose numbers are quicker to handle than arrays."""
        n, adjusted = self.size, working
        if n == len(self.last_known):
            self._make_room(n + 1 + n // 4)
        for column, offset in enumerate(offsets):
            self.offsets[n, column] = offset
        for column, season in enumerate(seasonal):
            self.seasonal[n, column] = season
            adjusted -= season
        self.rows[n], self.ticks[n], self.working[n], self.adjusted[n] = (
            row,
            tick,
            working,
            adjusted,
        )
        self.last_known[n] = self.last_known[n - 1] if math.isnan(working) else n
        for each, states in self.states.items():
            each.run(self, states, n, n + 1)
        self.size = n + 1

    def prepared(self, start: int, stop: int) -> Prepared:
        return Prepared(self.working, self.offsets, self.seasonal).take(slice(start, stop))

    def revised(self, start: int, prepared: Prepared) -> "History":
        """A copy in which the rows from `start` on have been prepared differently.

        It takes this history's place. No forecast has yet started from the row just learned, so if
        only that one changes, it is written over.
        """
        other, rows = self.copy(shares_rows=True), slice(start, self.size)
        other.size = start
        if start < self.size - 1:
            other._make_room(len(self.last_known))
        other.append(self.rows[rows], self.ticks[rows], prepared)
        return other

    def copy(self, shares_rows: bool) -> "History":
        other = object.__new__(History)
        other.rows, other.ticks, other.last_known = self.rows, self.ticks, self.last_known
        other.working, other.offsets, other.seasonal = self.working, self.offsets, self.seasonal
        other.adjusted, other.states, other._row_bytes = self.adjusted, self.states, self._row_bytes
        other.n_fitted, other.size = self.n_fitted, self.size
        if not shares_rows:
            other._make_room(self.size + self.size // 16 + 1)
        return other

    def one_step_targets(self, start: int, stop: int) -> Floats:
        """The adjusted values, with NaN for those that follow a gap."""
        if stop == start + 1 > 1 and self.last_known[start - 1] == start - 1:  # as in a stream
            return self.adjusted[start:stop]
        values, first = self.adjusted[start:stop].copy(), int(start == 0)
        values[:first] = np.nan
        values[first:][np.isnan(self.working[start + first - 1 : max(stop - 1, 0)])] = np.nan
        return values


def _with_room(array: NDArray[Any], size: int, n_rows: int) -> NDArray[Any]:
    longer = np.empty((n_rows, *array.shape[1:]), array.dtype)
    longer[:size] = array[:size]
    return longer


def _last_known(working: Floats, start: int, before: int) -> Integers:
    """For the rows from `start` on. `before` is that of the row before them."""
    rows = np.arange(start, start + len(working))
    if np.count_nonzero(gaps := np.isnan(working)):
        rows[gaps] = before
        return np.maximum.accumulate(rows)
    return rows


def _read(rows: Floats, ticks: Integers, n_fitted: int, **prepared: Floats) -> History:
    lengths = {len(each) for each in (rows, ticks, *prepared.values())}
    require(len(lengths) == 1 and 0 not in lengths, "the history's arrays differ in length")
    require(not np.isnan(prepared["working"][0]), "the history starts with a gap")
    require(n_fitted <= len(rows), "it was fitted to rows it lacks")
    history = History(rows, ticks, Prepared(**prepared))
    history.n_fitted = n_fitted
    return history


def _without_room(history: History) -> History:
    view = history.copy(shares_rows=True)
    for name in History.ARRAYS:
        setattr(view, name, getattr(history, name)[: history.size])
    return view


_WHOLE = record(
    _read,
    rows=VALUES,
    ticks=INTEGERS,
    n_fitted=integer(1),
    working=VALUES,
    offsets=VALUES,
    seasonal=VALUES,
)
HISTORY = Codec(_WHOLE.read, lambda history: _WHOLE.write(_without_room(history)))
