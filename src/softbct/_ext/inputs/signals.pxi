# The inputs as the model reads them: standardised, with holes filled, and averaged over lags.
#
# Here and in the other files, a matrix with a row for each time is stored column by column.

from libc.math cimport INFINITY, fabs, isnan, log, log1p, sqrt

cdef struct Scales:
    # An input's usual value and unit; and in those units its range, mean and persistence.
    double usual, unit, low, high, mean, persistence

cdef enum:
    N_SCALES = 6

# An input counts in full up to this many widths of its range past either end.
cdef double FAR = 4
# Persistence is the correlation of neighbouring values.  It stays under 1, so that a hole is never
# taken to be known.
cdef double MOST_PERSISTENCE = 0.9999
cdef double NO_LEVEL = 0.5  # fills a hole in a category: it lies between two codes


cdef Py_ssize_t count_levels(const double* ordered, Py_ssize_t n, double* commonest) noexcept nogil:
    cdef Py_ssize_t start = 0, most = 0, count = 0, t
    for t in range(1, n + 1):
        if t == n or ordered[t] != ordered[start]:
            if t - start > most:
                most, commonest[0] = t - start, ordered[start]
            start, count = t, count + 1
    return count


cdef Scales describe(const double* values, Py_ssize_t n, const double* ordered, Py_ssize_t n_seen,
                     bint categorical) noexcept nogil:
    """The usual value is 0 for a flag, the commoner of two values or levels, or else the median."""
    cdef double low = ordered[0], high = ordered[n_seen - 1], span = high - low
    cdef double usual = 0, per_span = 1 / span, mean = 0, variance = 0, steps = 0, x, unit
    cdef Py_ssize_t n_levels = count_levels(ordered, n_seen, &usual), n_steps = 0, t
    if categorical:
        return Scales(usual, 1, low - usual, high - usual, NO_LEVEL, 0)
    if n_levels > 2:
        usual = ordered[(n_seen - 1) // 2]
    elif low == 0 and high == 1:
        usual = 0
    # The sums are in units of the span, so that huge values do not overflow.
    for t in range(n_seen):
        mean += (ordered[t] - usual) * per_span
    mean /= n_seen
    for t in range(n_seen):
        x = (ordered[t] - usual) * per_span - mean
        variance += x * x
    variance /= n_seen
    for t in range(1, n):
        x = (values[t] - values[t - 1]) * per_span
        if not isnan(x):
            steps, n_steps = steps + x * x, n_steps + 1
    unit = span * sqrt(variance) if n_levels > 2 else span
    x = 1 - steps / (2 * n_steps * variance) if n_steps > 2 else 0
    return Scales(usual, unit, (low - usual) / unit, (high - usual) / unit, mean * (span / unit),
                  min(max(x, 0), MOST_PERSISTENCE))


def describe_inputs(const double[:, ::1] inputs, const double[:, ::1] ordered,
                    const uint8_t[::1] categorical, const double[::1] shares):
    """Each row of `inputs` is one input, and in `ordered` it is sorted, with NaN last.

    For each that varies, gives its number, its `Scales`, and its distinct quantiles at these
    `shares` that lie inside its range, in its units; None for those if it has only two values.
    """
    cdef Py_ssize_t n = inputs.shape[1], n_seen, j, k
    if not (ordered.shape[1] == n and ordered.shape[0] == categorical.shape[0] == inputs.shape[0]):
        raise ValueError("inputs, ordered and categorical do not match")
    cdef const double* own
    cdef Scales s
    cdef double last, knot
    found = []
    for j in range(inputs.shape[0]):
        own, n_seen = &ordered[j, 0], n
        while n_seen and isnan(own[n_seen - 1]):
            n_seen -= 1
        if not n_seen or own[n_seen - 1] - own[0] <= 1e-12 * fabs(own[0]):
            continue
        s = describe(&inputs[j, 0], n, own, n_seen, categorical[j])
        knots, last = [] if count_levels(own, n_seen, &knot) > 2 else None, s.low
        for k in range(0 if knots is None else shares.shape[0]):
            knot = own[min(max(<Py_ssize_t> (shares[k] * n_seen + 1e-6), 0), n_seen - 1)]
            knot = (knot - s.usual) / s.unit
            if last < knot < s.high:
                knots.append(knot)
                last = knot
        found.append((j, [s.usual, s.unit, s.low, s.high, s.mean, s.persistence], knots))
    return found


cdef inline double drawn_back(double value, const Scales* s) noexcept nogil:
    """A value counts in full up to FAR ranges past an end. One further out is more and more likely
    a mistake, so it is drawn back, and from twice as far it counts as that end."""
    cdef double reach = FAR * (s.high - s.low)
    if value > s.high + reach:
        return s.high + max(2 * reach - (value - s.high), 0)
    if value < s.low - reach:
        return s.low - max(2 * reach - (s.low - value), 0)
    return value


cdef void standardise(const double[:] earlier, const double[:] x, Py_ssize_t reach, Scales s,
                      bint unknown, double* out) noexcept nogil:
    """The last `reach` values of `earlier`, and those of x; or the share of their variance that is
    `unknown`. A hole goes from the last value toward the mean, by the persistence a step."""
    cdef Py_ssize_t past = earlier.shape[0], first = -reach, t
    cdef double last = 0, kept = 0, value
    while 0 < past + first < past and isnan(earlier[past + first]):
        first -= 1
    for t in range(first, x.shape[0]):
        kept *= s.persistence
        if t >= -past:
            value = drawn_back(((x[t] if t >= 0 else earlier[past + t]) - s.usual) / s.unit, &s)
            if not isnan(value):
                last, kept = value, 1
        if t < -reach:
            continue
        if unknown:
            out[reach + t] = 1 - kept * kept
        else:
            out[reach + t] = last if kept == 1 else s.mean + kept * (last - s.mean)


cdef void window_mean(const double* values, Py_ssize_t n, Py_ssize_t first_lag, Py_ssize_t last_lag,
                      double* out) noexcept nogil:
    """Each mean is added up afresh, so that it is the same to the last bit wherever rows start."""
    cdef Py_ssize_t lag = first_lag + 1, t
    memcpy(out, values - first_lag, n * sizeof(double))
    while lag < last_lag:
        for t in range(n):
            out[t] += values[t - lag] + values[t - lag - 1]
        lag += 2
    if lag == last_lag:
        for t in range(n):
            out[t] += values[t - lag]
    if last_lag > first_lag:
        for t in range(n):
            out[t] /= last_lag + 1 - first_lag


def read_signals(const double[:, :] earlier, const double[:, :] X, const int64_t[::1] columns,
                 const double[:, ::1] scales, const int64_t[:, ::1] windows, bint unknown):
    """A column for each window, which is a place in `columns` and the first and last lag."""
    cdef Py_ssize_t n = X.shape[0], width = columns.shape[0], reach = 0, i, w
    if scales.shape[0] != width or scales.shape[1] != N_SCALES or windows.shape[1] != 3:
        raise ValueError("columns, scales and windows do not match")
    for i in range(width):
        if not 0 <= columns[i] < min(X.shape[1], earlier.shape[1]):
            raise ValueError("a column is out of range")
    for w in range(windows.shape[0]):
        if not (0 <= windows[w, 0] < width and 0 <= windows[w, 1] <= windows[w, 2]):
            raise ValueError("a window is out of range")
        reach = max(reach, windows[w, 2])
    result, room = np.empty((windows.shape[0], n)), Scratch()
    cdef double[:, ::1] out = result
    cdef double* values = <double*> room.take((reach + n) * sizeof(double))
    cdef bint is_read
    with nogil:
        for i in range(width):
            is_read = False
            for w in range(windows.shape[0]):
                if windows[w, 0] != i:
                    continue
                if not is_read:
                    standardise(earlier[:, columns[i]], X[:, columns[i]], reach,
                                (<const Scales*> &scales[i, 0])[0], unknown, values)
                    is_read = True
                window_mean(values + reach, n, windows[w, 1], windows[w, 2], &out[w, 0])
    return result.T
