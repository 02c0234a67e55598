"""The table of figures and their targets."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from ..workloads import sized
from . import growth, jobs, ratios, tables


class Figure(NamedTuple):
    work: str
    against: str
    measure: Callable[[], float]
    at_least: float | None = None
    at_most: float | None = None


def _task(name: str, label: str, peer: str, count: int, at_least: float) -> Figure:
    against = {"auto_ets": "times AutoETS", "flair": "times FLAIR"}[peer]
    measure = partial(jobs.task_speedup, name, peer, count)
    return Figure(f"fit, forecast and nine deciles: {label}", against, measure, at_least)


def _chronos(name: str, at_least: float) -> Figure:
    measure = partial(tables.against_chronos, name)
    return Figure(f"`ManySeries.forecast`: `{name}`", "times Chronos-2", measure, at_least)


def _ten_times(name: str, what: str, size: int) -> dict[str, Figure]:
    measures = {"time": growth.time_at_ten_times, "memory": growth.memory_at_ten_times}
    return {
        f"growth_{name}_{cost}": Figure(
            f"{cost} for {10 * size:,} {what}",
            f"of that for {size:,}",
            partial(measure, name, size),
            at_most=11,
        )
        for cost, measure in measures.items()
    }


REFERENCE, AUTOREG = "times the reference", "times statsmodels' `AutoReg`"
FIGURES = {
    "chronos_tourism": _chronos("australian_tourism", 10),
    "chronos_sales": _chronos("hierarchical_sales_1W", 15),
    "chronos_epf": _chronos("epf_de", 30),
    "mlforecast": Figure(
        "`ManySeries.forecast`: `rossmann_1D`",
        "times mlforecast with LightGBM",
        partial(tables.against_mlforecast, "rossmann_1D"),
        1,
    ),
    "forest_fit": Figure("the forest's fit", "times LightGBM", tables.forest_against_lightgbm, 0.5),
    "forest_peak": Figure(
        "its histograms' updates", "of the peak of stores", tables.forest_share_of_peak
    ),
    "table_update": Figure(
        "a new row for each of 10,000 series, then `predict`",
        "times their `fit`",
        tables.one_row_for_each_series,
        10,
    ),
    "m3_ets": _task("m3_monthly", "M3 monthly", "auto_ets", 50, 3),
    "m3_flair": _task("m3_monthly", "M3 monthly", "flair", 50, 1.5),
    "parts_ets": _task("car_parts", "car parts", "auto_ets", 100, 3),
    "parts_flair": _task("car_parts", "car parts", "flair", 100, 1.5),
    "m4_flair": _task("m4_hourly", "M4 hourly", "flair", 20, 1.5),
    "taxi_mstl": Figure(
        "fit, forecast and nine deciles: `nyc_taxi`, 336 steps", "times MSTL", jobs.taxi_speedup, 2
    ),
    "taxi_stream": Figure(
        "`update`, `predict`, `interval`: `nyc_taxi`", f"{AUTOREG}, 48 lags", jobs.taxi_stream, 15
    ),
    **{
        f"deciles_{key}": Figure(
            f"nine deciles of 720 steps: `{name}`",
            "times `np.quantile` on the paths",
            partial(jobs.deciles, name),
            1,
        )
        for key, name in (("auto", "AutoSoftBCT"), ("soft", "SoftBCT"))
    },
    "cores_series": Figure(
        "1,000 series on two cores", "times one core", jobs.many_series_on_two_cores, 1.8
    ),
    "cores_threads": Figure(
        "the same, in a process that has other threads",
        "times one core",
        tables.two_cores_beside_a_thread,
        1.7,
    ),
    "cores_first_call": Figure(
        "the same, in its first call, which starts an interpreter",
        "times one core",
        partial(tables.two_cores_beside_a_thread, first_call=True),
    ),
    "cores_backtest": Figure(
        "backtest of 48 steps from 153 origins, on two threads",
        "times one thread",
        jobs.backtest_on_two_threads,
        1.7,
    ),
    "cores_long_backtest": Figure(
        "the same from 2,953 origins",
        "times one thread",
        partial(jobs.backtest_on_two_threads, 6000, 0.5),
    ),
    "cores_far_backtest": Figure(
        "the same of 336 steps, from 865 origins",
        "times one thread",
        partial(jobs.backtest_on_two_threads, 6000, 0.8, 336),
    ),
    "stall_update": Figure(
        "the slowest of 20,000 updates", "of the median", partial(jobs.stall, False), at_most=100
    ),
    "stall_forecast": Figure(
        "the same, each with a forecast", "of the median", partial(jobs.stall, True), at_most=100
    ),
    "outage": Figure(
        "`update`, `predict`, `interval` in an outage", "of the usual time", jobs.outage, at_most=2
    ),
    "lags_fit": Figure(
        "`SoftBCT` fit with 64 lags, n = 5,000", "seconds", jobs.fit_with_64_lags, at_most=1
    ),
    "lags_update": Figure(
        "`SoftBCT` update with 64 lags", "of the time with 16", jobs.update_with_64_lags, at_most=16
    ),
    **_ten_times("length", "values", sized(1000, 20)),
    **_ten_times("horizon", "steps", sized(1000, 2)),
    **_ten_times("inputs", "inputs", sized(5, 1)),
    **_ten_times("count", "series", sized(100, 1)),
    "bound_horizon": Figure(
        "peak memory of 10,000 steps", "MB", partial(growth.megabytes, "horizon", sized(10_000, 2))
    ),
    "bound_paths": Figure(
        "the same from `BCTAR`, with its 2,000 paths",
        "MB",
        partial(growth.megabytes, "paths", sized(10_000, 2)),
    ),
    "bound_stream": Figure(
        "peak memory of a year of half-hourly updates",
        "MB",
        partial(growth.megabytes, "stream", sized(17_520, 2)),
    ),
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
    "fit": Figure(
        "pruned fit of sim1, 30 sweeps", "times the same with `prune=0`", ratios.pruned_fit
    ),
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
        "`update`, `predict`: `SoftBCT`", AUTOREG, partial(ratios.streaming, "SoftBCT"), 60
    ),
    "stream_auto": Figure(
        "`update`, `predict`: `AutoSoftBCT`", AUTOREG, partial(ratios.streaming, "AutoSoftBCT"), 10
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
    "peak": Figure("the hot loop's flops", "of the FMA peak", ratios.share_of_peak, 0.4),
    "interrupt": Figure("wait after Ctrl-C", "seconds", ratios.seconds_to_interrupt, at_most=1),
}
