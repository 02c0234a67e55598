"""The linear part of the effect: straight lines, curves, lags and categories, fitted jointly."""

from collections.abc import Generator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from softbct._base.codecs import FLOATS, number, record
from softbct._base.typing import Floats, Integers
from softbct._effects.background import Background
from softbct._effects.candidates import Candidates
from softbct._effects.problem import Problem
from softbct._effects.selection import fit_regression
from softbct._effects.terms import TERMS, Shape, Terms
from softbct._ext import effects
from softbct._ext.boosting import Levels, robust_weights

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
    """These three are of the background, as `effects.whiten` takes them."""

    def within(self, columns: Floats) -> Floats:
        """The terms, kept within the range seen."""
        return np.asarray(np.minimum(np.maximum(columns, self.ranges[0]), self.ranges[1]))

    def learn(self, columns: Floats, residuals: Floats, weights: Floats, n_new: int) -> "Linear":
        """Bayes' rule for the last `n_new` rows. Those before them only set the level."""
        both = np.column_stack((columns, residuals))
        white = effects.whiten(both, weights, self.drift, self.persistence)[0][-n_new:]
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
    residuals: Floats
    """The series less the effect, a fixed season and a trend."""
    background: Background


def fit_linear(
    problem: Problem, candidates: Candidates, signals: Floats, trust: Floats | float = 1.0
) -> Generator[None, None, LinearFit]:
    """A first fit chooses the scale, the background and the rows' weights for the second.

    `trust` is each row's weight before its error is seen.
    """
    present, n, terms = problem.present, len(signals), candidates.as_terms()
    period, short = max(problem.periods, default=1), problem.short_period
    most_drift = 1 / (LEVEL_CYCLES * short) ** 2 if short else np.inf
    background = Background(present * np.asarray(trust, float), problem.ticks % period, most_drift)
    columns, values = terms.read(signals), np.column_stack([x.values for x in problem.scales])
    values = background.less_season(np.where(present[:, None], values - values[present][0], 0))
    # The last column is a trend, which is there only so that no input is mistaken for it.
    design = background.less_season(np.column_stack((columns, np.arange(n) / n)))
    costs, groups = np.array([*candidates.costs, 0.0]), np.array([*candidates.groups, -1])
    bends = np.flatnonzero((terms.shapes == Shape.ABOVE) | (terms.shapes == Shape.BELOW))
    support = np.count_nonzero(columns, axis=0) - np.count_nonzero(columns[~present], axis=0)
    costs[bends[support[bends] < max(BEND_ROWS, BEND_SHARE * present.sum())]] = np.inf
    n_rows = max(problem.recency @ present * (1 - period / present.sum()), 1)
    yield

    background = background.fitted_to(values[:, 0])
    white, targets = (background.whiten(x, problem.recency) for x in (design, values))
    kept = fit_regression(white, targets[:, 0], costs, groups, n_rows, background.overlap).kept
    kept = np.union1d(kept, _plain_forms(terms, kept[kept < len(terms.signals)]))
    scale, coefs = _choose_scale(problem, white[:, kept], targets)
    yield

    residuals = values[:, scale] - design[:, kept] @ coefs
    background = background.fitted_to(residuals)
    if problem.robust:
        errors = Levels([background.drift]).residuals(residuals, background.weights)
        background = replace(background, weights=robust_weights(errors, background.weights))
    if not problem.scales[scale].multiplies:
        costs[:-1][terms.shapes == Shape.LOG] = np.inf
    white, targets = (background.whiten(x, problem.recency) for x in (design, values))
    found = fit_regression(white, targets[:, scale], costs, groups, n_rows, background.overlap)
    residuals = values[:, scale] - design[:, found.kept] @ found.mean
    yield

    own = found.kept < len(terms.signals)
    columns = columns.take(found.kept[own], axis=1)
    linear = Linear(
        terms.take(found.kept[own]),
        found.mean[own],
        np.ascontiguousarray(found.covariance[own][:, own]),
        present @ columns / present.sum(),
        np.array([columns[present].min(axis=0), columns[present].max(axis=0)]),
        found.noise,
        background.drift,
        background.taken_out,
    )
    return LinearFit(linear, scale, columns, residuals, background)


def _plain_forms(terms: Terms, kept: Integers) -> Integers:
    """The lines and logs of the signals in use. On another scale they may replace a curve."""
    plain = (terms.shapes == Shape.LINE) | (terms.shapes == Shape.LOG)
    return np.flatnonzero(plain & np.isin(terms.signals, terms.signals[kept]))


def _choose_scale(problem: Problem, design: Floats, targets: Floats) -> tuple[int, Floats]:
    """The likeliest scale, and the coefficients on it. `targets` has a column for each."""
    gram = design.T @ design
    coefs = np.linalg.solve(gram + np.diag(1e-6 * gram.diagonal() + 1e-9), design.T @ targets)
    sizes = np.abs(targets).mean(axis=0) + 1e-300
    errors = np.abs(targets - design @ coefs).mean(axis=0) + 1e-6 * sizes
    present, unexplained = problem.present, min(errors[0] / sizes[0], 1) ** 2
    weights = problem.recency[present] / problem.recency[present].sum()
    per_value = [weights @ each.log_slopes[present] for each in problem.scales] - np.log(errors)
    margins = [unexplained * x.margin + (1 - unexplained) * x.shape_margin for x in problem.scales]
    scale = int(np.argmax(np.sqrt(min(len(weights), JUDGED_ROWS)) * per_value - margins))
    return scale, np.asarray(coefs[:, scale], float)
