# A series split into running means and seasons, by fixed rules and from its past alone, and the
# features that the regression across a table's series reads from those.
#
# Each season in turn, of m rows, is taken out of the value x:
#     mean      = the mean of the last m values
#     deviation = x - mean - slope * (m - 1) / (4 m),  where slope is the mean's change in a cycle
#     fast, slow = running means of the deviations at the same phase
#     x        -= slow, as it stood a cycle before
# A running mean moves by its gain, or by one over its count if that is larger.  It waits at a gap.

from libc.math cimport NAN, fabs, isnan, log, round, tanh
from libc.stdint cimport int64_t

cdef enum:  # the columns of a state
    N_LEVELS = 7  # the first ones: running means of the adjusted value
    RAW_FAST = N_LEVELS
    RAW_SLOW  # running means of the value itself
    ERRORS  # for each level, the running size of its one-step errors
    ERROR_FAST = ERRORS + N_LEVELS
    ERROR_SLOW
    ERROR_ALL  # three more running sizes for the second level
    RAW_ERROR  # and one for RAW_FAST
    FIRST_LEVEL, LOWEST, REMOVED, COUNT
    FIRST_CYCLE  # then come these columns for each season:

cdef enum:
    INPUT, TOTAL, MEAN, SLOPE, DEVIATION, FAST_INDEX, SLOW_INDEX, CYCLES, CYCLE_COLUMNS

cpdef enum:
    POOLED_COLUMNS = FIRST_CYCLE
    POOLED_COLUMNS_PER_SEASON = CYCLE_COLUMNS
    POOLED_REGRESSORS = 25
    POOLED_REGRESSORS_PER_SEASON = 7
    POOLED_TRAITS = 8

cdef double[N_LEVELS] SPANS = [1, 2, 4, 8, 16, 32, 128]
cdef int[8] INTERACTING = [0, 1, 2, 3, 4, 5, 9, 10]


cdef inline double toward(double mean, double value, double gain, double count) noexcept nogil:
    return mean + max(gain, 1 / count) * (value - mean)


cdef struct Cycle:  # one season's columns of the states
    const double* first
    Py_ssize_t stride, size


cdef inline double index_at(Cycle cycle, Py_ssize_t row, Py_ssize_t now,
                            int column) noexcept nogil:
    """As it is known at the row `now`.  The first cycle is measured from its own mean."""
    cdef const double* own = cycle.first + row * cycle.stride
    if row >= cycle.size - 1:
        return own[column]
    return own[<int>INPUT] - cycle.first[min(cycle.size - 1, now) * cycle.stride + MEAN]


cdef inline double smooth_index(Cycle cycle, Py_ssize_t row, Py_ssize_t now) noexcept nogil:
    """The slow index, averaged over a 52nd of the cycle to either side."""
    cdef Py_ssize_t reach = (cycle.size + 2) // 52, t
    cdef Py_ssize_t start = max(row - reach, 0), stop = min(row + reach, now) + 1
    cdef double total = 0
    for t in range(start, stop):
        total += index_at(cycle, t, now, SLOW_INDEX)
    return total / (stop - start)


cdef int check_pooled(const double[:, ::1] states, const double[::1] periods) except -1:
    cdef Py_ssize_t k
    if states.shape[1] != FIRST_CYCLE + CYCLE_COLUMNS * periods.shape[0]:
        raise ValueError("the states do not match the periods")
    for k in range(periods.shape[0]):
        if not 2 <= periods[k] < 1e9:
            raise ValueError("a period is under two")
    return 0


cdef double remove_season(double[:, ::1] states, Py_ssize_t column, const int64_t* ticks,
                          Py_ssize_t t, double period, double x) noexcept nogil:
    """Fills in one season's columns of the row t, and returns x without that season."""
    cdef Cycle cycle = Cycle(&states[0, column], states.shape[1], <Py_ssize_t>round(period))
    cdef Py_ssize_t m = cycle.size, before = previous(ticks, t, period)
    cdef double* own = &states[t, column]
    cdef const double* last = own - cycle.stride if t else own
    cdef const double* cycle_ago = own - min(m, t) * cycle.stride
    own[<int>INPUT] = last[<int>INPUT] if isnan(x) else x
    own[<int>TOTAL] = last[<int>TOTAL] + own[<int>INPUT] - cycle.first[<int>INPUT] if t else 0
    own[<int>MEAN] = cycle.first[<int>INPUT] + (
        own[<int>TOTAL] - cycle_ago[<int>TOTAL]) / min(m, t + 1)
    own[<int>SLOPE] = 0 if t < 2 * m - 1 else toward(
        last[<int>SLOPE], own[<int>MEAN] - cycle_ago[<int>MEAN], 0.5 / m, t - 2 * m + 2)
    cdef double fast = 0, slow = 0, count = 0
    if before >= 0:
        fast, slow = index_at(cycle, before, t, FAST_INDEX), index_at(cycle, before, t, SLOW_INDEX)
        count = states[before, column + CYCLES]
    own[<int>DEVIATION] = slow
    if not isnan(x):
        own[<int>DEVIATION] = x - own[<int>MEAN] - own[<int>SLOPE] * (m - 1) / (4 * m)
        count += 1
        fast = toward(fast, own[<int>DEVIATION], 1 / 2.0, count)
        slow = toward(slow, own[<int>DEVIATION], 1 / 8.0, count)
    own[<int>FAST_INDEX], own[<int>SLOW_INDEX], own[<int>CYCLES] = fast, slow, count
    return x - (smooth_index(cycle, before, t) if before >= 0 else own[<int>DEVIATION] / 2)


def run_pooled(const double[::1] periods, const int64_t[::1] ticks, const double[:] values,
               double[:, ::1] states, Py_ssize_t start):
    """Fill in the states from row `start`, with a row for each value.  The first is no gap."""
    check_pooled(states, periods)
    cdef Py_ssize_t stop = start + values.shape[0], t, k
    if not 0 <= start <= stop <= min(states.shape[0], ticks.shape[0]):
        raise ValueError("the states have no room for the values")
    cdef double value, x, n, error
    cdef double* row
    with nogil:
        for t in range(start, stop):
            row, value = &states[t, 0], values[t - start]
            for k in range(FIRST_CYCLE):
                row[k] = states[t - 1, k] if t else 0
            x = value
            for k in range(periods.shape[0]):
                x = remove_season(
                    states, FIRST_CYCLE + k * CYCLE_COLUMNS, &ticks[0], t, periods[k], x)
            if isnan(value):
                continue
            n = row[<int>COUNT]
            if n:
                error = fabs(x - row[1])
                row[<int>ERROR_FAST] = toward(row[<int>ERROR_FAST], error, 1 / 6.0, n)
                row[<int>ERROR_SLOW] = toward(row[<int>ERROR_SLOW], error, 1 / 30.0, n)
                row[<int>ERROR_ALL] = toward(row[<int>ERROR_ALL], error, 0, n)
                row[<int>RAW_ERROR] = toward(
                    row[<int>RAW_ERROR], fabs(value - row[<int>RAW_FAST]), 1 / 30.0, n)
                for k in range(N_LEVELS):
                    row[ERRORS + k] = toward(row[ERRORS + k], fabs(x - row[k]), 1 / 40.0, n)
            for k in range(N_LEVELS):
                row[k] = toward(row[k], x, 1 / SPANS[k], n + 1)
            row[<int>RAW_FAST] = toward(row[<int>RAW_FAST], value, 1 / 2.0, n + 1)
            row[<int>RAW_SLOW] = toward(row[<int>RAW_SLOW], value, 1 / 4.0, n + 1)
            if n < 3:
                row[<int>FIRST_LEVEL] = row[N_LEVELS - 1]
            row[<int>LOWEST] = min(row[<int>LOWEST], value) if n else value
            row[<int>REMOVED], row[<int>COUNT] = value - x, n + 1


def read_pooled(const double[:, ::1] states, const double[::1] periods, const int64_t[::1] ticks,
                const int64_t[::1] origins, const int64_t[::1] steps, const int64_t[::1] targets,
                double largest):
    """A row for each forecast: a naive forecast, a scale, the regressors, and the traits.

    The regressors are in units of the scale, and cut off at `largest`.  The scale is NaN if the
    series has not yet moved.  `_pooling/features.py` says what the columns are.
    """
    check_pooled(states, periods)
    check_rows(origins, targets.shape[0], 0, min(states.shape[0], ticks.shape[0]))
    check_rows(steps, targets.shape[0], 1, 1 << 40)
    cdef Py_ssize_t width = POOLED_REGRESSORS + POOLED_REGRESSORS_PER_SEASON * periods.shape[0]
    result = np.zeros((targets.shape[0], 2 + width + POOLED_TRAITS))
    cdef double[:, ::1] out = result
    cdef Py_ssize_t i, k, o, row
    cdef const double* now
    cdef double* x
    cdef double* own
    cdef double level, scale, least, seasonal, strength, smoothness, index
    cdef Cycle cycle
    with nogil:
        for i in range(targets.shape[0]):
            o, x = origins[i], &out[i, 2]
            now = &states[o, 0]
            level, least, seasonal = now[1], 0.1 * now[<int>ERROR_ALL], 0
            if not least > 1e-12 * fabs(level):
                out[i, 1] = NAN
                continue
            scale = 0.4 * now[<int>ERROR_FAST] + 0.5 * now[<int>ERROR_SLOW] + least
            strength = min(max(log((now[<int>RAW_ERROR] + least) / scale), -0.5), 1.0)
            smoothness = log((now[ERRORS + 3] + least / 5) / (now[<int>ERRORS] + least / 5))
            x[0] = now[0] - level
            for k in range(2, N_LEVELS):
                x[k - 1] = now[k] - level
            for k in range(1, 4):
                x[5 + k] = states[max(o - k, 0), 0] - level
            x[9] = (level - now[<int>FIRST_LEVEL]) * min(steps[i] / (o + 4.0), 1.0)
            x[10] = level - states[max(o - 8, 0), 1]
            x[11], x[12] = now[<int>REMOVED], now[<int>RAW_FAST] - level
            x[13], x[14], x[15] = now[<int>RAW_SLOW] - level, strength * x[11], strength * x[12]
            index = tanh(2 * smoothness)
            for k in range(8):
                x[16 + k] = index * x[INTERACTING[k]]
            x[24] = scale
            for k in range(periods.shape[0]):
                row = same_phase(&ticks[0], o, targets[i], periods[k])
                if row < 0:
                    continue
                cycle = Cycle(&states[0, FIRST_CYCLE + k * CYCLE_COLUMNS], states.shape[1],
                              <Py_ssize_t>round(periods[k]))
                own = x + POOLED_REGRESSORS + k * POOLED_REGRESSORS_PER_SEASON
                index = smooth_index(cycle, row, o)
                own[0] = index_at(cycle, row, o, DEVIATION)
                own[1] = index_at(cycle, row, o, FAST_INDEX)
                own[2], own[3] = index, index * strength
                own[4] = index * min(periods[k] / (o + 1), 1.0)
                own[5] = states[row, 2] - level
                own[6] = smooth_index(cycle, max(row - 1, 0), o)
                own[6] += smooth_index(cycle, min(row + 1, o), o)
                seasonal += index
            for k in range(width):
                x[k] = min(max(x[k] / scale, -largest), largest)
            out[i, 0], out[i, 1], x = level + seasonal, scale, x + width
            x[0], x[1], x[2] = steps[i], now[<int>ERROR_FAST] / scale, o + 1
            x[3], x[4], x[5] = fabs(level) / scale, strength, smoothness
            x[6] = log((now[ERRORS + 5] + least / 5) / (now[ERRORS + 2] + least / 5))
            x[7] = (level + seasonal - now[<int>LOWEST]) / scale
    return result


def mix_horizons(const double[:, :] regressors, const double[:, ::1] coefs, const double[:] steps,
                 double ratio):
    """Each row's regression, mixed between two horizons by the log of its steps.

    `coefs` has a row for each horizon, and those have 1, ratio, ratio^2, ... steps.
    """
    cdef Py_ssize_t n = regressors.shape[0], i, j, k
    if steps.shape[0] != n or coefs.shape[1] != regressors.shape[1] or not coefs.shape[0]:
        raise ValueError("regressors, coefs and steps do not match")
    result = np.zeros(n)
    cdef double[::1] out = result
    cdef double place, share, total
    with nogil:
        for i in range(n):
            place = min(log(steps[i] + 1e-9) / log(ratio), coefs.shape[0] - 1.0)
            for k in range(coefs.shape[0]):
                share, total = 1 - fabs(place - k), 0
                if share > 0:
                    for j in range(coefs.shape[1]):
                        total += regressors[i, j] * coefs[k, j]
                    out[i] += share * total
    return result
