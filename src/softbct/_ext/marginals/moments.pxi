# The moments, and the sums of the CRPS, of distributions that are straight between knots.
#
# Each is a weighted sum over evenly spread points in each segment.  At the fraction f of a segment
# that starts `start` above an origin and rises by `rise`, a point is d = start + rise f above it.
# So with W_k the sum of w f^k over the segment's points,
#
#     sum of w d = W_0 start + W_1 rise,
#     sum of w d^2 = W_0 start^2 + 2 W_1 start rise + W_2 rise^2,
#
# and only a segment that a bound or the origin cuts needs its points one by one.

from libc.math cimport sqrt


cdef struct Sums:
    double first, second, above, by_level  # of w d, of w d^2, of w max(d, 0) and of w level d


cdef struct Weights:
    double w0, w1, w2, by_level0, by_level1  # W_k, and the same with w times the level


cdef inline void add(Sums* sums, const Weights* own, double start, double rise) noexcept nogil:
    """A line that stays on one side of the origin."""
    cdef double part = own.w0 * start + own.w1 * rise
    sums.first += part
    sums.second += part * start + (own.w1 * start + own.w2 * rise) * rise
    sums.above += 0 if part < 0 else part
    sums.by_level += own.by_level0 * start + own.by_level1 * rise


cdef class Quadrature:
    """The points' chances and levels have a row for each segment."""

    cdef const double[:, :, ::1] points
    cdef const double[:, ::1] segments  # both hold `Weights`
    cdef Py_ssize_t n_segments, n_points

    def __init__(self, chances, levels):
        self.n_segments, self.n_points = chances.shape
        f = (np.arange(self.n_points) + 0.5) / self.n_points
        by_level = chances * levels
        points = np.dstack((chances, chances * f, chances * f * f, by_level, by_level * f))
        self.points, self.segments = points, points.sum(axis=1)

    def integrate(self, const double[:, ::1] values, const double[:] lows, const double[:] highs,
                  const double[:] origins):
        """The four `Sums`, as rows."""
        cdef Py_ssize_t n = self.check(values, lows, highs, origins), i
        result = np.empty((4, n))
        cdef double[:, ::1] out = result
        cdef Sums sums
        with nogil:
            for i in range(n):
                sums = self.sums(&values[i, 0], origins[i], lows[i], highs[i])
                out[0, i], out[1, i] = sums.first, sums.second
                out[2, i], out[3, i] = sums.above, sums.by_level
        return result

    def moments(self, values_, lows_, highs_, closed_):
        """A row of means and a row of standard deviations.

        With the chance `closed`, a distribution's value is its lower bound.
        """
        cdef const double[:, ::1] values = as_matrix(values_)
        cdef const double[:] lows = as_strided_vector(lows_), highs = as_strided_vector(highs_)
        cdef const double[:] closed = as_strided_vector(closed_)
        cdef Py_ssize_t n = self.check(values, lows, highs, closed), i
        result = np.empty((2, n))
        cdef double[:, ::1] out = as_writable_matrix(result)
        cdef double middle, low, variance
        cdef Sums sums
        with nogil:
            for i in range(n):
                # The sums are about the middle knot, to keep the digits.
                middle = clipped(values[i, values.shape[1] // 2], lows[i], highs[i])
                sums = self.sums(&values[i, 0], middle, lows[i], highs[i])
                low = lows[i] - middle if closed[i] > 0 else 0
                variance = sums.second - sums.first * sums.first
                variance = 0 if variance < 0 else variance
                variance += closed[i] * (sums.first - low) * (sums.first - low)
                out[0, i] = middle + (1 - closed[i]) * sums.first + closed[i] * low
                out[1, i] = sqrt((1 - closed[i]) * variance)
        return result

    cdef Py_ssize_t check(self, const double[:, ::1] values, const double[:] lows,
                          const double[:] highs, const double[:] others) except -1:
        if (values.shape[1] != self.n_segments + 1
                or not values.shape[0] == lows.shape[0] == highs.shape[0] == others.shape[0]):
            raise ValueError("each distribution needs all its knots, and an entry in each array")
        return values.shape[0]

    cdef Sums sums(self, const double* knots, double origin, double low,
                   double high) noexcept nogil:
        """The values are cut off at the bounds."""
        cdef Sums sums = Sums(0, 0, 0, 0)
        cdef Py_ssize_t s, j
        cdef double start, stop, point
        cdef const Weights* segments = <const Weights*>&self.segments[0, 0]
        for s in range(self.n_segments):
            start, stop = knots[s], knots[s + 1]
            if low <= start <= stop <= high and not start < origin < stop:
                add(&sums, &segments[s], start - origin, stop - start)
            elif start <= stop <= low or high <= start <= stop:
                add(&sums, &segments[s], clipped(start, low, high) - origin, 0)
            else:
                for j in range(self.n_points):
                    point = start - origin + (stop - start) * ((j + 0.5) / self.n_points)
                    point = clipped(point, low - origin, high - origin)
                    add(&sums, <const Weights*>&self.points[s, j, 0], point, 0)
        return sums
