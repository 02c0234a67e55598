"""Distributions of counts: those of `knots.py`, rounded to the nearest whole number."""

import numpy as np

from softbct._base.typing import Floats
from softbct._ext.horizons import integrate_counts, read_lines
from softbct._results.knots import LOG_STRAY, SCORES, SPACING, Knots

FURTHEST = 0.75
"""The most that normal scores are moved to keep a mean."""
TINY = 1e-4
"""A mean that is smaller than this need not be kept."""


class Counts(Knots):
    """The count k has the chance that the knots give to k - 1/2 to k + 1/2. Bounds are whole."""

    @classmethod
    def keeping_mean(cls, knots: Knots) -> "Counts":
        """Rounds the knots, after moving their normal scores so that the mean stays as it was.

        Rounding alone would turn a steady 0.4 sales a day into none. The log of the mean's distance
        from the lower bound is nearly linear in the move, so two steps of the secant method do.
        """
        values, lows, highs = knots.values, knots.lows, knots.highs
        origins = np.maximum(lows, 0)

        def moved(by: Floats) -> Floats:
            return read_lines(values, lows, highs, SCORES + by[:, None], SCORES[0], SPACING)

        def miss(values: Floats) -> Floats:
            mean = integrate_counts(values, lows, highs, origins, SCORES[0], SPACING)[0]
            return np.asarray(np.log((np.maximum(mean, 0) + TINY) / wanted))

        wanted = np.maximum(knots._integrate(origins)[0], 0) + TINY
        before, missed = np.zeros(len(lows)), miss(values)
        by = -np.copysign(SPACING / 2, missed)
        for _ in range(2):
            misses = miss(moved(by))
            slope = np.abs(misses - missed) / (np.abs(by - before) + 1e-12) + 1e-9
            before, missed, by = by, misses, np.clip(by - misses / slope, -FURTHEST, FURTHEST)
        return cls(moved(by), lows, highs, knots.closed, knots.guessed)

    def _integrate(self, origins: Floats) -> Floats:
        return integrate_counts(self.values, self.lows, self.highs, origins, SCORES[0], SPACING)

    def _moments(self) -> Floats:
        middle, closed = self._middle(), self.closed
        (mean, squares, _, _), low = self._sums(middle)
        variance = np.maximum(squares - mean**2, 0) + closed * (mean - low) ** 2
        return np.array(
            [middle + (1 - closed) * mean + closed * low, np.sqrt((1 - closed) * variance)]
        )

    def _below(self, y: Floats) -> Floats:
        return super()._below(np.floor(y) + 0.5)

    def pit(self, y: Floats, uniforms: Floats) -> Floats:
        under = self.cdf(np.ceil(y) - 1)
        return np.asarray(under + uniforms * (self.cdf(y) - under))

    def logpdf(self, y: Floats) -> Floats:
        """The log of the chance of the count y. No count is quite impossible.

        A value between two counts has a tiny share of the nearer one's chance.
        """
        from scipy.special import log_ndtr

        count = np.floor(y + 0.5)
        start = np.where(count <= self.lows, -np.inf, self._scores(count - 0.5)[0])
        stop = np.where(count >= self.highs, np.inf, self._scores(count + 0.5)[0])
        # The difference is taken in the nearer tail, to keep the digits.
        outer, inner = log_ndtr(np.where(start > 0, [-stop, -start], [start, stop]))
        found = (
            inner + np.log(np.maximum(-np.expm1(outer - inner), 1e-300)) + np.log1p(-self.closed)
        )
        found = np.maximum(found, LOG_STRAY - 2 * np.log(2 + np.abs(count - self._middle())))
        with np.errstate(divide="ignore", invalid="ignore"):
            found = np.logaddexp(found, np.log(self.closed * (count <= self.lows)))
        outside = ((y < self.lows) | (y > self.highs)) & ~np.isnan(found)
        return np.where(outside, self._stray(y), found + LOG_STRAY * (y != count))

    def at_scores(self, scores: Floats) -> Floats:
        return np.floor(super().at_scores(scores) + 0.5)
