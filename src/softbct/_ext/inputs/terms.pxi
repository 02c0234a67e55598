# The columns of the regression, and what is worked out from them row by row.

cpdef enum Shape:
    # ABOVE is how far the signal is above a knot; a few of these and of BELOW make a curve. LOG is
    # the log of the input over its usual value, and its knot is where the input is zero. LEVEL is
    # whether a category has the level that the knot is.
    LINE, ABOVE, BELOW, LOG, LEVEL

cdef double SMALLEST_RATIO = 0.02  # a log is taken of no less than this share of the usual value


cdef void read_term(const double* signal, Py_ssize_t n, int64_t shape, double knot,
                    double* out) noexcept nogil:
    cdef Py_ssize_t t
    cdef double low, high
    if shape == LOG:
        for t in range(n):
            out[t] = -knot * log(max((signal[t] - knot) / -knot, SMALLEST_RATIO))
    elif shape == LEVEL:
        for t in range(n):
            out[t] = signal[t] == knot
    else:
        low = 0 if shape == ABOVE else -INFINITY
        high = 0 if shape == BELOW else INFINITY
        for t in range(n):
            out[t] = min(max(signal[t] - knot, low), high)


cdef class TermsKernel:
    """Checks a `Terms` against the signals that it is to read."""

    cdef const double[:, ::1] signals
    cdef const int64_t[::1] sources, shapes
    cdef const double[::1] knots

    def __init__(self, terms, signals):
        self.signals = np.ascontiguousarray(signals.T)
        self.sources, self.shapes, self.knots = terms.signals, terms.shapes, terms.knots
        if not self.sources.shape[0] == self.shapes.shape[0] == self.knots.shape[0]:
            raise ValueError("the terms' arrays do not match")
        cdef Py_ssize_t j
        for j in range(self.sources.shape[0]):
            if not 0 <= self.sources[j] < self.signals.shape[0]:
                raise ValueError("a term's signal is out of range")

    cdef inline void read_one(self, Py_ssize_t j, double* out) noexcept nogil:
        read_term(&self.signals[self.sources[j], 0], self.signals.shape[1], self.shapes[j],
                  self.knots[j], out)

    def read(self):
        result = np.empty((self.sources.shape[0], self.signals.shape[1]))
        cdef double[:, ::1] out = result
        cdef Py_ssize_t j
        with nogil:
            for j in range(out.shape[0]):
                self.read_one(j, &out[j, 0])
        return result.T


def mix(const double[:, :] columns, const double[:, :] weights, const double[:, ::1] ranges=None):
    """``columns @ weights``, but to the last bit the same however many rows there are.

    Each column is first kept between its lowest and highest value, which are the rows of `ranges`.
    """
    cdef Py_ssize_t n = columns.shape[0], width = columns.shape[1], j, k, t
    if weights.shape[0] != width or not (
            ranges is None or ranges.shape[0] == 2 and ranges.shape[1] == width):
        raise ValueError("columns, weights and ranges do not match")
    result, room = np.zeros((weights.shape[1], n)), Scratch()
    cdef double[:, ::1] out = result
    cdef double* own = <double*> room.take(n * sizeof(double))
    cdef double* total
    cdef double low = -INFINITY, high = INFINITY, weight
    with nogil:
        for j in range(width):
            if ranges is not None:
                low, high = ranges[0, j], ranges[1, j]
            for t in range(n):
                own[t] = min(max(columns[t, j], low), high)
            for k in range(weights.shape[1]):
                total, weight = &out[k, 0], weights[j, k]
                for t in range(n if weight else 0):
                    total[t] += weight * own[t]
    return result.T


def summarise(const double[:, :] columns, const uint8_t[::1] present):
    """Four rows: each column's lowest value, highest, mean and variance, in the present rows."""
    cdef Py_ssize_t n = 0, j, i, t
    if present.shape[0] != columns.shape[0]:
        raise ValueError("columns and present do not match")
    result, room = np.empty((4, columns.shape[1])), Scratch()
    cdef double[:, ::1] out = result
    cdef Py_ssize_t* rows = <Py_ssize_t*> room.take(present.shape[0] * sizeof(Py_ssize_t))
    cdef double low, high, total, squares, x
    with nogil:
        for t in range(present.shape[0]):
            if present[t]:
                rows[n], n = t, n + 1
        for j in range(columns.shape[1]):
            low, high, total, squares = INFINITY, -INFINITY, 0, 0
            for i in range(n):
                x = columns[rows[i], j]
                low, high, total = min(x, low), max(x, high), total + x
            total /= n
            for i in range(n):
                x = columns[rows[i], j] - total
                squares += x * x
            out[0, j], out[1, j], out[2, j], out[3, j] = low, high, total, squares / n
    return result
