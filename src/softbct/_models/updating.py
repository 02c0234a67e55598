"""How an estimator learns new and revised values: all of them or none, however the call ends."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial
from typing import Any, ClassVar

import numpy as np

from softbct._base import checks
from softbct._base.typing import Floats
from softbct._data.dates import Timeline
from softbct._data.exogenous import with_codes
from softbct._data.inputs import Exogenous
from softbct._data.reading import read_data
from softbct._data.revisions import Revision, revised
from softbct._models.learning import Learner
from softbct._models.rewinding import Copies, rewind
from softbct._results.distributions import Distributions, join
from softbct._results.mixtures import Mixtures
from softbct._state.interface import State


class Updating(ABC):
    """The part of `Forecaster` that changes its state. The caller holds the lock."""

    dates_are_time: ClassVar[bool] = False
    """Whether a date that the index skips is a gap; otherwise rows are consecutive values."""
    takes_inputs_as_given: ClassVar[bool] = False
    """Whether a fit keeps one column for each of X's, holes and all; see `Exogenous.coded`."""
    _fitted: State | None = None
    _copies = Copies()

    @property
    @abstractmethod
    def _state(self) -> State:
        """The fitted state, mended if the last update did not finish."""

    def _refit(self, state: State) -> State:
        """The successor of a state whose refit is due, which must itself stay as it is."""
        raise NotImplementedError

    @abstractmethod
    def _fit_again(
        self, state: State, rows: Floats, stop: int, exogenous: Exogenous, dates: Timeline | None
    ) -> State:
        """A fit with this state's arguments, to rows that end before the position `stop`."""

    def _learned_number(self, y: float) -> bool:
        """Learns a value if the model has no dates and no X, with less overhead than `_learn`."""
        state = self._state
        if state.timeline or state.exogenous.names or not abs(y) <= checks.LARGEST_VALUE:
            return False
        row = np.array(y, ndmin=2)
        roll_back = state.checkpoint(row, True)
        try:
            state.learn(row, False)
            self._fitted = self._refit_if_due(state)
        except BaseException:
            state.repair = roll_back
            raise
        return True

    def _learn_unguarded(self, rows: Floats, timeline: Timeline, refit: bool) -> None:
        """Learns rows that have been read, for a model that is dropped if that fails."""
        learner = Learner(self._refit_if_due if refit else None)
        self._fitted = learner.learn(self._state, rows, timeline)

    def _learn(
        self,
        data: tuple[Any, Any, str | None, str],
        record: bool,
        refit: bool,
        progress: bool | None,
        revise: bool = False,
    ) -> tuple[list[Distributions], Floats, Any]:
        """Returns the rows' one-step forecasts, if `record` asks for them, and the rows as given.

        Last comes their index if they were a revision, and otherwise None.
        """
        state = self._state
        before, gaps = (state.exogenous, state.timeline), self.dates_are_time
        given, exogenous, index, after = read_data(*data, gaps, *before, revise=revise)
        refit = refit is True or checks.flag("refit", refit)
        if record and (not len(given) or exogenous.refuses(given[:, 1:])):
            raise ValueError("y is empty or X has a missing value, so there is nothing to forecast")
        if not len(given):
            return [], given, None
        forecasts: list[Distributions] = []
        learner = Learner(self._refit_if_due if refit else None, forecasts if record else None)
        revision = None
        if revise and after is None and state.timeline:
            kept = state.last_given, state.n_forgotten
            revision = revised(state.timeline, *kept, given, index, gaps)
            rows, after = revision.rows, revision.timeline
            if revision.start < state.n_values:
                self._copies = self._copies.up_to(revision.start)
                unrecorded = learner._replace(forecasts=None)
                state, rows = rewind(
                    state, revision, exogenous, self._copies, unrecorded, self._fit_again
                )
                state.timeline = state.timeline if len(rows) else after
        else:
            rows = after.spread(given) if after else given
        copies = self._copies.with_state(state) if after else self._copies
        roll_back = state.checkpoint(rows, refit)
        repair = partial(_repair, state, roll_back, state.n_values, before, (exogenous, after))
        learning = state
        try:
            state.exogenous = exogenous
            state = learner.learn(state, rows, after, progress) if len(rows) else state
            refitted = state is not learning and exogenous.names
            if refitted and self.takes_inputs_as_given and not exogenous.coded:
                state, copies = self._with_codes(state), Copies()
                self._copies = copies
            self._fitted = state
        except BaseException:
            # Left for the next call, so that a second Ctrl-C cannot cut the repair short.
            learning.repair = repair
            raise
        self._copies = copies
        if record and revision:
            return _of_changed_rows(forecasts, revision), given, index
        return forecasts, given, None

    def _with_codes(self, state: State) -> State:
        """A model from an earlier release has flags for its categories until it is refitted."""
        rows, exogenous = with_codes(state.last_given(state.n_kept), state.exogenous)
        fresh = self._fit_again(state, rows, state.n_values, exogenous, state.timeline)
        fresh.exogenous, fresh.timeline, fresh.shocks = exogenous, state.timeline, state.shocks
        return fresh

    def _refit_if_due(self, state: State) -> State:
        if not state.refit_due:
            return state
        fresh = self._refit(state)
        fresh.shocks = state.shocks
        fresh.exogenous, fresh.timeline = state.exogenous, state.timeline
        return fresh


def _of_changed_rows(forecasts: list[Distributions], revision: Revision) -> list[Distributions]:
    """One for each row given, out of the `forecasts` of the timeline's last rows.

    It is unknown for a row that changed nothing, and for one that went into a fit made again.
    """
    places = revision.changed_rows - (revision.timeline.n_rows - sum(map(len, forecasts)))
    if not forecasts:
        return [Mixtures.unknown(len(places))]
    made, runs = join(forecasts), np.split(places, np.flatnonzero(np.diff(places >= 0)) + 1)
    return [made.take(run) if run[0] >= 0 else Mixtures.unknown(len(run)) for run in runs]


def _repair(
    state: State,
    roll_back: Callable[[], None],
    n_before: int,
    before: tuple[Exogenous, Timeline | None],
    after: tuple[Exogenous, Timeline | None],
) -> None:
    roll_back()
    state.exogenous, state.timeline = before if state.n_values == n_before else after
