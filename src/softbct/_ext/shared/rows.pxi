# What the recipe's kernels share: a check of row numbers, a dot product, and walks along a season.
#
# `ticks` numbers each row's slot on the local clock.  It is the row's number plus a constant,
# except that it jumps at a change of the clocks and at a holiday that the calendar leaves out.

from libc.math cimport ceil, floor
from libc.stdint cimport int64_t


cdef int check_rows(const int64_t[::1] rows, Py_ssize_t count, Py_ssize_t low,
                    Py_ssize_t stop) except -1:
    cdef Py_ssize_t i
    if rows.shape[0] != count:
        raise ValueError(f"{count} rows are needed, but {rows.shape[0]} were given")
    for i in range(count):
        if not low <= rows[i] < stop:
            raise ValueError(f"row {rows[i]} is not among the {stop} rows")
    return 0


cdef inline double inner(const double* a, const double* b, Py_ssize_t size) noexcept nogil:
    """In four sums that do not wait for each other."""
    cdef double[4] sums = [0, 0, 0, 0]
    cdef Py_ssize_t i, j
    for i in range(size // 4):
        for j in range(4):
            sums[j] += a[4 * i + j] * b[4 * i + j]
    for i in range(size - size % 4, size):
        sums[0] += a[i] * b[i]
    return sums[0] + sums[1] + sums[2] + sums[3]


cdef Py_ssize_t same_phase(const int64_t* ticks, Py_ssize_t last, int64_t tick,
                           double period) noexcept nogil:
    """The latest row up to `last` that is a whole number of periods before `tick`; -1 if none."""
    cdef double cycles = 1
    if tick - ticks[last] > period:
        cycles = max(ceil((tick - ticks[last] - 0.5) / period), 1.0)
    cdef int64_t wanted
    cdef Py_ssize_t row
    while True:
        wanted, row = tick - <int64_t>floor(cycles * period + 0.5), last
        if wanted < ticks[0]:
            return -1
        row -= ticks[last] - wanted
        if 0 <= row <= last and ticks[row] == wanted:
            return row
        row = last
        for _ in range(2):  # the second jump makes up for the holes that the first one crossed
            row = min(max(row - (ticks[row] - wanted), 0), last)
        while row < last and ticks[row] < wanted:
            row += 1
        while row and ticks[row] > wanted:
            row -= 1
        if ticks[row] == wanted:
            return row
        cycles += 1


cdef inline Py_ssize_t previous(const int64_t* ticks, Py_ssize_t row, double period) noexcept nogil:
    """One cycle back.  The lags of a fractional period vary, so that their mean is the period."""
    if period == 1 or row == 0:
        return row - 1
    cdef double cycle
    cdef Py_ssize_t lag = <Py_ssize_t>period
    if lag == period and lag <= row and ticks[row - lag] + lag == ticks[row] == ticks[row - 1] + 1:
        return row - lag
    if lag != period:
        cycle = floor((ticks[row] + 0.5) / period)
        period = floor(cycle * period + 0.5) - floor((cycle - 1) * period + 0.5)
    return same_phase(ticks, row - 1, ticks[row], period)
