"""Distributions of counts: those of `knots.py`, rounded to the nearest whole number."""

import numpy as np

from softbct._base.typing import Floats
from softbct._ext.marginals import integrate_counts, keep_means
from softbct._results.knots import LOG_STRAY, SCORES, SPACING, Knots


class Counts(Knots):
    """The count k has the chance that the knots give to k - 1/2 to k + 1/2. Bounds are whole."""

    @classmethod
    def keeping_mean(cls, knots: Knots) -> "Counts":
        """Rounds the knots, after moving their normal scores so that the mean stays as it was.

        Rounding alone would turn a steady 0.4 sales a day into none.
        """
        lows, highs = knots.lows, knots.highs
        means = knots._integrate(np.maximum(lows, 0))[0]
        values = keep_means(knots.values, lows, highs, means, SCORES[0], SPACING)
        return cls(values, lows, highs, knots.closed, knots.guessed)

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
