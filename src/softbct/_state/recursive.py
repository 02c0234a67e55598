"""The states that forecast by running one `Ensemble` forward, step by step."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from softbct._base.codecs import ANY_FLOATS, FLAG, saved_as
from softbct._base.typing import Floats, Path
from softbct._data.dates import Timeline
from softbct._results.distributions import Distributions
from softbct._results.forecast import Forecast
from softbct._results.mixtures import Mixtures
from softbct._results.tree import Tree
from softbct._state import readout
from softbct._state.band import Guards, refuse_absurd_mean
from softbct._state.ensemble import Ensemble, Snapshot
from softbct._state.interface import N_PATHS, Outlook, State
from softbct._state.records import ENSEMBLE, GUARDS
from softbct._state.simulation import DeferredPaths, Draw, draw_paths, simulate

SNAPSHOT_ROWS = 256
"""A snapshot serves for this many rows, and one more for every 8 nodes that it had to copy."""


def _nothing_to_undo() -> None:
    pass


@saved_as("hard", ensemble=ENSEMBLE, guards=GUARDS)
@dataclass(eq=False)
class EnsembleState(State):
    """The state of a `BCTAR`, and the base of the others."""

    ensemble: Ensemble
    guards: Guards

    def __post_init__(self) -> None:
        # A snapshot, and the lengths of the series from which and up to which it serves.
        self._snapshot: tuple[Snapshot, int, int] | None = None
        noise = self.ensemble.members[0].layout.noise
        self._stale_at = noise.refit_at if noise else math.inf

    @property
    def n_kept(self) -> int:
        return len(self.ensemble)

    @property
    def n_nodes(self) -> int:
        return sum(posterior.n_nodes for posterior in self.ensemble.posteriors)

    @property
    def leading_member(self) -> int:
        return int(self.ensemble.weights.argmax())

    @property
    def draw(self) -> Draw:
        return draw_paths

    @property
    def refit_due(self) -> bool:
        """A model that forgets is refitted, which moves its gates and drops its oldest rows."""
        return self._stale_at < math.inf and len(self.ensemble) >= self._stale_at

    def inputs(self, count: int) -> Floats:
        return self.ensemble.inputs(count)

    def batch_size(self, rows: Floats, record: bool, refit: bool) -> int:
        size = self.ensemble.batch_size()
        if refit:
            size = int(min(size, max(self._stale_at - self.n_kept, 1)))
        if not record:
            return size
        # The kernels give no forecast with a gap in its context; `learn` simulates those singly.
        if np.count_nonzero(np.isnan(self.ensemble.recent(self.ensemble.context))):
            return 1
        gaps = np.isnan(rows[:size]).nonzero()[0]
        return gaps.item(0) + 1 if len(gaps) else size

    def learn(self, rows: Floats, record: bool) -> Distributions | None:
        if not record or len(rows) > 1:
            return self.ensemble.learn(rows, record)
        forecast = self._next_value(rows)
        self.ensemble.learn(rows, False)
        return forecast

    def checkpoint(self, rows: Floats, refit: bool) -> Callable[[], None]:
        # One row is one call of the kernels, which nothing interrupts, so it needs no copy.
        if len(rows) == 1 and not (self._stale_at < math.inf and self.n_kept + 1 >= self._stale_at):
            return _nothing_to_undo
        return self.ensemble.checkpoint()

    def forecast(
        self, exogenous: Floats, n_paths: int, seed: int, timeline: Timeline | None
    ) -> Outlook:
        ensemble, arguments = self.ensemble, (exogenous, n_paths, seed, self.guards, self.draw)
        first = self._exact(exogenous[0])
        if first is not None and len(exogenous) == 1:
            n = len(ensemble)
            snapshot, taken_at = self._recent_snapshot(n)
            live = ensemble.table, taken_at, n, ensemble.map_only
            return Outlook(first, DeferredPaths(snapshot, *live, arguments))
        paths, steps = simulate(ensemble, *arguments, first)
        return Outlook(steps, paths.view)

    def _exact(self, exogenous: Floats) -> Mixtures | None:
        """The next value's distribution, unless a gap is in its context."""
        found = self.ensemble.committee.next_mixture(exogenous)
        return None if found is None else Mixtures(found, np.array([len(found)]))

    def _next_value(self, row: Floats) -> Distributions:
        exogenous = row[:, 1:].copy()
        exact = self._exact(exogenous[0])
        return exact or simulate(self.ensemble, exogenous, N_PATHS, 0, self.guards, self.draw)[1]

    def _recent_snapshot(self, n: int) -> tuple[Snapshot, int]:
        if self._snapshot is None or n > self._snapshot[2]:
            snapshot = self.ensemble.snapshot(with_inputs=False)
            n_nodes = sum(len(nodes.links) for trees in snapshot.trees for nodes in trees)
            self._snapshot = snapshot, n, n + SNAPSHOT_ROWS + n_nodes // 8
        return self._snapshot[:2]

    def check_forecast(self, forecast: Forecast, history: Floats, exogenous: Floats) -> None:
        if self.guards.learns_outliers:
            refuse_absurd_mean(
                self.ensemble, forecast.mean.item(0), history, exogenous, self.guards, self.n_values
            )

    def in_sample(self) -> Mixtures:
        return self.ensemble.in_sample()

    def map_tree(self) -> Tree:
        return readout.map_tree(self.ensemble, self.leading_member)

    def regime_weights(self) -> tuple[Floats, list[Path]]:
        return readout.regime_weights(self.ensemble, self.leading_member)


@saved_as("soft", ensemble=ENSEMBLE, guards=GUARDS, objective_history=ANY_FLOATS, converged=FLAG)
@dataclass(eq=False)
class SoftState(EnsembleState):
    """The state of a `SoftBCT`."""

    objective_history: Floats
    converged: bool
