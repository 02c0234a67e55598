"""Outliers, which would wreck every sum of squares that they entered."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from softbct._base.typing import Floats
from softbct._ext.effects import stand_out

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
    unusual, far = stand_out(rows, rule)
    if not np.count_nonzero(far):
        return Cleaned(rows.copy(), far[:, 0], 0)
    cause, effect = np.asarray(unusual[:, 1:].any(axis=1)), unusual[:, 0]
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


def _shifted(mask: Mask, lag: int) -> Mask:
    padding = np.zeros(abs(lag), bool)
    return np.concatenate((padding, mask, padding))[abs(lag) - lag :][: len(mask)]
