# A series split into running means and seasons, by fixed rules and from its past alone, and the
# features that the regression across a table's series reads from those.
#
# Each season in turn, of m rows, is taken out of the value x:
#     mean      = the mean of the last m values
#     deviation = x - mean - slope * (m - 1) / (4 m),  where slope is the mean's change in a cycle
#     fast, slow = running means of the deviations at the same phase
#     x        -= slow, as it stood a cycle before
# A running mean moves by its gain, or by one over its count if that is larger.  It waits at a gap.

from libc.math cimport NAN, fabs, floor, isnan, log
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

cdef enum:  # the regressors that grow with the steps ahead
    DRIFT = 9
    SMOOTH_DRIFT = 22

# A regressor is cut off at this many times the noise, so that no series outweighs the others.
cdef double LARGEST = 60

# The levels' running means have gains of one over these.
cdef double[N_LEVELS] SPANS = [1, 2, 4, 8, 16, 32, 128]
# These regressors, the other levels and two trends, enter again times the series' smoothness.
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
    cdef Cycle cycle = Cycle(&states[0, column], states.shape[1], <Py_ssize_t>(period + 0.5))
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


def run_pooled(periods_, ticks_, values_, states_, Py_ssize_t start, Py_ssize_t stop):
    """Fill in these rows of the states, from the same rows of the values.  Row 0 is no gap."""
    cdef const double[::1] periods = as_vector(periods_)
    cdef const int64_t[::1] ticks = as_integer_vector(ticks_)
    cdef const double[:] values = as_strided_vector(values_)
    cdef double[:, ::1] states = as_writable_matrix(states_)
    check_pooled(states, periods)
    cdef Py_ssize_t t, k
    if not 0 <= start <= stop <= min(states.shape[0], ticks.shape[0], values.shape[0]):
        raise ValueError("the states have no room for the values")
    cdef double value, x, n, error
    cdef double* row
    with nogil:
        for t in range(start, stop):
            row, value = &states[t, 0], values[t]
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


cdef double read_seasons(const double[:, ::1] states, const double[::1] periods,
                         const int64_t* ticks, Py_ssize_t o, int64_t target, double strength,
                         double* own) noexcept nogil:
    """Each season's regressors at the origin `o`.  Returns the sum of the seasons at the target."""
    cdef Py_ssize_t k, row
    cdef double total = 0, index
    cdef Cycle cycle
    for k in range(periods.shape[0]):
        row = same_phase(ticks, o, target, periods[k])
        if row >= 0:
            cycle = Cycle(&states[0, FIRST_CYCLE + k * CYCLE_COLUMNS], states.shape[1],
                          <Py_ssize_t>(periods[k] + 0.5))
            index = smooth_index(cycle, row, o)
            own[0], own[1] = index_at(cycle, row, o, DEVIATION), index_at(cycle, row, o, FAST_INDEX)
            own[2], own[3], own[4] = index, index * strength, index * min(periods[k] / (o + 1), 1.0)
            own[5] = states[row, 2] - states[o, 1]
            own[6] = smooth_index(cycle, max(row - 1, 0), o)
            own[6] += smooth_index(cycle, min(row + 1, o), o)
            total += index
        own += POOLED_REGRESSORS_PER_SEASON
    return total


cdef struct Origin:  # what the forecasts from one row have in common
    Py_ssize_t row
    double level, scale, strength, smooth
    double[POOLED_REGRESSORS] regressors
    double[POOLED_TRAITS] traits


cdef inline double in_scales(double value, double scale) noexcept nogil:
    return min(max(value / scale, -LARGEST), LARGEST)


cdef void read_origin(const double[:, ::1] states, Py_ssize_t o, Origin* origin) noexcept nogil:
    """All but what depends on the target.  The scale is NaN if the series has not yet moved."""
    cdef const double* now = &states[o, 0]
    cdef double level = now[1], least = 0.1 * now[<int>ERROR_ALL]
    cdef Py_ssize_t k
    origin.row, origin.level, origin.scale = o, level, NAN
    if not least > 1e-12 * fabs(level):
        return
    cdef double scale = 0.4 * now[<int>ERROR_FAST] + 0.5 * now[<int>ERROR_SLOW] + least
    cdef double strength = min(max(log((now[<int>RAW_ERROR] + least) / scale), -0.5), 1.0)
    cdef double ratio = (now[ERRORS + 3] + least / 5) / (now[<int>ERRORS] + least / 5)
    cdef double smooth = 1 - 2 / (ratio * ratio * ratio * ratio + 1)  # tanh(2 ln ratio)
    cdef double* x = origin.regressors
    origin.scale, origin.strength, origin.smooth = scale, strength, smooth
    x[0] = now[0] - level
    for k in range(2, N_LEVELS):
        x[k - 1] = now[k] - level
    for k in range(1, 4):
        x[5 + k] = states[max(o - k, 0), 0] - level
    x[<int>DRIFT], x[10] = 0, level - states[max(o - 8, 0), 1]
    x[11], x[12] = now[<int>REMOVED], now[<int>RAW_FAST] - level
    x[13], x[14], x[15] = now[<int>RAW_SLOW] - level, strength * x[11], strength * x[12]
    for k in range(8):
        x[16 + k] = smooth * x[INTERACTING[k]]
    x[24] = scale
    for k in range(POOLED_REGRESSORS):
        x[k] = in_scales(x[k], scale)
    x = origin.traits
    x[1], x[2] = now[<int>ERROR_FAST] / scale, o + 1
    x[3], x[4], x[5] = fabs(level) / scale, strength, log(ratio)
    x[6] = log((now[ERRORS + 5] + least / 5) / (now[ERRORS + 2] + least / 5))


cdef void read_forecast(const double[:, ::1] states, const double[::1] periods,
                        const int64_t* ticks, const Origin* origin, int64_t steps, int64_t target,
                        double* x, double* units) noexcept nogil:
    """Fills in the regressors and the traits from `x` on, and the naive forecast and the scale."""
    cdef Py_ssize_t width = POOLED_REGRESSORS + POOLED_REGRESSORS_PER_SEASON * periods.shape[0], k
    cdef Py_ssize_t o = origin.row
    cdef double scale = origin.scale
    units[1] = scale
    if isnan(scale):
        return
    cdef double drift = (origin.level - states[o, <int>FIRST_LEVEL]) * min(steps / (o + 4.0), 1.0)
    for k in range(POOLED_REGRESSORS):
        x[k] = origin.regressors[k]
    x[<int>DRIFT] = in_scales(drift, scale)
    x[<int>SMOOTH_DRIFT] = in_scales(origin.smooth * drift, scale)
    units[0] = origin.level + read_seasons(states, periods, ticks, o, target, origin.strength,
                                           x + POOLED_REGRESSORS)
    for k in range(POOLED_REGRESSORS, width):
        x[k] = in_scales(x[k], scale)
    x += width
    for k in range(1, POOLED_TRAITS - 1):
        x[k] = origin.traits[k]
    x[0], x[POOLED_TRAITS - 1] = steps, (units[0] - states[o, <int>LOWEST]) / scale


def read_pooled(states_, periods_, ticks_, origins_, steps_, targets_, X_, columns_, description_):
    """The table of `Features`, with a row for each forecast, and 0 as its location.

    The external features are these `columns` of X, or NaN for -1, and then the `description`.
    """
    cdef const double[:, ::1] states = as_matrix(states_)
    cdef const double[::1] periods = as_vector(periods_), description = as_vector(description_)
    cdef const int64_t[::1] ticks = as_integer_vector(ticks_), origins = as_integer_vector(origins_)
    cdef const int64_t[::1] steps = as_integer_vector(steps_), targets = as_integer_vector(targets_)
    cdef const int64_t[::1] columns = as_integer_vector(columns_)
    cdef const double[:, :] X = as_strided_matrix(X_)
    cdef Py_ssize_t n = targets.shape[0], n_periods = periods.shape[0], i, k
    check_pooled(states, periods)
    check_rows(origins, n, 0, min(states.shape[0], ticks.shape[0]))
    check_rows(steps, n, 1, 1 << 40)
    check_rows(columns, columns.shape[0], -1, X.shape[1])
    if X.shape[0] != n:
        raise ValueError("X needs a row for each target")
    cdef Py_ssize_t phases = (
        POOLED_REGRESSORS + POOLED_REGRESSORS_PER_SEASON * n_periods + POOLED_TRAITS)
    cdef Py_ssize_t external = phases + n_periods + 1, described = external + columns.shape[0]
    result = np.zeros((n, described + description.shape[0] + 2))
    cdef double[:, ::1] out = as_writable_matrix(result)
    cdef double* x
    cdef Origin origin
    with nogil:
        for i in range(n):
            x = &out[i, 0]
            if not i or origins[i] != origin.row:
                read_origin(states, origins[i], &origin)
            read_forecast(states, periods, &ticks[0], &origin, steps[i], targets[i], x,
                          x + out.shape[1] - 2)
            for k in range(n_periods):
                x[phases + k] = targets[i] - floor(targets[i] / periods[k]) * periods[k]
            for k in range(columns.shape[0]):
                x[external + k] = X[i, columns[k]] if columns[k] >= 0 else NAN
            for k in range(description.shape[0]):
                x[described + k] = description[k]
    return result
