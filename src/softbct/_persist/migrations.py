"""Brings the plain data of an earlier version up to the current one, a version at a time."""

from softbct._legacy import version_1, version_2
from softbct._persist.schema import VERSION, Plain


def upgrade(saved: Plain, source: str) -> Plain:
    """`saved` has the keys "version", "params" and "fitted". `source` names it in messages."""
    version, fitted = saved["version"], saved["fitted"]
    check_version(version, source)
    if fitted is not None and version < 2:
        fitted = version_1.to_version_2(fitted, saved["params"])
    if fitted is not None and version < 3:
        fitted = version_2.to_version_3(fitted)
    return saved | {"fitted": fitted}


def upgrade_table(saved: Plain, n_id_columns: int) -> Plain:
    """What a fitted `ManySeries` holds besides its models, which are upgraded when opened."""
    return version_2.table_to_version_3(saved, n_id_columns) if "inputs" in saved else saved


def check_version(version: int, source: str) -> None:
    if not 1 <= version <= VERSION:
        raise ValueError(
            f"{source} has format version {version}, but this release reads versions 1 to {VERSION}"
            + "; it is newer, so upgrade softbct" * (version > VERSION)
        )
