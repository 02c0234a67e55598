"""Spares a series of the sample the preparation steps that the pool's fit has already run on it."""

from collections.abc import Generator, Sequence
from typing import Any

from softbct._base import notices
from softbct._base.stages import in_step
from softbct._base.typing import Floats
from softbct._recipe.clock import Clock
from softbct._recipe.fitting import Begun, Given, begin
from softbct._recipe.preparing.draft import FitStep


class Drafts:
    """Results by all that the steps read, so no forecast depends on whether one is found.

    They are not saved, and do not reach a fresh process.
    """

    def __init__(self) -> None:
        self._kept: dict[Any, tuple[Given, Begun, list[notices.Notice]]] = {}

    def keep(self, series: Sequence[tuple[Sequence[FitStep], Floats, Given]]) -> list[Begun]:
        """Runs each series' steps, side by side, and keeps what they make of it."""
        under_way = {i: _run(steps, given) for i, (steps, _, given) in enumerate(series)}
        warnings: list[list[notices.Notice]] = [[] for _ in series]
        found: dict[int, Begun] = {}

        def advance(i: int) -> None:
            try:
                next(under_way[i])
            except StopIteration as end:
                _, description, given = series[i]
                self._kept[_key(description, given)] = given, end.value, warnings[i]
                found[i] = end.value
                del under_way[i]
            warnings[i] += gathered
            gathered.clear()

        with notices.collected() as gathered:
            in_step(under_way, advance)
        return [found[i] for i in range(len(series))]

    def take(
        self, steps: Sequence[FitStep], description: Floats, given: Given
    ) -> Generator[None, None, Begun]:
        """As running the same steps would, with their warnings."""
        kept = self._kept.pop(_key(description, given), None) if self._kept else None
        if not kept or (kept[0].settings, kept[0].exogenous) != (given.settings, given.exogenous):
            return (yield from _run(steps, given))
        _, begun, warnings = kept
        for category, message in warnings:
            notices.warn(message, category)
        draft, clock = begun.draft, begun.draft.known.clock
        draft.known = draft.known._replace(clock=Clock(given.timeline, clock.start, clock.stop))
        return begun


def _run(steps: Sequence[FitStep], given: Given) -> Generator[None, None, Begun]:
    begun = yield from begin(given)
    yield from begun.run(steps)
    return begun


def _key(description: Floats, given: Given) -> tuple[Any, ...]:
    clock = Clock(given.timeline, given.stop - len(given.rows), given.stop)
    arrays = description, given.rows, clock.ticks, clock.times
    return (
        given.stop,
        given.never_negative,
        *(each.tobytes() for each in arrays if each is not None),
    )
