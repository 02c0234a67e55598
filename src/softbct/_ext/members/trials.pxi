# The sample of past forecasts on which the members are fitted and compared at one horizon.

from libc.math cimport floor, rint
from libc.stdint cimport int64_t


def draw_targets(const int64_t[::1] last_known, Py_ssize_t first, Py_ssize_t steps,
                 const double[::1] spreads, const double[::1] ages):
    """Three rows, in order of time: the targets, their origins, and the steps between the two.

    Forecast i looks `steps` times `spreads[i]` ahead.  Its target lies the share `ages[i]` of the
    way back from the last row to the earliest that it could be, from an origin at row `first`.  A
    target that is a gap is left out, and an origin that is one moves back to a known value.
    """
    cdef Py_ssize_t n = last_known.shape[0], count = ages.shape[0], kept = 0, i, t, place
    if spreads.shape[0] != count:
        raise ValueError("each age needs a spread")
    cdef int64_t[:, ::1] drawn = np.empty((count, 2), np.int64)
    cdef int64_t[::1] starts = np.zeros(n + 1, np.int64)
    cdef int64_t length
    for i in range(count):
        length = <int64_t>rint(steps * spreads[i])
        t = n - 1 - <int64_t>(ages[i] * (n - first - length))
        if 0 <= length <= t < n and last_known[t] == t:
            drawn[kept, 0], drawn[kept, 1] = t, last_known[t - length]
            starts[t + 1] += 1
            kept += 1
    for t in range(n):
        starts[t + 1] += starts[t]
    result = np.empty((3, kept), np.int64)
    cdef int64_t[:, ::1] out = result
    for i in range(kept):
        t = drawn[i, 0]
        place, starts[t] = starts[t], starts[t] + 1
        out[0, place], out[1, place], out[2, place] = t, drawn[i, 1], t - drawn[i, 1]
    return result


def seasons_as_known(const double[:, :] seasonal, periods, const int64_t[::1] times,
                     const int64_t[::1] steps):
    """The sum of the targets' seasons, each as it stood in the cycle after the origin."""
    cdef Py_ssize_t n = times.shape[0], column, i, row
    if len(periods) > seasonal.shape[1] or steps.shape[0] != n:
        raise ValueError("the seasons, the periods, the times and the steps do not match")
    result = np.zeros(n)
    cdef double[::1] total = result
    cdef double period
    for column, period in enumerate(periods):
        for i in range(n):
            row = times[i] - <Py_ssize_t>rint(floor((steps[i] - 1) / period) * period)
            if not 0 <= row < seasonal.shape[0]:
                raise ValueError("a target's season is not among the rows")
            total[i] += seasonal[row, column]
    return result
