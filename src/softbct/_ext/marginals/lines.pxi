# Distributions whose quantile function is straight between knots, and cut off at two bounds.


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


def read_lines(values_, lows_, highs_, scores_, double first, double spacing):
    """The quantiles at `scores`: a row for each distribution, or one for all.

    The knots stand at first, first + spacing, and so on.
    """
    cdef const double[:, ::1] values = as_matrix(values_)
    cdef const double[::1] lows = as_vector(lows_), highs = as_vector(highs_)
    cdef const double[:, :] scores = as_strided_matrix(scores_)
    check_knots(values, lows, highs)
    cdef Py_ssize_t n = values.shape[0], i, j, row
    if scores.shape[0] not in (1, n):
        raise ValueError("scores needs one row, or one for each distribution")
    result = np.empty((n, scores.shape[1]))
    cdef double[:, ::1] out = as_writable_matrix(result)
    cdef double position
    with nogil:
        for i in range(n):
            row = i if scores.shape[0] > 1 else 0
            for j in range(scores.shape[1]):
                position = (scores[row, j] - first) / spacing
                out[i, j] = clipped(on_line(&values[i, 0], values.shape[1], position), lows[i],
                                    highs[i])
    return result
