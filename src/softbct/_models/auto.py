"""`AutoSoftBCT`: its arguments, and what it tells of its fit. `_recipe` does the work."""

import math
from collections.abc import Callable, Mapping, Sequence
from copy import deepcopy
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, ClassVar, Literal, Self, TypeAlias, cast

import numpy as np

from softbct._base import checks
from softbct._base.notices import warn
from softbct._base.progress import progress_bar
from softbct._base.stages import finish
from softbct._base.typing import Floats, Integers
from softbct._data.dates import Timeline
from softbct._data.holidays import check_dates, read_holidays
from softbct._data.inputs import Exogenous
from softbct._data.outliers import OutlierRule
from softbct._data.reading import Data
from softbct._display.effects import effect_panels
from softbct._fitting.passes import thread_count
from softbct._models.estimator import Forecaster
from softbct._models.lagged import gated_columns
from softbct._pooling.pool import POOLING, Pooling
from softbct._recipe.fitting import Given, fit_recipe
from softbct._recipe.interface import AutoState, Stages
from softbct._recipe.recipe import Recipe
from softbct._recipe.settings import Settings
from softbct._recipe.summary import findings
from softbct._results.tree import Tree
from softbct._state.interface import State

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MAX_EXOGENOUS, MAX_SEASON, MAX_SEASONS = 60, 100_000, 8

SeasonLength: TypeAlias = Literal["auto"] | float | Sequence[float]
Bounds: TypeAlias = Literal["auto"] | tuple[float | None, float | None] | None


class AutoSoftBCT(Forecaster):
    """Forecasts a series with no tuning, by a blend of context trees that it weighs by horizon.

    It finds the seasons, the scale on which the noise is even, the times at which the series is
    zero, holidays, breaks and the effect of X. `summary` says what it found. `map_tree` and
    `regime_probabilities` show the regimes of the next value.

    An outlier in y or X, over four times its range outside that range, is replaced by the value
    before it; `replaced_` lists them. It is kept if X, the season or a holiday explains it. Two in
    a row are a jump, and are learned unless the series soon comes back.

    Parameters
    ----------
    season_length : "auto", number or list
        Values per season, such as 12, 365.25 or [24, 168]; 1 for none. By default they are found
        from the dates, or from the values if there are none. `season_length_` has those in use.
    bounds : "auto", (low, high) or None
        Limits that no value or forecast passes; either may be None. By default a series that has
        never been negative is kept from going negative, and a long one that has never fallen from
        falling, until it does. With None there are no limits, and forecasts for ``a * y + b`` are
        ``a *`` those for y ``+ b``, for any a > 0.
    counts : "auto" or bool
        Whether quantiles and paths are whole numbers, with ``exp(logpdf(k))`` the chance of k. By
        default they are if the values are, with a floor and a median of at most 100.
    holidays : str or table, optional
        A country or region, such as "DE" or "US-CA", which needs ``softbct[holidays]``. Or a table
        of past and future dates `ds` and their names `holiday`, with an optional `lower_window` and
        `upper_window` in days, as in Prophet. Holidays that the series has seldom or never met
        borrow from the others. Those that it shows plainly are found without being named.
    gate_exog : bool or list, optional
        Which columns of X gates may read: none, all, or those listed by name or position. By
        default, all. Every column has its effect on the mean in any case.
    past_inputs : list
        Columns of X, by name or position, that are known only up to the last value, such as orders
        or customers. `predict` does not ask for them, and no backtest reads them ahead of time.
    refit_growth : float or None
        `update` makes every choice afresh once the series has grown by this share of the values
        last fitted, and after a break. With None it never does, and keeps every value.
    max_history : int
        A fit uses, and keeps, at most this many of the latest values.
    n_threads : int, optional
        For the forest on long series with inputs, `backtest` and `predict_rolling`; by default, one
        per core. No result depends on it.

    Examples
    --------
    >>> from softbct import AutoSoftBCT, datasets
    >>> model = AutoSoftBCT().fit(datasets.sunspots())
    >>> forecast = model.update(4.8).predict(h=12)
    >>> forecast.mean.shape, bool(forecast.paths.min() >= 0)
    ((12,), True)
    """

    takes_inputs_as_given = True
    dates_are_time = True
    """A date that the index skips is a gap."""
    _recipe: ClassVar[Recipe] = Recipe()
    _pooling: Pooling | None = None
    """What it shares with the other series of a `ManySeries`."""

    def __init__(
        self,
        season_length: SeasonLength = "auto",
        *,
        bounds: Bounds = "auto",
        counts: bool | Literal["auto"] = "auto",
        holidays: Any = None,
        gate_exog: bool | Sequence[str | int] | None = None,
        past_inputs: Sequence[str | int] = (),
        refit_growth: float | None = 0.25,
        max_history: int = 10_000,
        n_threads: int | None = None,
    ) -> None:
        super().__init__()
        self.season_length = season_length
        self.bounds = bounds
        self.counts = counts
        self.holidays = holidays
        self.gate_exog = gate_exog
        self.past_inputs = past_inputs
        self.refit_growth = refit_growth
        self.max_history = max_history
        self.n_threads = n_threads

    def _settings(self, exogenous: Exogenous) -> Settings:
        periods = _periods(self.season_length)
        history = checks.integer("max_history", self.max_history, 20)
        if periods and history < 2 * periods[-1]:
            raise ValueError(
                f"max_history={history} is under two seasons of {periods[-1]:g}; pass a larger "
                "max_history"
            )
        growth = self.refit_growth
        growth = None if growth is None else checks.positive("refit_growth", growth, 1e6)
        if len(exogenous.names) > MAX_EXOGENOUS:
            raise ValueError(
                f"X has {len(exogenous.names)} columns, past the limit of {MAX_EXOGENOUS}"
            )
        gate_exog = bool(exogenous.names) if self.gate_exog is None else self.gate_exog
        channels = () if gate_exog is False else gated_columns(gate_exog, exogenous)
        gated = [channel - 1 for channel, _ in channels if not exogenous.is_past[channel - 1]]
        n_threads = thread_count(self.n_threads) if gated or self.n_threads is not None else 1
        bounds, holidays = _bounds(self.bounds), read_holidays(self.holidays)
        counts = _counts(self.counts)
        return Settings(
            periods, *bounds, gated, growth, history, OutlierRule(), holidays, counts, n_threads
        )

    def _fit(
        self, rows: Floats, exogenous: Exogenous, timeline: Timeline | None, progress: bool | None
    ) -> State:
        with progress_bar(progress, "fit", "stage", None) as advance:
            return finish(self._fit_in_stages(rows, exogenous, timeline), advance)

    def _fit_in_stages(
        self, rows: Floats, exogenous: Exogenous, timeline: Timeline | None
    ) -> Stages:
        settings = self._settings(exogenous)
        settings.check_bounds(rows[:, 0])
        if settings.holidays is not None:
            check_dates(timeline, len(rows))
        given = Given(settings, exogenous, timeline, rows, len(rows), True)
        state = yield from self._fit_recipe(self._recipe, given)
        state.settings = self._copied_params()
        for period in settings.periods or ():
            if period not in state.periods:
                warn(
                    f"season_length={period:g} is not used yet: {state.n_kept} values are too few "
                    "to tell a season from noise, which takes a cycle and a quarter"
                )
        return state

    @property
    def _fit_recipe(self) -> Callable[[Recipe, Given], Stages]:
        return self._pooling.fit if self._pooling else fit_recipe

    def _read_first(self, y: Any, X: Any, time: str | None, target: str) -> Data:
        data = super()._read_first(y, X, time, target)
        if self._pooling and data.exogenous.categories:
            return data._replace(exogenous=self._pooling.pool.with_lent_levels(data.exogenous))
        return data

    def _unfitted_twin(self, memo: dict[int, Any] | None = None) -> Self:
        twin = super()._unfitted_twin(memo)
        twin._pooling = self._pooling
        return twin

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"pooling": self._pooling and POOLING.write(self._pooling)}

    def __setstate__(self, saved: dict[str, Any]) -> None:
        super().__setstate__(saved)
        self._pooling = (plain := saved.get("pooling")) and POOLING.read("pooling", plain)

    def _refit(self, state: State) -> State:
        fit = partial(self._stages, state.settings, state.exogenous, state.timeline)
        fresh = cast(AutoState, state).successor(fit)
        fresh.settings = state.settings
        return fresh

    def _fit_again(
        self, state: State, rows: Floats, stop: int, exogenous: Exogenous, dates: Timeline | None
    ) -> State:
        never_negative = cast(AutoState, state).began_without_negatives
        work = self._stages(state.settings, exogenous, dates, rows, stop, never_negative)
        fresh = finish(work)
        fresh.settings = state.settings
        return fresh

    def _stages(
        self,
        arguments: Mapping[str, Any],
        exogenous: Exogenous,
        timeline: Timeline | None,
        rows: Floats,
        stop: int,
        never_negative: bool,
    ) -> Stages:
        """With the `arguments` of the last `fit`, whatever `set_params` has changed since."""
        settings = type(self)(**arguments)._settings(exogenous)
        settings.check_bounds(rows[:, 0])
        given = Given(settings, exogenous, timeline, rows, stop, never_negative)
        return self._fit_recipe(self._recipe, given)

    def map_tree(self) -> Tree:
        """The most probable tree of the next value, with its leaves' equations."""
        with self._lock:
            tree, exogenous = super().map_tree(), self._state.exogenous
            if any(exogenous.needs(name, True) for name in exogenous.sources()):
                return tree  # which cannot be simulated without X
            return replace(tree, _model=deepcopy(self))

    def _check_state(self, state: State) -> None:
        if not isinstance(state, AutoState) or state.settings.keys() - self.get_params().keys():
            raise ValueError("its state is not that of an AutoSoftBCT")

    @property
    def _own_state(self) -> AutoState:
        return cast(AutoState, self._state)

    @property
    def season_length_(self) -> float | list[float]:
        """The season in use, or a list of them if there are several; 1 for none."""
        with self._lock:
            periods = [int(each) if each == int(each) else each for each in self._own_state.periods]
        return periods if len(periods) > 1 else max(periods, default=1)

    @property
    def replaced_(self) -> Integers:
        """The positions, among all the values given, of the kept rows that held an outlier."""
        with self._lock:
            state = self._own_state
            positions = state.outlier_times + state.n_forgotten
            return state.timeline.rows(positions) if state.timeline else positions

    @property
    def weights_(self) -> dict[str, float]:
        """Each member's weight in the next value's forecast, by its description, heaviest first."""
        with self._lock:
            weights = self._own_state.member_weights()
        return dict(sorted(weights.items(), key=lambda item: -item[1]))

    def summary(self) -> str:
        """What moves the series, strongest first and in its own units, and how it is forecast.

        An effect is measured at the series' recent level, with everything else as it was. It is an
        association in the data, which need not be a cause. `map_tree` has the equations.

        Examples
        --------
        >>> from softbct import AutoSoftBCT, datasets
        >>> lines = AutoSoftBCT().fit(datasets.births(dated=True)).summary().splitlines()
        >>> [line.split()[0] for line in lines[3:6]]
        ['Week:', 'Calendar:', 'Year:']
        """
        with self._lock:
            if (effects := self._own_state.effects()) is None:
                return super().summary()
            headline, tree = self._describe(findings(*effects)), self.map_tree()
        size = "1 leaf" if len(tree.leaves) == 1 else f"{len(tree.leaves)} leaves"
        return f"{headline}\nMAP tree of the next value: {size}; map_tree() has the equations"

    def plot_effects(self) -> "list[Axes]":
        """Draw what each input, each season and the calendar do, and return the new figure's axes.

        The panels are the findings of `summary`, in its order. Those of the inputs and the calendar
        have 95% intervals.
        """
        with self._lock:
            effects = self._own_state.effects()
        if effects is None:
            raise ValueError("a model from the first release has no effects to draw; fit it again")
        return effect_panels(*effects)

    def _headline(self) -> str:
        return self._describe(findings(*self._own_state.effects() or ([], [])))

    def _describe(self, found: list[str]) -> str:
        state = self._own_state
        members = "with 1 member" if (n := len(self.weights_)) == 1 else f"averaging {n} members"
        lines = [f"AutoSoftBCT on {self.n_values_:,} values, {members}"]
        if found:
            lines += ["", "What moves the series, strongest first:"]
            lines += [*(f"  {line}" for line in found), ""]
        if state.timeline:
            lines.append(f"Dates: {state.timeline.describe()}")
        if count := len(self.replaced_):
            lines.append(f"Wild values replaced: {count}, the last at {self.replaced_[-1]:,}")
        return "\n".join(lines + state.findings())


def _periods(season_length: Any) -> list[float] | None:
    if isinstance(season_length, str):
        if season_length == "auto":
            return None
        raise ValueError(
            f'season_length is {season_length!r}, but must be "auto", a number or a list'
        )
    given = (
        season_length
        if isinstance(season_length, Sequence) or np.ndim(season_length)
        else [season_length]
    )
    periods = sorted({checks.number("season_length", each, 1, MAX_SEASON) for each in given} - {1})
    if len(periods) > MAX_SEASONS or (periods and periods[0] < 2):
        raise ValueError(
            f"season_length is {season_length!r}, but must be 1, or up to {MAX_SEASONS} seasons of "
            "at least 2 values"
        )
    return periods


def _counts(counts: object) -> bool | None:
    if isinstance(counts, bool | np.bool_):
        return bool(counts)
    if isinstance(counts, str) and counts == "auto":
        return None
    raise ValueError(f'counts is {counts!r}, but must be "auto", True or False')


def _bounds(bounds: object) -> tuple[float | None, float | None, bool]:
    """The low and high bounds, and whether the low one is to be guessed."""
    if bounds is None or (isinstance(bounds, str) and bounds == "auto"):
        return None, None, bounds is not None
    if not isinstance(bounds, tuple | list | np.ndarray) or len(bounds) != 2:
        raise ValueError(f'bounds is {bounds!r}, but must be "auto", None or (low, high)')
    low, high = (
        None
        if each is None or each == sign * math.inf
        else checks.number("bounds", each, -checks.LARGEST_VALUE)
        for each, sign in zip(bounds, (-1, 1), strict=True)
    )
    if low is not None and high is not None and low >= high:
        raise ValueError(f"bounds is {bounds!r}, but the low one must be under the high one")
    return low, high, False
