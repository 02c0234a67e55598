"""The scale on which the noise is even: the series itself, or its root, log or log odds."""

import math
from dataclasses import dataclass

import numpy as np

from softbct._base.codecs import REAL, choice, integer, number, record, saved_as
from softbct._base.typing import Floats
from softbct._ext import preparing
from softbct._ext.preparing import Direction
from softbct._recipe.clock import Clock
from softbct._recipe.preparing.draft import Draft
from softbct._recipe.preparing.preparation import Preparation
from softbct._recipe.preparing.step import Context, Step
from softbct._recipe.preparing.tally import Tally
from softbct._results.knots import Knots

IDENTITY_MARGIN, FALLEN_MARGIN, STEADY_MARGIN, GROWN_MARGIN = 0.5, -0.1, 0.7, 3.0
"""How far a link must beat the square root, in log likelihood over the root of the sample size.

The root is the default because it is never far wrong. The log's margin depends on the trend: a
falling series dies away under the log where the root would hit zero, but a growing one overshoots,
unless its growth has been steady.
"""
FALLEN, GROWN = 0.5, 1.1
"""A series has fallen or grown if its last quarter's mean is this multiple of its whole mean."""
NARROW = 1.2
"""If the largest value is under this many times the smallest, all links give the same forecast."""
FEW_UNITS = 3
"""A series that is mostly zero and otherwise about this many units or fewer has no link. An average
of roots would bias its mean, and its noise has no size to even out."""
STEADY_ROWS, STEADY_PARTS, STEADY_FACTOR = 36, 6, 4.0
"""Growth is steady only if it rests on that many values, and has multiplied them by that factor.
Its rate is measured between that many parts of the series."""
SLOWEST, SLOWEST_LATELY = 0.8, 0.9
"""The shares of the mean rate that each part of steady growth must keep, and that the last must."""


@dataclass(frozen=True)
class Link:
    kind: str = "identity"
    """Or "sqrt", "log" or "logit", of the distance above the bound `low`."""
    low: float = 0.0
    span: float = 1.0
    """From `low` to the upper bound, for the log odds."""
    least: float = 0.0
    """A value closer than this to a bound counts as this close, so that its log is finite."""

    def forward(self, y: Floats) -> Floats:
        return y if self.kind == "identity" else preparing.apply_link(self, y, Direction.FORWARD)

    def inverse(self, z: Floats) -> Floats:
        return z if self.kind == "identity" else preparing.apply_link(self, z, Direction.INVERSE)

    def log_slope(self, y: Floats) -> Floats:
        """The log of the link's derivative, which makes likelihoods on two scales comparable."""
        return preparing.apply_link(self, y, Direction.LOG_SLOPE)

    def name(self, series: str) -> str:
        shifted = f"{series} - {self.low:g}" if self.low else series
        return series if self.kind == "identity" else f"{self.kind}({shifted})"


IDENTITY = Link()


@saved_as(
    "link",
    link=record(Link, kind=choice("sqrt", "log", "logit"), low=REAL, span=number(), least=number()),
    top=REAL,
    span=number(),
    n_rows=integer(1),
    growth=number(),
)
@dataclass(frozen=True)
class Linked(Step):
    """Applies a link, and keeps its inverse from making a forecast explode.

    The inverse of a root or a log turns a straight line into growth that speeds up. So past the
    largest value seen, a forecast is compressed to grow hardly faster than a line. Only growth that
    has been steady for long raises that ceiling, and for a limited time.
    """

    link: Link
    top: float
    span: float
    """The largest value and the range of the `n_rows` fitted."""
    n_rows: int
    growth: float
    """The log of the factor per step, if growth has been steady; otherwise 0."""

    def forward(self, values: Floats, effect: Floats) -> Floats:
        return self.link.forward(values)

    def forward_one(self, value: float, effect: float) -> float:
        return preparing.link_one(self.link, value)

    def inverse(self, forecast: Knots, effect: Floats, context: Context) -> Knots:
        values = preparing.limited_inverse(self, forecast.values, context.last, context.steps)
        return forecast.with_values(values)

    def findings(self, clock: Clock) -> list[str]:
        return [f"Scale: {self.link.name('y')}, on which the noise is even"]


def linked_name(preparation: Preparation) -> str:
    """Such as "sqrt(y)"."""
    return next((step.link.name("y") for step in preparation.of_kind(Linked)), "y")


def fit_link(draft: Draft) -> None:
    if not draft.has_link:
        period = min(draft.whole_periods, default=1)
        add_link(draft, choose_link(draft.values, draft.low, draft.high, period))


def add_link(draft: Draft, link: Link) -> None:
    draft.has_link, tally = True, draft.tally
    if link.kind != "identity":
        growth = steady_growth(draft.values - link.low) if link.kind == "log" else 0.0
        draft.add(Linked(link, tally.most, tally.most - tally.least, len(draft.values), growth))


def steady_growth(y: Floats) -> float:
    """The log of the factor per step, if positive `y` has grown at one rate throughout; else 0."""
    tally = Tally.of(y)
    if tally.size < STEADY_ROWS or tally.last < STEADY_FACTOR * tally.first:
        return 0.0
    times = np.flatnonzero(~np.isnan(y))
    parts = times[len(times) % STEADY_PARTS :].reshape(STEADY_PARTS, -1)
    rates = np.diff(np.log(y[parts]).mean(axis=1)) / np.diff(parts.mean(axis=1))
    rate = float(rates.mean())
    return rate if rates.min() > SLOWEST * rate > 0 and rates[-1] > SLOWEST_LATELY * rate else 0.0


def candidate_links(y: Floats, low: float, high: float) -> dict[Link, float]:
    """The links that the values allow, the default first, each with the margin it must win by."""
    if not math.isfinite(low):
        return {IDENTITY: 0.0}
    above, span = y - low if low else y, high - low
    tally = Tally.of(above)
    n, least, most, n_inside = tally.size, tally.least, tally.most, tally.size - tally.n_zeros
    if n < 8 or least < 0 or least == most or (most < NARROW * least and span - most > most):
        return {IDENTITY: 0.0}
    if 2 * n_inside < n and tally.is_whole and preparing.median_above(above, 0) <= FEW_UNITS:
        return {IDENTITY: 0.0}
    root = Link("sqrt", low, least=least / 4 if least else tally.total / n_inside / 20)
    margins = {root: 0.0, IDENTITY: IDENTITY_MARGIN}
    if least > 0:
        lately = Tally.of((above if n == len(y) else above[~np.isnan(above)])[-n // 4 :])
        trend = lately.total / lately.size / (tally.total / n)
        margin = (
            FALLEN_MARGIN if trend < FALLEN else GROWN_MARGIN if trend > GROWN else STEADY_MARGIN
        )
        margins[Link("log", low, least=least / 4)] = 0.0 if steady_growth(above) else margin
        if most < span < math.inf:
            margins[Link("logit", low, span, min(least, span - most) / 4)] = 0.0
    return margins


def choose_link(y: Floats, low: float, high: float, period: int) -> Link:
    """By the likelihood of a small seasonal autoregression on each scale."""
    if len(margins := candidate_links(y, low, high)) == 1:
        return IDENTITY
    lags = [0, 1, period, period + 1] if 1 < period < Tally.of(y).size / 3 else [0, 1]
    if not (scores := preparing.link_scores(y, margins, lags)):
        return IDENTITY
    beyond = [score - margin for score, margin in zip(scores, margins.values(), strict=True)]
    return list(margins)[beyond.index(max(beyond))]
