# The plain facts about a series, from which most steps can tell that they have nothing to do.


def tally(const double[:] series):
    """The fields of `Tally`, in their order.  Gaps are passed over."""
    cdef Py_ssize_t count = 0, n_zeros = 0, n_rises = 0, n_falls = 0, t
    cdef double least = INFINITY, most = -INFINITY
    cdef double total = 0, first = NAN, last = NAN, value
    cdef bint is_whole = True
    for t in range(series.shape[0]):
        value = series[t]
        if isnan(value):
            continue
        first = first if count else value
        count += 1
        n_zeros += value == 0
        n_rises += value > last
        n_falls += value < last
        least, most, total, last = min(least, value), max(most, value), total + value, value
        is_whole = is_whole and (fabs(value) > 1e18 or value == <int64_t>value)
    return count, n_zeros, n_rises, n_falls, least, most, total, first, last, is_whole


def median_above(const double[:] series, double limit):
    """The median of the values above the limit; NaN if there are none."""
    cdef Scratch scratch = Scratch()
    cdef double* values = scratch.floats(series.shape[0])
    cdef Py_ssize_t n = 0, t
    for t in range(series.shape[0]):
        values[n] = series[t]
        n += series[t] > limit
    return median_of(values, n) if n else NAN


def runs_of_zeros(const double[:] values):
    """A list of the start and the stop of each run."""
    cdef Py_ssize_t n = values.shape[0], start = 0, t
    runs = []
    for t in range(n + 1):
        if t == n or values[t] != 0:
            if start < t:
                runs.append((start, t))
            start = t + 1
    return runs
