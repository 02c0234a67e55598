"""Whole jobs as a user runs them, through the public interface alone."""

import copy
from collections.abc import Callable
from functools import partial
from time import perf_counter
from typing import Any

import numpy as np

from softbct import AutoSoftBCT, SoftBCT, backtest
from softbct._base import helpers

from .. import many_series
from ..leaderboard import peers, tasks
from ..leaderboard.runs import Ours
from ..leaderboard.scoring import DECILES, Forecaster
from ..workloads import demand, series, sized, taxi
from .timing import fastest, seconds


def fitted(y: Any) -> AutoSoftBCT:
    return AutoSoftBCT(n_threads=1).fit(y)


def task_speedup(name: str, peer: str, count: int) -> float:
    """Fit, forecast and nine deciles, on about `count` series spread over a leaderboard task."""
    (task,) = tasks.load([name])
    histories = [history for history, _ in task.sample(len(task.series) // count).cases()]

    def job(forecaster: Forecaster) -> Callable[[], object]:
        return lambda: [forecaster(each, task) for each in histories[: sized(len(histories), 1)]]

    theirs, ours = fastest(job(peers.PEERS[peer]), job(Ours()), rounds=3)
    return theirs / ours


def taxi_speedup() -> float:
    """MSTL has its defaults and the whole history."""
    from statsforecast.models import MSTL

    y, h = taxi(), sized(336, 4)
    theirs, ours = fastest(
        lambda: peers.statsforecast_deciles(MSTL([48, 336][: sized(2, 1)]), y.to_numpy(), h),
        lambda: fitted(y).predict(h).quantile(DECILES),
        rounds=2,
    )
    return theirs / ours


def taxi_stream() -> float:
    from statsmodels.tsa.ar_model import AutoReg

    y, count = taxi(), sized(100, 2)
    upcoming = y.to_numpy()[-count:].tolist()
    model, start = fitted(y[:-count]), AutoReg(y.to_numpy()[:-count], lags=48).fit()
    model.predict()  # the first forecast finishes the fit

    def theirs(results: Any) -> None:
        for value in upcoming:
            results = results.append([value], refit=False)
            end = len(results.model.data.endog)
            results.get_prediction(end, end).conf_int(0.1)

    def ours(model: AutoSoftBCT) -> None:
        for value in upcoming:
            model.update(value).predict().interval(90)

    rounds = range(sized(3, 1))
    times = np.array(
        [[seconds(theirs, start), seconds(ours, copy.deepcopy(model))] for _ in rounds]
    )
    return float(times[:, 0].min() / times[:, 1].min())


def deciles(name: str) -> float:
    """Each round has a new forecast, so that nothing is remembered from the last."""
    model = (
        fitted(demand(sized(3000, 200))) if name == "AutoSoftBCT" else SoftBCT().fit(series(1000))
    )
    times = []
    for _ in range(sized(3, 1)):
        forecast = model.predict(sized(720, 4))
        ours = seconds(forecast.quantile, DECILES)
        times.append([seconds(np.quantile, forecast.paths, DECILES, 0), ours])
    theirs, ours = np.min(times, axis=0)
    return float(theirs / ours)


def many_series_on_two_cores(first_call: bool = True) -> float:
    """Starting the second process is counted, unless an earlier call may leave one."""
    table = many_series.long_table(many_series.load(sized(1000, 2)))

    def job(n_jobs: int) -> None:
        if first_call:
            helpers.KEPT.end()
        many_series.ours(table, n_jobs)

    one, two = fastest(partial(job, 1), partial(job, 2))
    return one / two


def backtest_on_two_threads(length: int = 2000, start: float = 0.9, steps: int = 48) -> float:
    y, h = demand(sized(length, 100)), sized(steps, 2)

    def job(n_threads: int) -> Callable[[], object]:
        return lambda: backtest(AutoSoftBCT(n_threads=n_threads), y, start=start, h=h).crps

    one, two = fastest(job(1), job(2), rounds=3)
    return one / two


def stall(forecast: bool) -> float:
    """The slowest step of a stream over the median.

    A step's time is the less of two passes, so that a pause of the machine is not taken for one
    of the model.
    """
    known, count = sized(2000, 100), sized(20_000, 10)
    y, times = demand(known + count), np.empty((2, count))
    for each in times:
        model = fitted(y[:known])
        for t, value in enumerate(y.to_numpy()[known:].tolist()):
            began = perf_counter()
            model.update(value)
            if forecast:
                model.predict().interval(90)
            each[t] = perf_counter() - began
    return float(times.min(axis=0).max() / np.median(times.min(axis=0)))


def outage() -> float:
    """One `update`, `predict` and interval after a day of missing values, over that of a value."""
    known, day = sized(3000, 200), sized(48, 2)
    y = demand(known + 2 * day)
    model = fitted(y[:known])

    def step(model: AutoSoftBCT, value: float) -> None:
        model.update(value).predict().interval(90)

    def typical(values: list[float]) -> float:
        own = copy.deepcopy(model).update(values[:day])
        return float(np.median([seconds(step, own, value) for value in values[day:]]))

    return typical([np.nan] * 2 * day) / typical(y.to_numpy()[known:].tolist())


def fit_with_64_lags() -> float:
    y = series(sized(5000, 200))
    return fastest(lambda: SoftBCT(order=sized(64, 8), n_threads=1).fit(y), rounds=2)[0]


def update_with_64_lags() -> float:
    """On the same 15 nodes as with 16 lags: 16 if the cost is quadratic, and 64 if cubic."""
    y = series(sized(2500, 600))
    settings = {"max_depth": 3, "thresholds": [0.0], "prune": 0, "tol": 0, "max_iter": 3}
    few, many = (SoftBCT(order=order, **settings).fit(y[:500]) for order in (16, 64))
    times = fastest(lambda: few.update(y[500:]), lambda: many.update(y[500:]), rounds=3)
    return times[1] / times[0]
