"""Whole jobs through the public interface alone, so that they also run on earlier releases."""

import copy

import numpy as np
import pandas as pd

from asv_benchmarks.workloads import demand, sized
from softbct import AutoSoftBCT, ManySeries, backtest, datasets

DECILES = np.arange(1, 10) / 10


class Dated:
    def setup(self) -> None:
        self.births, self.y = (
            datasets.births(dated=True)[: sized(1100, 50)],
            demand(sized(2000, 200)),
        )
        self.fitted = AutoSoftBCT(n_threads=1).fit(self.y[:-100])
        self.fitted.predict()

    def time_fit_and_forecast_daily_births(self) -> None:
        AutoSoftBCT(n_threads=1).fit(self.births).predict(28).quantile(DECILES)

    def time_a_hundred_steps_of_a_stream(self) -> None:
        model = copy.deepcopy(self.fitted)
        for value in self.y[-100:].tolist():
            model.update(value).predict().interval(90)

    def time_backtest(self) -> float:
        return backtest(AutoSoftBCT(n_threads=1), self.y, start=0.9, h=sized(48, 2)).crps


class Table:
    """Six years of monthly sales, of busy products or of slow sellers."""

    params = ([100, 0.3],)
    param_names = ("mean",)

    def setup(self, mean: float) -> None:
        rng, count = np.random.default_rng(0), sized(100, 2)
        months = pd.date_range("2018-01-01", periods=73, freq="MS")
        logs = 0.3 * np.sin(np.arange(73) * np.pi / 6) + rng.normal(0, 0.04, (count, 73)).cumsum(1)
        table = pd.MultiIndex.from_product((range(count), months), names=("unique_id", "ds"))
        rows = table.to_frame(index=False).assign(y=rng.poisson(mean * np.exp(logs)).ravel())
        self.past, self.latest = rows[rows.ds < months[-1]], rows[rows.ds == months[-1]]
        self.fitted = ManySeries(n_jobs=1).fit(self.past)

    def time_forecast(self, mean: float) -> None:
        ManySeries(n_jobs=1).forecast(self.past, 18)

    def time_update_and_predict(self, mean: float) -> None:
        self.fitted.update(self.latest).predict(18)

    # A month can be learned only once, so each call has a `setup` of its own.
    time_update_and_predict.number, time_update_and_predict.warmup_time = 1, 0  # type: ignore[attr-defined]


class Inputs:
    def setup(self) -> None:
        rng, self.n = np.random.default_rng(0), sized(10_000, 400)
        dates = pd.date_range("2022-01-03", periods=self.n + 100, freq="h")
        heat = 15 + np.convolve(rng.normal(size=len(dates) + 49), np.ones(50), "valid")
        holiday = (rng.random(len(dates)) < 0.03).repeat(24)[: len(dates)]
        working = (dates.dayofweek < 5) & ~holiday & (dates.hour >= 8) & (dates.hour < 18)
        load = 100 + 40 * working + (1 + working) * np.abs(heat - 17) + rng.normal(0, 3, len(dates))
        self.y, self.X = pd.Series(load, dates), pd.DataFrame({"heat": heat, "off": holiday}, dates)
        self.fitted = AutoSoftBCT().fit(self.y[: self.n], self.X[: self.n])

    def time_fit_and_forecast_a_day(self) -> None:
        AutoSoftBCT().fit(self.y[: self.n], self.X[: self.n]).predict(24, self.X[self.n :][:24])

    def time_a_hundred_updates(self) -> None:
        model = copy.deepcopy(self.fitted)
        for y, x in zip(self.y[self.n :], self.X[self.n :].to_numpy(float), strict=True):
            model.update(y, x)
