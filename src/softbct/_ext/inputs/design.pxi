# Columns of a regression, and the removal of what is not an effect: a season and a drifting level.
#
# A value is a level plus noise of variance 1 / weight, and the level's steps have the variance
# `drift`. To whiten a column is to take its standardised one-step errors under that model, by a
# Kalman filter, and from each `persistence` times the one before. Least squares is then GLS.

cdef enum:
    CHUNK = 256  # so many rows of a strip stay in the nearest cache while they meet other columns


cdef void plan_filter(const double* weights, Py_ssize_t n, double drift, double persistence,
                      FilterStep* steps) noexcept nogil:
    """Rows of weight 0, and the first of the others, give zeros."""
    cdef double unsure = -1, carried = 0, kept
    cdef Py_ssize_t t
    for t in range(n):
        if unsure >= 0:
            unsure += drift
        carried *= persistence
        if not weights[t] > 0:
            steps[t] = FilterStep(0, 0, 0, 0, 1)
        elif unsure < 0:
            unsure, steps[t] = 1 / weights[t], FilterStep(1, 0, 0, 0, 1)
        else:
            kept = 1 / (1 + unsure * weights[t])
            steps[t] = FilterStep(1 - kept, sqrt(weights[t] * kept), carried,
                                  1 / sqrt(1 - carried * carried), 0)
            unsure, carried = unsure * kept, 1


def likeliest_drift(const double[::1] values, const double[::1] weights, drifts):
    """The first of the best of up to 8 drifts, and the correlation of neighbouring errors then."""
    cdef Py_ssize_t n = values.shape[0], count = len(drifts), n_seen = 0, best = 0, k
    if not (n and weights.shape[0] == n and 0 < count <= WIDE):
        raise ValueError("values, weights and drifts do not match")
    cdef double[WIDE] tried
    cdef DriftSums sums
    cdef double least = INFINITY, loss
    for k in range(WIDE):
        tried[k] = drifts[min(k, count - 1)]
    with nogil:
        loops.try_drifts(&values[0], &weights[0], n, tried, &sums)
        for k in range(n):
            n_seen += weights[k] != 0
        for k in range(count):
            loss = n_seen * log(sums.squares[k] + 1e-300) + sums.log_variances[k]
            if loss < least - 1e-6:
                least, best = loss, k
    return tried[best], sums.neighbours[best] / (sums.squares[best] + 1e-300)


cdef class Design:
    """A matrix in strips. Its columns are added in turn, up to `most` of them."""

    cdef Scratch room
    cdef double* strips
    cdef double* spare  # for the whitened columns
    cdef Py_ssize_t n, most
    cdef readonly Py_ssize_t width

    def __init__(self, Py_ssize_t n, Py_ssize_t most):
        if n < 0 or most < 0:
            raise ValueError("a design's size is negative")
        self.room, self.n, self.most = Scratch(), n, most
        # As one block, the allocator keeps it for the next fit, which then takes no page faults.
        self.strips = <double*> self.room.take(2 * n * (most + WIDE) * sizeof(double))
        self.spare = self.strips + n * (most + WIDE)

    cdef inline Py_ssize_t n_strips(self) noexcept nogil:
        return (self.width + WIDE - 1) // WIDE

    cdef inline double* strip(self, Py_ssize_t i) noexcept nogil:
        return self.strips + i * self.n * WIDE

    cdef inline double* column(self, Py_ssize_t j) noexcept nogil:
        """Its values are WIDE apart."""
        return self.strip(j // WIDE) + j % WIDE

    cdef void append(self, const double* values, Py_ssize_t stride) noexcept nogil:
        """`stride` is in bytes."""
        cdef double* column = self.column(self.width)
        cdef Py_ssize_t t
        if self.width % WIDE == 0:
            memset(column, 0, self.n * WIDE * sizeof(double))
        for t in range(self.n):
            column[t * WIDE] = (<const double*> (<const char*> values + t * stride))[0]
        self.width += 1

    cdef void copy_rows(self, Py_ssize_t j, Py_ssize_t first, Py_ssize_t count,
                        double* out) noexcept nogil:
        cdef const double* column = self.column(j) + first * WIDE
        cdef Py_ssize_t t
        for t in range(count):
            out[t] = column[t * WIDE]

    cdef int check_room(self, Py_ssize_t n, Py_ssize_t count) except -1:
        if n != self.n or self.width + count > self.most:
            raise ValueError("the columns do not fit the design")
        return 0

    def add(self, const double[:, :] columns):
        self.check_room(columns.shape[0], columns.shape[1])
        cdef Py_ssize_t j
        for j in range(columns.shape[1]):
            self.append(&columns[0, j], columns.strides[0])

    def add_terms(self, TermsKernel terms not None, const uint8_t[::1] present):
        """Returns, for each bend, in how many of the present rows it is not zero.

        That is infinite for any other term.
        """
        self.check_room(terms.signals.shape[1], terms.sources.shape[0])
        self.check_room(present.shape[0], 0)
        result, room = np.full(terms.sources.shape[0], INFINITY), Scratch()
        cdef double[::1] support = result
        cdef double* values = room.zeros(self.n)
        cdef Py_ssize_t j, t, count
        with nogil:
            for j in range(support.shape[0]):
                terms.read_one(j, values)
                self.append(values, sizeof(double))
                if terms.shapes[j] == ABOVE or terms.shapes[j] == BELOW:
                    count = 0
                    for t in range(self.n):
                        count += (values[t] != 0) & (present[t] != 0)
                    support[j] = count
        return result

    def take(self, which):
        """The columns with these numbers."""
        result = np.empty((len(which), self.n))
        cdef double[:, ::1] out = result
        cdef Py_ssize_t i, j
        for i, j in enumerate(which):
            if not 0 <= j < self.width:
                raise ValueError("a column is out of range")
            self.copy_rows(j, 0, self.n, &out[i, 0])
        return result.T

    def remove_season(self, const double[::1] weights, const int64_t[::1] phases):
        """Takes from each column its weighted mean at each row's phase."""
        cdef Py_ssize_t n = self.n, period = 0, t
        if not weights.shape[0] == phases.shape[0] == n:
            raise ValueError("there must be a weight and a phase for each row")
        for t in range(n):
            if phases[t] < 0:
                raise ValueError("a phase is negative")
            period = max(period, phases[t] + 1)
        room = Scratch()
        cdef double* means = room.zeros(period * WIDE)
        cdef double* shares = room.zeros(n)
        with nogil:
            for t in range(n):
                means[phases[t]] += weights[t]
            for t in range(n):
                shares[t] = weights[t] / (means[phases[t]] + 1e-300)
            for t in range(self.n_strips()):
                memset(means, 0, period * WIDE * sizeof(double))
                loops.less_means(self.strip(t), n, shares, &phases[0], means)

    def whitened(self, const double[::1] weights, double drift, double persistence,
                 const double[::1] recency=None):
        """A design that the next call overwrites. A row's squares count by its `recency`."""
        cdef Py_ssize_t n = self.n, t
        if weights.shape[0] != n or (recency is not None and recency.shape[0] != n):
            raise ValueError("there must be a weight for each row")
        if not self.spare:
            raise ValueError("the design is whitened already")
        cdef Design white = Design.__new__(Design)
        white.room, white.strips, white.n, room = self.room, self.spare, n, Scratch()
        cdef FilterStep* steps = <FilterStep*> room.take(n * sizeof(FilterStep))
        white.width = white.most = self.width
        with nogil:
            plan_filter(&weights[0], n, drift, persistence, steps)
            for t in range(0 if recency is None else n):
                steps[t].fresh *= sqrt(recency[t])
            for t in range(self.n_strips()):
                loops.whiten(self.strip(t), n, steps, white.strip(t))
        return white

    cdef void products(self, const int64_t* which, Py_ssize_t count, double* room,
                       double* out) noexcept nogil:
        """Rows of the Gram matrix, padded to whole strips. `room` has CHUNK numbers for each."""
        cdef Py_ssize_t n_strips = self.n_strips(), first = 0, size, i, k
        memset(out, 0, count * n_strips * WIDE * sizeof(double))
        while first < self.n:
            size = min(self.n - first, <Py_ssize_t> CHUNK)
            for k in range(count):
                self.copy_rows(which[k], first, size, room + k * size)
            for i in range(n_strips):
                for k in range(count):
                    loops.add_products(self.strip(i) + first * WIDE, size, room + k * size,
                                       out + (k * n_strips + i) * WIDE)
            first += size

    cdef void squares(self, double* out) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(self.n_strips()):
            loops.squares(self.strip(i), self.n, out + i * WIDE)
