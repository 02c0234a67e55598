"""Weighs the members at each horizon by their past errors, and averages their quantiles.

The horizons are 1, 4, 16, ... steps, and a step between two of them gets a mix of both. A horizon
is fitted when a forecast first needs it. That fit reads only the rows that the model was fitted to,
so no result depends on when it is made.
"""

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from softbct._base.codecs import (
    FLOATS,
    PERIOD,
    any_saved,
    integer,
    list_of,
    number,
    optional,
    record,
    require,
)
from softbct._base.typing import Floats, Integers
from softbct._ext import members as kernels
from softbct._recipe.history import History
from softbct._recipe.members.member import JUDGED_LEVELS, Fits, Member, Targets, Tried
from softbct._recipe.members.training import Training
from softbct._recipe.trials import draw_trial
from softbct._results.knots import LEVELS

JUDGED, WHOLE = LEVELS[JUDGED_LEVELS], np.ones(1)
BLOCK = 1024
"""Forecasts are blended so many at a time, so that the members' quantiles stay in the cache."""
RATIO = 4
"""Each horizon has this many times the steps of the one before."""
LEAST_SPANS, SHORT_SPANS = 6, 10
"""The last horizon is at most a sixth of the history, or a tenth of a short one."""
UNTIED = 0.8
"""A trial counts for less if a smaller share of its outcomes lie above the lowest one."""
OWN_PARAMETERS = 5
"""About how many a series' own blend fits. Akaike's correction raises its past errors for them."""
OUTSIDER_SHARPNESS, MOST_FOR_OUTSIDER = 1.0, 0.7
"""An outsider's odds move by the ratio of losses, to the power of this times the root of the sample
size. It never has it all, since an average of two good forecasts beats either."""


@dataclass(frozen=True, eq=False)
class Horizon:
    weights: Floats
    """The weights of the members. The first one's is not read: it gets what the others leave."""
    fits: list[Any]
    """Each member's `Tried.fit`, or None."""


class Shares(NamedTuple):
    """How some forecasts are shared out."""

    weights: Floats
    """A row for each member, and a column for each forecast."""
    fits: list[Fits]
    """For each member, the horizons that it is to mix; empty if it has no weight."""

    def take(self, rows: slice) -> "Shares":
        fits = [[(fit, share[rows]) for fit, share in each] for each in self.fits]
        return Shares(self.weights[:, rows].copy(), fits)


@dataclass(eq=False)
class Blend:
    members: list[Member]
    """The first is the baseline, which can forecast any target."""
    prior: Floats
    """Their weights at a horizon that the past says nothing about."""
    horizons: list[Horizon | None]
    """None for one that no forecast has needed yet."""
    ratio: int
    periods: list[float]
    """The periods of the history's seasons."""
    least_error: float
    _last_shares: tuple[bytes, Shares] | None = field(default=None, init=False)

    @classmethod
    def of(cls, training: Training, least_error: float, by_horizon: bool) -> "Blend":
        n, total = training.history.size, sum(training.priors)
        prior = np.array([each / total for each in training.priors])
        blend = cls(training.members, prior, [], RATIO, training.preparation.periods, least_error)
        if training.is_long or training.is_intermittent:
            n_later = int(math.log(max(n / LEAST_SPANS, 1)) / math.log(RATIO))
            blend.horizons = [None] * (1 + n_later * by_horizon)
        else:
            # A short series' few errors cannot improve on the fit at the first step.
            first = blend._untried()
            if blend.members[-1].is_outsider:
                share = blend._fit(training.history, 1).weights[-1]
                first = Horizon(_with_share(first.weights[:-1], share), first.fits)
            blend.horizons = [first, *[None] * by_horizon]
            blend.ratio = max(n // SHORT_SPANS, 2)
        return blend

    def horizon(self, history: History, index: int) -> Horizon:
        found = self.horizons[index] = self.horizons[index] or self._fit(history, self.ratio**index)
        return found

    def fit_horizons(self, history: History, steps: float = math.inf) -> None:
        """Those that forecasts of up to so many steps will need."""
        for index in range(len(self.horizons)):
            if self.ratio ** (index - 1) < steps:
                self.horizon(history, index)

    def shares(self, history: History, steps: Integers, reserved: Floats) -> Shares:
        """`reserved` is the share of each forecast that goes to the baseline before any other."""
        key, last = steps.tobytes() + reserved.tobytes(), self._last_shares
        if last is None or last[0] != key:  # a stream asks for the same steps again and again
            last = self._last_shares = key, self._share_out(history, steps, reserved)
        return last[1]

    def _share_out(self, history: History, steps: Integers, reserved: Floats) -> Shares:
        last = len(self.horizons) - 1
        places, low, high = kernels.horizon_places(steps, self.ratio, last)
        used = [self.horizon(history, index) for index in range(int(low), math.ceil(high) + 1)]
        kept = np.empty((len(self.members), len(steps)))
        for m, member in enumerate(self.members):
            kept[m] = member.trust(steps, self.ratio ** (last + 0.5))
        by_horizon = np.array([each.weights for each in used])
        weights, shares, has_weight = kernels.share_out(
            places, int(low), by_horizon, kept, reserved
        )
        fits = [
            [
                (each.fits[m], shares[m, h])
                for h, each in enumerate(used)
                if each.weights[m] or not m
            ]
            if has_weight[m]
            else []
            for m in range(len(self.members))
        ]
        return Shares(weights, fits)

    def quantiles(self, history: History, targets: Targets, shares: Shares) -> Floats:
        """The blended quantiles of the working series."""
        blended = self.members[0].quantiles(history, targets, shares.fits[0])
        if len(blended) <= BLOCK:
            return self._with_others(blended, history, targets, shares)
        for start in range(0, len(blended), BLOCK):
            rows = slice(start, start + BLOCK)
            own = targets.take(rows), shares.take(rows)
            blended[rows] = self._with_others(blended[rows], history, *own)
        return blended

    def _with_others(
        self, baseline: Floats, history: History, targets: Targets, shares: Shares
    ) -> Floats:
        found: list[Floats | None] = [baseline]
        weights, fits = shares
        for m in range(1, len(fits)):
            found.append(self.members[m].quantiles(history, targets, fits[m]) if fits[m] else None)
        return kernels.average_quantiles(found, weights)

    def _untried(self) -> Horizon:
        usable = [not member.needs_fit for member in self.members]
        return Horizon(self.prior * usable, [None] * len(self.members))

    def _fit(self, history: History, steps: int) -> Horizon:
        wanted = [member.sample_wanted(history.n_fitted, steps) for member in self.members]
        first, count = map(max, zip(*wanted, strict=True))
        trial = draw_trial(history, self.periods, steps, first, count, self.least_error)
        if trial.n_independent < 2:
            return self._untried()
        results = [member.try_horizon(history, trial) for member in self.members]
        fits = [each and each.fit for each in results]
        if len(results) == 1:
            return Horizon(self.prior, fits)
        assert results[0], "the baseline forecasts every target"
        outcomes, tried = (
            trial.outcomes[trial.judged],
            [each or Tried(results[0].quantiles) for each in results],
        )
        quantiles, _, discounts = map(list, zip(*tried, strict=True))
        errors = kernels.trial_errors(outcomes, quantiles, discounts)
        # Sporadic sales tell two members apart only where one expects a sale and one comes.
        untied = np.count_nonzero(outcomes > outcomes[outcomes.argmin()]) / len(outcomes)
        sample = trial.n_independent * min(untied / UNTIED, 1) ** 2, self.least_error
        if self.members[-1].is_outsider:
            own = kernels.weigh(errors[:-1], JUDGED, self.prior[:-1], *sample)
            optimism = math.exp(OWN_PARAMETERS / history.n_fitted)
            share = outsiders_share(errors, optimism * own, self.prior[-1], *sample)
            weights = _with_share(own, share)
        else:
            weights = kernels.weigh(errors, JUDGED, self.prior, *sample)
        return Horizon(weights * [each is not None for each in results], fits)


def outsiders_share(
    errors: Floats, own: Floats, prior: float, n_independent: float, least_error: float
) -> float:
    """Its prior odds, times a power of the ratio of the pinball losses.

    Its errors are the last, and the series' own blend has the weights `own` on the others. A
    selection would pass the outsider over, since those have been fitted to these very values.
    """
    loss = kernels.pinball_loss(errors[:-1], JUDGED, own) + least_error
    other = kernels.pinball_loss(errors[-1:], JUDGED, WHOLE) + least_error
    log_odds = math.log(prior / (1 - prior))
    log_odds += OUTSIDER_SHARPNESS * math.sqrt(n_independent) * math.log(loss / other)
    return min(1 / (1 + math.exp(min(-log_odds, 700))), MOST_FOR_OUTSIDER)


def _with_share(own: Floats, share: float) -> Floats:
    weights = own.tolist()
    scale = (1 - share) / sum(weights)
    return np.array([*(each * scale for each in weights), share])


def _check(blend: Blend) -> None:
    counts = {len(part) for each in blend.horizons if each for part in (each.weights, each.fits)}
    require(
        counts | {len(blend.prior)} == {len(blend.members)} != {0}, "each member needs a weight"
    )


BLEND = record(
    Blend,
    _check,
    members=list_of(any_saved(Member)),
    prior=FLOATS,
    horizons=list_of(
        optional(record(Horizon, weights=FLOATS, fits=list_of(optional(any_saved()))))
    ),
    ratio=integer(2),
    periods=list_of(PERIOD),
    least_error=number(),
)
