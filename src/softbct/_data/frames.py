"""Between the frames of pandas, polars and pyarrow, none of which is imported until it is met."""

import sys
from collections.abc import Mapping
from typing import Any

import numpy as np

from softbct._base.optional import require

FRAMES = {"pandas": ["DataFrame"], "polars": ["DataFrame"], "pyarrow": ["Table", "RecordBatch"]}
NAMELESS_INDEX = "__index_level_"


def is_pandas(value: object) -> bool:
    module = sys.modules.get("pandas")
    return module is not None and isinstance(value, (module.Series, module.DataFrame))


def collected(value: Any) -> Any:
    """A lazy frame of polars as a frame. Anything else is returned as it is."""
    return value.collect() if type(value).__name__ == "LazyFrame" else value


def library_of(value: object) -> str | None:
    """The library whose frame this is; None for anything else."""
    if type(value) in (dict, np.ndarray):
        return None
    library = type(value).__module__.partition(".")[0]
    for each in [library] if library in FRAMES else FRAMES:  # a subclass can be from anywhere
        module = sys.modules.get(each)
        if module and any(isinstance(value, getattr(module, name)) for name in FRAMES[each]):
            return each
    return None


def columns_of(value: Any) -> list[tuple[str, Any]] | None:
    """The named columns of a frame or a mapping; None for anything else."""
    library = library_of(value)
    if library == "pandas" or isinstance(value, Mapping):
        return [(str(name), column) for name, column in value.items()]
    if library is None:
        return None
    names = value.columns if library == "polars" else value.column_names
    return [(name, value[name]) for name in names]


def stored_index(value: Any) -> list[str]:
    """The columns in which pyarrow, or a Parquet file, keeps the index of a pandas frame."""
    library = library_of(value)
    if library == "pyarrow":
        names, listed = (
            value.column_names,
            (value.schema.pandas_metadata or {}).get("index_columns"),
        )
    else:
        names, listed = value.columns if library == "polars" else (), None
    return [name for name in names if name in (listed or ()) or name.startswith(NAMELESS_INDEX)]


def as_pandas(column: Any) -> Any:
    """Any library's column as a pandas Series. That of polars gets there without pyarrow."""
    pandas = require("pandas", "a table, or a column of text,")
    library = type(column).__module__.partition(".")[0]
    if library == "pyarrow":
        return column.to_pandas(date_as_object=False)
    if library != "polars":
        series = pandas.Series(column)
        is_dictionary = series.dtype.kind == "O" and series.dtype.name.startswith("dictionary")
        return series.astype(object).astype("category") if is_dictionary else series
    if type(column.dtype).__name__ in ("Categorical", "Enum"):
        return pandas.Series(column.cast(str).to_numpy(), dtype="category")
    series, zone = pandas.Series(column.to_numpy()), getattr(column.dtype, "time_zone", None)
    return series.dt.tz_localize("UTC").dt.tz_convert(zone) if zone else series


def holds_days(column: Any) -> bool:
    """Whether a column has the type of dates without a time of day, which pandas lacks."""
    return str(getattr(column, "dtype", getattr(column, "type", ""))) in ("Date", "date32[day]")


def make_frame(library: str, columns: dict[str, Any], days: bool) -> Any:
    """A frame of arrays and pandas indexes. With `days`, datetimes become dates."""
    module = require(library, "this table")
    if library == "pandas":
        return module.DataFrame(columns, copy=False)
    convert = _to_polars if library == "polars" else _to_arrow
    converted = {
        name: convert(
            module, np.asarray(each, "M8[D]") if days and each.dtype.kind == "M" else each
        )
        for name, each in columns.items()
    }
    return module.DataFrame(converted) if library == "polars" else module.table(converted)


def _to_arrow(pyarrow: Any, column: Any) -> Any:
    return pyarrow.array(column, from_pandas=True)


def _to_polars(polars: Any, column: Any) -> Any:
    if zone := getattr(column, "tz", None):
        series = _to_polars(polars, column.tz_convert(None)).dt.replace_time_zone("UTC")
        # polars has no zone for a bare offset, such as +01:00
        return series if str(zone).startswith("UTC") else series.dt.convert_time_zone(str(zone))
    if str(column.dtype) in ("datetime64[s]", "timedelta64[s]"):  # too coarse for polars
        column = np.asarray(column).astype(f"{column.dtype.kind}8[us]")
    if column.dtype.kind == "O" or str(column.dtype) == "Int64":
        return polars.Series(
            require("pandas", "a table").Series(column).to_numpy(object, na_value=None).tolist()
        )
    return polars.Series(np.asarray(column), nan_to_null=True)
