"""Forecasts in the user's units: the members' blend, mapped back through the preparation."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from softbct._base.typing import Floats, Integers
from softbct._ext.kernels import mixture_knots
from softbct._recipe.blending import Blend, Shares
from softbct._recipe.history import History
from softbct._recipe.known import Known
from softbct._recipe.members.baseline import Baseline
from softbct._recipe.members.far_tails import reach_extremes
from softbct._recipe.members.member import NO_FIRST_STEPS, FirstSteps, Targets
from softbct._recipe.members.restraint import restrained
from softbct._recipe.preparing.preparation import Preparation
from softbct._recipe.preparing.step import Context
from softbct._results.knots import MOST_SHARED, SCORES, Knots
from softbct._results.mixtures import Mixtures

ALL = slice(None)


@lru_cache(16)
def _first_few(h: int) -> Integers:
    """The steps from 1 to h. They are shared, and so read-only."""
    steps = np.arange(1, h + 1)
    steps.setflags(write=False)
    return steps


class Blended(NamedTuple):
    """Some forecasts of the working series, with all that it takes to map them back."""

    quantiles: Floats
    shares: Shares
    preparation: Preparation
    effects: list[Floats]
    context: Context

    def in_user_units(self) -> Knots:
        return self.preparation.inverse(self.quantiles, self.effects, self.context)


class Forecaster(NamedTuple):
    """The model at one moment. It stays valid while the model learns, since no part of it changes.

    The one exception is the baseline's trees, so their forecasts are passed in.
    """

    preparation: Preparation
    history: History
    blend: Blend
    baseline: Baseline

    def ahead(self, n_rows: int, known: Known, first_steps: FirstSteps) -> Blended:
        """The forecasts of the rows that follow the history's first `n_rows`."""
        history, h = self.history, len(known.X)
        origin = history.last_known.item(n_rows - 1)
        ahead = _first_few(h) if h <= MOST_SHARED else np.arange(1, h + 1)
        steps = ahead if origin == n_rows - 1 else ahead + (n_rows - 1 - origin)
        origins = np.empty(h, np.int64)
        origins.fill(origin)
        last = sum(history.offsets[origin].tolist(), history.working.item(origin))
        context = Context(steps, ahead, last, history.rows.item(origin, 0), known, ALL)
        return self._blend(origins, context, self.preparation.effects(known), first_steps)

    def rolling(self, start: int, h: int, known: Known, mixtures: Mixtures | None) -> Knots:
        """Rolling h-step forecasts, one from each origin, of the rows from `start` on.

        The history already holds the first target of each, and `mixtures` are of those.
        """
        firsts = np.arange(len(known.X) - h + 1)
        rows = (firsts[:, None] + np.arange(h)).ravel()
        latest = (start + firsts - 1).repeat(h)
        steps = start + rows - self.history.last_known[latest]
        which, quantiles = self._first_steps(mixtures, steps[::h])
        effects = [each[rows] for each in self.preparation.effects(known)]
        first_steps = FirstSteps(h * which, quantiles)
        return self._blend(
            *self._origins(latest, steps, known, rows), effects, first_steps
        ).in_user_units()

    def one_step(self, start: int, known: Known, mixtures: Mixtures | None) -> Knots:
        """The forecasts of rows of the history from `start` on, each from the rows before it."""
        times = np.arange(start, start + len(known.X))
        steps = times - self.history.last_known[times - 1]
        effects = self.preparation.past_effects(self.history, start, known)
        first_steps = self._first_steps(mixtures, steps)
        return self._blend(
            *self._origins(times - 1, steps, known, ALL), effects, first_steps
        ).in_user_units()

    def _origins(
        self, latest: Integers, steps: Integers, known: Known, rows: Integers | slice
    ) -> tuple[Integers, Context]:
        """`latest` is the last row that each forecast knows, and `steps` count from its origin."""
        history = self.history
        origins = history.last_known[latest]
        last = history.working[origins]
        for offsets in history.offsets.T:
            last += offsets[origins]
        ahead = steps + origins - latest
        return origins, Context(steps, ahead, last, history.rows[origins, 0], known, rows)

    def _blend(
        self, origins: Integers, context: Context, effects: list[Floats], first_steps: FirstSteps
    ) -> Blended:
        preparation, history, blend, baseline = self
        steps, _, _, _, (clock, X, _), rows = context
        ticks, X = (clock.ticks, X) if rows is ALL else (clock.ticks[rows], X[rows])
        added = [effects[i] for i in preparation.offsets]
        targets = Targets(
            origins, steps, ticks, preparation.seasonal(effects), X, first_steps, added
        )
        shares = blend.shares(history, steps, baseline.reserved(targets))
        quantiles = blend.quantiles(history, targets, shares)
        if limit := baseline.error_limit:
            quantiles = restrained(quantiles, history, targets, baseline.smoothers, limit)
        quantiles = reach_extremes(quantiles, baseline.extremes)
        return Blended(quantiles, shares, preparation, effects, context)

    def _first_steps(self, mixtures: Mixtures | None, steps: Integers) -> FirstSteps:
        """The trees' forecasts that count. `mixtures` may cover only the last of the `steps`."""
        if mixtures is None or not self.baseline.trees:
            return NO_FIRST_STEPS
        quantiles = mixture_knots(mixtures.components, mixtures.ends, SCORES)[-len(steps) :]
        first = len(steps) - len(quantiles)
        valid = ~np.isnan(quantiles[:, 0])
        if not self.baseline.trees.bridges_gaps:
            valid &= steps[first:] == 1
        made = valid.nonzero()[0]
        return FirstSteps(first + made, quantiles.take(made, 0))
