"""Weighs the members at each horizon by their past errors, and averages their quantiles.

The horizons are 1, 3, 9, ... steps, and a step between two of them gets a mix of both. A horizon is
fitted when a forecast first needs it. That fit reads only the rows that the model was fitted to, so
no result depends on when it is made.
"""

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
from softbct._ext.members import give_share, select_members
from softbct._recipe.history import History
from softbct._recipe.members.member import JUDGED_LEVELS, Fits, Member, Targets, Tried
from softbct._recipe.members.training import Training
from softbct._recipe.trials import draw_trial
from softbct._results.knots import LEVELS

RATIO = 3
"""Each horizon has this many times the steps of the one before."""
LEAST_SPANS, SHORT_SPANS = 6, 10
"""The last horizon is at most a sixth of the history, or a tenth of a short one."""
ROUNDS = 8
"""The greedy selection picks this many members, with repeats, so its weights are eighths."""
PRIOR_SAMPLE_SIZE = 5.0
"""Sample size at which the selection and the prior weigh equally."""
UNTIED = 0.8
"""A trial counts for less if a smaller share of its outcomes lie above the lowest one."""
FAILED = 2.0
"""A member whose errors are over this many times the best one's starts to lose its prior weight."""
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
        n, prior = training.history.size, np.array(training.priors) / sum(training.priors)
        blend = cls(training.members, prior, [], RATIO, training.preparation.periods, least_error)
        if training.is_long or training.is_intermittent:
            n_later = int(np.log(max(n / LEAST_SPANS, 1)) / np.log(RATIO))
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

    def shares(self, history: History, steps: Integers, reserved: Floats) -> Shares:
        """`reserved` is the share of each forecast that goes to the baseline before any other."""
        key, last = steps.tobytes() + reserved.tobytes(), self._last_shares
        if last is None or last[0] != key:  # a stream asks for the same steps again and again
            last = self._last_shares = key, self._share_out(history, steps, reserved)
        return last[1]

    def _share_out(self, history: History, steps: Integers, reserved: Floats) -> Shares:
        last = len(self.horizons) - 1
        places = np.minimum((np.log(steps) / np.log(self.ratio)).round(9), last)
        used = [
            (self.horizon(history, index), np.maximum(1 - np.abs(places - index), 0))
            for index in range(int(places.min()), int(np.ceil(places.max())) + 1)
        ]
        weights = np.zeros((len(self.members), len(steps)))
        fits: list[Fits] = [[(horizon.fits[0], mix) for horizon, mix in used]]
        for m, member in enumerate(self.members[1:], 1):
            own = [(each.fits[m], each.weights[m] * mix) for each, mix in used if each.weights[m]]
            total = sum((share for _, share in own), np.zeros(len(steps)))
            weights[m] = total * member.trust(steps, self.ratio ** (last + 0.5)) * (1 - reserved)
            weights[0] += weights[m]
            total = np.where(weights[m] > 0, total, np.inf)
            fits.append([(fit, share / total) for fit, share in own] if weights[m].any() else [])
        weights[0] = 1 - weights[0]
        return Shares(weights, fits)

    def quantiles(self, history: History, targets: Targets, shares: Shares) -> Floats:
        """The blended quantiles of the working series."""
        baseline = self.members[0].quantiles(history, targets, shares.fits[0])
        blended = baseline.copy()
        for m in range(1, len(self.members)):
            if fits := shares.fits[m]:
                own = self.members[m].quantiles(history, targets, fits)
                give_share(blended, baseline, own, shares.weights[m])
        return blended

    def _untried(self) -> Horizon:
        usable = [not member.needs_fit for member in self.members]
        return Horizon(self.prior * usable, [None] * len(self.members))

    def _fit(self, history: History, steps: int) -> Horizon:
        wanted = [member.sample_wanted(history.n_fitted) for member in self.members]
        first, count = map(max, zip(*wanted, strict=True))
        trial = draw_trial(history, self.periods, steps, first, count, self.least_error)
        if trial.n_independent < 2:
            return self._untried()
        results = [member.try_horizon(history, trial) for member in self.members]
        fits = [each and each.fit for each in results]
        if len(results) == 1:
            return Horizon(self.prior, fits)
        assert results[0], "the baseline forecasts every target"
        baseline, outcomes = results[0].quantiles, trial.outcomes[trial.judged, None]
        errors = np.array(
            [
                (outcomes - np.where(np.isnan(quantiles), baseline, quantiles)) * discount
                for quantiles, _, discount in (each or Tried(baseline) for each in results)
            ]
        )
        # Sporadic sales tell two members apart only where one expects a sale and one comes.
        informative = min(np.mean(outcomes > outcomes.min()) / UNTIED, 1) ** 2
        sample = trial.n_independent * informative, self.least_error
        if self.members[-1].is_outsider:
            own = weigh(errors[:-1], self.prior[:-1], *sample)
            optimism = np.exp(OWN_PARAMETERS / history.n_fitted)
            blended = optimism * np.tensordot(own, errors[:-1], 1)
            share = outsiders_share(blended, errors[-1], self.prior[-1], *sample)
            weights = _with_share(own, share)
        else:
            weights = weigh(errors, self.prior, *sample)
        return Horizon(weights * [each is not None for each in results], fits)


def weigh(errors: Floats, prior: Floats, n_independent: float, least_error: float) -> Floats:
    """The members' weights, from their errors as (member, forecast, level of `JUDGED_LEVELS`).

    They are those of a greedy selection by pinball loss, shrunk toward the prior.
    """
    losses = np.abs(errors[:, :, errors.shape[2] // 2]).mean(axis=1) + least_error
    prior = prior * np.minimum(FAILED * losses.min() / losses, 1) ** np.sqrt(n_independent) + 1e-300
    selected = select_members(errors, LEVELS[JUDGED_LEVELS].copy(), ROUNDS)
    evidence = n_independent / (n_independent + PRIOR_SAMPLE_SIZE)
    return np.asarray(evidence * selected + (1 - evidence) * prior / prior.sum())


def outsiders_share(
    own: Floats, outsider: Floats, prior: float, n_independent: float, least_error: float
) -> float:
    """Its prior odds, times a power of the ratio of the pinball losses.

    `own` are the errors of the series' own blend, and both are as (forecast, level). A selection
    would pass the outsider over, since the own members have been fitted to these very values.
    """
    levels = LEVELS[JUDGED_LEVELS]
    loss, other = ((each * (levels - (each < 0))).mean() + least_error for each in (own, outsider))
    log_odds = np.log(prior / (1 - prior))
    log_odds += OUTSIDER_SHARPNESS * np.sqrt(n_independent) * np.log(loss / other)
    return min(float(np.exp(-np.logaddexp(0, -log_odds))), MOST_FOR_OUTSIDER)


def _with_share(own: Floats, share: float) -> Floats:
    return np.append(own / own.sum() * (1 - share), share)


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
