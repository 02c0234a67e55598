"""Work that yields between its stages, so that it can be spread over a stream's updates."""

from collections.abc import Callable, Generator
from types import GeneratorType
from typing import Any, TypeVar

from softbct._base.progress import Advance, silent

Result = TypeVar("Result")
ROWS_AT_ONCE = 30_000
"""Series are fitted side by side until they have so many rows, which bounds the memory."""


def finish(work: Generator[None, None, Result], advance: Advance = silent) -> Result:
    while True:
        try:
            next(work)
            advance(1)
        except StopIteration as end:
            return end.value  # type: ignore[no-any-return]


def in_stages(work: Generator[None, None, Result], size: int) -> Generator[None, None, Result]:
    """The same work, with `size` of its stages in each."""
    while True:
        try:
            for _ in range(size):
                next(work)
        except StopIteration as end:
            return end.value  # type: ignore[no-any-return]
        yield


def in_step(under_way: dict[Any, Any], advance: Callable[[Any], None]) -> None:
    """Advances each piece of work by its key, until `advance` has taken them all out.

    Those at the same stage go together, so its code stays in the processor's caches. Stages rank in
    the order in which they are first met, and the later ones wait for any work that is behind.
    """
    ranks: dict[tuple[int, int], int] = {}
    waiting = {-1: list(under_way)}
    while waiting:
        for key in waiting.pop(min(waiting)):
            advance(key)
            if work := under_way.get(key):
                rank = ranks.setdefault(_paused_at(work), len(ranks))
                waiting.setdefault(rank, []).append(key)


def _paused_at(work: Any) -> tuple[int, int]:
    """The innermost generator's code, and the place in it."""
    while type(work.gi_yieldfrom) is GeneratorType:
        work = work.gi_yieldfrom
    return id(work.gi_code), work.gi_frame.f_lasti
