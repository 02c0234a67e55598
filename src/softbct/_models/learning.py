"""Feeds rows to a state in batches, refitting it on the way."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from softbct._base.progress import progress_bar
from softbct._base.typing import Floats
from softbct._data.dates import Timeline
from softbct._results.distributions import Distributions
from softbct._state.interface import N_PATHS, State


class Learner(NamedTuple):
    refit: Callable[[State], State] | None
    """Gives the state itself unless a refit is due. With None, refits wait."""
    forecasts: list[Distributions] | None = None
    """If it is a list, it receives the one-step forecast that each given row had."""

    def learn(
        self, state: State, rows: Floats, timeline: Timeline | None, progress: bool | None = False
    ) -> State:
        """The state, or its successor, after the rows. `timeline` ends at the last of them."""
        record, refit = self.forecasts is not None, self.refit is not None
        if len(rows) == 1:  # a stream's usual call, spared the batches and the progress bar
            return self._learn_batch(state, rows, timeline, record)
        with progress_bar(progress, "update", "value", len(rows)) as advance:
            left = len(rows)
            for part, wanted in _parts(rows, timeline, record):
                while len(part):
                    alone = wanted and state.exogenous.past
                    count = 1 if alone else state.batch_size(part, wanted, refit)
                    batch, part = part[:count], part[count:]
                    left -= len(batch)
                    dates = timeline and timeline.earlier(left)
                    state = self._learn_batch(state, batch, dates, wanted)
                    advance(len(batch))
        return state

    def _learn_batch(
        self, state: State, rows: Floats, timeline: Timeline | None, record: bool
    ) -> State:
        if record and state.exogenous.past:  # the forecast must not see the row's past inputs
            state.timeline = timeline and timeline.earlier(1)
            X = state.exogenous.hide_past(rows[:, 1:])
            forecast: Distributions | None = state.forecast(X, N_PATHS, 0, state.timeline)[0]
            state.timeline = timeline
            state.learn(rows, False)
        else:
            state.timeline = timeline
            forecast = state.learn(rows, record)
        if forecast is not None and self.forecasts is not None:
            self.forecasts.append(forecast)
        return self.refit(state) if self.refit else state


def _parts(rows: Floats, timeline: Timeline | None, record: bool) -> list[tuple[Floats, bool]]:
    """The rows in stretches, each with whether to forecast it: a skipped date is not."""
    if not record or timeline is None:
        return [(rows, record)]
    given = np.zeros(len(rows), bool)
    given[timeline.given(len(rows))] = True
    starts = np.flatnonzero(np.diff(given)) + 1
    return list(zip(np.split(rows, starts), given[[0, *starts]].tolist(), strict=True))
