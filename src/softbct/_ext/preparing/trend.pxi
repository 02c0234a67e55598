# The trend that is taken out before a season is measured.

from libc.math cimport rint


cdef int centred_mean(const double[:] series, Py_ssize_t width, double* out,
                      Scratch scratch) except -1 nogil:
    """As `moving_average`."""
    cdef Py_ssize_t n = series.shape[0], side = width // 2, n_inner = n - 2 * side, t, k = 0
    cdef double* values = scratch.floats(n)
    cdef int64_t* rows = scratch.integers(n)
    cdef Py_ssize_t count = without_gaps(series, values, rows)
    if not (count and width > 0 and n_inner > 0):
        with gil:
            raise ValueError("a moving average needs a value, and rows that span its period")
    cdef double* sums = scratch.floats(n + 1)
    cdef double origin = values[0], value  # the sums are of distances from it, to keep the digits
    sums[0] = 0
    for t in range(n):
        k += k + 1 < count and rows[k + 1] == t
        value = values[k]
        if rows[k] < t and k + 1 < count:
            value += (values[k + 1] - value) / (rows[k + 1] - rows[k]) * (t - rows[k])
        sums[t + 1] = sums[t] + (value - origin)

    cdef double* means = out + side
    for t in range(n_inner):
        means[t] = (sums[t + width] - sums[t]) / width
        if width % 2 == 0:
            means[t] = ((sums[t + 1 + width] - sums[t + 1]) / width + means[t]) / 2
    cdef Py_ssize_t last = n_inner - 1, reach = min(width, last)
    for t in range(1, side + 1):
        # A slope from under a period of means is mostly noise, and is shrunk.
        value = t / max(<double>reach, width / 2.0)
        means[-t] = means[0] - (means[reach] - means[0]) * value
        means[last + t] = means[last] + (means[last] - means[last - reach]) * value
    for t in range(n):
        out[t] += origin
    return 0


def moving_average(const double[:] series, double period):
    """The centred mean over a period, carried on to the ends by its slope there.

    A gap is bridged by a straight line.
    """
    result = np.empty(series.shape[0])
    centred_mean(series, <Py_ssize_t>rint(period), start_of(result), Scratch())
    return result
