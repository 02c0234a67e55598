"""What an `AutoSoftBCT` has learned, and the order in which its parts learn a value."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from typing import ClassVar, cast

import numpy as np

from softbct._base.codecs import require, saved_as
from softbct._base.quick import shallow_copy
from softbct._base.typing import Floats, Integers, Path
from softbct._data.dates import Timeline
from softbct._data.outliers import is_outside
from softbct._display.effects import Effect
from softbct._recipe import shown_tree, summary
from softbct._recipe.blending import BLEND, Blend
from softbct._recipe.clock import Clock, ClockPart, shared_clock
from softbct._recipe.components import Components
from softbct._recipe.copula import DeferredPaths
from softbct._recipe.events.excuses import on_events
from softbct._recipe.explaining import find_effects
from softbct._recipe.far_inputs import SUSPECT, refuted_in_row
from softbct._recipe.forecasting import Blended, Forecaster
from softbct._recipe.history import HISTORY, History
from softbct._recipe.interface import AutoState, Fit, Stages
from softbct._recipe.known import Known
from softbct._recipe.members.baseline import Baseline
from softbct._recipe.members.member import Targets
from softbct._recipe.preparing.bounds import Bounds
from softbct._recipe.preparing.holidays import Events
from softbct._recipe.preparing.links import Linked
from softbct._recipe.preparing.preparation import PREPARATION, Preparation
from softbct._recipe.schedule import SCHEDULE, RefitSchedule
from softbct._recipe.screening import OUTLIER_SCREEN, OutlierScreen, warn_of_drop
from softbct._recipe.settings import SETTINGS, Settings
from softbct._results.forecast import Forecast
from softbct._results.knots import Knots
from softbct._results.mixtures import Mixtures
from softbct._results.tree import Tree
from softbct._state.interface import NODE_BYTES, Outlook, State

BATCH = 1024
"""Rows that are learned in one go, at most."""
UPCOMING = 64
"""A stream works out the calendar of this many rows at a time."""


@saved_as(
    "recipe",
    options=SETTINGS,
    preparation=PREPARATION,
    history=HISTORY,
    blend=BLEND,
    outliers=OUTLIER_SCREEN,
    schedule=SCHEDULE,
)
@dataclass(eq=False)
class BlendedState(AutoState):
    """Apart from the history and the baseline's trees, a part is replaced and never changed."""

    options: Settings
    preparation: Preparation
    history: History
    blend: Blend
    outliers: OutlierScreen
    schedule: RefitSchedule
    _refit: "Iterator[tuple[int, BlendedState | None]] | None" = field(default=None, init=False)
    """The refit under way. It may be dropped at any time, and is then done again."""
    _upcoming = Clock(None, 0, 0)
    steps_per_job: ClassVar[int] = 8192
    jobs_per_thread: ClassVar[int] = 16

    def __post_init__(self) -> None:
        require(isinstance(self.blend.members[0], Baseline), "the first member is no baseline")
        for member in self.blend.members:
            for each in member.filters:
                self.history.follow(each)
        self.n_fitted = self.history.n_fitted
        self._floor = min((each.low for each in self.preparation.of_kind(Bounds)), default=-np.inf)

    @property
    def baseline(self) -> Baseline:
        return self.blend.members[0]  # type: ignore[return-value]

    @property
    def forecaster(self) -> Forecaster:
        return Forecaster(self.preparation, self.history, self.blend, self.baseline)

    # The rows

    @property
    def n_kept(self) -> int:
        return self.history.size

    @property
    def n_bytes(self) -> int:
        trees = self.baseline.trees
        return self.history.n_bytes + (NODE_BYTES * self.n_nodes if trees else 0)

    def inputs(self, count: int) -> Floats:
        return self.history.rows[max(self.n_kept - count, 0) : self.n_kept].copy()

    def last_values(self, count: int) -> Floats:
        n = self.history.size  # a view will do, since these rows never change
        return self.history.rows[n - count if n > count else 0 : n, 0]

    def given_rows(self, start: int = 0) -> Floats:
        """The kept rows from `start` on, with their outliers put back."""
        return self.outliers.put_back(self.inputs(self.n_kept - start), start)

    def last_given(self, count: int) -> Floats:
        return self.given_rows(max(self.n_kept - count, 0))

    @property
    def began_without_negatives(self) -> bool:
        return self._floor == 0 or not self.n_forgotten or bool((self.given_rows()[:, 0] < 0).any())

    def _clock(self, start: int, count: int, timeline: Timeline | None) -> Clock:
        start += self.n_forgotten
        if count > 1:
            return (shared_clock if count <= UPCOMING else Clock)(timeline, start, start + count)
        if not self._upcoming.holds(timeline, start):
            self._upcoming = Clock(timeline, start, start + UPCOMING)
        return ClockPart(self._upcoming, start, start + 1)

    def _known_ahead(self, X: Floats, timeline: Timeline | None) -> Known:
        n = self.history.size
        return Known(self._clock(n, len(X), timeline), X, self.history.rows[:n, 1:])

    def known_since(self, start: int) -> Known:
        """What is known of the kept rows from `start` on."""
        X = self.history.rows[: self.n_kept, 1:]
        return Known(self._clock(start, len(X) - start, self.timeline), X[start:], X[:start])

    # Learning

    def batch_size(self, rows: Floats, record: bool, refit: bool) -> int:
        """A batch ends where a step may change. A row that may call for a refit goes alone."""
        n, due_at = self.n_kept, self.schedule.due_at
        rows = rows[: 1 if refit and self.schedule.started_at is not None else BATCH]
        alone = self.outliers.far_out(rows).any(axis=1) | (rows[:, 0] < self._floor)
        if self._screens_inputs:
            alone |= self.outliers.suspect_inputs(rows[:, 1:], self.exogenous).any(axis=1)
        if refit and due_at is not None:
            due = max(due_at - n - 1, 0)
            alone[due:] |= ~np.isnan(rows[due:, 0])
        rows = rows[: max(int(alone.argmax()), 1)] if alone.any() else rows
        known = self._known_ahead(rows[:, 1:], self.timeline)
        return self.preparation.batch_length(self.history, rows[:, 0], known)

    def learn(self, rows: Floats, record: bool) -> Knots | None:
        self.options.check_bounds(rows[:, 0])
        forecast, start, first = None, self.history.size, rows[0].tolist()
        far = len(rows) == 1 and self.outliers.is_far_out(first)
        suspect = len(first) > 1 and len(rows) == 1 and self._has_suspect_input(rows)
        if far or suspect or first[0] < self._floor:
            # The forecast is from X as given, since only y can show that X held an outlier.
            forecast = self._ahead(rows[:, 1:], self.timeline).in_user_units() if record else None
            rows = self._screen_inputs(rows) if suspect else rows
            rows = self._screen(rows) if far and start not in self.outliers.times else rows
            if rows[0, 0] < self._floor:
                self._drop_floor()
        known = self._known_ahead(rows[:, 1:], self.timeline)
        mixtures = self._append(rows, known, record)
        if record and forecast is None:
            forecast = self.forecaster.one_step(start, known, mixtures)
        self._adapt(known)
        return forecast

    def learn_and_defer_forecasts(
        self, rows: Floats, h: int, copy: Callable[[State], State]
    ) -> Callable[[], Knots]:
        start, count, forecaster = self.n_kept, len(rows) - h + 1, self.forecaster
        if count == 1:  # it may be a row that goes alone
            found = self._ahead(rows[:, 1:], self.timeline).in_user_units()
            self.learn(rows[:1], False)
            return lambda: found
        whole, learned = (self._known_ahead(x[:, 1:], self.timeline) for x in (rows, rows[:count]))
        mixtures = self._append(rows[:count], learned, True)
        self._adapt(learned)
        return partial(forecaster.rolling, start, h, whole, mixtures)

    def _append(self, rows: Floats, known: Known, record: bool) -> Mixtures | None:
        history, ticks = self.history, known.clock.ticks
        if len(rows) == 1:
            prepared = self.preparation.forward_one(rows.item(0), known)
            history.append_one(rows[0], ticks[0], *prepared)
        else:
            history.append(rows, ticks, self.preparation.forward(rows[:, 0], known))
        return self.baseline.learn(history, known, record)

    @property
    def _screens_inputs(self) -> bool:
        """The range of only a few values says little."""
        enough = self.history.n_fitted >= self.outliers.rule.least_values
        return enough and bool(self.exogenous.names)

    def _has_suspect_input(self, row: Floats) -> bool:
        suspect = self.outliers.suspect_inputs
        return self._screens_inputs and bool(suspect(row[:, 1:], self.exogenous).any())

    def _screen_inputs(self, row: Floats) -> Floats:
        """The row with holes for the inputs that its value refutes. It warns of those too."""
        X, screen = row[:, 1:], self.outliers
        suspect = screen.suspect_inputs(X, self.exogenous)
        is_event = is_outside(row[0, 0], screen.ranges[0, 0], screen.ranges[1, 0], 1)
        stand_in = refuted_in_row(
            row, suspect[0] & ~is_event, lambda x: self._ahead(x, self.timeline).in_user_units()
        )
        widths = 1 if stand_in is None else SUSPECT
        screen.warn_of_far_inputs(np.where(suspect, X, np.nan), self.exogenous, widths)
        if stand_in is None:
            return row
        self.outliers = screen.remembering(row, self.n_kept)
        return stand_in

    def _screen(self, row: Floats) -> Floats:
        """The row to learn in place of one that is far out."""
        n = self.n_kept
        given = np.concatenate((self.given_rows(max(n - self.options.max_history, 0)), row))
        clock = self._clock(n + 1 - len(given), len(given), self.timeline)
        events = [event for step in self.preparation.of_kind(Events) for event in step.events]
        self.outliers, stand_in = self.outliers.examine(given, n, partial(on_events, clock, events))
        if stand_in is None:
            self.schedule = self.schedule.at_once(n + 1)
        return row if stand_in is None else stand_in

    def _drop_floor(self) -> None:
        """A series that had never been negative has become so."""
        self.preparation, self._floor = self.preparation.without_floor(), -np.inf
        if any(self.preparation.of_kind(Linked)):  # the link needs the floor, so it cannot wait
            self.schedule = RefitSchedule(self.n_kept + 1, True, self.schedule.started_at)

    def _adapt(self, known: Known) -> None:
        """Let each preparation step answer to the rows just learned."""
        for position, column in self.preparation.adaptive:
            if change := self.preparation.steps[position].adapt(self.history, known, column):
                self.preparation = self.preparation.with_step(position, change.step)
                if change.history:
                    # Both the trees and a refit under way have read the rows as they were.
                    members = [self.baseline.without_trees(), *self.blend.members[1:]]
                    self.history, self.blend = change.history, replace(self.blend, members=members)
                    self.schedule = replace(self.schedule, started_at=None)
                if change.wants_refit:
                    self.schedule = self.schedule.brought_forward(self.n_kept)

    def checkpoint(self, rows: Floats, refit: bool) -> Callable[[], None]:
        parts = self.preparation, self.history, self.blend, self.outliers, self.schedule
        size, others = self.history.size, (self._floor, self.exogenous, self.timeline)
        roll_back_trees = self.baseline.checkpoint()

        def roll_back() -> None:
            roll_back_trees()
            self.preparation, self.history, self.blend, self.outliers, self.schedule = parts
            self._floor, self.exogenous, self.timeline = others
            self.history.size, self._refit = size, None

        return roll_back

    # Refitting

    @property
    def refit_due(self) -> bool:
        """A refit starts at a row that has a value, and is not the first of a run of outliers."""
        n, schedule = self.history.size, self.schedule
        if schedule.started_at is not None:
            return True
        if schedule.due_at is None or n < schedule.due_at:
            return False
        began_run = n - 1 in self.outliers.times and n - 2 not in self.outliers.times
        return not began_run and not np.isnan(self.history.rows[n - 1, 0])

    def successor(self, fit: Fit) -> "BlendedState":
        n, start = self.n_kept, self.schedule.started_at
        if start is None or self.schedule.is_urgent(n):
            self.schedule, self._refit, start = replace(self.schedule, started_at=n), None, n
        if self._refit is None:
            # The work must not refer to this state, or the cycle would keep both alive.
            work = fit(self.given_rows()[:start], self.n_forgotten + start, self._floor == 0)
            self._refit = enumerate(_with_horizons(work, self.blend), 1)
        n_due, fresh = self.schedule.stages_due(n, self.options.max_history), None
        while fresh is None:
            n_done, fresh = next(self._refit)
            if fresh is None and n_done >= n_due:
                return self
        fresh.exogenous, fresh.timeline = self.exogenous, self.timeline
        since = self.given_rows(start)
        while len(since):
            batch, since = np.split(since, [fresh.batch_size(since, False, False)])
            fresh.learn(batch, False)
        return fresh

    # Forecasting

    def forecast(
        self, exogenous: Floats, n_paths: int, seed: int, timeline: Timeline | None
    ) -> Outlook:
        if exogenous.shape[1]:
            self.outliers.warn_of_far_inputs(exogenous, self.exogenous)
        blended, baseline = self._ahead(exogenous, timeline), self.baseline
        marginals, history, volatility = blended.in_user_units(), self.history, None
        if baseline.volatility:
            volatility = baseline.volatility_at(history, history.last_known[history.size - 1])
        paths = DeferredPaths(baseline, blended, marginals, volatility, n_paths, seed)
        return Outlook(marginals, paths, Components(blended, self.exogenous))

    def marginals(self, h: int) -> Knots:
        """Those of a `forecast` without X, with its warnings but without its paths and parts."""
        found = self._ahead(np.empty((h, 0)), self.timeline).in_user_units()
        warn_of_drop(self.preparation, self.timeline, self.n_forgotten + self.history.size)
        return found

    def check_forecast(self, forecast: Forecast, history: Floats, exogenous: Floats) -> None:
        warn_of_drop(self.preparation, self.timeline, self.n_forgotten + self.history.size)

    def _ahead(self, X: Floats, timeline: Timeline | None) -> Blended:
        history, known = self.history, self._known_ahead(X, timeline)
        return self.forecaster.ahead(history.size, known, self.baseline.first_step(history, known))

    def in_sample(self) -> Knots | Mixtures:
        if self.n_kept < 2:
            return Mixtures.unknown(1)
        return self.forecaster.one_step(1, self.known_since(1), self.baseline.in_sample())

    # Reading out

    @property
    def n_nodes(self) -> int:
        trees = self.baseline.trees.ensemble.posteriors if self.baseline.trees else []
        return len(self.baseline.smoothers.names) + sum(tree.n_nodes for tree in trees)

    @property
    def periods(self) -> list[float]:
        return self.preparation.periods

    @property
    def outlier_times(self) -> Integers:  # type: ignore[override]
        return self.outliers.times

    def member_weights(self) -> dict[str, float]:
        return summary.member_weights(self.forecaster, 1)

    def effects(self) -> tuple[list[Effect], list[str]]:
        return find_effects(self.forecaster, self.known_since(0), self.exogenous)

    def findings(self) -> list[str]:
        return summary.method(self.forecaster, self.known_since(0))

    def map_tree(self) -> Tree:
        tree = shown_tree.map_tree(self.forecaster, self.known_since(0))
        tree = replace(tree, weight=self.member_weights().get(tree.member, 0.0))
        return replace(tree, legend="\n".join(summary.legend(self.forecaster, tree)))

    def regime_weights(self) -> tuple[Floats, list[Path]]:
        return shown_tree.regime_weights(self.forecaster, self.known_since(0))

    # Saving

    def copy(self, shares_rows: bool = False) -> "BlendedState":
        # Named one by one, since Python is slower to read from an object with a copied `__dict__`.
        twin, baseline = object.__new__(type(self)), self.baseline.copy()
        twin.history, twin._refit = self.history.copy(shares_rows), None
        twin.options, twin.preparation, twin.blend = self.options, self.preparation, self.blend
        twin.outliers, twin.schedule, twin._floor = self.outliers, self.schedule, self._floor
        twin.exogenous, twin.timeline, twin.shocks = self.exogenous, self.timeline, self.shocks
        twin.settings, twin._upcoming = self.settings, self._upcoming
        twin.n_forgotten, twin.n_fitted = self.n_forgotten, self.n_fitted
        if not shares_rows or baseline is not self.baseline:
            twin.blend = blend = shallow_copy(self.blend)
            blend.members, blend.horizons = [baseline, *blend.members[1:]], list(blend.horizons)
        return twin

    def reuse_work_of(self, later: State) -> None:
        """A horizon depends on the fitted rows alone, whenever it is first needed."""
        same_fit = (later.n_forgotten, later.n_fitted) == (self.n_forgotten, self.n_fitted)
        if same_fit and isinstance(later, BlendedState):
            self.blend.horizons[:] = later.blend.horizons

    def before_saving(self) -> None:
        """Fits every horizon, so that a later release cannot change a file's forecasts."""
        if not all(self.blend.horizons):
            self.blend.fit_horizons(self.history)

    def check_loaded(self) -> None:
        """The kernels check shapes and indexes as they read, so this has them read every part."""
        n, history, blend, trees = self.n_kept, self.history, self.blend, self.baseline.trees
        self.outliers.check(n, history.rows.shape[1])
        require(
            blend.periods == self.periods
            and history.seasonal.shape[1:] == (len(self.periods),)
            and history.offsets.shape[1:] == (len(self.preparation.offsets),),
            "its preparation does not match the history",
        )
        require((self.schedule.started_at or 0) <= n, "it is refitting to rows it lacks")
        require(not trees or trees.first + len(trees.ensemble) == n, "its trees lack some rows")
        furthest = blend.ratio ** (len(blend.horizons) - 1)
        require(furthest <= max(n, 2), "a horizon is longer than its history")
        if n > 1:
            self.forecaster.one_step(n - 1, self.known_since(n - 1), None)
        steps = blend.ratio ** np.arange(len(blend.horizons))
        zeros, X = np.zeros(len(steps)), np.zeros((len(steps), history.rows.shape[1] - 1))
        offsets = [zeros] * len(self.preparation.offsets)
        targets = Targets(0 * steps + n - 1, steps, 0 * steps, zeros, X, offsets=offsets)
        blend.quantiles(history, targets, blend.shares(history, steps, zeros))


def _with_horizons(work: Stages, old: Blend) -> Iterator[BlendedState | None]:
    """Yields None after each stage of a fit, and then the new state.

    It also fits the horizons that the old model has needed, or the next forecast would wait.
    """
    fresh = cast(BlendedState, (yield from work))
    for index in range(len(fresh.blend.horizons)):
        yield None
        if any(old.horizons[index : index + 1]):
            fresh.blend.horizon(fresh.history, index)
    yield None
    yield fresh
