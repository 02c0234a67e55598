"""Consecutive dates of a grid. They are remembered, since a table's series mostly share them."""

from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from softbct._base.quick import lazy
from softbct._base.typing import Integers
from softbct._data.dates.grids import Grid

LONGEST, N_REMEMBERED = 4096, 256
"""The most dates in a stretch, and the most stretches kept: under 20 MB in all."""


class Stretch:
    """Its arrays are shared, and so read-only."""

    labels: Any = None
    wall_clock: NDArray[np.datetime64] | None = None
    """These two are filled in by the first timeline that needs them."""

    def __init__(self, grid: Grid, first_slot: int, count: int) -> None:
        self._grid, self._slots = grid, (first_slot, first_slot + count)

    @lazy
    def stamps(self) -> bytes:
        return self._grid.stamps(np.arange(*self._slots)).tobytes()

    @lazy
    def ticks(self) -> Integers:
        ticks = self._grid.ticks(np.arange(*self._slots))
        ticks.setflags(write=False)
        return ticks


stretch_of = lru_cache(N_REMEMBERED)(Stretch)
