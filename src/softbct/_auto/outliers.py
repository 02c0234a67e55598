"""Lone wild values, which would wreck every sum of squares that they entered."""

import numpy as np
from numpy.typing import NDArray

from softbct._typing import Floats

WILD_RANGES = 4
"""A wild value is this many times the series' range away from it."""
LEAST_VALUES = 12


def set_aside(y: Floats) -> float | None:
    """Give each lone wild value the value before it, in place.

    If the last value is one, it is returned: the next may yet show that it began a jump.
    """
    times = np.flatnonzero(~np.isnan(y))
    values = y[times]
    if len(values) < LEAST_VALUES:
        return None
    ordered, trimmed = np.sort(values), 1 + len(values) // 100
    low, high = ordered[trimmed], ordered[-1 - trimmed]
    if low == high:
        return None
    outside = is_outside(values, low, high)
    lone = np.flatnonzero(outside & ~np.roll(outside, 1) & ~np.roll(outside, -1))
    held = None
    for i in lone:
        y[times[i]] = values[i - 1 if i else 1]
        held = float(values[i]) if times[i] == len(y) - 1 else None
    return held


def is_outside(values: Floats, low: float, high: float) -> NDArray[np.bool_]:
    return np.asarray(np.abs(values - (low + high) / 2) > (WILD_RANGES + 0.5) * (high - low))
