# A Bayesian linear regression that keeps only the columns that the evidence supports.

cdef enum:
    # The search adds at most this many columns, and at most one for so many rows.
    MOST_CHOSEN = 60
    ROWS_PER_CHOSEN = 4
    RELEVANCE_STEPS = 8  # rounds in which the coefficients' prior variances are estimated

# A column is not chosen if those chosen before it explain all but this share of it.
cdef double COLLINEAR = 1e-7


cdef class Selection:
    """Forward selection among the design's first columns, one for each of `costs`.

    The rows are whitened, and together weigh `n_rows`; `overlap` of them count as one. A column
    whose group is -1 is left out unless it raises the log evidence by its cost. The others are
    always in, and those of a group share a prior variance, as a category's levels do.
    """

    cdef Scratch room
    cdef Design design
    cdef const int64_t[::1] groups
    cdef Py_ssize_t width, stride, count, target
    cdef double n_rows, overlap
    cdef int64_t* columns  # the target, and then those kept
    cdef double* gram  # their products with every column
    cdef double* factor  # the rows of the kept columns' Cholesky factor
    cdef double* sizes  # each column's sum of squares
    # What the kept columns leave of those, of each one's product with the target, and of the
    # target's sum of squares.
    cdef double* left
    cdef double* links
    cdef double squares
    cdef double* scratch

    def __init__(self, Design design not None, Py_ssize_t target, const double[::1] costs,
                 const int64_t[::1] groups, double n_rows, double overlap):
        cdef Py_ssize_t width = costs.shape[0], n_always = 0, j
        if not (groups.shape[0] == width <= design.width and 0 <= target < design.width):
            raise ValueError("the target, costs and groups do not match the design")
        self.design, self.width, self.stride = design, width, design.n_strips() * WIDE
        self.target, self.n_rows, self.overlap = target, n_rows, overlap
        self.groups = groups
        self.room = room = Scratch()
        self.columns = <int64_t*> room.zeros(width + 1)
        self.columns[0] = target
        for j in range(width):
            if groups[j] >= 0:
                self.columns[1 + n_always], n_always = j, n_always + 1
        cdef Py_ssize_t most = n_always + <int> min(max(n_rows / ROWS_PER_CHOSEN, 0), MOST_CHOSEN)
        self.gram = <double*> room.take((1 + most) * self.stride * sizeof(double))
        self.factor = <double*> room.take(most * self.stride * sizeof(double))
        self.sizes, self.left = room.zeros(self.stride), room.zeros(self.stride)
        self.links = room.zeros(self.stride)
        self.scratch = <double*> room.take((1 + n_always) * CHUNK * sizeof(double))
        with nogil:
            self.choose(&costs[0], n_always, most)

    cdef void choose(self, const double* costs, Py_ssize_t n_always,
                     Py_ssize_t most) noexcept nogil:
        cdef Py_ssize_t best
        self.design.squares(self.sizes)
        self.design.products(self.columns, 1 + n_always, self.scratch, self.gram)
        memcpy(self.left, self.sizes, self.stride * sizeof(double))
        memcpy(self.links, self.gram, self.stride * sizeof(double))
        self.squares = self.gram[self.target]
        cdef double least = 1e-14 * self.squares + 1e-300
        while self.count < n_always:
            self.keep_next(1)
        while self.count < most and self.squares > least:
            best = self.best_column(costs, self.count - n_always)
            if best < 0:
                break
            self.columns[1 + self.count] = best
            self.design.products(self.columns + 1 + self.count, 1, self.scratch,
                                 self.gram + (1 + self.count) * self.stride)
            self.keep_next(0)

    cdef Py_ssize_t best_column(self, const double* costs, Py_ssize_t n_chosen) noexcept nogil:
        """The one that adds most to the log evidence beyond its cost, or -1 if none adds any."""
        cdef double freedom = max(self.n_rows - n_chosen - 2, 1) / self.overlap
        cdef double most = 0, explained, score, gain
        cdef Py_ssize_t best = -1, j
        for j in range(self.width):
            if not self.left[j] > COLLINEAR * self.sizes[j] + 1e-10:
                continue
            explained = min(self.links[j] * self.links[j] / self.squares / self.left[j], 1 - 1e-14)
            if max(freedom * explained / (1 - explained) - 1, 0) / 2 - costs[j] <= most:
                continue  # that is a bound on the gain, and takes no logs
            # The log evidence for a column of this squared z-score, at its best prior variance.
            score = max(-freedom * log1p(-explained), 1)
            gain = (score - 1 - log(score)) / 2 - costs[j]
            if gain > most + 1e-9:  # so rounding does not choose between columns that repeat
                most, best = gain, j
        return best

    cdef void keep_next(self, double ridge) noexcept nogil:
        cdef Py_ssize_t own = self.columns[1 + self.count], i, j
        cdef double* row = self.factor + self.count * self.stride
        cdef const double* other
        cdef double per_root = 1 / sqrt(self.left[own] + ridge), share = self.links[own] * per_root
        cdef double times
        memcpy(row, self.gram + (1 + self.count) * self.stride, self.width * sizeof(double))
        for i in range(self.count):
            other = self.factor + i * self.stride
            times = other[own]
            for j in range(self.width):
                row[j] -= times * other[j]
        for j in range(self.width):
            row[j] *= per_root
            self.left[j] -= row[j] * row[j]
            self.links[j] -= share * row[j]
        self.squares, self.left[own], self.count = self.squares - share * share, 0, self.count + 1

    cdef inline double product(self, Py_ssize_t i, Py_ssize_t j) noexcept nogil:
        """Of two kept columns; -1 stands for the target."""
        return self.gram[(1 + i) * self.stride + self.columns[1 + j]]

    cdef double solve(self, const double* penalties, double* inverse, double* mean) noexcept nogil:
        """The ridge regression on the kept columns. Returns its sum of squared errors."""
        cdef Py_ssize_t k = self.count, i, j
        cdef double errors = self.product(-1, -1), total
        for i in range(k):
            for j in range(k):
                inverse[i * k + j] = self.product(i, j)
            inverse[i * k + i] += penalties[i]
        loops.invert(inverse, k)
        for i in range(k):
            mean[i] = 0
            for j in range(k):
                mean[i] += inverse[i * k + j] * self.product(-1, j)
        for i in range(k):
            total = 2 * self.product(-1, i)
            for j in range(k):
                total -= self.product(i, j) * mean[j]
            errors -= mean[i] * total
        return max(errors, 1e-14 * self.product(-1, -1) + 1e-300)

    cdef double find_relevance(self, const Py_ssize_t* ends, double* penalties, double* inverse,
                               double* mean) noexcept nogil:
        """Gives each group the prior variance of the highest evidence (MacKay, 1992), and returns
        the noise. A group's columns are adjacent, and `ends` has each one's end."""
        cdef Py_ssize_t k = self.count, first, i
        cdef double noise = 0, size, determined, squares, penalty
        cdef int step
        for step in range(RELEVANCE_STEPS):
            first = 0
            while first < k:
                size = determined = squares = 0
                for i in range(first, ends[first]):
                    size += self.product(i, i) / (ends[first] - first)
                    determined += 1 - penalties[i] * inverse[i * k + i]
                    squares += mean[i] * mean[i]
                size += 1e-3
                penalty = min(max(noise * determined / (squares + 1e-300), 1e-9 * size), 1e6 * size)
                for i in range(first, ends[first]):
                    penalties[i] = penalty if step else size / max(self.n_rows, 1)
                first = ends[first]
            squares, determined = self.solve(penalties, inverse, mean), 0
            for i in range(k):
                determined += 1 - penalties[i] * inverse[i * k + i]
            noise = self.overlap * squares / max(self.n_rows - determined, 1)
        return noise

    def kept(self):
        return [self.columns[1 + i] for i in range(self.count)]

    def posterior(self):
        """The kept columns' mean and covariance, and the variance of a row's noise."""
        cdef Py_ssize_t k = self.count, i, j
        means, covariances, room = np.zeros(k), np.zeros((k, k)), Scratch()
        cdef double[::1] mean = means
        cdef double[:, ::1] covariance = covariances
        cdef Py_ssize_t* ends = <Py_ssize_t*> room.zeros(k)
        cdef double* penalties = room.zeros(k)
        cdef double noise
        cdef int64_t group
        with nogil:
            for i in range(k - 1, -1, -1):
                group, ends[i] = self.groups[self.columns[1 + i]], i + 1
                if i + 1 < k and 0 <= group == self.groups[self.columns[2 + i]]:
                    ends[i] = ends[i + 1]
            noise = self.find_relevance(ends, penalties, &covariance[0, 0], &mean[0])
            for i in range(k):
                for j in range(i + 1):
                    covariance[i, j] = covariance[j, i] = (
                        noise * (covariance[i, j] + covariance[j, i]) / 2)
        return means, covariances, noise
