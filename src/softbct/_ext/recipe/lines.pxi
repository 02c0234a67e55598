# Distributions whose quantile function is straight between knots, and cut off at two bounds.

cpdef enum:
    POINTS_PER_SEGMENT = 8


cdef inline double clipped(double value, double low, double high) noexcept nogil:
    """NaN stays NaN."""
    return low if value < low else high if value > high else value


cdef int check_knots(const double[:, ::1] values, const double[::1] lows,
                     const double[::1] highs) except -1:
    if values.shape[1] < 2 or not values.shape[0] == lows.shape[0] == highs.shape[0]:
        raise ValueError("each distribution needs two knots and its bounds")
    return 0


cdef inline double on_line(const double* knots, Py_ssize_t n_knots, double position) noexcept nogil:
    """Knot j stands at position j.  Past the ends the line goes on, and it is nowhere flat."""
    cdef Py_ssize_t segment = <Py_ssize_t>min(position, n_knots - 2.0) if position > 0 else 0
    cdef double rise = knots[segment + 1] - knots[segment]
    return knots[segment] + (1e-300 if rise < 1e-300 else rise) * (position - segment)


def read_lines(const double[:, ::1] values, const double[::1] lows, const double[::1] highs,
               const double[:, :] scores, double first, double spacing):
    """The quantiles at `scores`: a row for each distribution, or one for all.

    The knots stand at first, first + spacing, and so on.
    """
    check_knots(values, lows, highs)
    cdef Py_ssize_t n = values.shape[0], i, j, row
    if scores.shape[0] not in (1, n):
        raise ValueError("scores needs one row, or one for each distribution")
    result = np.empty((n, scores.shape[1]))
    cdef double[:, ::1] out = result
    cdef double position
    with nogil:
        for i in range(n):
            row = i if scores.shape[0] > 1 else 0
            for j in range(scores.shape[1]):
                position = (scores[row, j] - first) / spacing
                out[i, j] = clipped(on_line(&values[i, 0], values.shape[1], position), lows[i],
                                    highs[i])
    return result


def integrate_lines(const double[:, ::1] values, const double[::1] lows, const double[::1] highs,
                    const double[::1] origins, const double[:, ::1] weights):
    """Sums over evenly spread points of each segment, of their distance d above an origin.

    `weights` has two rows, w and v, with a column per point.  The rows of the result are the sums
    of w d, of w d^2, of w max(d, 0) and of v d.
    """
    check_knots(values, lows, highs)
    cdef Py_ssize_t n = values.shape[0], n_segments = values.shape[1] - 1, i, s, j
    if (origins.shape[0] != n or weights.shape[0] != 2
            or weights.shape[1] != n_segments * POINTS_PER_SEGMENT):
        raise ValueError("each distribution needs an origin, and each point two weights")
    result = np.empty((4, n))
    cdef double[:, ::1] out = result
    cdef double[4][<int>POINTS_PER_SEGMENT] sums
    cdef double[<int>POINTS_PER_SEGMENT] fractions
    cdef const double* w
    cdef const double* v
    cdef double start, rise, low, high, d
    for j in range(POINTS_PER_SEGMENT):
        fractions[j] = (j + 0.5) / <double>POINTS_PER_SEGMENT
    with nogil:
        for i in range(n):
            low, high = lows[i] - origins[i], highs[i] - origins[i]
            for j in range(POINTS_PER_SEGMENT):
                sums[0][j] = sums[1][j] = sums[2][j] = sums[3][j] = 0
            for s in range(n_segments):
                start, rise = values[i, s] - origins[i], values[i, s + 1] - values[i, s]
                w, v = &weights[0, s * POINTS_PER_SEGMENT], &weights[1, s * POINTS_PER_SEGMENT]
                for j in range(POINTS_PER_SEGMENT):
                    d = start + rise * fractions[j]
                    d = low if d < low else d
                    d = high if d > high else d
                    sums[0][j] += w[j] * d
                    sums[1][j] += w[j] * d * d
                    sums[2][j] += w[j] * (0 if d < 0 else d)
                    sums[3][j] += v[j] * d
            for s in range(4):
                out[s, i] = 0
                for j in range(POINTS_PER_SEGMENT):
                    out[s, i] += sums[s][j]
    return result
