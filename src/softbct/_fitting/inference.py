"""Batch learning: the exact hard posterior, and the variational sweeps that start from it."""

from collections.abc import Generator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from softbct._base.progress import Advance, silent
from softbct._base.stages import finish
from softbct._base.typing import Floats, Integers
from softbct._ext import kernels
from softbct._fitting.acceleration import Extrapolator
from softbct._fitting.passes import Passes
from softbct._spec.layout import Layout

PLAIN_SWEEPS = 3
"""Leaps wait until the move from hard splits to soft ones is over."""


@dataclass(frozen=True)
class Schedule:
    max_iter: int
    tol: float
    """The gain per row under which sweeps stop; 0 runs `max_iter` plain sweeps."""
    accelerate: bool
    n_threads: int


def fit_hard(layout: Layout, table: kernels.Table) -> tuple[kernels.Posterior, NDArray[np.uint8]]:
    """The BCT-AR posterior, and which rows of the table it learned from."""
    compiled = kernels.CompiledLayout(layout)
    usable = compiled.usable(table)
    posterior = kernels.Posterior(compiled, table)
    row_work = (len(layout.thresholds) + 2) * (len(layout.leaf_mean) + 4) ** 2
    batch = max(1, 100_000_000 // row_work)  # short enough for Ctrl-C
    for start in range(layout.context, table.n_rows, batch):
        posterior.add_rows(usable, start, min(start + batch, table.n_rows))
    posterior.refresh()
    return posterior, usable


def sweep(
    layout: Layout, posterior: kernels.Posterior, usable: NDArray[np.uint8], passes: Passes
) -> float:
    """Update q(U), then q(T, theta, tau), then the gates; returns the objective."""
    if posterior.n_nodes == 1:
        return posterior.log_evidence
    step = kernels.Sweep(posterior, usable)
    row_work = posterior.n_nodes + step.n_sums // 10
    if passes.is_small(row_work):
        return step.run_whole()
    while not step.absorb(passes.total(step.collect, step.n_sums, row_work)):
        continue  # the sums lost digits, and are collected again in a better basis
    while step.n_on_trial:
        step.judge(passes.total(step.score, step.n_gates, row_work))
    return step.objective


def fit_soft(
    layout: Layout,
    posterior: kernels.Posterior,
    usable: NDArray[np.uint8],
    schedule: Schedule,
    advance: Advance = silent,
    start: tuple[Integers, Floats] | None = None,
) -> tuple[list[float], bool]:
    """Turn a hard posterior into a soft one; returns the objectives, and if they converged.

    The soft tree starts from the hard one, or else from `start`, as `import_tree` takes it.
    """
    return finish(soft_sweeps(layout, posterior, usable, schedule, start), advance)


def soft_sweeps(
    layout: Layout,
    posterior: kernels.Posterior,
    usable: NDArray[np.uint8],
    schedule: Schedule,
    start: tuple[Integers, Floats] | None = None,
) -> Generator[None, None, tuple[list[float], bool]]:
    """`fit_soft`, yielding after each sweep."""
    if not layout.gate_maps:
        return [posterior.log_evidence] * (1 if schedule.tol else schedule.max_iter), True
    if start is None:
        posterior.soften()
    else:
        posterior.import_tree(True, *start)
        posterior.regrow(False)
    enough = schedule.tol * np.count_nonzero(usable)
    history: list[float] = []
    extrapolator = Extrapolator(posterior)
    first_leap = PLAIN_SWEEPS if schedule.accelerate and schedule.tol else schedule.max_iter
    with Passes(layout.context, len(usable), schedule.n_threads) as passes:
        for done in range(schedule.max_iter):
            grew = bool(done and layout.prune and extrapolator.at_rest) and posterior.regrow(False)
            leapt = done >= first_leap and extrapolator.leap()
            objective = sweep(layout, posterior, usable, passes)
            undone = leapt and not extrapolator.keep(objective >= history[-1])
            history.append(history[-1] if undone else objective)
            yield
            if done and not (grew or undone) and abs(objective - history[-2]) < enough:
                return history, True
    return history, False
