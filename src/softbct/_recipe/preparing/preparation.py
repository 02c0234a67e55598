"""A list of fitted steps, run forward on values and backward on forecasts."""

from collections.abc import Callable, Iterator
from functools import lru_cache
from typing import TypeVar

import numpy as np

from softbct._base.codecs import Codec, any_saved, list_of
from softbct._base.typing import Floats
from softbct._recipe.history import History, Prepared
from softbct._recipe.known import Known
from softbct._recipe.preparing.step import Context, Offset, Seasonal, Step
from softbct._results.knots import Knots, repeated

Kind = TypeVar("Kind")
_ZERO = (0.0,)


class _Positions:
    """Where each kind of step stands in a list. The series of a table mostly share one."""

    def __init__(self, steps: tuple[tuple[type[Step], bool], ...]) -> None:
        """Each step is given as its class and whether it is dormant."""
        self.offsets: list[int] = []
        self.seasons: list[int] = []
        self.adaptive: list[tuple[int, int]] = []
        # The steps that do anything in each direction, that have an effect, and that may see a drop
        self.forward: list[int] = []
        self.backward: list[int] = []
        self.with_effect: list[int] = []
        self.seeing_drops: list[int] = []
        for i, (kind, is_dormant) in enumerate(steps):
            column = -1
            if issubclass(kind, Offset | Seasonal):
                columns = self.offsets if issubclass(kind, Offset) else self.seasons
                column = len(columns)
                columns.append(i)
            if kind.adapt is not Step.adapt:
                self.adaptive.append((i, column))
            if is_dormant:
                continue
            if kind.forward is not Step.forward:
                self.forward.append(i)
            if kind.inverse is not Step.inverse:
                self.backward.insert(0, i)
            if kind.effect is not Step.effect:
                self.with_effect.append(i)
            if kind.unexplained_drop is not Step.unexplained_drop:
                self.seeing_drops.append(i)


_positions: Callable[..., _Positions] = lru_cache(256)(_Positions)


class Preparation:
    def __init__(self, steps: list[Step]) -> None:
        self.steps = steps
        self._at = at = _positions(tuple([(type(step), step.is_dormant) for step in steps]))
        self.offsets, self.seasons = at.offsets, at.seasons
        """The positions in `steps` of the history's columns of offsets, and of seasons."""
        self.adaptive = at.adaptive
        """The position and the column of each step that can change between fits."""
        self.periods = [step.period for step in steps if isinstance(step, Seasonal)]

    def unexplained_drop(self, n_known: int) -> int | None:
        """That of the first step that has one."""
        for i in self._at.seeing_drops:
            if (began := self.steps[i].unexplained_drop(n_known)) is not None:
                return began
        return None

    def of_kind(self, kind: type[Kind]) -> Iterator[Kind]:
        return (step for step in self.steps if isinstance(step, kind))

    def with_step(self, position: int, step: Step) -> "Preparation":
        return Preparation([*self.steps[:position], step, *self.steps[position + 1 :]])

    def without_floor(self) -> "Preparation":
        return Preparation([left for step in self.steps if (left := step.without_floor())])

    def effects(self, known: Known) -> list[Floats]:
        """One for each step. Those without an effect share their zeros."""
        effects = [*repeated(_ZERO, len(known.X))] * len(self.steps)
        for i in self._at.with_effect:
            effects[i] = self.steps[i].effect(known)
        return effects

    def past_effects(self, history: History, start: int, known: Known) -> list[Floats]:
        """The effects of rows that the history holds, as it stored them."""
        _, offsets, seasonal = history.prepared(start, start + len(known.X))
        stored = dict(zip(self.offsets + self.seasons, [*offsets.T, *seasonal.T], strict=True))
        return [stored[i] if i in stored else s.effect(known) for i, s in enumerate(self.steps)]

    def seasonal(self, effects: list[Floats]) -> Floats:
        """The seasons' sum."""
        if not self.seasons:
            return repeated(_ZERO, len(effects[0]))[0]
        total = effects[self.seasons[0]]
        for i in self.seasons[1:]:
            total = total + effects[i]
        return total

    def forward(self, y: Floats, known: Known) -> Prepared:
        effects = self.effects(known)
        for i in self._at.forward:
            y = self.steps[i].forward(y, effects[i])
        return self.collect(y, effects)

    def forward_one(self, y: float, known: Known) -> tuple[float, list[float], list[float]]:
        """`forward` for a single row, as floats: its working value, offsets and seasons."""
        steps = self.steps
        effects = [0.0] * len(steps)
        for i in self._at.with_effect:
            effects[i] = steps[i].effect(known).item()
        for i in self._at.forward:
            y = steps[i].forward_one(y, effects[i])
        return y, [effects[i] for i in self.offsets], [effects[i] for i in self.seasons]

    def batch_length(self, history: History, y: Floats, known: Known) -> int:
        """How many of the next rows can be learned before a step must look at the last of them."""
        new = self.forward(y, known)
        each = (self.steps[i].rows_to_check(history, y, known, new) for i, _ in self.adaptive)
        return min((int(rows[0]) + 1 for rows in each if len(rows)), default=len(y))

    def collect(self, working: Floats, effects: list[Floats]) -> Prepared:
        n = len(working)
        return Prepared(
            working, _columns(effects, self.offsets, n), _columns(effects, self.seasons, n)
        )

    def inverse(self, quantiles: Floats, effects: list[Floats], context: Context) -> Knots:
        """From quantiles of the working series to forecasts in the user's units."""
        forecast = Knots.unbounded(quantiles)
        for i in self._at.backward:
            forecast = self.steps[i].inverse(forecast, effects[i], context)
        return forecast


def _columns(effects: list[Floats], positions: list[int], n_rows: int) -> Floats:
    table = np.empty((n_rows, len(positions)))
    for column, i in enumerate(positions):
        table[:, column] = effects[i]
    return table


_STEPS = list_of(any_saved(Step))
PREPARATION = Codec(
    lambda name, data: Preparation(_STEPS.read(name, data)), lambda own: _STEPS.write(own.steps)
)
