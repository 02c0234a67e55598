"""Reads X: first to describe its columns, and later as the columns that a model was fitted with."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any
from unicodedata import normalize

import numpy as np

from softbct._base.notices import warn
from softbct._base.optional import require
from softbct._base.typing import Floats
from softbct._data.cells import Faults, Labels, match_names, read_input
from softbct._data.frames import as_pandas, columns_of, is_pandas, stored_index
from softbct._data.inputs import NO_EXOGENOUS, Exogenous, as_floats, check_range, is_floats

MAX_FLAGGED_LEVELS = 60


def read_first(
    X: Any, n_rows: int, coded: bool = False, past_inputs: Any = ()
) -> tuple[Floats, Exogenous]:
    """The X of a fit as (n_rows, columns), and what those columns are."""
    if X is None and isinstance(past_inputs, tuple) and not past_inputs:
        return np.empty((n_rows, 0)), NO_EXOGENOUS
    given, categories, optional = _named_columns(X, n_rows, []), [], []
    if given is None:
        values = _as_matrix(X, n_rows, "values of y")
        names = [f"x{i}" for i in range(values.shape[1])]
    else:
        columns = {}
        for name, column in given.items():
            column = _read_column(name, column, NO_EXOGENOUS)
            if not isinstance(column, Labels):
                columns[name] = column
                optional += [name] if coded and np.isnan(column).all() else []
                continue
            levels, codes = column.levels, column.codes.astype(np.float64)
            _warn_of_like_levels(name, levels)
            if coded:
                columns[name] = codes
                optional += [name] if len(levels) == 1 else []
            else:
                _refuse_many_levels(name, levels)
                for code, level in enumerate(levels[1:], 1):
                    flag = f"{name}={level}"
                    columns[f"{flag} (category)" if flag in given else flag] = codes == code
            if coded or len(levels) > 1:
                categories.append([name, *levels])
        values, names = _as_matrix(columns or None, n_rows, "values of y"), list(columns)
    past = _past_names(past_inputs, names)
    found = Exogenous(names, given is not None, categories, coded, past, optional)
    return values, found if names else NO_EXOGENOUS


def read_later(
    X: Any, n_rows: int, known: Exogenous, future: bool = False
) -> tuple[Floats, Exogenous]:
    """The X of an update or a forecast in the `known` columns, and those with any new categories.

    In a `future` X the past inputs are NaN.
    """
    if X is None and not known.names:
        return np.empty((n_rows, 0)), known
    rows_for = "steps to forecast" if future else "values of y"
    sources = known.sources()
    needed = [name for name in sources if known.needs(name, future)]
    if X is None and needed:
        raise ValueError(
            f"X is missing, but the model was fitted with the exogenous columns {needed}; "
            f"pass X with one row for each of the {n_rows} {rows_for}"
        )
    if X is None:
        implied = [known.constants.get(name, np.nan) for name in known.names]
        return np.tile(implied, (n_rows, 1)), known
    if is_pandas(X) and X.ndim == 1 and _is_named_row(X, known, needed):
        X = X.to_dict()
    given = _named_columns(X, n_rows, known.names)
    if given is not None and known.named:
        columns, known = _by_name(given, n_rows, known, future)
        values = _as_matrix(columns, n_rows, rows_for)
    else:
        if given is not None:
            read = {name: _read_column(name, each, NO_EXOGENOUS) for name, each in given.items()}
            X = {name: each for name, each in read.items() if not _says_nothing(each, known)}
        values = _by_position(_as_matrix(X, n_rows, rows_for), known, future)
    return known.hide_past(values) if future else values, known


def as_argument(values: Floats, exogenous: Exogenous) -> Any:
    """An X that would be read as these values."""
    if not exogenous.named:
        return values if exogenous.names else None
    columns = dict(zip(exogenous.names, values.T, strict=True))
    for name, levels in exogenous.levels.items() if exogenous.coded else ():
        codes = np.nan_to_num(columns[name], nan=-1).astype(np.int64)
        columns[name] = require("pandas", "a category").Categorical.from_codes(codes, levels)
    return columns


def with_codes(rows: Floats, flagged: Exogenous) -> tuple[Floats, Exogenous]:
    """Rows that have flags for their categories, and their columns, with codes instead."""
    coded = replace(flagged, names=list(flagged.sources()), coded=True)
    return np.column_stack((rows[:, 0], _by_position(rows[:, 1:], coded, False))), coded


def read_cells(name: str, column: Any, known: Exogenous) -> tuple[Any, Faults]:
    """A pandas column as numbers or a Categorical, whichever the model knows it to hold."""
    categorical = known.sources().get(name)
    if categorical is False and name in known.optional:
        values, faults = read_input(name, column.astype(object), False)
        if faults:
            warn(
                f"column {name!r} was empty in the fit and is read as numbers, so its text counts "
                "as missing; fit again to learn its categories"
            )
        return values, {}
    return read_input(name, column, categorical)


def _named_columns(X: Any, n_rows: int, known: list[str]) -> dict[str, Any] | None:
    """The columns of a frame, a mapping or a named series; None for an array."""
    columns, name = columns_of(X), getattr(X, "name", None)
    if columns is None and isinstance(name, str) and name and (n_rows > 1 or len(X) == 1):
        columns = [(name, X)]
    if not columns:
        return None
    names = [name for name, _ in columns]
    if len(set(names)) < len(names):
        raise ValueError(f"X has repeated column names, {names}; give each column its own")
    index = set(stored_index(X)) - set(known)
    return {name: column for name, column in columns if name not in index}


def _read_column(name: str, column: Any, known: Exogenous) -> Any:
    """Numbers or `Labels`."""
    if is_floats(column) and column.ndim and name not in known.levels:
        return column
    if isinstance(column, Labels):
        if known.sources().get(name, True):
            return column
        column = np.array(column.levels, object)[column.codes]
    if name not in known.levels and not _is_text(column):
        values = as_floats(f"X[{name!r}]", column)
        return values if values.ndim else values.reshape(1)
    values, faults = read_cells(name, as_pandas(column), known)
    for row, fault in faults.items():
        raise ValueError(f"in row {row} of X, {fault}")
    return Labels.of(values) if values.dtype.kind == "O" else values


def _is_text(column: Any) -> bool:
    array = np.asarray(column)
    return array.dtype.kind in "OUT" and any(isinstance(each, str) for each in array.flat)


def _as_matrix(X: Any, n_rows: int, rows_for: str) -> Floats:
    if X is None or (isinstance(X, dict) and not X):
        return np.empty((n_rows, 0))
    values = as_floats("X", X)
    if values.ndim < 2:
        values = values.reshape((1, -1) if n_rows == 1 else (-1, 1))
    if values.ndim > 2 or len(values) != n_rows:
        raise ValueError(
            f"X has shape {values.shape}, but needs one row for each of the {n_rows} {rows_for}"
        )
    check_range("X", values)
    return values


def _by_name(
    given: dict[str, Any], n_rows: int, known: Exogenous, future: bool
) -> tuple[dict[str, Any], Exogenous]:
    """A column for each of the known names, in their order."""
    sources, columns = known.sources(), dict[str, Any]()
    as_flags = {name: known.flags(name) for name in known.levels}
    flag_names = [flag for flags in as_flags.values() for flag in flags]
    matched = match_names([*sources, *flag_names], list(given))
    extra = [
        name
        for name in given.keys() - matched.values()
        if not _says_nothing(_read_column(name, given[name], NO_EXOGENOUS), known)
    ]
    for name, categorical in sources.items():
        flags = as_flags.get(name, [])
        if name in matched and not (future and name in known.past):
            column = _read_column(name, given[matched[name]], known)
            if categorical:
                known = _with_levels_of(column, name, known, future)
                column = _codes(column, known.levels[name])
            if categorical and not known.coded:
                columns |= {flag: column == code for code, flag in enumerate(flags, 1)}
            else:
                is_label = name in known.optional and column.shape == (1,)  # one for all the rows
                columns[name] = column.repeat(n_rows) if is_label else column
        elif flags and all(flag in matched for flag in flags):
            found = {flag: _read_column(flag, given[matched[flag]], known) for flag in flags}
            columns |= {name: _flags_to_codes(as_floats("X", found))} if known.coded else found
        elif not known.needs(name, future):
            columns[name] = np.full(n_rows, known.constants.get(name, np.nan))
    if extra or len(columns) < len(known.names):
        raise ValueError(
            f"X has the columns {list(given)}, but the model was fitted with {list(sources)}"
        )
    return columns, known


def _says_nothing(column: Any, known: Exogenous) -> bool:
    """Whether a fit would have left the column out: one without numbers, such as a label."""
    return isinstance(column, Labels) or bool(known.named and np.isnan(column).all())


def _by_position(values: Floats, known: Exogenous, future: bool) -> Floats:
    """An array has flags for a category, as `Exogenous.flag_layout` lists them, or its codes."""
    width, names = values.shape[1], known.names
    if not known.coded and width == len(names):
        return values
    if not names:
        raise ValueError("X was given, but the model was fitted without it; leave X out, or refit")
    layouts = [[name for _, name in known.flag_layout()], names] if known.coded else []
    layouts += [[name for name in each if name not in known.past] for each in layouts if future]
    for layout in (each for each in layouts if len(each) == width):
        if layout == names and not known.categories:
            return values
        result = np.full((len(values), len(names)), np.nan)
        for column, name in enumerate(names):
            part = values[:, [each == name for each in layout]]
            if part.shape[1] > 1:
                result[:, column] = _flags_to_codes(part)
            elif part.shape[1]:
                result[:, column] = part[:, 0]
            if name in known.levels:
                result[~np.isin(result[:, column], range(len(known.levels[name]))), column] = np.nan
        return result
    raise ValueError(f"X has {width} columns, but the model was fitted with {len(names)}")


def _flags_to_codes(flags: Floats) -> Floats:
    """NaN for a row that is not all zeros, or zeros and a single one."""
    valid = np.isin(flags, (0, 1)).all(axis=1) & (flags.sum(axis=1) <= 1)
    return np.where(valid, flags @ np.arange(1, flags.shape[1] + 1), np.nan)


def _codes(column: Labels, levels: list[str]) -> Floats:
    """Each row's place among the levels; NaN if it has none."""
    place = {level: float(code) for code, level in enumerate(levels)}
    return np.asarray(np.array([place.get(each, np.nan) for each in column.levels])[column.codes])


def _with_levels_of(column: Labels, name: str, known: Exogenous, future: bool) -> Exogenous:
    """An empty cell is a category only if the fit had such cells; otherwise it is a hole."""
    levels = known.levels[name]
    new = sorted(set(column.levels) - {*levels, *[""] * known.coded})
    if not new:
        return known
    if not known.coded:
        raise ValueError(
            f"column {name!r} has the category {new[0]!r}, but the model was fitted with "
            f"{levels}; use one of those, or fit again on rows that have it"
        )
    shown = ", ".join(map(repr, new[:5])) + f" and {len(new) - 5:,} more" * (len(new) > 5)
    outcome = "is forecast as unknown" if future else "counts as unknown until the next refit"
    warn(f"column {name!r} has a category that the model has not seen, which {outcome}: {shown}")
    categories = [each + new if each[0] == name else each for each in known.categories]
    return replace(known, categories=categories)


def _warn_of_like_levels(name: str, levels: list[str]) -> None:
    spelled: dict[str, str] = {}
    for level in levels:
        other = spelled.setdefault(normalize("NFKC", level).casefold().rstrip("."), level)
        if other != level:
            warn(
                f"column {name!r} has the categories {other!r} and {level!r}, which are kept "
                "apart; if they are one, spell it one way, as with str.lower()"
            )
            return


def _refuse_many_levels(name: str, levels: list[str]) -> None:
    if len(levels) > MAX_FLAGGED_LEVELS:
        raise ValueError(
            f"column {name!r} has {len(levels):,} different texts, such as {levels[-1]!r}, past "
            f"the limit of {MAX_FLAGGED_LEVELS} categories; drop it, or make numbers of it"
        )


def _past_names(past_inputs: Any, names: list[str]) -> list[str]:
    wanted = [past_inputs] if isinstance(past_inputs, str) else past_inputs
    if not isinstance(wanted, Sequence | set | frozenset) and np.ndim(wanted) != 1:
        raise TypeError(f"past_inputs must be a list of X's columns, but is {past_inputs!r}")
    found: dict[Any, str] = {**dict(enumerate(names)), **match_names(map(str, wanted), names)}
    picked = {found.get(str(each), found.get(each)) for each in wanted}
    if None in picked:
        raise ValueError(f"past_inputs is {past_inputs!r}, but X has the columns {names}")
    return [name for name in names if name in picked]


def _is_named_row(series: Any, known: Exogenous, needed: list[str]) -> bool:
    """Whether a pandas Series is one row of a frame, as from ``frame.iloc[t]``."""
    return (
        known.named
        and series.index.inferred_type == "string"
        and (len(needed) > 1 or len(match_names(known.sources(), series.index)) == len(series))
    )
