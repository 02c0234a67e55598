"""What the three models share: parameters, updating, forecasting and reading out."""

import os
import threading
from abc import abstractmethod
from collections.abc import Generator, Iterator
from copy import deepcopy
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from softbct._base import checks
from softbct._base.optional import require
from softbct._base.quick import shallow_copy
from softbct._base.threads import in_order
from softbct._base.typing import Floats
from softbct._data.dates import Timeline
from softbct._data.dates.lending import lend_grid
from softbct._data.inputs import Exogenous
from softbct._data.reading import Data, read_data
from softbct._data.tables import TARGET, TIME
from softbct._display import notebook, plots
from softbct._fitting.passes import thread_count
from softbct._models.future import read_future
from softbct._models.parameters import Parameters, defaults_of
from softbct._models.rewinding import Copies
from softbct._models.rolling import Roller
from softbct._models.updating import Updating
from softbct._persist import migrations, schema, storage
from softbct._results.distributions import Distributions, join
from softbct._results.forecast import Forecast
from softbct._results.mixtures import Mixtures
from softbct._results.one_step import OneStepForecast
from softbct._results.tree import Tree, labels_of
from softbct._state.interface import MAX_DRAWS, N_PATHS, State

if TYPE_CHECKING:
    from matplotlib.axes import Axes

PLOTTED_HISTORY = 120


class NotFittedError(ValueError, AttributeError):
    """Raised when a model is used before `fit`."""


class ConvergenceWarning(UserWarning):
    """Warns that `max_iter` ran out before `tol` was met."""


class Forecaster(Parameters, Updating):
    """The interface of `BCTAR`, `SoftBCT` and `AutoSoftBCT`."""

    _grid_lender: Timeline | None = None
    """In a `ManySeries`, dates whose grid a fit takes if it has too few of its own."""

    @abstractmethod
    def _fit(
        self, rows: Floats, exogenous: Exogenous, timeline: Timeline | None, progress: bool | None
    ) -> State:
        """Learn from scratch, changing nothing in the model. `timeline` ends at the last row."""

    @abstractmethod
    def _headline(self) -> str:
        """The summary's lines before the tree."""

    @abstractmethod
    def _check_state(self, state: State) -> None:
        """Raise if a state read from a file is not one that this kind of model makes."""

    def _prepare_forecast(self, state: State) -> None:
        """Pass on any parameter that takes effect without a refit."""

    def _params_to_save(self) -> dict[str, Any]:
        return self.get_params()

    @property
    def _state(self) -> State:
        state = self._fitted
        if state is None:
            raise NotFittedError(f"this {type(self).__name__} is not fitted; call fit(y) first")
        if state.repair is not None:
            with self._lock:
                if state.repair is not None:  # unless another thread came first
                    state.repair()
                    state.repair = None
        return state

    def _repr_html_(self) -> str:
        with self._lock:
            if self._fitted is None:
                return notebook.card(repr(self), "not fitted")
            return notebook.card(repr(self), self._headline(), self.map_tree()._repr_html_())

    def fit(
        self,
        y: Any,
        X: Any = None,
        *,
        time: str | None = TIME,
        target: str = TARGET,
        progress: bool | None = None,
    ) -> Self:
        """Learn from a series, forgetting any earlier fit. Its first values are context only.

        Parameters
        ----------
        y : list, array, series or table
            The values in time order, with NaN for a gap. Or a frame of pandas, polars or pyarrow,
            with rows in any order, whose columns besides `time` and `target` are exogenous.
        X : array or frame, optional
            Exogenous columns. Row t must be known when ``y[t]`` is forecast.
        time, target : str
            A table's columns of dates and of values. With ``time=None`` its rows are in order.
        progress : bool, optional
            Whether to show a progress bar. By default one appears after a second, on a terminal or
            in a notebook only.
        """
        data = self._read_first(y, X, time, target)
        self._keep(self._fit(data.with_gaps(), data.exogenous, data.timeline, progress), data)
        return self

    def _fit_in_stages(
        self, rows: Floats, exogenous: Exogenous, timeline: Timeline | None
    ) -> Generator[None, None, State]:
        """As `_fit`, but it may yield between stages."""
        yield from ()
        return self._fit(rows, exogenous, timeline, False)

    def _keep(self, state: State, data: Data) -> None:
        state.exogenous, state.timeline = data.exogenous, data.timeline
        with self._lock:
            self._copies, self._fitted = Copies(), state

    def _read_first(self, y: Any, X: Any, time: str | None, target: str) -> Data:
        """The data of a fit."""
        coded, past = self.takes_inputs_as_given, getattr(self, "past_inputs", ())
        data = read_data(y, X, time, target, self.dates_are_time, coded=coded, past_inputs=past)
        return Data(*data[:3], lend_grid(data.timeline, self._grid_lender))

    def update(
        self,
        y: Any,
        X: Any = None,
        *,
        time: str | None = TIME,
        target: str = TARGET,
        refit: bool = True,
        revise: bool = False,
        progress: bool | None = None,
    ) -> Self:
        """Learn the next value, or the next many, in turn. The gates stay as they are.

        With ``refit=False``, a refit that falls due waits for a later update. `AutoSoftBCT`
        makes those, and so does a model with `forgetting`.

        With ``revise=True``, rows at dates already passed replace, or fill in, the values there,
        and the model forecasts as one that had seen the right values. Rows that have not changed
        cost nothing. A lone last row from a wrong clock is withdrawn when the series goes on from
        long before it, or when it is revised to NaN.
        """
        revise = revise is not False and checks.flag("revise", revise)
        is_plain = isinstance(y, float) and X is None and refit is True and not revise
        with self._lock:
            if not (is_plain and self._learned_number(y)):
                self._learn((y, X, time, target), False, refit, progress, revise)
        return self

    def predict_and_update(
        self,
        y: Any,
        X: Any = None,
        *,
        time: str | None = TIME,
        target: str = TARGET,
        refit: bool = True,
        revise: bool = False,
        progress: bool | None = None,
    ) -> OneStepForecast:
        """`update`, and return the one-step forecast that each value had before it was learned.

        The result has each value's `residuals`, `pit` and `tail_probability`, an anomaly score.

        With ``revise=True`` it has a row for each date given, in order. A late or corrected value
        is forecast from the values before its date. A row that was known already has NaN, so it
        raises no second alarm; so has an old one that is learned by making the last fit again.
        """
        revise = checks.flag("revise", revise)
        with self._lock:
            self._prepare_forecast(self._state)
            data = y, X, time, target
            forecasts, given, index = self._learn(data, True, refit, progress, revise)
            observed, first = given[:, 0].copy(), max(self.n_values_ - len(given), 0)
            return OneStepForecast(join(forecasts), observed, self._state.timeline, first, index)

    def predict_rolling(
        self,
        y: Any,
        X: Any = None,
        *,
        h: int,
        stride: int = 1,
        time: str | None = TIME,
        target: str = TARGET,
    ) -> Iterator[Distributions]:
        """What `predict` would say of any h rows on end of y, after `update` with those before.

        The model does not change. The distributions come in batches of whole origins, each with its
        h steps in turn, as `Forecast.marginals` has them. They are worked out on `n_threads`
        threads. The origins are `stride` rows apart. `backtest` scores them.
        """
        h = checks.integer("h", h, 1, MAX_DRAWS // N_PATHS)
        stride, own = checks.integer("stride", stride, 1), deepcopy(self)
        state = own._state
        rows, state.exogenous, _, dates = read_data(
            y, X, time, target, self.dates_are_time, state.exogenous, state.timeline
        )
        if len(rows) < h or state.exogenous.refuses(rows[:, 1:]):
            raise ValueError(
                f"y has under h={h} values, or X has a missing one; so none is forecast"
            )

        def prepared(state: State) -> State:
            own._prepare_forecast(state)
            return state

        roller = Roller(
            lambda state: prepared(state.copy()), lambda state: prepared(own._refit_if_due(state))
        )
        worthwhile = 1 + len(rows) * h // (4 * state.steps_per_job)  # with less, threads lose time
        n_threads = min(thread_count(self.get_params().get("n_threads")), worthwhile)
        jobs = roller.jobs(prepared(state), rows, dates, h, stride)
        return in_order(jobs, n_threads, state.jobs_per_thread)

    def predict(
        self,
        h: int = 1,
        X: Any = None,
        *,
        n_paths: int = N_PATHS,
        random_state: int | np.random.Generator | np.random.RandomState | None = 0,
        check_outliers: bool = True,
    ) -> Forecast:
        """Forecast the next h values. The model does not change.

        Parameters
        ----------
        h : int
            How many steps ahead.
        X : array or frame, optional
            The exogenous columns at those h times, if the model was fitted with any. If it has
            dates, as its index or a column, those are the ones forecast; it may have dates alone.
        n_paths : int
            How many paths to simulate for the steps after the first.
        random_state : int, Generator, RandomState or None
            Seeds the paths. With one seed, a longer horizon extends the same paths.
        check_outliers : bool
            Whether to refuse a forecast whose mean an outlier has thrown far from the series.
        """
        h, n_paths = checks.integer("h", h, 1), checks.integer("n_paths", n_paths, 1)
        if h * n_paths > MAX_DRAWS:
            raise ValueError(
                f"h * n_paths is {h * n_paths:,}, past the limit of {MAX_DRAWS:,}; "
                "pass a smaller h or n_paths"
            )
        seed = checks.seed(random_state)
        with self._lock:
            state = self._state
            future = read_future(state, X, h, self.dates_are_time)
            self._prepare_forecast(state)
            history = state.last_values(max(PLOTTED_HISTORY, 4 * h))
            marginals, paths, parts = future.forecast(state, n_paths, seed)
            forecast = Forecast(marginals, paths, history, future.timeline, parts=parts)
            if check_outliers is True or checks.flag("check_outliers", check_outliers):
                state.check_forecast(forecast, history, future.exogenous)
        return forecast

    def predict_in_sample(self) -> OneStepForecast:
        """The one-step forecast of each value given so far, by the model as it is now.

        The model has learned from those values, so `backtest` is the honest test of it. A value
        with too little context, with a gap in its context, or no longer kept, has NaN.
        """
        with self._lock:
            state = self._state
            self._prepare_forecast(state)
            known = state.in_sample()
            values, timeline = state.last_given(state.n_kept)[:, 0], state.timeline
            if timeline and timeline.size > timeline.n_rows:
                known = known.take(timeline.given(len(known)))
                values = values[timeline.given(len(values))]
            if missing := self.n_values_ - len(known):
                known = join([Mixtures.unknown(missing), known])
            values = np.concatenate((np.full(len(known) - len(values), np.nan), values))
            return OneStepForecast(known, values, timeline, 0)

    def map_tree(self) -> Tree:
        """The most probable tree, with its thresholds and leaves in the series' own units."""
        with self._lock:
            return self._state.map_tree()

    def regime_probabilities(self) -> Any:
        """Each time's posterior weight on each leaf of the MAP tree.

        There is a column per leaf, in the order of ``map_tree().leaves``, and a row per value after
        the context, up to the last one learned. A row that touches a gap is NaN. For a series with
        a pandas index the result is a frame.
        """
        with self._lock:
            (weights, paths), timeline = self._state.regime_weights(), self._state.timeline
        if timeline is None:
            return weights
        pandas = require("pandas", "a model with dates")
        leaves = pandas.Index(paths, tupleize_cols=False, name="leaf")
        weights = weights[timeline.given(len(weights))]
        return pandas.DataFrame(weights, timeline.labels(len(weights)), leaves)

    def summary(self) -> str:
        """The MAP tree as text, with its thresholds, equations and probability."""
        with self._lock:
            tree = self.map_tree()
            headline = self._headline()
        size = "1 leaf" if len(tree.leaves) == 1 else f"{len(tree.leaves)} leaves"
        return f"{headline}\nMAP tree: {size}, probability {tree.probability:.3g}\n\n{tree}"

    def plot_regimes(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the series over its regime probabilities, and return the axes."""
        with self._lock:
            weights, state = self._state.regime_weights()[0], self._state
            values = state.inputs(len(weights))[:, 0]
            dates = state.timeline and state.timeline.past(len(weights))
            first = state.n_values - len(weights)
            return plots.regimes(values, weights, labels_of(self.map_tree()), dates, first, ax)

    @property
    def n_values_(self) -> int:
        """How many values the model has been given, context and NaN included."""
        with self._lock:
            state = self._state
            return state.timeline.n_rows if state.timeline else state.n_values

    @property
    def n_nodes_(self) -> int:
        """How many nodes are stored."""
        with self._lock:
            return self._state.n_nodes

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model to a file that `softbct.load` reads. The file is replaced atomically."""
        self._state  # noqa: B018  (raises unless fitted)
        storage.save(self._file_content(), path)

    def _file_content(self) -> dict[str, Any]:
        kind = next(each for each in type(self).__mro__ if each.__module__ == "softbct")
        saved = self.__getstate__()
        for name in saved["params"].keys() - defaults_of(kind).keys():
            raise TypeError(
                f"a {kind.__name__} file cannot hold the parameter {name!r}; use pickle"
            )
        return {"model": kind.__name__, **saved}

    def __sklearn_is_fitted__(self) -> bool:
        return self._fitted is not None

    def __getstate__(self) -> dict[str, Any]:
        with self._lock:
            params = schema.write_params(self._params_to_save())
            fitted = None if self._fitted is None else schema.write_fitted(self._state)
        return {"version": schema.VERSION, "params": params, "fitted": fitted}

    def __setstate__(self, saved: dict[str, Any]) -> None:
        saved = migrations.upgrade(saved, "the pickle")
        type(self).__init__(self, **schema.read_params(saved["params"]))
        if saved["fitted"] is not None:
            self._fitted = schema.read_fitted(saved["fitted"])
            self._check_state(self._fitted)

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        """Unlike a pickle, a copy keeps a parameter that is a function."""
        with self._lock:
            twin = self._unfitted_twin(memo)
            if self._fitted is not None:
                twin._fitted = self._state.copy()
        return twin

    def _copy(self, shares_rows: bool = False) -> Self:
        """Quicker than a deep copy, since it shares the arguments."""
        with self._lock:
            twin = shallow_copy(self)
            twin._lock = self._lock if shares_rows else threading.RLock()
            twin._fitted = self._fitted and self._state.copy(shares_rows)
        return twin

    def _view(self) -> Self:
        """It shares what this model has learned, and its lock, so it must not learn."""
        twin: Self = shallow_copy(self)
        twin._fitted = shallow_copy(self._state)
        return twin
