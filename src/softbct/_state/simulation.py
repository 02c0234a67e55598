"""Forecasts by simulation: beyond one step, and through gaps."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from softbct._base.typing import Floats
from softbct._ext import kernels
from softbct._results.distributions import Chain, Distributions
from softbct._results.mixtures import Mixtures
from softbct._results.simulated import SimulatedSteps
from softbct._spec.layout import Layout
from softbct._state.band import Guards, band, max_scale
from softbct._state.ensemble import Ensemble, Snapshot
from softbct._state.interface import MAX_DRAWS

BLOCK_DRAWS = 500_000
"""A longer forecast is kept and worked on in blocks of steps with so many draws."""


class Simulation(NamedTuple):
    """What all the paths of one forecast have in common."""

    window: Floats
    n_known: int
    limits: Floats
    history: Floats
    seed: int
    guards: Guards

    def run(self, layout: Layout, posterior: kernels.Posterior, paths: range, out: Floats) -> None:
        """Draw these paths into `out`, in batches between which Ctrl-C is heard."""
        window, n_known, limits, history, seed, guards = self
        most, n_steps = max_scale(layout, history, guards), len(window) - n_known
        batch = max(1, 100_000_000 // (n_steps * (300 + len(layout.leaf_mean) ** 2)))
        for start in paths[::batch]:
            part = out[:, :, start : min(start + batch, paths.stop)]
            kernels.simulate(posterior, window, n_known, limits, most, seed, start, part)


Draw: TypeAlias = Callable[[Ensemble, Simulation, Floats], None]


def draw_paths(ensemble: Ensemble, simulation: Simulation, out: Floats) -> None:
    """Simulates an ensemble with one member."""
    (member,), (posterior,) = ensemble.members, ensemble.posteriors
    simulation.run(member.layout, posterior, range(out.shape[2]), out)


@dataclass
class DeferredPaths:
    """Paths that are simulated only if they are read, by when the ensemble may have moved on.

    Copying the trees for every one-step forecast would slow a stream several times over. So many
    forecasts share one earlier snapshot, and the rows since then are learned again on demand.
    """

    snapshot: Snapshot
    table: kernels.Table
    """The live table, whose existing rows never change."""
    n_snapshot: int
    n_values: int
    map_only: bool
    arguments: tuple[Floats, int, int, Guards, Draw]

    def __call__(self) -> Floats:
        table = self.table
        rows = table.read(table.n_prehistory, table.n_prehistory + self.n_values)
        inputs = np.ascontiguousarray(rows[:, : table.n_inputs])
        noise = rows[: self.n_snapshot, table.n_channels - table.n_noise :].copy()
        ensemble = replace(self.snapshot, inputs=inputs[: self.n_snapshot], noise=noise).restore()
        ensemble.predict_with_map(self.map_only)
        if self.n_values > self.n_snapshot:
            ensemble.learn(inputs[self.n_snapshot :], False)
        return simulate(ensemble, *self.arguments)[0]

    def __reduce__(self) -> tuple[Any, ...]:
        return getattr, (self(), "view")  # pickles as a function that gives the paths


def simulate(
    ensemble: Ensemble,
    exogenous: Floats,
    n_paths: int,
    seed: int,
    guards: Guards,
    draw: Draw = draw_paths,
    first: Mixtures | None = None,
) -> tuple[Floats, Distributions]:
    """Paths (n_paths, h), and at each step the mixture of the normals that they were drawn from.

    `first` is the first step's exact distribution, if that is known.
    """
    h = len(exogenous)
    window, n_known = _window(ensemble, exogenous, guards.gap_contexts)
    n_steps = len(window) - n_known
    if n_steps * n_paths > MAX_DRAWS:
        raise ValueError(
            f"the series ends in a gap, so the forecast needs {n_steps:,} steps of {n_paths:,} "
            f"paths, past the limit of {MAX_DRAWS:,} draws; pass a smaller n_paths"
        )
    limits = band(ensemble, window, n_known, h, guards)
    history, out = ensemble.recent(guards.history), np.empty((3, h, n_paths))
    order, size = np.random.default_rng(seed).permutation(n_paths), BLOCK_DRAWS // n_paths + 1
    # A path writes to every page of `out`. Were they all new, the system would take up to a second
    # to supply them, in which Ctrl-C is not heard.
    for start in range(size, h, size):
        out[:, start : start + size] = 0
    draw(ensemble, Simulation(window, n_known, limits, history, seed, guards), out)
    blocks = []
    for start in range(0, h, size):
        values, loc, scale = out[:, start : start + size]
        lower, upper = np.percentile(loc, [16, 84], axis=1, keepdims=True)
        np.maximum(scale, guards.smoothing * (upper - lower) / 2, out=scale)
        values[:] = values[:, order]
        skipped = int(first is not None and not start)
        blocks.append(SimulatedSteps(loc[skipped:], scale[skipped:]))
    exact = [] if first is None else [first]
    if len(blocks) > 1:
        return out[0].T, Chain([*exact, *blocks])
    return out[0].T.copy(), Mixtures.join([*exact, blocks[0].mixtures()])


def _window(ensemble: Ensemble, exogenous: Floats, gap_contexts: int) -> tuple[Floats, int]:
    """The rows that paths start from, then those that they run through; how many of the first."""
    table = ensemble.table
    n_known = max(ensemble.context, table.n_prehistory)
    start = table.n_rows
    for _ in range(gap_contexts):
        first = max(start - ensemble.context, n_known)
        gaps = np.flatnonzero(np.isnan(table.read(first, start)[:, 0]))
        if not len(gaps):
            break
        start = _start_of_gap(table, first + int(gaps[0]), n_known)
    future = np.full((len(exogenous), table.n_channels), np.nan)
    future[:, 1 : table.n_inputs] = exogenous
    window = np.concatenate((table.read(start - n_known, table.n_rows), future))
    _fill_forward(window[:n_known])
    _fill_forward(window[:, 1 : table.n_inputs])
    return window, n_known


def _start_of_gap(table: kernels.Table, time: int, earliest: int) -> int:
    while time > earliest:
        first = max(time - 1024, earliest)
        present = np.flatnonzero(~np.isnan(table.read(first, time)[:, 0]))
        if len(present):
            return first + int(present[-1]) + 1
        time = first
    return time


def _fill_forward(rows: Floats) -> None:
    """Give each NaN the value before it in its column, or else the first after it."""
    for column in rows.T[...]:
        present = np.flatnonzero(~np.isnan(column))
        if len(present) < len(column):
            latest = np.searchsorted(present, np.arange(len(column)), side="right") - 1
            column[:] = column[present[np.maximum(latest, 0)]] if len(present) else 0
