"""Outliers, which would wreck every sum of squares that they entered."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from softbct._base.typing import Floats

Mask: TypeAlias = NDArray[np.bool_]
Excuse: TypeAlias = Callable[[Mask], Mask]
"""From which of the series' values are unusual, to which have a reason to be, such as a holiday."""


@dataclass(frozen=True)
class OutlierRule:
    ranges: float = 4
    """An outlier lies this many times its column's range outside that range."""
    least_values: int = 12
    """A column with fewer values has no outliers."""
    trimmed_one_in: int = 100
    """One value in this many, at each end, is left out of the range that the rest are judged by."""


class Cleaned(NamedTuple):
    rows: Floats
    """With each outlier replaced by the last sound value, or else by the first."""
    replaced: Mask
    """Which rows changed."""
    jump: int
    """How many of the last rows are far out, but are kept since they may be a new level."""


def replace_outliers(
    rows: Floats, rule: OutlierRule, period: int = 1, excuse: Excuse | None = None
) -> Cleaned:
    """Replace the values of the series (column 0) and of X that are far out, and unexplained.

    A far value of the series is explained by an unusual X at that time or just before, and the
    other way round; or by a far value one season away; or by the `excuse`.
    """
    if not any(_may_be_far(values, rule) for values in rows.T):
        return Cleaned(rows.copy(), np.zeros(len(rows), bool), 0)
    unusual, far = np.zeros((2, *rows.shape), bool)
    for column, values in enumerate(rows.T):
        times = np.flatnonzero(~np.isnan(values))
        if len(times) >= rule.least_values:
            unusual[times, column], far[times, column] = stand_out(values[times], rule)
    if not far.any():
        return Cleaned(rows.copy(), far[:, 0], 0)
    cause, effect = unusual[:, 1:].any(axis=1), unusual[:, 0]
    far[:, 0] &= ~(cause | _shifted(cause, 1))
    far[:, 1:] &= ~(effect | _shifted(effect, -1))[:, None]
    if period > 1:
        far[:, 0] &= ~(_shifted(effect, period) | _shifted(effect, -period))
    if excuse and far[:, 0].any():
        far[:, 0] &= ~excuse(effect)

    cleaned, jump = rows.copy(), 0
    for column in np.flatnonzero(far.any(axis=0)).tolist():
        present = ~np.isnan(rows[:, column])
        sound = np.flatnonzero(present & ~far[:, column])
        if (run := np.count_nonzero(present[sound[-1] + 1 :])) > 1:
            far[sound[-1] :, column], jump = False, max(jump, int(run))
        times = np.flatnonzero(far[:, column])
        cleaned[times, column] = rows[
            sound[np.maximum(np.searchsorted(sound, times) - 1, 0)], column
        ]
    return Cleaned(cleaned, np.asarray(far.any(axis=1)), jump)


def is_outside(
    values: Floats | float, low: Floats | float, high: Floats | float, ranges: float
) -> Mask:
    """Whether each value is beyond low or high by over `ranges` times their distance."""
    return np.asarray(np.abs(values - (low + high) / 2) > (ranges + 0.5) * (high - low))


def stand_out(values: Floats, rule: OutlierRule) -> tuple[Mask, Mask]:
    """Which values are unusual, and which are far out.

    Nothing is far out in a column that is otherwise constant, such as a flag.
    """
    low, high = _trimmed_range(np.sort(values), rule)
    rest = values[~is_outside(values, low, high, rule.ranges)]
    far = is_outside(values, rest.min(), rest.max(), rule.ranges) & (low < high)
    return is_outside(values, low, high, 1), far


def _trimmed_range(ordered: Floats, rule: OutlierRule) -> tuple[float, float]:
    trimmed = 1 + (len(ordered) >= 30) + len(ordered) // rule.trimmed_one_in
    return ordered.item(trimmed), ordered.item(-1 - trimmed)


def _may_be_far(values: Floats, rule: OutlierRule) -> bool:
    """A quick test that most columns fail: a far value is also far from the trimmed range."""
    ordered = values.copy()
    ordered.sort()
    ordered = ordered[: ordered.searchsorted(np.nan)]
    if len(ordered) < rule.least_values:
        return False
    low, high = _trimmed_range(ordered, rule)
    middle, reach = (low + high) / 2, (rule.ranges + 0.5) * (high - low)
    return low < high and max(ordered.item(-1) - middle, middle - ordered.item(0)) > reach


def _shifted(mask: Mask, lag: int) -> Mask:
    padding = np.zeros(abs(lag), bool)
    return np.concatenate((padding, mask, padding))[abs(lag) - lag :][: len(mask)]
