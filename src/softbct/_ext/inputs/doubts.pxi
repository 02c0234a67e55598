# How unsure the linear effect of each row is.

# The part of an effect that is carried past the range seen may be off by this share of it.
EXTRAPOLATION_DOUBT = 0.25


def beyond(const double[:, :] X, const int64_t[::1] columns, const double[:, ::1] scales):
    """How far each input lies outside the range that was seen, in its units."""
    cdef Py_ssize_t i, t
    if scales.shape[0] != columns.shape[0] or scales.shape[1] != N_SCALES:
        raise ValueError("columns and scales do not match")
    result = np.zeros((columns.shape[0], X.shape[0]))
    cdef double[:, ::1] out = result
    cdef Scales s
    cdef double value
    for i in range(columns.shape[0]):
        if not 0 <= columns[i] < X.shape[1]:
            raise ValueError("a column is out of range")
        s = (<const Scales*> &scales[i, 0])[0]
        for t in range(X.shape[0]):
            value = (X[t, columns[i]] - s.usual) / s.unit
            if value > s.high or value < s.low:
                out[i, t] = min(max(value - s.high, s.low - value), 1e9)
    return result.T


def linear_variance(model, const double[:, :] signals, const double[:, :] columns,
                    const double[:, :] outside, const double[:, :] unknown):
    """For an `Effects`, from its signals, its terms, `beyond`, and the signals' unknown shares.

    It adds up the coefficients' posterior, each of the model's `Doubts`, and extrapolation.
    """
    linear, doubts = model.linear, model.doubts
    cdef const double[:, ::1] covariance = linear.covariance, ranges = linear.ranges
    cdef const double[:, ::1] scales = model.signals.scales
    cdef const double[::1] mean = linear.mean, centers = linear.centers
    cdef const double[::1] hidden = doubts.hidden, unused = doubts.unused, far = doubts.beyond
    cdef const int64_t[::1] sources = linear.terms.signals, shapes = linear.terms.shapes
    cdef Py_ssize_t n = signals.shape[0], k = mean.shape[0], n_signals = hidden.shape[0]
    cdef Py_ssize_t n_inputs = scales.shape[0], t, i, j
    if not (columns.shape[0] == outside.shape[0] == unknown.shape[0] == n
            and columns.shape[1] == centers.shape[0] == sources.shape[0] == shapes.shape[0] == k
            and covariance.shape[0] == covariance.shape[1] == ranges.shape[1] == k
            and ranges.shape[0] == 2 and scales.shape[1] == N_SCALES
            and outside.shape[1] == unused.shape[0] == far.shape[0] == n_inputs
            and n_inputs <= signals.shape[1] == unknown.shape[1] == n_signals):
        raise ValueError("the parts of the inputs' effects do not match")
    for j in range(k):
        if not 0 <= sources[j] < n_signals:
            raise ValueError("a term's signal is out of range")
    result, room = np.empty(n), Scratch()
    cdef double[::1] out = result
    cdef double* centred = room.zeros(k)
    cdef double* holes = room.zeros(n_signals)
    cdef double share = EXTRAPOLATION_DOUBT, total, carried, x
    with nogil:
        for t in range(n):
            total = carried = 0
            for i in range(n_inputs):
                x = signals[t, i] - (<const Scales*> &scales[i, 0]).mean
                total += unused[i] * x * x + far[i] * outside[t, i] * outside[t, i]
            for i in range(n_signals):
                holes[i] = unknown[t, i]
            for j in range(k):
                if shapes[j] == LEVEL:  # a level without a term is as unknown as a hole
                    holes[sources[j]] = 1
            for j in range(k):
                x = columns[t, j]
                centred[j] = x - centers[j]
                carried += mean[j] * (x - min(max(x, ranges[0, j]), ranges[1, j]))
                if shapes[j] == LEVEL and x:
                    holes[sources[j]] = 0
            for i in range(n_signals):
                total += hidden[i] * holes[i]
            out[t] = total + (share * carried) ** 2 + quadratic(&covariance[0, 0], centred, k)
    return result


cdef inline double quadratic(const double* symmetric, const double* x,
                             Py_ssize_t k) noexcept nogil:
    cdef double total = 0, inner
    cdef Py_ssize_t i, j
    for i in range(k):
        inner = 0
        for j in range(i):
            inner += symmetric[i * k + j] * x[j]
        total += x[i] * (2 * inner + symmetric[i * k + i] * x[i])
    return total
