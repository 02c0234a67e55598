"""Distributions given by their quantiles at fixed normal scores, with straight lines between."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from statistics import NormalDist
from typing import Any, Self

import numpy as np

from softbct._base.typing import Floats, Integers
from softbct._ext.marginals import Quadrature, read_lines
from softbct._results.distributions import Distributions

SPACING = 0.25
SCORES: Floats = SPACING * np.arange(-22.0, 23)
"""The normal scores of the knots. Past the last, the line goes on."""
_FIRST_SCORE = float(SCORES[0])
LEVELS = np.array([NormalDist().cdf(score) for score in SCORES])

# Moments and the CRPS are sums over some points in each segment.
POINTS_PER_SEGMENT = 8
_POINTS = SCORES[:-1, None] + SPACING * (np.arange(POINTS_PER_SEGMENT) + 0.5) / POINTS_PER_SEGMENT
_DENSITIES = np.exp(-(_POINTS**2) / 2)
_QUADRATURE = Quadrature(_DENSITIES / _DENSITIES.sum(), np.vectorize(NormalDist().cdf)(_POINTS))
LOG_STRAY = np.log(1e-6)
"""The log of the chance that `logpdf` allows for a value where none was guessed to be possible. It
is too small to show in any other result."""
MOST_SHARED = 1024
"""Forecasts of up to so many steps share their arrays of bounds."""
_NO_BOUNDS = -np.inf, np.inf, 0.0, 0.0


@dataclass(eq=False)
class Knots(Distributions):
    """Whatever the knots put past a bound is a mass at that bound."""

    values: Floats
    """A rising row for each distribution, at `SCORES`; NaN for one that is unknown."""
    lows: Floats
    highs: Floats
    closed: Floats
    """The chance that the value is its lower bound whatever the knots say, as on a closed day."""
    guessed: Floats
    """1 where the lower bound is only a guess from the past, and 0 where it is certain."""
    _last_moments: Floats | None = field(default=None, init=False, repr=False)

    def __setstate__(self, saved: dict[str, Any]) -> None:
        vars(self).update({"guessed": np.zeros(len(saved["lows"]))} | saved)  # for older pickles
        self._last_moments = None

    def __len__(self) -> int:
        return len(self.values)

    @classmethod
    def unbounded(cls, values: Floats) -> Self:
        return cls(values, *repeated(_NO_BOUNDS, len(values)))

    def with_values(self, values: Floats) -> Self:
        return type(self)(values, self.lows, self.highs, self.closed, self.guessed)

    @property
    def _parts(self) -> tuple[Floats, ...]:
        return self.values, self.lows, self.highs, self.closed, self.guessed

    @property
    def nbytes(self) -> int:
        return sum(part.nbytes for part in self._parts)

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        return cls(*map(np.concatenate, zip(*(each._parts for each in parts), strict=True)))

    def take(self, which: Integers) -> Self:
        return type(self)(*(part[which] for part in self._parts))

    def _sums(self, origins: Floats) -> tuple[Floats, Floats]:
        """Those of `Quadrature.integrate`, and the distance of a bound that may be closed."""
        return self._integrate(origins), np.where(self.closed > 0, self.lows - origins, 0)

    def _integrate(self, origins: Floats) -> Floats:
        return _QUADRATURE.integrate(self.values, self.lows, self.highs, origins)

    def _middle(self) -> Floats:
        """Moments are taken about the middle knot, to keep the digits."""
        return np.minimum(np.maximum(self.values[:, len(SCORES) // 2], self.lows), self.highs)

    def _moments(self) -> Floats:
        """A row of means and a row of standard deviations."""
        return _QUADRATURE.moments(self.values, self.lows, self.highs, self.closed)

    def _moment(self, row: int) -> Floats:
        if self._last_moments is None:
            self._last_moments = self._moments()
        return self._last_moments[row].copy()  # type: ignore[no-any-return]

    def mean(self) -> Floats:
        return self._moment(0)

    def std(self) -> Floats:
        return self._moment(1)

    def crps(self, y: Floats) -> Floats:
        """Twice the pinball loss, integrated over all levels."""
        (mean, _, above, by_level), low = self._sums(np.array(y, np.float64))
        closed = self.closed
        rest = 2 * (1 - closed) * (above - closed * mean - (1 - closed) * by_level)
        return np.asarray(rest - low * closed * (closed - 2 * (low > 0)))

    def _scores(self, y: Floats) -> tuple[Floats, Floats]:
        """The normal score at which the knots reach y, and their slope there."""
        segment = (self.values[:, 1:-1] <= y[:, None]).sum(axis=1)
        start, stop = (self.values[np.arange(len(y)), segment + i] for i in (0, 1))
        slope = np.maximum(stop - start, np.maximum(np.spacing(np.abs(start)), 1e-300)) / SPACING
        with np.errstate(over="ignore"):
            return np.clip(SCORES[segment] + (y - start) / slope, -1e100, 1e100), slope

    def _below(self, y: Floats) -> Floats:
        from scipy.special import ndtr

        return np.asarray(self.closed + (1 - self.closed) * ndtr(self._scores(y)[0]))

    def cdf(self, y: Floats) -> Floats:
        below = self._below(y)
        return np.where(np.isnan(below), np.nan, (y >= self.lows) * np.fmax(below, y >= self.highs))

    def pit(self, y: Floats, uniforms: Floats) -> Floats:
        under = (y > self.lows) * np.maximum(self._below(y), y > self.highs)
        return np.asarray(under + uniforms * (self.cdf(y) - under))

    def logpdf(self, y: Floats) -> Floats:
        """At a bound, the log of its mass."""
        from scipy.special import log_ndtr

        scores, slope = self._scores(y)
        inside = -(scores**2 + np.log(2 * np.pi)) / 2 - np.log(slope)
        found = np.where(y == self.highs, log_ndtr(-scores), inside) + np.log1p(-self.closed)
        with np.errstate(divide="ignore", invalid="ignore"):
            at_low = np.logaddexp(np.log(self.closed), np.log1p(-self.closed) + log_ndtr(scores))
        outside = ((y < self.lows) | (y > self.highs)) & ~np.isnan(scores)
        return np.where(outside, self._stray(y), np.where(y == self.lows, at_low, found))

    def _stray(self, y: Floats) -> Floats:
        """The log density of a value thought impossible: a Cauchy's, if that was only a guess."""
        width = np.maximum(np.ptp(self.values[:, 14:-14], axis=1), 1e-300)  # 2 sd to either side
        distance = np.hypot(width, np.minimum(y - self.lows, 0))
        found = LOG_STRAY + np.log(2 * width / np.pi) - 2 * np.log(distance)
        return np.where((self.guessed > 0) & (y <= self.highs), found, -np.inf)

    def quantiles(self, levels: Floats) -> Floats:
        return self.at_scores(_normal_scores(tuple(levels.tolist()))).T

    def at_scores(self, scores: Floats) -> Floats:
        """The quantiles at normal scores: a row of them for each distribution, or one for all."""
        if len(some := self.closed.nonzero()[0]):
            from scipy.special import ndtr, ndtri

            scores, closed = scores + np.zeros((len(self), 1)), self.closed[some, None]
            scores[some] = -ndtri(np.minimum(ndtr(-scores[some]) / (1 - closed), 1))
        return read_lines(self.values, self.lows, self.highs, scores, _FIRST_SCORE, SPACING)


def repeated(numbers: tuple[float, ...], count: int) -> tuple[Floats, ...]:
    """An array of `count` copies for each number. They may be shared, and so are read-only."""
    return (_repeated if count <= MOST_SHARED else _repeated.__wrapped__)(numbers, count)


@lru_cache(32)
def _repeated(numbers: tuple[float, ...], count: int) -> tuple[Floats, ...]:
    parts = np.array(numbers, np.float64)[:, None].repeat(count, axis=1)
    parts.setflags(write=False)
    return tuple(parts)


@lru_cache(16)
def _normal_scores(levels: tuple[float, ...]) -> Floats:
    """As one row. They are remembered, since a stream or a table asks for the same levels."""
    from scipy.special import ndtri

    return np.asarray(ndtri(np.array([levels], np.float64)))
