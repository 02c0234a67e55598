"""Where each row lies, kept as runs so that a regular stream of any length is a single one."""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from softbct._base.typing import Integers

ROW, POSITION, SLOT, DELAY = range(4)


class Run(NamedTuple):
    """From this row to the next run's, the first three fields all rise by one with each row."""

    row: int
    position: int
    slot: int
    delay: int
    """How long after its slot each row is stamped. Without a grid, the stamp itself."""


@dataclass(frozen=True, eq=False)
class Runs:
    """An immutable table with a line per run, which grows without being copied each time."""

    chunks: tuple[Integers, ...]
    """Each is over twice as long as the next, so a line is copied O(log n) times."""
    last: Run

    @staticmethod
    def of(lines: Integers, chunks: tuple[Integers, ...] = ()) -> "Runs":
        while chunks and len(chunks[-1]) <= 2 * len(lines):
            chunks, lines = chunks[:-1], np.concatenate((chunks[-1], lines))
        return Runs((*chunks, lines), Run(*lines[-1].tolist()))

    def with_rows(self, rows: Integers) -> "Runs":
        """After more rows, each given as a line. Only those that start a run are kept."""
        lines = np.concatenate(([self.last], rows))
        starts = starts_of_runs(lines)[1:]
        return Runs.of(starts, self.chunks) if len(starts) else self

    def since(self, column: int, value: int) -> Integers:
        """The lines from the one whose run holds this row or position."""
        parts = []
        for chunk in reversed(self.chunks):
            if chunk[0, column] <= value:
                parts.append(chunk[chunk[:, column].searchsorted(value, "right") - 1 :])
                break
            parts.append(chunk)
        return np.concatenate(parts[::-1])

    def at(self, column: int, values: Integers) -> tuple[Integers, Integers]:
        """The line of each row or position, and the row at which its run ends.

        A skipped position goes on from the run before it, so its row is not before that end.
        """
        lines = self.since(column, int(values.min(initial=self.last[column])))
        which = np.maximum(lines[:, column].searchsorted(values, "right") - 1, 0)
        found = lines[which]
        found[:, :DELAY] += (values - found[:, column])[:, None]
        return found, np.append(lines[1:, ROW], np.iinfo(np.int64).max)[which]


@lru_cache(256)
def single_run(first_slot: int) -> Runs:
    """For rows that fill a grid from this slot on. The series of a table share it."""
    return Runs.of(np.array([[0, 0, first_slot, 0]]))


def starts_of_runs(lines: Integers) -> Integers:
    moves = np.diff(lines, axis=0)
    goes_on = (moves[:, POSITION] == moves[:, ROW]) & (moves[:, SLOT] == moves[:, ROW])
    return lines.compress(np.append(True, ~goes_on | (moves[:, DELAY] != 0)), axis=0)
