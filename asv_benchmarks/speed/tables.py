"""Tables of many series and forecasts with inputs, beside Chronos-2, mlforecast and LightGBM.

Those three are optional. A figure whose peer is not installed is skipped.
"""

import math
import threading
from functools import cache
from importlib import import_module
from importlib.util import find_spec
from typing import Any

import numpy as np
import pandas as pd

from softbct import ManySeries
from softbct._base.stages import finish
from softbct._ext import boosting, kernels
from softbct._forest.binning import fit_binning
from softbct._forest.fitting import Growth, Rows, fit_forest

from .. import many_series
from ..accuracy.series import Array, MissingDataError
from ..leaderboard import panels
from ..leaderboard.panels import ID, KEYS, TARGET, TIME, Panel
from ..leaderboard.scoring import DECILES
from ..workloads import SMALL, sized
from . import jobs
from .timing import fastest, seconds

SUMS_PER_BIN = 5
LANES = {"baseline": 2, "avx2": 4, "avx512": 8}


def peer(module: str, package: str) -> Any:
    if SMALL or not find_spec(module.partition(".")[0]):
        raise MissingDataError(f"it needs the package {package}, and a run of full size")
    return import_module(module)


def last_window(name: str) -> tuple[Panel, pd.DataFrame, pd.DataFrame]:
    task = panels.load([name])[0].sample(windows=1).long()
    return task, *next(task.windows())


@cache
def chronos() -> Any:
    pipeline = peer("chronos", "chronos-forecasting").Chronos2Pipeline
    peer("torch", "torch").set_num_threads(1)
    return pipeline.from_pretrained("amazon/chronos-2", device_map="cpu")


def against_chronos(name: str) -> float:
    """With the settings that give its published scores. Loading its weights is not counted."""
    pipeline, (task, past, future) = chronos(), last_window(name)
    history = past[[*KEYS, TARGET, *task.known, *task.past]]

    def theirs() -> None:
        pipeline.predict_df(
            history,
            future[[*KEYS, *task.known]] if task.known else None,
            id_column=ID,
            timestamp_column=TIME,
            target=TARGET,
            prediction_length=task.horizon,
            quantile_levels=DECILES.tolist(),
            cross_learning=True,
            batch_size=100,
        )

    times = fastest(theirs, lambda: panels.Ours(jobs=1)(task, past, future), rounds=2)
    return times[0] / times[1]


def against_mlforecast(name: str) -> float:
    """One recursive LightGBM with its defaults, on daily lags, the calendar and the inputs."""
    mlforecast, lightgbm = peer("mlforecast", "mlforecast"), peer("lightgbm", "lightgbm")
    means = peer("mlforecast.lag_transforms", "mlforecast").RollingMean
    task, past, future = last_window(name)
    table = pd.concat([past, future])[[*KEYS, TARGET, *task.known, *task.static]]
    for column in [*task.known, *task.static]:
        if table[column].dtype.kind not in "fiub":
            table[column] = table[column].astype("category")
    history, ahead = table[: len(past)].fillna({TARGET: 0}), table[len(past) :]

    def theirs() -> None:
        model = mlforecast.MLForecast(
            lightgbm.LGBMRegressor(n_jobs=1, verbose=-1),
            "D",
            lags=[*range(1, 8), 14, 21, 28],
            lag_transforms={1: [means(7), means(28)]},
            date_features=["dayofweek", "day", "month"],
        )
        model.fit(history, static_features=task.static)
        model.predict(task.horizon, X_df=ahead[[*KEYS, *task.known]])

    return seconds(theirs) / seconds(panels.Ours(jobs=1), task, past, future)


def regression_rows(n: int = 6000, width: int = 20) -> tuple[Array, Array]:
    """Friedman's first problem, in which five of the features matter."""
    rng = np.random.default_rng(0)
    x = rng.random((n, width))
    y = 10 * np.sin(np.pi * x[:, 0] * x[:, 1]) + 20 * (x[:, 2] - 0.5) ** 2 + x[:, 3:5] @ [10, 5]
    return x, y - y.mean() + rng.normal(size=n)


def forest_against_lightgbm() -> float:
    """LightGBM gets as many trees, bins and leaves per tree as the forest has grown."""
    lightgbm, (x, y) = peer("lightgbm", "lightgbm"), regression_rows()
    rows, growth = Rows(x, y, np.ones(len(y)), np.zeros(len(y), np.int64)), Growth(most_rows=len(y))
    forest = finish(fit_forest(rows, growth))[0]
    assert forest
    (trees,) = forest.folds
    settings = {
        "num_leaves": round((len(trees.gates) / len(trees.ends) + 1) / 2),
        "max_bin": boosting.MOST_BINS,
        "learning_rate": growth.rate,
        "num_threads": 1,
        "verbose": -1,
    }
    theirs, ours = fastest(
        lambda: lightgbm.train(settings, lightgbm.Dataset(x, y), len(trees.ends)),
        lambda: finish(fit_forest(rows, growth)),
    )
    return theirs / ours


def forest_share_of_peak() -> float:
    """The vectors that the histograms store per second, over the most that the processor can.

    An update loads a bin, adds a row's sums and stores it, so stores are the limit. That is taken
    as one vector a cycle, and a cycle as the time of two vectors of FMAs. It holds for the widest
    build; some processors store two narrower vectors a cycle. Trees of one gate on many features
    spend most of their time on the root's histograms, and the rest counts against them.
    """
    x, y = regression_rows(sized(3000, 200), 40)
    binning, codes = fit_binning(x, np.zeros(x.shape[1], bool))
    sample, growth, rounds = boosting.Sample(binning, codes, None), Growth(depth=1), 1_000_000
    given = sample, y, np.ones(len(y)), growth, boosting.Levels()
    n_trees = growth.n_rounds * growth.trees_per_round

    def grow() -> None:
        booster = boosting.Booster(*given)
        for _ in range(n_trees):
            booster.grow(0, boosting.Softness.SHARP, 1.0)

    loop, peak = fastest(grow, lambda: kernels.multiply_add(rounds))
    lanes = LANES[kernels.instruction_set()]
    stores = codes.size * n_trees * math.ceil(SUMS_PER_BIN / lanes)
    return (stores / loop) / (kernels.multiply_add(rounds) / peak / (4 * lanes))


def one_row_for_each_series() -> float:
    """The time of `fit`, over that of `update` and `predict` in the quicker of two months."""
    table = many_series.long_table(many_series.load(sized(10_000, 2)))
    months, many = np.unique(table[TIME])[-2:], ManySeries(n_jobs=1)

    def step(rows: pd.DataFrame) -> None:
        many.update(rows).predict(many_series.HORIZON)

    fit = seconds(many.fit, table[table[TIME] < months[0]])
    return fit / min(seconds(step, table[table[TIME] == month]) for month in months)


def two_cores_beside_a_thread(first_call: bool = False) -> float:
    """Another thread rules out a fork, so the second process is an interpreter that is kept."""
    done = threading.Event()
    other = threading.Thread(target=done.wait)
    other.start()
    try:
        return jobs.many_series_on_two_cores(first_call)
    finally:
        done.set()
        other.join()
