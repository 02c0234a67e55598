"""The fan charts of chosen series and totals, side by side."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from softbct._base.optional import require
from softbct._data.tables import Table
from softbct._display import plots
from softbct._models.estimator import PLOTTED_HISTORY
from softbct._models.many.results import Columns

N_BY_DEFAULT, MOST = 6, 36


def chosen_ids(ids: Any, known: list[Any]) -> list[Any]:
    """`ids` is one id, several, or None for the first few."""
    if ids is None:
        return known[:N_BY_DEFAULT]
    is_one = isinstance(ids, str | bytes) or not isinstance(ids, Iterable)
    several_columns = isinstance(known[0], tuple)
    is_one |= several_columns and isinstance(ids, tuple) and not any(type(e) is tuple for e in ids)
    chosen, present = [ids] if is_one else list(dict.fromkeys(ids)), set(known)
    for id in (id for id in chosen if id not in present):
        raise KeyError(f"{id!r} is neither a series with a model nor a total, such as {known[0]!r}")
    if not 0 < len(chosen) <= MOST:
        raise ValueError(f"ids has {len(chosen):,} series, but from 1 to {MOST} can be drawn")
    return chosen


def draw(charts: dict[Any, tuple[Table, Columns]], levels: list[float], axes: Any) -> list[Any]:
    """Each id has its history and its forecast. Only the first chart has a legend."""
    if not charts:
        raise ValueError("none of these series has a forecast; the warnings give the causes")
    if axes is None:
        n_columns = min(len(charts), 2 if len(charts) <= 8 else 3)
        n_rows = -(-len(charts) // n_columns)
        figure = require("matplotlib.pyplot", "plotting").figure(
            figsize=(max(6 * n_columns, 9), 1 + 2.4 * n_rows), layout="constrained"
        )
        axes = [figure.add_subplot(n_rows, n_columns, i + 1) for i in range(len(charts))]
        for ax in axes:
            ax.spines[["top", "right"]].set_visible(False)
    axes = np.array(axes, dtype=object).ravel().tolist()
    if len(axes) < len(charts):
        raise ValueError(
            f"axes has {len(axes)} entries, but there are {len(charts)} series to draw"
        )
    for ax, (id, (history, columns)) in zip(axes, charts.items(), strict=False):
        history = history.rows(slice(-max(PLOTTED_HISTORY, 4 * len(columns["step"])), None))
        assert history.values is not None
        past, times = history.times, columns["time"]
        if times is None:
            past, times = np.arange(1 - len(past), 1), columns["step"]
        intervals = {
            each: (columns[f"lower_{each:g}"], columns[f"upper_{each:g}"])
            for each in sorted(levels, reverse=True)
        }
        plots.fan_chart(past, history.values, times, columns["mean"], intervals, True, ax)
        ax.set_title(_title(id), loc="left", size=11, parse_math=False)
        if ax is not axes[0]:
            ax.get_legend().remove()
    return list(axes[: len(charts)])


def _title(id: Any) -> str:
    parts = id if isinstance(id, tuple) else (id,)
    kept = ", ".join(str(each) for each in parts if each is not None)
    return kept if None not in parts else f"Total of {kept or 'all series'}"
