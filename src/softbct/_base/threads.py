"""Jobs that spend their time in the kernels, run side by side."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from itertools import islice
from operator import call
from typing import TypeVar

Result = TypeVar("Result")


def in_order(
    jobs: Iterable[Callable[[], Result]], n_threads: int, per_thread: int = 8
) -> Iterator[Result]:
    """The jobs' results. They are taken in rounds, of so many for each thread.

    No job runs while the next are being made. That is mostly Python, which would lose more by
    handing the GIL to and fro than the jobs would gain.
    """
    if n_threads == 1:
        yield from map(call, jobs)
        return
    pool, jobs = ThreadPoolExecutor(n_threads), iter(jobs)
    try:
        while taken := list(islice(jobs, per_thread * n_threads)):
            yield from list(pool.map(call, taken))
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
