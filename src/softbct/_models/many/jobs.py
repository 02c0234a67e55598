"""What is done to each series, in whichever process it falls to.

A job is a function of a series. It gives its result, or else `Stages` that end in it. If it has a
method `finish`, that may replace the results of a batch.
"""

from collections.abc import Generator, Iterable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from softbct._base import checks
from softbct._base.quick import lazy
from softbct._base.typing import Floats, Integers
from softbct._data.dates import Timeline
from softbct._data.dates.spans import is_date
from softbct._data.long_tables import LongTable
from softbct._data.tables import TARGET, TIME, Table
from softbct._models.backtest import _training_length, run_backtest
from softbct._models.estimator import Forecaster
from softbct._models.many.results import Columns, Steps
from softbct._models.many.series import Series
from softbct._models.many.stored import Stored
from softbct._recipe.state import BlendedState
from softbct._results.backtest import Backtest
from softbct._results.distributions import Distributions
from softbct._results.forecast import Forecast, quantile_levels
from softbct._results.knots import Knots
from softbct._state.interface import MAX_DRAWS

Stages: TypeAlias = Generator[None, None, Any]
Ahead: TypeAlias = Steps | tuple[Any, Knots]
LONGEST_JOINED = 256
"""A batch's forecasts are summed up together if they have at most so many steps."""


def learn(series: Series, refit: bool = True, revise: bool = False) -> Stored | Stages:
    """Updates the series' model, or fits its first."""
    if revise and series.past_rows:
        series.past_rows = series.past_rows.in_order(revise)
    if series.stored is None:
        return _fit(series)
    model = series.restored_model(to_update=True)
    is_plain, state = not revise and type(model).update is Forecaster.update, model._state
    if is_plain and (due := series.rows_if_due(state)):
        model._learn_unguarded(*due, refit)
    else:
        table = series.for_model(series.past, model)
        table.check_follows(None if revise else model._state.timeline)
        model.update(*table.as_arguments(), refit=refit, revise=revise, progress=False)
    return series.store(model)


def _fit(series: Series) -> Stages:
    model = yield from series.fit_in_stages()
    return series.store(model._copy())  # which has less room to spare


@dataclass(frozen=True)
class Prediction:
    """The job of `predict` and `forecast`."""

    h: int
    levels: dict[str, float]
    """The columns of quantiles, by name."""
    cumulative: bool
    n_paths: int
    seed: int

    @staticmethod
    def checked(
        h: int, level: Any, quantiles: Any, cumulative: bool, n_paths: int, random_state: object
    ) -> "Prediction":
        levels: dict[str, float] = {}
        for each in level if isinstance(level, Iterable) else [] if level is None else [level]:
            tail = checks.tail_probability(each)
            levels |= {f"lower_{each:g}": tail, f"upper_{each:g}": 1 - tail}
        for each in quantile_levels("quantiles", quantiles).ravel().tolist():
            levels[f"quantile_{100 * each:.10g}"] = each
        h, n_paths = checks.integer("h", h, 1), checks.integer("n_paths", n_paths, 1)
        cumulative = checks.flag("cumulative", cumulative)
        return Prediction(h, levels, cumulative, n_paths, checks.seed(random_state))

    def __call__(self, series: Series) -> Ahead | Stages:
        if series.stored is None:
            return self._fit_and_predict(series)
        model = series.forecaster()
        return self._predict(series, model, series.future_inputs(model, self.h))

    def _fit_and_predict(self, series: Series) -> Stages:
        model = yield from series.fit_in_stages()
        if isinstance(state := model._state, BlendedState):
            state.blend.fit_horizons(state.history, self.h)
            yield
        model = series.forecaster(model)
        X = series.future_inputs(model, self.h)
        yield
        return self._predict(series, model, X)

    def _predict(self, series: Series, model: Forecaster, X: Any) -> Ahead:
        state = model._state
        marginals: Distributions
        is_plain = X is None and self._needs_no_paths and type(model).predict is Forecaster.predict
        if is_plain and isinstance(state, BlendedState) and not state.exogenous.names:
            with model._lock:
                times, marginals = next_times(state.timeline, self.h), state.marginals(self.h)
        else:
            times, marginals = self._ahead(self.forecast(series, model, X), state.timeline)
        if isinstance(marginals, Knots) and self.h <= LONGEST_JOINED:
            return times, marginals
        return self._steps(times, marginals)

    @lazy
    def _needs_no_paths(self) -> bool:
        """Past the limit on draws, it is left to the model's `predict` to say so."""
        return not self.cumulative and self.h * self.n_paths <= MAX_DRAWS

    def finish(self, results: dict[Any, Any]) -> None:
        """Makes `Steps` of the rest of a batch's results, all at once."""
        by_kind: dict[type[Knots], list[Any]] = {}
        for id, result in results.items():
            if not isinstance(result, Steps):
                by_kind.setdefault(type(result[1]), []).append(id)
        for kind, ids in by_kind.items():
            _, values, rows = self._steps(None, kind.join([results[id][1] for id in ids]))
            by_series = values.reshape(len(values), len(ids), self.h).swapaxes(0, 1)
            for id, own in zip(ids, by_series, strict=True):
                results[id] = Steps(results[id][0], own, rows)

    def forecast(self, series: Series, model: Forecaster, X: Any) -> Forecast:
        if self.cumulative:  # from the paths that `many[id]` has
            model = series.with_shocks(model)
        return model.predict(self.h, X, n_paths=self.n_paths, random_state=self.seed)

    def columns(self, forecast: Forecast, timeline: Timeline | None) -> Columns:
        return self._steps(*self._ahead(forecast, timeline)).columns()

    def _ahead(self, forecast: Forecast, timeline: Timeline | None) -> tuple[Any, Distributions]:
        """The times and the distributions of the results' rows."""
        times = forecast._timeline and forecast._timeline.following(self.h)
        marginals = (forecast.cumsum() if self.cumulative else forecast).marginals
        return next_times(timeline, self.h) if times is None else times, marginals

    def _steps(self, times: Any, marginals: Distributions) -> Steps:
        levels, rows = self._layout
        values = np.empty((2 + len(levels), len(marginals)))
        values[0], values[1] = marginals.mean(), marginals.std()
        if len(levels):
            values[2:] = marginals.quantiles(levels)
        return Steps(times, values, rows)

    @lazy
    def _layout(self) -> tuple[Floats, dict[str, int]]:
        """The distinct levels in order, and each column's row in `Steps.values`."""
        levels, places = np.unique(list(self.levels.values()), return_inverse=True)
        rows = dict(zip(self.levels, (2 + places).tolist(), strict=True))
        return levels, {"mean": 0, "std": 1} | rows


def next_times(timeline: Timeline | None, h: int) -> Any:
    """Also for integers that skip some; None for dates that lie on no grid."""
    following = timeline and timeline.following(h)
    if timeline is None or following is not None or timeline.calendar.kind != "integer":
        return following
    past = np.asarray(timeline.labels(timeline.n_rows))
    return timeline.calendar.index(past[-1] + np.gcd.reduce(np.diff(past)) * np.arange(1, h + 1))


@dataclass(frozen=True)
class Scoring:
    """The job of `backtest`."""

    start: Any
    h: int
    refit_every: int | None
    stride: int

    def n_before(self, times: Any) -> int:
        """How many of these dates come before the first origin."""
        timeline = Timeline.of(times) if is_date(self.start) else None
        return _training_length(self.start, len(times), self.h, times, timeline)

    def cutoff(self, past: LongTable) -> Any:
        """The last time that is known at every series' first origin; None if none has one."""
        if not is_date(self.start):
            return past.earliest_cutoff(self._n_first)
        with suppress(ValueError):  # each series' own job reports it
            times = past.distinct_times()
            return times[self.n_before(times) - 1]
        return None

    def cutoff_of_pieces(self, cutoffs: Iterable[Any]) -> Any:
        """That of a table, from those of its pieces."""
        pick = max if is_date(self.start) else min
        return pick((each for each in cutoffs if each is not None), default=None)

    def _n_first(self, n_rows: int) -> int:
        """How many rows come before a series' first origin; 0 if it has no origin."""
        with suppress(TypeError, ValueError):  # the series' own job reports it
            return _training_length(self.start, n_rows, self.h)
        return 0

    def __call__(self, series: Series) -> Columns:
        table = series.for_fit()
        result = self.backtest(series, table)
        frame = result.to_frame().items()
        columns = {name: each.to_numpy() for name, each in frame if name != "target_time"}
        cutoffs = self.cutoffs(self.n_before(table.times), len(table.times)).repeat(self.h)
        times = {"time": table.times[cutoffs + columns["step"]], "cutoff": table.times[cutoffs]}
        return times | columns

    def cutoffs(self, n_before: int, n_rows: int) -> Integers:
        """The last row that each origin knows."""
        return np.arange(n_before - 1, n_rows - self.h, self.stride)

    def backtest(self, series: Series, table: Table, **more: Any) -> Backtest:
        model = series.new_model()
        data = model._read_first(*table.as_arguments(), TIME, TARGET)
        return run_backtest(
            model, data, self.start, self.h, self.refit_every, stride=self.stride, **more
        )
