"""The linear part of the effect: straight lines, curves, lags and categories, fitted jointly."""

import math
from collections.abc import Generator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from softbct._base.codecs import FLOATS, number, record
from softbct._base.typing import Floats
from softbct._effects.background import Background, as_design
from softbct._effects.candidates import Candidates
from softbct._effects.problem import Problem
from softbct._effects.terms import TERMS, Terms
from softbct._ext.boosting import Levels, robust_weights
from softbct._ext.effects import Design, Selection, Shape, TermsKernel, summarise

LEVEL_CYCLES = 2
"""The level takes at least this many cycles to move, or it would absorb the slow effects."""
BEND_ROWS, BEND_SHARE = 15, 0.04
"""A curve may bend only where so many rows, and this share of them, lie past the bend."""
JUDGED_ROWS = 2000
"""The evidence for a scale counts no more rows than this, so that its margin keeps a say."""


@dataclass(frozen=True, eq=False)
class Linear:
    """The regression's posterior."""

    terms: Terms
    mean: Floats
    covariance: Floats
    centers: Floats
    """Each term's mean in the fit, at which the level makes up for any error in its coefficient."""
    ranges: Floats
    """Each term's lowest and highest value in the fit, as two rows."""
    noise: float
    drift: float
    persistence: float
    """These three are of the background, as `Design.whitened` takes them."""

    def within(self, columns: Floats) -> Floats:
        """The terms, kept within the range seen."""
        return np.asarray(np.minimum(np.maximum(columns, self.ranges[0]), self.ranges[1]))

    def learn(self, columns: Floats, residuals: Floats, weights: Floats, n_new: int) -> "Linear":
        """Bayes' rule for the last `n_new` rows. Those before them only set the level."""
        both = as_design(columns, residuals[:, None])
        white = both.whitened(weights, self.drift, self.persistence).take(range(both.width))[
            -n_new:
        ]
        design, errors = white[:, :-1], white[:, -1]
        information = self.covariance @ (design.T @ design) / self.noise
        covariance = np.linalg.solve(np.eye(len(self.mean)) + information, self.covariance)
        mean = self.mean + covariance @ (errors @ design) / self.noise
        return replace(self, mean=mean, covariance=(covariance + covariance.T) / 2)


LINEAR = record(
    Linear,
    terms=TERMS,
    mean=FLOATS,
    covariance=FLOATS,
    centers=FLOATS,
    ranges=FLOATS,
    noise=number(),
    drift=number(),
    persistence=number(0, 0.99),
)


class LinearFit(NamedTuple):
    linear: Linear
    scale: int
    """Which of the problem's scales it is on."""
    columns: Floats
    """The values of its terms, in the rows fitted."""
    variances: Floats
    """Theirs, in the rows that have a value."""
    residuals: Floats
    """The series less the effect, a fixed season and a trend."""
    background: Background


def fit_linear(
    problem: Problem, candidates: Candidates, signals: Floats, trust: Floats | float = 1.0
) -> Generator[None, None, LinearFit]:
    """A first fit chooses the scale, the background and the rows' weights for the second.

    `trust` is each row's weight before its error is seen.
    """
    present, recency, n = problem.present, problem.recency, len(signals)
    terms, costs, groups = candidates.as_terms()
    period, short = max(problem.periods, default=1), problem.short_period
    most_drift = 1 / (LEVEL_CYCLES * short) ** 2 if short else np.inf
    background = Background(np.where(present, trust, 0.0), problem.ticks % period, most_drift)
    # After the terms come a trend, so that no input is mistaken for it, and the series' scales.
    trend, design = len(terms.signals), Design(n, len(costs) + len(problem.scales))
    targets = list(range(trend + 1, trend + 1 + len(problem.scales)))
    support = design.add_terms(TermsKernel(terms, signals), present)
    costs[:-1][support < max(BEND_ROWS, BEND_SHARE * problem.n_present)] = np.inf
    values = np.array([each.values for each in problem.scales])
    design.add(np.arange(n)[:, None] / n)
    design.add(np.where(present, values - values[:, present.argmax(), None], 0).T)
    design.remove_season(background.weights, background.phases)
    n_rows = max(float(recency @ present) * (1 - period / problem.n_present), 1)

    def less(target: int, kept: list[int], coefs: Floats) -> Floats:
        both = design.take([target, *kept])
        return both[:, 0] - both[:, 1:] @ coefs

    background = background.fitted_to(design.take(targets[:1])[:, 0])
    white = background.whiten(design, recency)
    kept = Selection(white, targets[0], costs, groups, n_rows, background.overlap).kept()
    kept = _with_plain_forms(terms, kept)
    scale, coefs = _choose_scale(problem, white.take(kept), white.take(targets))
    yield

    residuals = less(targets[scale], kept, coefs)
    background = background.fitted_to(residuals)
    if problem.robust:
        errors = Levels([background.drift]).residuals(residuals, background.weights)
        background = background._replace(weights=robust_weights(errors, background.weights))
    if not problem.scales[scale].multiplies:
        costs[:-1][terms.shapes == int(Shape.LOG)] = np.inf
    white = background.whiten(design, recency)
    found = Selection(white, targets[scale], costs, groups, n_rows, background.overlap)
    kept, (mean, covariance, noise) = found.kept(), found.posterior()
    residuals = less(targets[scale], kept, mean)

    chosen = np.array(kept, np.int64)
    (own,) = (chosen != trend).nonzero()
    terms = terms.take(chosen[own])
    columns = terms.read(signals)
    summary = summarise(columns, present)
    linear = Linear(
        terms,
        mean[own],
        covariance.take(own, 0).take(own, 1),
        summary[2],
        summary[:2],
        noise,
        background.drift,
        background.taken_out,
    )
    return LinearFit(linear, scale, columns, summary[3], residuals, background)


def _with_plain_forms(terms: Terms, kept: list[int]) -> list[int]:
    """With the lines and logs of the signals in use. On another scale they may replace a curve."""
    signals, plain = terms.signals.tolist(), (int(Shape.LINE), int(Shape.LOG))
    used = {signals[j] for j in kept if j < len(signals)}
    each = enumerate(zip(signals, terms.shapes.tolist(), strict=True))
    return sorted({*kept, *(j for j, (signal, shape) in each if signal in used and shape in plain)})


def _choose_scale(problem: Problem, design: Floats, targets: Floats) -> tuple[int, Floats]:
    """The likeliest scale, and the coefficients on it. `targets` has a column for each."""
    gram = design.T @ design
    gram.flat[:: len(gram) + 1] = (1 + 1e-6) * gram.diagonal() + 1e-9
    coefs = np.linalg.solve(gram, design.T @ targets).T
    if len(coefs) == 1:
        return 0, coefs[0]
    sizes = np.abs(targets.T).sum(axis=1) + 1e-300
    errors = np.abs(targets.T - coefs @ design.T).sum(axis=1) + 1e-6 * sizes
    present, unexplained = problem.present, min(errors[0] / sizes[0], 1) ** 2
    weights, root = problem.recency[present], math.sqrt(min(problem.n_present, JUDGED_ROWS))
    weights /= weights.sum()
    scores = [
        root * (weights @ each.log_slopes[present] - math.log(error))
        - (unexplained * each.margin + (1 - unexplained) * each.shape_margin)
        for each, error in zip(problem.scales, errors.tolist(), strict=True)
    ]
    scale = scores.index(max(scores))
    return scale, coefs[scale]
