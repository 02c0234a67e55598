"""The means and standard deviations of distributions that are straight between knots.

A moment is a weighted sum over evenly spread points in each segment.  At the fraction f of a
segment that starts `start` above the middle knot and rises by `rise`, a point is at
d = start + rise f.  So with W_k the sum of w f^k over the segment's points,

    sum of w d = W_0 start + W_1 rise,
    sum of w d^2 = W_0 start^2 + 2 W_1 start rise + W_2 rise^2,

and only a segment that a bound cuts needs its points one by one.
"""

import numpy as np

from libc.math cimport sqrt


cdef struct Sums:
    double first, second


cdef inline double clipped(double value, double low, double high) noexcept nogil:
    """NaN stays NaN."""
    return low if value < low else high if value > high else value


cdef class Quadrature:
    """`weights` has a row for each segment, and a column for each of its points."""

    cdef const double[:, ::1] weights
    cdef const double[:, ::1] totals  # W_0, W_1 and W_2 of each segment

    def __init__(self, weights):
        fractions = (np.arange(weights.shape[1]) + 0.5) / weights.shape[1]
        self.weights, self.totals = weights, weights @ fractions[:, None] ** np.arange(3)

    def moments(self, const double[:, ::1] values, const double[:] lows, const double[:] highs,
                const double[:] closed):
        """A row of means and a row of standard deviations.

        With the chance `closed`, a distribution's value is its lower bound.
        """
        cdef Py_ssize_t n = values.shape[0], i
        if (values.shape[1] != self.weights.shape[0] + 1
                or not n == lows.shape[0] == highs.shape[0] == closed.shape[0]):
            raise ValueError("each distribution needs all its knots, its bounds and its chance")
        result = np.empty((2, n))
        cdef double[:, ::1] out = result
        cdef double middle, low, variance
        cdef Sums sums
        with nogil:
            for i in range(n):
                # The sums are about the middle knot, to keep the digits.
                middle = clipped(values[i, values.shape[1] // 2], lows[i], highs[i])
                sums = self.sums(&values[i, 0], middle, lows[i] - middle, highs[i] - middle)
                low = lows[i] - middle if closed[i] > 0 else 0
                variance = sums.second - sums.first * sums.first
                variance = 0 if variance < 0 else variance
                variance += closed[i] * (sums.first - low) * (sums.first - low)
                out[0, i] = middle + (1 - closed[i]) * sums.first + closed[i] * low
                out[1, i] = sqrt((1 - closed[i]) * variance)
        return result

    cdef Sums sums(self, const double* knots, double origin, double low,
                   double high) noexcept nogil:
        """Of w d and of w d^2, where d is the distance above the origin, cut off at the bounds."""
        cdef Py_ssize_t n_points = self.weights.shape[1], s, j
        cdef double first = 0, second = 0, start, stop, rise, d
        cdef const double* total
        for s in range(self.weights.shape[0]):
            start, stop, total = knots[s] - origin, knots[s + 1] - origin, &self.totals[s, 0]
            rise = knots[s + 1] - knots[s]
            if low <= start <= stop <= high:
                d = total[0] * start + total[1] * rise
                first += d
                second += d * start + (total[1] * start + total[2] * rise) * rise
            elif start <= stop <= low or high <= start <= stop:
                d = clipped(start, low, high)
                first += total[0] * d
                second += total[0] * d * d
            else:
                for j in range(n_points):
                    d = clipped(start + rise * ((j + 0.5) / n_points), low, high)
                    first += self.weights[s, j] * d
                    second += self.weights[s, j] * d * d
        return Sums(first, second)
