# Features as bytes.
#
# A feature has up to MOST_BINS knots. Knot i has the code STEP i + STEP / 2, a number between two
# knots has a code in proportion, and code // STEP is its bin in a histogram.

from libc.math cimport fabs, isfinite

cpdef enum:
    MOST_BINS = 31

# Knots lie at quantiles, moved this far toward even spacing so that the tails get some too.
cdef double EVEN_SHARE = 0.3


cdef int commonest_levels(const double* values, Py_ssize_t n, double* knots) noexcept nogil:
    """Of sorted values. Among levels that are as common, the lower ones are kept."""
    cdef Py_ssize_t[MOST_BINS + 1] counts
    cdef double[MOST_BINS + 1] levels
    cdef Py_ssize_t start = 0, t
    cdef int size = 0, rarest, k
    for t in range(1, n + 1):
        if t < n and values[t] == values[start]:
            continue
        levels[size], counts[size], size, start = values[start], t - start, size + 1, t
        if size > MOST_BINS:
            size, rarest = MOST_BINS, 0
            for k in range(MOST_BINS + 1):
                if counts[k] <= counts[rarest]:
                    rarest = k
            for k in range(rarest, MOST_BINS):
                levels[k], counts[k] = levels[k + 1], counts[k + 1]
    memcpy(knots, levels, size * sizeof(double))
    return size


cdef int spread_knots(double* values, Py_ssize_t n, double* knots) noexcept nogil:
    """Of sorted values, which are overwritten by the distinct ones."""
    cdef double rounding = 1e-12 * max(fabs(values[0]), fabs(values[n - 1])), last = values[0]
    cdef double value, low, high
    cdef Py_ssize_t size = 1, t
    cdef int k
    for t in range(1, n):
        value = values[size] = values[t]
        size, last = size + (value - last > rounding), value
    if size <= MOST_BINS:
        memcpy(knots, values, size * sizeof(double))
        return size
    for k in range(MOST_BINS):
        knots[k] = values[k * (size - 1) // (MOST_BINS - 1)]
    # The even spacing leaves out the ends, so that one wild value cannot stretch it.
    low, high = knots[1], knots[MOST_BINS - 2]
    for k in range(1, MOST_BINS - 1):
        knots[k] += EVEN_SHARE * (low + k * (high - low) / (MOST_BINS - 1) - knots[k])
    return MOST_BINS


def place_knots(double[:, ::1] ordered, const int64_t[::1] categorical):
    """Each feature's knots, and their number. A row of `ordered` has its values, sorted with NaN
    last, and is overwritten."""
    cdef Py_ssize_t width = ordered.shape[0], f, start, stop
    if categorical.shape[0] != width:
        raise ValueError("there must be a kind for each feature")
    result = np.zeros((width, MOST_BINS)), np.zeros(width, np.int64)
    cdef double[:, ::1] knots = result[0]
    cdef int64_t[::1] n_knots = result[1]
    with nogil:
        for f in range(width):
            start, stop = 0, ordered.shape[1]
            while start < stop and not isfinite(ordered[f, stop - 1]):
                stop -= 1
            while start < stop and not isfinite(ordered[f, start]):
                start += 1
            if start < stop and categorical[f]:
                n_knots[f] = commonest_levels(&ordered[f, start], stop - start, &knots[f, 0])
            elif start < stop:
                n_knots[f] = spread_knots(&ordered[f, start], stop - start, &knots[f, 0])
    return result


cdef inline void read_tile(const double* column, Py_ssize_t stride, Py_ssize_t count,
                           double* tile) noexcept nogil:
    """`stride` is in bytes. The last value fills the tile, so that it adds no way down a tree."""
    cdef Py_ssize_t t
    for t in range(count):
        tile[t] = (<const double*> (<const char*> column + t * stride))[0]
    for t in range(count, TILE):
        tile[t] = tile[count - 1]


cdef class Encoder:
    """Checks a `Binning`, and finds codes by it."""

    cdef const int64_t[::1] columns, n_knots, categorical
    cdef const double[:, ::1] knots
    cdef Py_ssize_t width, n_columns

    def __init__(self, binning):
        self.columns, self.knots = binning.columns, binning.knots
        self.n_knots, self.categorical = binning.n_knots, binning.categorical
        self.width = self.columns.shape[0]
        if not (self.knots.shape[0] == self.n_knots.shape[0] == self.categorical.shape[0]
                == self.width):
            raise ValueError("columns, knots, n_knots and categorical do not match")
        cdef Py_ssize_t f
        for f in range(self.width):
            if not (self.columns[f] >= 0
                    and 2 <= self.n_knots[f] <= min(self.knots.shape[1], MOST_BINS)):
                raise ValueError("a column or a number of knots is out of range")
            self.n_columns = max(self.n_columns, self.columns[f] + 1)

    cdef int check(self, Py_ssize_t n_columns) except -1:
        if n_columns < self.n_columns:
            raise ValueError("the features do not match the binning")
        return 0

    cdef void encode_tile(self, Py_ssize_t f, const double* column, Py_ssize_t stride,
                          Py_ssize_t count, uint8_t* codes) noexcept nogil:
        cdef double[TILE] values
        read_tile(column, stride, count, values)
        loops.encode(values, &self.knots[f, 0], self.n_knots[f], self.categorical[f], codes)

    def encode(self, const double[:, :] features):
        """A row of codes for each feature. NaN is MISSING, and so is a category that is no knot."""
        self.check(features.shape[1])
        cdef Py_ssize_t n = features.shape[0], first = 0, count, f
        result = np.empty((self.width, n), np.uint8)
        cdef uint8_t[:, ::1] codes = result
        cdef uint8_t[TILE] tile
        with nogil:
            while first < n:
                count = min(n - first, <Py_ssize_t> TILE)
                for f in range(self.width):
                    self.encode_tile(f, &features[first, self.columns[f]], features.strides[0],
                                     count, &codes[f, first] if count == TILE else &tile[0])
                    if count < TILE:
                        memcpy(&codes[f, first], tile, count)
                first += count
        return result
