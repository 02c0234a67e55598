"""Runs a pass over the rows in fixed chunks, on threads that live only as long as one fit.

Chunks depend on the problem alone and are summed in order, so the number of threads cannot change
a result. No pool outlives the call, so a forked child finds none to hang on.
"""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from typing import Self, TypeAlias

import numpy as np

from softbct._base import checks
from softbct._base.cores import usable_cores
from softbct._base.typing import Floats

# Work is counted in nodes times rows, at a few nanoseconds each.
CHUNK_WORK = 65_000
THREAD_WORK = 250_000  # less than this does not pay for waking a thread
WAVE_WORK = 40_000_000  # Python, and so Ctrl-C, gets a turn between waves
WAVE_SUMS = 4_000_000
PIECES_PER_THREAD = 16
TILE = 64

Kernel: TypeAlias = Callable[[int, int, int, Floats], None]


def thread_count(n_threads: object) -> int:
    return usable_cores() if n_threads is None else checks.integer("n_threads", n_threads, 1, 4096)


class Passes:
    def __init__(self, start: int, stop: int, n_threads: int) -> None:
        self._start, self._stop, self._n_threads = start, stop, n_threads
        self._pool: ThreadPoolExecutor | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        if self._pool:
            self._pool.shutdown()

    def is_small(self, row_work: int) -> bool:
        """Whether a pass is too short to be shared between threads, however many there are."""
        return (self._stop - self._start) * row_work < 2 * THREAD_WORK

    def total(self, kernel: Kernel, n_sums: int, row_work: int) -> Floats:
        """The sum of what `kernel` writes for each chunk."""
        chunk = TILE * max(CHUNK_WORK // (TILE * row_work), 8 if row_work < 20_000 else 1)
        wave = chunk * max(min(WAVE_WORK // (chunk * row_work), WAVE_SUMS // n_sums), 2)
        total = np.zeros(n_sums)
        for start in range(self._start, self._stop, wave):
            stop = min(start + wave, self._stop)
            out = np.empty((-((start - stop) // chunk), n_sums))
            n_threads = min(self._n_threads, len(out), (stop - start) * row_work // THREAD_WORK)
            if n_threads > 1:
                self._share(kernel, start, stop, chunk, out, n_threads)
            else:
                kernel(start, stop, chunk, out)
            total += out.sum(axis=0)
        return total

    def _share(
        self, kernel: Kernel, start: int, stop: int, chunk: int, out: Floats, n_threads: int
    ) -> None:
        self._pool = self._pool or ThreadPoolExecutor(self._n_threads - 1)
        # Each thread takes the next piece when it is free, so a slow one holds nobody up.
        n_pieces = min(len(out), PIECES_PER_THREAD * n_threads)
        # A list's iterator, unlike a generator, can be shared between threads.
        pieces = iter(list(pairwise(len(out) * i // n_pieces for i in range(n_pieces + 1))))

        def work() -> None:
            for first, last in pieces:
                rows = start + first * chunk, min(start + last * chunk, stop)
                kernel(*rows, chunk, out[first:last])

        futures = [self._pool.submit(work) for _ in range(n_threads - 1)]
        work()
        for future in futures:
            future.result()
