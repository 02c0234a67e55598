"""The first member of every blend: exponential smoothers, refined by trees at the first step.

It can forecast any target, so it takes whatever weight the other members leave. It is also the only
member that says how the errors of different steps are related, which the paths need.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from softbct._base.codecs import FLOATS, integer, number, optional, saved_as
from softbct._base.quick import lazy
from softbct._base.typing import Floats
from softbct._ext.smoothing import Column
from softbct._recipe.history import Filter, History
from softbct._recipe.known import Known
from softbct._recipe.members.error_shapes import student_quantiles
from softbct._recipe.members.far_tails import extreme_shocks
from softbct._recipe.members.member import (
    JUDGED_LEVELS,
    NO_FIRST_STEPS,
    FirstSteps,
    Fits,
    Member,
    Targets,
    Trial,
    Tried,
)
from softbct._recipe.members.restraint import error_limit
from softbct._recipe.members.running_volatility import VOLATILITY, RunningVolatility, Volatility
from softbct._recipe.members.smoothers import FORMS, SMOOTHERS, Smoothers, fit_smoothers
from softbct._recipe.members.training import Training
from softbct._recipe.members.trees import GATE_SETS, LEAST_ROWS, TREES, GateSets, Trees, fit_trees
from softbct._recipe.members.volatility import is_seasonless, with_volatility
from softbct._recipe.preparing.links import linked_name
from softbct._recipe.preparing.preparation import Preparation
from softbct._results.knots import SCORES
from softbct._results.mixtures import Mixtures

FEW_CYCLES = 6
"""With fewer cycles, the seasons' own held-out errors are large enough."""
DOF = 3, 7
"""The forecast is a Student-t, whose degrees of freedom are the sample's, within these limits."""
_FIRST = np.zeros(1, np.int64)


@saved_as("smoother weights", weights=FLOATS, calibration=number())
@dataclass(frozen=True, eq=False)
class SmootherWeights:
    """What the baseline learns about one horizon."""

    weights: Floats
    calibration: float
    """The size of the past errors, over the size that the smoothers expected."""


@saved_as(
    "baseline",
    smoothers=SMOOTHERS,
    dof=integer(2, 1000),
    trees=optional(TREES),
    first_step_discount=number(0, 1),
    untried_calibration=number(),
    volatility=optional(VOLATILITY),
    extremes=optional(FLOATS),
    error_limit=optional(number()),
)
@dataclass(frozen=True, eq=False)
class Baseline(Member):
    smoothers: Smoothers
    dof: int
    trees: Trees | None = None
    first_step_discount: float = 1.0
    """The size of the trees' errors over the smoothers', as their log likelihoods imply."""
    untried_calibration: float = 1.0
    """At a horizon with no trial. A past value's season was helped by the cycles after it, so the
    errors to come are larger than those fitted, by about one part in the number of cycles."""
    volatility: Volatility | None = None
    """If there is one, it gives the size of the shocks in place of the smoothers' running means."""
    extremes: Floats | None = None
    """The `extreme_shocks` of a long series."""
    error_limit: float | None = None
    """Past this size of the last few errors, a forecast is `restrained`."""
    _last_mix: tuple[Fits, Floats] | None = field(default=None, init=False, repr=False)

    @property
    def label(self) -> str:
        return "smoothers"

    @property
    def filters(self) -> list[Filter]:
        return [self.smoothers, *filter(None, [self._running])]

    @lazy
    def is_white(self) -> bool:
        """Whether the series has a volatility and next to no memory, as returns do."""
        return bool(self.volatility and self.volatility.is_white)

    @lazy
    def _running(self) -> RunningVolatility | None:
        return RunningVolatility(self.volatility, self.smoothers) if self.volatility else None

    def volatility_at(self, history: History, row: int) -> tuple[Volatility, Floats] | None:
        """With its state after that row."""
        if self._running is None:
            return None
        return self._running.volatility, history.states[self._running][row].copy()

    def _sizes(self, history: History, targets: Targets) -> Floats | None:
        """The size of each forecast's shocks, if a volatility gives it."""
        running = self._running
        if running is None:
            return None
        return running.volatility.sizes(history.states[running][targets.origins], targets.steps)

    def try_horizon(self, history: History, trial: Trial) -> Tried:
        targets = trial.judged_targets
        quantiles, weights, calibration = self.smoothers.bank.try_on(
            history.states[self.smoothers],
            targets.origins,
            targets.steps,
            targets.seasonal,
            trial.outcomes[trial.judged],
            self._sizes(history, targets),
            student_quantiles(self.dof)[JUDGED_LEVELS],
            trial.n_independent,
            trial.least_error,
        )
        discount = self.first_step_discount if trial.steps == 1 else 1.0
        return Tried(quantiles, SmootherWeights(weights, calibration), discount)

    def _horizons(self, fits: Fits) -> list[tuple[Floats, float, Floats]]:
        """For each horizon: the smoothers' weights, the calibration, and its share by forecast."""
        untried = self.smoothers.weights, self.untried_calibration
        found = [
            (fit.weights, fit.calibration, share) if fit else (*untried, share)
            for fit, share in fits
        ]
        if self.is_white and "mean" in self.smoothers.names:
            # Returns have no level to follow: a smoother that had one would carry a crash on.
            mean_alone = np.array([1.0 * (name == "mean") for name in self.smoothers.names])
            return [(mean_alone, calibration, share) for _, calibration, share in found]
        return found

    def mixed(self, fits: Fits) -> tuple[Floats, Floats]:
        """For each forecast, the smoothers' weights and the calibration."""
        rows = self._mix(fits)
        return rows[:, :-1], rows[:, -1]

    def _mix(self, fits: Fits) -> Floats:
        """The blend passes the same list for as long as it is asked for the same steps."""
        last = self._last_mix
        if last is None or last[0] is not fits:
            last = fits, self.smoothers.bank.mix(self._horizons(fits), len(fits[0][1]))
            object.__setattr__(self, "_last_mix", last)
        return last[1]

    def quantiles(self, history: History, targets: Targets, fits: Fits) -> Floats:
        smoothers, running = self.smoothers, self._running
        trees = self.trees.share if self.trees else 0, self.error_limit or np.inf
        states, mixed = history.states[smoothers], self._mix(fits)
        if running and (own := running.volatility).is_white:
            sds = own.unit * own.expected(history.states[running][targets.origins], targets.steps)
            return smoothers.bank.quantiles(states, targets, mixed, own.noise, *trees, sds, True)
        standard, sizes = student_quantiles(self.dof), self._sizes(history, targets)
        return smoothers.bank.quantiles(states, targets, mixed, standard, *trees, sizes)

    def reserved(self, targets: Targets) -> Floats:
        """The share of each forecast that is the baseline's, whatever the trials say."""
        # Of returns there is nothing to forecast but the volatility, which no other member has.
        shares = (np.ones if self.is_white else np.zeros)(len(targets.steps))
        if self.trees:
            shares[targets.first_steps.which] = self.trees.reserved
        return shares

    def weights_within(self, fits: Fits, with_trees: bool) -> list[tuple[str, float]]:
        """How its weight in one forecast is divided among the smoothers and the trees."""
        trees = self.trees if with_trees else None
        weights = self.mixed(fits)[0][0] * (1 - trees.share if trees else 1)
        found = list(zip(self.smoothers.names, weights, strict=True))
        if trees:
            labels = (member.label for member in trees.ensemble.members)
            found += zip(labels, trees.share * trees.ensemble.weights, strict=True)
        return found

    def learn(self, history: History, known: Known, record: bool) -> Mixtures | None:
        """The history's last rows. With `record`, returns the trees' earlier forecasts of them."""
        trees = self.trees
        if trees is None:
            return None
        start, stop = history.size - len(known.X), history.size
        bridges = trees.bridges_gaps
        values = history.adjusted[start:stop] if bridges else history.one_step_targets(start, stop)
        rows = trees.table_rows(values, history.states[self.smoothers], start, known)
        return trees.ensemble.learn(rows, record)

    def first_step(self, history: History, known: Known) -> FirstSteps:
        """The trees' forecast of the first row of `known`, which follows the history."""
        trees, last = self.trees, history.size - 1
        if trees is None or not (trees.bridges_gaps or history.last_known.item(last) == last):
            return NO_FIRST_STEPS
        knots = trees.ensemble.committee.next_knots(trees.first_inputs(known), SCORES)
        return NO_FIRST_STEPS if knots is None else FirstSteps(_FIRST, knots)

    def in_sample(self) -> Mixtures | None:
        return self.trees.ensemble.in_sample() if self.trees else None

    def checkpoint(self) -> Callable[[], None]:
        """A function that undoes whatever has been learned since."""
        return self.trees.ensemble.checkpoint() if self.trees else lambda: None

    def copy(self) -> "Baseline":
        """With trees of its own, since they change as they learn."""
        if not self.trees:
            return self
        return replace(self, trees=replace(self.trees, ensemble=self.trees.ensemble.copy()))

    def without_trees(self) -> "Baseline":
        return replace(self, trees=None)


def fit_baseline(
    training: Training,
    forms: tuple[str, ...] = tuple(FORMS),
    gate_sets: GateSets = GATE_SETS,
    calendar_gates: bool = True,
    volatility: bool = True,
) -> Iterator[None]:
    history = training.history
    smoothers = fit_smoothers(history.adjusted[: history.size], forms)
    history.follow(smoothers)
    yield
    trees, gain, fitted = None, 0.0, None
    if gate_sets and history.size > LEAST_ROWS and not training.is_intermittent:
        seasonless = is_seasonless(history, smoothers)
        # The dates of a series such as daily returns suggest a season, but it has none.
        period = 1 if seasonless and smoothers.share else min(training.candidate_periods, default=1)
        name = series_name(training.preparation, training.known)
        trees, gain = yield from fit_trees(
            training, smoothers, name, period, gate_sets, calendar_gates
        )
        if trees and volatility and seasonless:
            trees, fitted = (yield from with_volatility(trees, history, smoothers)) or (trees, None)
        trees = trees and trees.best_few()
    dof = min(max(smoothers.n_rows - 1, DOF[0]), DOF[1])
    student_quantiles(dof)  # the first call imports scipy, which no forecast should wait for
    per_cycle = min(max(training.preparation.periods, default=0) / history.size, 1 / FEW_CYCLES)
    extremes = None
    if training.is_long and not training.is_intermittent:
        shocks = history.states[smoothers][1 : history.size, smoothers.leader]
        extremes = extreme_shocks(shocks[:, Column.SHOCK])
    discount = math.exp(-gain)
    tails = fitted, extremes, error_limit(history, smoothers)
    training.add(Baseline(smoothers, dof, trees, discount, 1 + per_cycle, *tails), 1.0)


def series_name(preparation: Preparation, known: Known) -> str:
    """What a printed tree calls the adjusted working series."""
    return "adjusted" if preparation.periods or known.X.shape[1] else linked_name(preparation)
