"""The estimator of many series: its arguments, and the steps of each call."""

import os
import threading
from collections.abc import Iterable, Sequence
from copy import deepcopy
from functools import partial
from typing import Any, Literal, Self

from numpy.typing import ArrayLike

from softbct._base import checks
from softbct._base.cores import usable_cores
from softbct._base.settings import with_few_collections
from softbct._data.long_tables import Keys, LongTable
from softbct._data.tables import ID, TARGET, TIME
from softbct._data.text_dates import Due
from softbct._models.auto import AutoSoftBCT
from softbct._models.estimator import Forecaster, NotFittedError
from softbct._models.many import jobs, plotting
from softbct._models.many.engines import engine_of, run_on_engine
from softbct._models.many.fitted import Fitted
from softbct._models.many.results import to_frame
from softbct._models.many.running import Runner, Source
from softbct._models.many.sampling import context_for
from softbct._models.many.series import Context
from softbct._models.many.shared import first_with_grid
from softbct._models.many.summary import summary_lines
from softbct._models.many.totals import (
    Grouping,
    backtest_with_totals,
    history_of,
    predict_with_totals,
    read_totals,
)
from softbct._persist import schema, storage
from softbct._state.interface import N_PATHS

SAVED_PARAMS = "id", "time", "target", "pool", "totals", "n_jobs"


class ManySeries:
    """A model for each series of a long table, on every core.

    The table is a frame of pandas, polars or pyarrow, with a row for each series and time in any
    order. Its other columns are exogenous. Results are frames of the same library, sorted by id.
    A series that fails is left out with a warning, and `failures_` gives the cause.

    Parameters
    ----------
    model : AutoSoftBCT, SoftBCT or BCTAR, optional
        Only its parameters are used, with one thread for each series. By default ``AutoSoftBCT()``.
    id : str or list of str
        The column that tells the series apart. With several, an id is a tuple.
    time, target : str
        The columns of dates and of values.
    pool : "auto" or bool
        Whether the series learn from one another: their seasons, calendar and effects of inputs,
        and a forecaster across them all, which each series weighs by its past errors. With False
        each is fitted alone, as a `SoftBCT` or a `BCTAR` always is.
    totals : list of lists of str, optional
        The id columns to total by: ``[[], ["state"]]`` adds rows for the grand total and for each
        state's, with nulls in the other id columns. The means then add up.
    n_jobs : int, optional
        How many processes work, this one included; by default the usable cores. Results do not
        depend on it.

    Attributes
    ----------
    failures_ : dict
        Why each series failed in the last call, or has no model, by its id.

    Examples
    --------
    >>> import pandas as pd
    >>> from softbct import ManySeries, datasets
    >>> y = datasets.sunspots()[:300]
    >>> table = pd.DataFrame({"unique_id": ["a", "b"] * 150, "ds": pd.RangeIndex(300) // 2, "y": y})
    >>> many = ManySeries().fit(table)
    >>> many.predict(h=2, level=90).columns.tolist()
    ['unique_id', 'ds', 'step', 'mean', 'std', 'lower_90', 'upper_90']
    >>> many["a"].n_values_
    150
    """

    _fitted: Fitted | None = None

    def __init__(
        self,
        model: Forecaster | None = None,
        *,
        id: str | Sequence[str] = ID,
        time: str = TIME,
        target: str = TARGET,
        pool: Literal["auto"] | bool = "auto",
        totals: Sequence[Sequence[str]] | None = None,
        n_jobs: int | None = None,
    ) -> None:
        self.model, self.id, self.time, self.target = model, id, time, target
        self.pool, self.totals, self.n_jobs = pool, totals, n_jobs
        self.failures_: dict[Any, str] = {}
        self._lock = threading.RLock()  # calls that change the models take turns

    def __repr__(self) -> str:
        size = "not fitted" if self._fitted is None else f"{len(self._fitted.stored):,} series"
        return f"ManySeries({self.model or AutoSoftBCT()!r}, {size})"

    def fit(self, table: Any, *, progress: bool | None = None) -> Self:
        """Learn every series, forgetting any earlier fit."""
        template, runner = self._template(), self._runner("fit", progress)
        read_totals(self.totals, self._keys.ids)  # a mistake in it shows before the work
        past = self._first_table(table, template)
        runner.start_helpers(len(past.spans))
        with self._lock:
            context = context_for(template, past, self._pools)
            stored = runner.run(jobs.learn, Source(context, past), past.spans)
            self.failures_ = runner.report()
            self._fitted = Fitted(context, stored, runner.failures, past.style)
        return self

    @with_few_collections
    def update(
        self, table: Any, *, refit: bool = True, revise: bool = False, progress: bool | None = None
    ) -> Self:
        """Learn later rows of any series. A new id is fitted; one that fails is unchanged.

        With ``revise=True``, rows at dates already passed replace, or fill in, the values there.
        """
        job = partial(
            jobs.learn, refit=checks.flag("refit", refit), revise=checks.flag("revise", revise)
        )
        with self._lock:
            state, runner = self._state, self._runner("update", progress)
            context = state.context
            past = LongTable(table, self._keys, context.roles, state.next_dates)
            if not past.spans:
                return self
            source = Source(context, past, stored=state.stored)
            stored = state.stored | runner.run(job, source, past.spans)
            failures = runner.report()
            unfitted = {k: why for k, why in (state.unfitted | failures).items() if k not in stored}
            state = state._replace(stored=stored, unfitted=unfitted)
            if context.shared.dates is None:  # every series was too short to show the grid
                shared = context.shared._replace(dates=first_with_grid(state.some_timelines()))
                state = state._replace(context=context._replace(shared=shared))
            self._fitted, self.failures_ = state, unfitted | failures
        return self

    @with_few_collections
    def predict(
        self,
        h: int = 1,
        X: Any = None,
        *,
        level: float | Iterable[float] = (80, 95),
        quantiles: ArrayLike = (),
        cumulative: bool = False,
        n_paths: int = N_PATHS,
        random_state: int | None = 0,
        progress: bool | None = None,
    ) -> Any:
        """A frame of each series' next h values: step, mean, std, lower_80, upper_80 and so on.

        Parameters
        ----------
        h : int
            How many steps ahead.
        X : table, optional
            A long table with h rows for each series: their times, and any inputs. It may leave
            out the columns that describe a series.
        level : number or list
            The central intervals, in per cent.
        quantiles : number or list
            Levels from 0 to 1, each of which adds a column: 0.9 adds `quantile_90`.
        cumulative : bool
            Whether a row is of the sum of the steps up to its own, as over a lead time.
        n_paths, random_state
            As for one series' `predict`.
        """
        state, runner = self._state, self._runner("predict", progress)
        job = jobs.Prediction.checked(h, level, quantiles, cumulative, n_paths, random_state)
        future = self._future(X, state.context, state.next_dates)
        source = Source(state.context, None, future, state.stored)
        results = self._predictions(runner, job, source, state.ids())
        self.failures_ = state.unfitted | self._report(runner)
        return to_frame(results, self._keys, state.context.roles.id_types, (future or state).style)

    def forecast(
        self,
        table: Any,
        h: int = 1,
        X: Any = None,
        *,
        level: float | Iterable[float] = (80, 95),
        quantiles: ArrayLike = (),
        cumulative: bool = False,
        n_paths: int = N_PATHS,
        random_state: int | None = 0,
        progress: bool | None = None,
    ) -> Any:
        """What `fit` and `predict` give, but keeping no model, and so in less time and memory.

        The table and X may also be frames of Spark, Ray or Dask, and the result then is one.
        """
        template, runner = self._template(), self._runner("forecast", progress)
        job = jobs.Prediction.checked(h, level, quantiles, cumulative, n_paths, random_state)
        if engine := engine_of(table):
            return self._on_engine(engine, table, X, template, job)
        past = self._first_table(table, template)
        runner.start_helpers(len(past.spans))
        context = context_for(template, past, self._pools)
        source = Source(context, past, self._future(X, context))
        results = self._predictions(runner, job, source, list(past.spans))
        self.failures_ = self._report(runner)
        return to_frame(results, self._keys, past.roles.id_types, past.style)

    def backtest(
        self,
        table: Any,
        *,
        start: Any = 0.5,
        h: int = 1,
        stride: int = 1,
        refit_every: int | None = None,
        progress: bool | None = None,
    ) -> Any:
        """`softbct.backtest` of each series, as a frame with a row for each forecast.

        Its columns are the id, the time forecast, `cutoff` (the last time that the model knew),
        step, observed, mean, std, pit, crps and log_loss. No fitted model is used or changed.
        With `totals`, `start` counts the table's dates, so that all series share their origins.
        The table may also be a frame of Spark, Ray or Dask, and the result then is one.
        """
        template, runner = self._template(), self._runner("backtest", progress)
        job = jobs.Scoring(start, h, refit_every, checks.integer("stride", stride, 1))
        if engine := engine_of(table):
            return self._on_engine(engine, table, None, template, job)
        past = self._first_table(table, template)
        if levels := self._levels:
            results = backtest_with_totals(runner, job, past, template, self._pools, levels)
        else:
            context = context_for(template, past, self._pools, until=job.cutoff(past))
            results = runner.run(job, Source(context, past), past.spans)
        self.failures_ = self._report(runner)
        return to_frame(results, self._keys, past.roles.id_types, past.style)

    def summary(self) -> str:
        """The table's series, columns and totals, and what its models have in common, as text."""
        return "\n".join(summary_lines(self._state, self._keys.ids, self._levels))

    def plot(
        self,
        ids: Any = None,
        h: int = 12,
        X: Any = None,
        *,
        level: float | Iterable[float] = (80, 95),
        axes: Any = None,
    ) -> list[Any]:
        """Draw what `predict` gives for some series or totals, and return the axes.

        `ids` is one id or a list, by default the first six. A total's has None in the id columns
        that it sums over, as in ``("north", None)``.
        """
        state, runner, levels = self._state, self._runner("plot", None), self._levels
        widths = list(level) if isinstance(level, Iterable) else [level]
        job = jobs.Prediction.checked(h, widths, (), False, N_PATHS, 0)
        future = self._future(X, state.context, state.next_dates)
        source, totals = Source(state.context, None, future, state.stored), {}
        grouping = Grouping(levels, state.ids())
        chosen = plotting.chosen_ids(ids, grouping.ids + state.ids())
        if levels:
            results, sums = predict_with_totals(runner, job, source, state.ids(), levels)
            totals = {id: sums.part([i])[0] for i, id in enumerate(grouping.ids) if id in chosen}
        else:
            results = {id: each.columns() for id, each in runner.stream(job, source, chosen)}
        self.failures_ = state.unfitted | self._report(runner)
        charts = {
            id: (totals.get(id) or history_of(state.series(id).forecaster(), []), results[id])
            for id in chosen
            if id in results
        }
        return plotting.draw(charts, widths, axes)

    @property
    def ids_(self) -> list[Any]:
        """The series that have a model, in order."""
        return self._state.ids()

    def __getitem__(self, id: Any) -> Any:
        """A copy of one series' model, whose forecasts are not adjusted to any `totals`.

        With one `random_state` and `n_paths`, the `paths` of different series can be added up.
        """
        state = self._state
        if id not in state.stored:
            is_total = None in (id if isinstance(id, tuple) else [id]) and self.totals
            why = (
                "a total keeps none; take its rows from predict"
                if is_total
                else "it is not in ids_"
            )
            raise KeyError(f"{id!r} has no model: {state.unfitted.get(id, why)}")
        series = state.series(id)
        return deepcopy(series.with_shocks(series.forecaster()))

    def __iter__(self) -> Any:
        return iter(self.ids_)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write every model to one file that `softbct.load` reads. It is replaced atomically."""
        params = {name: getattr(self, name) for name in SAVED_PARAMS}
        header = {"model": "ManySeries", "version": schema.VERSION, "params": params}
        storage.save(header | self._state.to_file(), path)

    @classmethod
    def _from_file(cls, saved: dict[str, Any], template: Forecaster) -> Self:
        many = cls(template, **saved["params"])
        many._fitted = Fitted.from_file(saved, template, len(many._keys.ids))
        many.failures_ = dict(many._fitted.unfitted)
        return many

    def __getstate__(self) -> dict[str, Any]:
        state = self._fitted
        saved = vars(self) | {"_fitted": state and state.to_pickle()}
        del saved["_lock"]
        return saved

    def __setstate__(self, saved: dict[str, Any]) -> None:
        ManySeries.__init__(self)  # an older pickle lacks the newer arguments
        vars(self).update(saved)
        if fitted := saved["_fitted"]:
            self._fitted = Fitted.from_pickle(fitted, len(self._keys.ids))

    @property
    def _state(self) -> Fitted:
        if self._fitted is None:
            raise NotFittedError("this ManySeries is not fitted; call fit(table) first")
        return self._fitted

    @property
    def _keys(self) -> Keys:
        ids = list(self.id) if isinstance(self.id, list | tuple) else [str(self.id)]
        return Keys(ids, self.time, self.target)

    @property
    def _levels(self) -> list[tuple[bool, ...]]:
        return read_totals(self.totals, self._keys.ids)

    @property
    def _pools(self) -> bool:
        if isinstance(self.pool, str):
            return checks.choice("pool", self.pool, ("auto",)) == "auto"
        if checks.flag("pool", self.pool) and not isinstance(self._template(), AutoSoftBCT):
            raise ValueError(
                f"pool is True, but {self.model!r} cannot learn from other series; pass False"
            )
        return bool(self.pool)

    def _template(self) -> Forecaster:
        model = AutoSoftBCT() if self.model is None else self.model
        if not isinstance(model, Forecaster):
            raise TypeError(
                f"model is {model!r}, but must be an instance of BCTAR, SoftBCT or AutoSoftBCT"
            )
        return type(model)(**deepcopy(model.get_params()) | {"n_threads": 1})

    def _runner(self, label: str, progress: bool | None) -> Runner:
        every_core = self.n_jobs in (None, -1)
        n_jobs = usable_cores() if every_core else checks.integer("n_jobs", self.n_jobs, 1)
        return Runner(label, n_jobs, progress)

    def _first_table(self, table: Any, template: Forecaster) -> LongTable:
        if engine_of(table):
            raise TypeError(
                "fit keeps every model in this process, so takes no frame of Spark, Ray or Dask; "
                "call forecast or backtest, or collect the table first"
            )
        return LongTable(table, self._keys, keep_empty=template.takes_inputs_as_given)

    def _on_engine(self, engine: Any, table: Any, X: Any, template: Forecaster, job: Any) -> Any:
        if self._levels:
            raise ValueError(
                "totals need all series in one process, but the table is an engine's; collect it, "
                "or leave totals out and forecast each level's sums as a table of their own"
            )
        frame, self.failures_ = run_on_engine(
            engine, table, X, self._keys, template, self._pools, job
        )
        return frame

    def _future(self, X: Any, context: Context, due: Due | None = None) -> LongTable | None:
        keys = self._keys._replace(target=None)
        return None if X is None else LongTable(X, keys, context.future_roles, due)

    def _predictions(
        self, runner: Runner, job: jobs.Prediction, source: Source, ids: list[Any]
    ) -> dict[Any, Any]:
        ids = source.with_newcomers(ids)
        if levels := self._levels:
            return predict_with_totals(runner, job, source, ids, levels).columns
        return runner.run(job, source, ids)

    def _report(self, runner: Runner) -> dict[Any, str]:
        return runner.report(consequence="; the totals leave them out" * bool(self._levels))
