"""A table of many series, with a row for each series and time."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from softbct._base.typing import Floats, Integers
from softbct._data.cells import tidy
from softbct._data.frames import collected, columns_of
from softbct._data.ids import IdType, read_ids
from softbct._data.inputs import Exogenous
from softbct._data.tables import Sheet, Table
from softbct._data.text_dates import Due


class Keys(NamedTuple):
    """The names of the columns that are no inputs."""

    ids: list[str]
    time: str
    target: str | None


class Roles(NamedTuple):
    """What the first table showed of its other columns."""

    columns: dict[str, bool]
    """By name, in the table's order: whether it holds text."""
    describing: list[str]
    """Those that were constant within each series. A later table may leave them out."""
    id_types: list[IdType]

    @staticmethod
    def of_pieces(pieces: "list[Roles]", names: list[str]) -> "Roles":
        """The roles in a table with these columns, from those of pieces that each hold whole
        series."""
        found = [name for name in map(tidy, names) if any(name in p.columns for p in pieces)]
        varying = {name for p in pieces for name in p.columns if name not in p.describing}
        columns = {name: any(p.columns.get(name) for p in pieces) for name in found}
        return Roles(columns, [name for name in found if name not in varying], pieces[0].id_types)


class Style(NamedTuple):
    """The kind of frame that results come in."""

    library: str
    days: bool
    """Whether its times are dates without a time of day."""


class LongTable:
    """Its cells are read for all series at once, so each gains from the others' spellings."""

    def __init__(
        self,
        table: Any,
        keys: Keys,
        roles: Roles | None = None,
        due: Due | None = None,
        keep_empty: bool = False,
    ) -> None:
        """Without `roles` it finds them, and with `keep_empty` an empty column has one too."""
        table = collected(table)
        sheet = Sheet(table, [keys.time, *keys.ids])
        self.style = Style(sheet.library, sheet.find(keys.time) in sheet.day_columns)
        given = {tidy(name): column for name, column in columns_of(table) or ()}
        id_types, parts = [], []
        for i, name in enumerate(keys.ids):
            own, column = given.get(sheet.find(name) or ""), sheet.take("id", name)
            id_types.append(
                roles.id_types[i] if roles else IdType.of(column if own is None else own)
            )
            parts.append(read_ids(name, column, id_types[i].kind, sheet.dropped))
        self.table = sheet.read(
            keys.time, keys.target, roles and _wanted(roles, sheet), due, keep_empty
        )
        codes = parts[0][1]
        for distinct, more in parts[1:]:
            codes = np.unique(codes * len(distinct) + more, return_inverse=True)[1]
        self._order = np.argsort(codes, kind="stable")
        counts = np.bincount(codes)
        ends = np.cumsum(counts)[counts > 0]
        starts = ends - counts[counts > 0]
        firsts = self._order[starts]
        columns = [[distinct[code] for code in each[firsts].tolist()] for distinct, each in parts]
        ids = columns[0] if len(columns) == 1 else zip(*columns, strict=True)
        self.spans: dict[Any, range] = dict(zip(ids, map(range, starts, ends), strict=True))
        """By id, in order."""
        id_of = dict(zip(codes[firsts].tolist(), self.spans, strict=True))
        faults = reversed(self.table.faults.items())
        self.faults = {id_of[codes[row]]: fault for row, fault in faults}
        """The first cell of each series that could not be read."""
        self.roles = roles or self._find_roles(id_types)

    @staticmethod
    def of_rows(
        times: Any, values: Floats, inputs: dict[str, Floats], firsts: Integers
    ) -> "LongTable":
        """The roles in arrays with a row for each series, whose id is its number, and a column for
        each time.

        A series starts at its column in `firsts`.
        """
        self, (count, n) = LongTable.__new__(LongTable), values.shape
        flat = {name: each.ravel() for name, each in inputs.items()}
        self.table = Table(times[np.tile(np.arange(n), count)], values.ravel(), flat, {})
        self.spans = {i: range(i * n + first, i * n + n) for i, first in enumerate(firsts.tolist())}
        self.spans = {id: span for id, span in self.spans.items() if span}
        self._order, self.faults = np.arange(count * n), {}
        self.style, self.roles = Style("pandas", False), Roles(dict.fromkeys(inputs, False), [], [])
        return self

    def distinct_times(self) -> Any:
        """In order."""
        return self.table.times[self._rows(self.readable_ids())[0]].unique().sort_values()

    def _find_roles(self, id_types: list[IdType]) -> Roles:
        roles, ids = Roles({}, [], id_types), self.readable_ids()
        if self.table.inputs:
            rows, lengths = self._rows(ids)
            inner = np.ones(len(rows), bool)  # whether a row's series goes on in the next
            inner[np.cumsum(lengths, dtype=np.int64) - 1] = False
            for name, column in self.table.inputs.items():
                is_text = column.dtype.kind == "O"
                values = (column.codes if is_text else column)[rows]
                same = (values[1:] == values[:-1]) | (np.isnan(values[1:]) & np.isnan(values[:-1]))
                roles.columns[name] = is_text
                if same[inner[:-1]].all():
                    roles.describing.append(name)
        return roles

    def readable_ids(self) -> list[Any]:
        return [id for id in self.spans if id not in self.faults]

    def part(self, ids: Sequence[Any]) -> tuple[Table, list[int]]:
        """These series' rows, one series after another, and how many each has."""
        rows, lengths = self._rows(ids)
        return self.table.rows(rows), lengths

    def earliest_cutoff(self, n_first: Callable[[int], int]) -> Any:
        """The earliest time at which a series of n rows has had `n_first(n)`; None if none has."""
        times, found = self.table.times, []
        stamps = np.asarray(getattr(times, "asi8", times))
        for id in self.readable_ids():
            rows = self._rows([id])[0]
            if count := n_first(len(rows)):
                found.append(rows[np.argpartition(stamps[rows], count - 1)[count - 1]])
        return times[found].min() if found else None

    def _rows(self, ids: Iterable[Any]) -> tuple[Integers, list[int]]:
        spans = [self.spans.get(each, range(0)) for each in ids]
        lengths = list(map(len, spans))
        counts, stops = np.array([lengths, [span.stop for span in spans]], np.int64)
        places = (stops - counts.cumsum()).repeat(counts)
        return self._order[places + np.arange(len(places))], lengths


def _wanted(roles: Roles, sheet: Sheet) -> Exogenous:
    """The columns to read. Each series' model has the levels of its own categories."""
    absent = {name for name in roles.describing if not sheet.find(name)}
    columns = {name: is_text for name, is_text in roles.columns.items() if name not in absent}
    texts = [name for name, is_text in columns.items() if is_text]
    names = [f"{name}=" if is_text else name for name, is_text in columns.items()]
    return Exogenous(names, True, [[name, ""] for name in texts])
