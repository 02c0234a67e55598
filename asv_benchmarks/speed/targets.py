"""The table of figures and their targets."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from . import ratios


class Figure(NamedTuple):
    work: str
    against: str
    measure: Callable[[], float]
    at_least: float | None = None
    at_most: float | None = None


REFERENCE, AUTOREG = "times the reference", "times statsmodels' `AutoReg`"
FIGURES = {
    "sweep": Figure(
        "dense sweep: M = 2, K = 2, depth 10", REFERENCE, partial(ratios.dense_sweep, 2, 2, 10), 35
    ),
    "sweep_m3": Figure(
        "dense sweep: M = 3, depth 6", REFERENCE, partial(ratios.dense_sweep, 3, 2, 6), 15
    ),
    "sweep_k12": Figure(
        "dense sweep: K = 12", REFERENCE, partial(ratios.dense_sweep, 2, 12, 10), 15
    ),
    "sweep_full": Figure(
        "dense sweep: full gate", REFERENCE, partial(ratios.dense_sweep, 2, 2, 10, "full"), 15
    ),
    "fit": Figure("pruned fit of sim1, 30 sweeps", REFERENCE, ratios.pruned_fit, 1000),
    "threads": Figure(
        "two threads, n = 200,000", "times one thread", partial(ratios.two_threads, 200_000), 1.7
    ),
    "threads_ceiling": Figure(
        "two threads of pure FMAs", "times one thread", ratios.two_threads_of_arithmetic
    ),
    "threads_short": Figure(
        "two threads allowed, n = 500", "times one thread", partial(ratios.two_threads, 500), 0.95
    ),
    "backtest": Figure(
        "`BCTAR` backtest of sim2, MSE only", "times a numpy AR(1) loop", ratios.hard_backtest, 2
    ),
    "stream_hard": Figure(
        "`update`, `predict`: `BCTAR`", AUTOREG, partial(ratios.streaming, "BCTAR"), 20
    ),
    "stream_soft": Figure(
        "`update`, `predict`: `SoftBCT`", AUTOREG, partial(ratios.streaming, "SoftBCT"), 20
    ),
    "stream_auto": Figure(
        "`update`, `predict`: `AutoSoftBCT`", AUTOREG, partial(ratios.streaming, "AutoSoftBCT")
    ),
    "stream_late": Figure(
        "`update`, `predict`: `SoftBCT` at n = 1,000,000",
        "of the time at n = 1,000",
        ratios.streaming_after_a_million,
        at_most=1,
    ),
    "scaling": Figure(
        "fit at n = 1,000,000", "of the time at 100,000", ratios.ten_times_the_rows, at_most=11
    ),
    "scaling_dense": Figure(
        "the same on a fixed set of nodes: `prune=0`, depth 3",
        "of the time at 100,000",
        partial(ratios.ten_times_the_rows, prune=0, max_depth=3),
        at_most=11,
    ),
    "memory": Figure(
        "peak memory at n = 1,000,000", "bytes per value", ratios.bytes_per_value, at_most=100
    ),
    "search": Figure(
        "threshold search on half of sim2", "times a loop of fits", ratios.threshold_search, 10
    ),
    "wide": Figure(
        "M = 3, depth 10: time per stored node",
        "of that at M = 2, depth 10",
        partial(ratios.cost_per_node, 3, 10),
    ),
    "deep": Figure(
        "M = 2, depth 30: time per stored node",
        "of that at M = 2, depth 10",
        partial(ratios.cost_per_node, 2, 30),
    ),
    "wide_memory": Figure(
        "M = 3, depth 10: peak memory", "MB", partial(ratios.huge_tree_megabytes, 3, 10)
    ),
    "deep_memory": Figure(
        "M = 2, depth 30: peak memory", "MB", partial(ratios.huge_tree_megabytes, 2, 30)
    ),
    "sweeps": Figure(
        "sweeps to converge",
        "of the plain iteration's",
        ratios.accelerated_share_of_sweeps,
        None,
        0.5,
    ),
    "peak": Figure("the hot loop's flops", "of the FMA peak", ratios.share_of_peak),
    "interrupt": Figure("wait after Ctrl-C", "seconds", ratios.seconds_to_interrupt, at_most=1),
}
