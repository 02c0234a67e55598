# The order statistics of a sample.

from libc.math cimport INFINITY, NAN, fabs, isnan, sqrt
from libc.stdint cimport int64_t, uint64_t


cdef inline Py_ssize_t without_gaps(const double[:] series, double* values,
                                    int64_t* rows) noexcept nogil:
    """Copies the values that are not NaN, and their rows.  Returns how many there are."""
    cdef Py_ssize_t n = 0, t
    for t in range(series.shape[0]):
        values[n], rows[n] = series[t], t
        n += not isnan(series[t])
    return n


cdef inline double middle_of_three(double a, double b, double c) noexcept nogil:
    return max(min(a, b), min(max(a, b), c))


cdef inline Py_ssize_t move_to_front(double* values, Py_ssize_t start, Py_ssize_t stop,
                                     double pivot, bint with_equals) noexcept nogil:
    """Moves the values under the pivot, and returns where they end.  No branch reads a value."""
    cdef Py_ssize_t end = start, i
    cdef double value
    for i in range(start, stop):
        value, values[i] = values[i], values[end]
        values[end] = value
        end += (not value > pivot) if with_equals else value < pivot
    return end


cdef double of_rank(double* values, Py_ssize_t n, Py_ssize_t rank) noexcept nogil:
    """The value that sorting would put at this index, by quickselect.  It reorders the values."""
    cdef Py_ssize_t start = 0, stop = n, end, i
    cdef uint64_t state = 1  # pivots at random, since a season could defeat evenly spaced ones
    cdef double[3] drawn
    cdef double pivot
    while stop - start > 1:
        for i in range(3):
            state = state * 6364136223846793005ULL + 1442695040888963407ULL
            drawn[i] = values[start + <Py_ssize_t>((state >> 32) * <uint64_t>(stop - start) >> 32)]
        pivot = middle_of_three(drawn[0], drawn[1], drawn[2])
        end = move_to_front(values, start, stop, pivot, False)
        if end == start:
            end = move_to_front(values, start, stop, pivot, True)
            if rank < end:
                return pivot
        start, stop = (start, end) if rank < end else (end, stop)
    return values[rank]


cdef inline double percentile_of(double* values, Py_ssize_t n, double share) noexcept nogil:
    """The value that this share of them is under, without interpolation.  It reorders them."""
    return of_rank(values, n, <Py_ssize_t>(share * n))


cdef inline double median_of(double* values, Py_ssize_t n) noexcept nogil:
    """It reorders the values."""
    cdef double upper = of_rank(values, n, n // 2)
    return upper if n % 2 else (largest_of(values, n // 2) + upper) / 2


cdef double largest_of(const double* values, Py_ssize_t n) noexcept nogil:
    cdef double largest = -INFINITY
    cdef Py_ssize_t i
    for i in range(n):
        largest = max(largest, values[i])
    return largest


cdef inline double range_of(const double* values, Py_ssize_t n) noexcept nogil:
    cdef double least = INFINITY, most = -INFINITY
    cdef Py_ssize_t i
    for i in range(n):
        least, most = min(least, values[i]), max(most, values[i])
    return most - least


cdef double sum_of(const double* values, Py_ssize_t n) noexcept nogil:
    """In four sums that do not wait for each other."""
    cdef double[4] sums = [0, 0, 0, 0]
    cdef Py_ssize_t i, j
    for i in range(n // 4):
        for j in range(4):
            sums[j] += values[4 * i + j]
    for i in range(n - n % 4, n):
        sums[0] += values[i]
    return sums[0] + sums[1] + sums[2] + sums[3]


cdef inline void add_multiple(double* total, double factor, const double* values,
                              Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(n):
        total[i] += factor * values[i]


cdef inline double shrinkage_factor(double power, double noise) noexcept nogil:
    """The James-Stein share of an estimate to keep, given its square and its variance."""
    return max(power - noise, 0) / (power + 1e-300)
