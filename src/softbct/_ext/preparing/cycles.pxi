# A season's shape: the mean of its cycles, in which each harmonic is shrunk by its share of noise.
#
# A table has a row of `size` phases for each cycle, and may have one more for the cycle to come.

from libc.math cimport ceil, log1p

# A value that is more than this many median errors from its season counts less and less.
cdef double OUTLYING = 3.7
# The memory of the first, rough season, against which outlying values are found.
cdef double ROBUST_MEMORY = 0.7
# The memories are judged on about this many of the last cycles, or on the last quarter of all.
cdef double RECENT_CYCLES = 10
# A memory's weight is its squared error to the power of minus this times the sample size.
cdef double SHARPNESS = 0.125
# A harmonic's power is averaged with 3 to either side, and one more for every 4 harmonics.
cdef Py_ssize_t NEIGHBOURS = 3, HARMONICS_PER_NEIGHBOUR = 4
# A harmonic with this many times its noise's power stands alone.  It lends its neighbours twice
# that at most.
cdef double PLAIN = 6
# Otherwise its own power counts for 4 over its number, since the first few differ most from their
# neighbours, and for 0.7 at most.
cdef double LOW_HARMONICS = 4, MOST_OWN = 0.7
# A phase has been seen in other cycles if they weigh more than this.
cdef double SEEN = 1e-6


cdef double fisher_p_value(double surprise, Py_ssize_t n_tests) noexcept nogil:
    """Of so many p-values whose logs sum to minus this: the Poisson chance of fewer events."""
    cdef double term = 1, total = 1, log_scale = -surprise
    cdef Py_ssize_t j
    for j in range(1, n_tests):
        term *= surprise / j
        total += term
        if total > 1e200:
            term, total, log_scale = term / total, 1, log_scale + log(total)
    return exp(log_scale + log(total))


cdef void average_nearby(const double* values, Py_ssize_t n, double* sums,
                         double* out) noexcept nogil:
    """Each harmonic's mean with its neighbours, of which the constant is none."""
    cdef Py_ssize_t k, reach, first, stop
    for k in range(n):
        sums[k] = values[k] + (sums[k - 1] if k else 0)
    for k in range(n):
        reach = NEIGHBOURS + k // HARMONICS_PER_NEIGHBOUR
        first, stop = max(k - reach, 1), min(k + reach + 1, n)
        out[k] = max(sums[stop - 1] - sums[first - 1], 0) / (stop - first)


cdef void kept_harmonics(const double* power, double* noise, Py_ssize_t n, double* work,
                         double* keep) noexcept nogil:
    """The share of each harmonic to keep, as a Wiener filter has it.  `work` has 2 n entries.

    A few cycles say little about one harmonic's power, so it is averaged with its neighbours',
    unless it plainly stands out.
    """
    cdef double* nearby = work + n
    cdef double own
    cdef Py_ssize_t k
    average_nearby(noise, n, work, nearby)
    for k in range(n):
        noise[k] = (noise[k] + nearby[k]) / 2
        keep[k] = min(power[k], 2 * PLAIN * noise[k])
    average_nearby(keep, n, work, nearby)
    for k in range(n):
        own = 1 if power[k] > PLAIN * noise[k] else min(LOW_HARMONICS / (k + 1), MOST_OWN)
        keep[k] = shrinkage_factor(own * power[k] + (1 - own) * nearby[k], noise[k]) if k else 0


@cython.final
cdef class Cycles:
    """A series less its trend, as a table of cycles that ends with its last row."""

    cdef Scratch scratch
    cdef Py_ssize_t n_rows, n_cycles, size, n_cells, n_harmonics
    cdef double* places  # each row's cell in the table, which may lie between two
    cdef double* values
    cdef double* weights  # 0 at a gap, and little for an outlying value
    cdef double* recency  # of each cycle
    # For the memory at hand, each cycle's weighted mean of the others, and their total weight
    cdef double* means
    cdef double* totals
    cdef double* work
    cdef double* earlier

    def __cinit__(self, const double[:] series, const int64_t[::1] ticks, double period):
        cdef Py_ssize_t n = series.shape[0], t
        if not (0 < n == ticks.shape[0] and 1.5 <= period <= n):
            raise ValueError("each value needs a tick, and the period must fit in the series")
        cdef int64_t origin = ticks[n - 1] + 1, first = ticks[0]
        for t in range(n):
            first = min(first, ticks[t])
        self.n_rows, self.size = n, <Py_ssize_t>rint(period)
        self.n_cycles = <Py_ssize_t>ceil((origin - first) / period)
        self.n_cells, self.n_harmonics = self.n_cycles * self.size, self.size // 2 + 1
        self.scratch = scratch = Scratch()
        self.places, self.recency = scratch.floats(n), scratch.floats(self.n_cycles)
        self.values, self.weights = scratch.zeros(self.n_cells), scratch.zeros(self.n_cells)
        self.means = scratch.floats(self.n_cells + self.size)
        self.totals = scratch.floats(self.n_cells + self.size)
        self.work, self.earlier = scratch.floats(self.n_cells), scratch.floats(self.size)
        cdef double fading = 1 - 1 / max(RECENT_CYCLES, self.n_cycles / 4.0)
        for t in range(self.n_cycles - 1, -1, -1):
            self.recency[t] = fading * self.recency[t + 1] if t + 1 < self.n_cycles else 1
        for t in range(n):
            self.places[t] = (ticks[t] - origin) * (self.size / period) + self.n_cells
        with nogil:
            self.fill(series)
            if self.n_cycles > 2:
                self.discount_outliers()

    cdef int fill(self, const double[:] series) except -1 nogil:
        """A value that lies between two cells is shared between them."""
        cdef double* trend = self.scratch.floats(self.n_rows)
        cdef Py_ssize_t t, cell, side
        cdef double part, share
        centred_mean(series, self.size, trend, self.scratch)
        for t in range(self.n_rows):
            cell = <Py_ssize_t>(self.places[t] + 1e-9)
            part = max(self.places[t] - cell, 0)
            for side in range(0 if isnan(series[t]) else 1 + (part > 0)):
                share = part if side else 1 - part
                if 0 <= cell + side < self.n_cells:
                    self.weights[cell + side] += share
                    self.values[cell + side] += share * (series[t] - trend[t])
        for cell in range(self.n_cells):
            self.values[cell] /= max(self.weights[cell], 1e-9)
            self.weights[cell] = min(self.weights[cell], 1)
        return 0

    cdef void sum_others(self, const double* table, double memory, double* out) noexcept nogil:
        """For each cycle and then the next, a fading sum of all cycles but itself.

        For cycle c, an earlier cycle d counts memory^(c - d), and a later one memory^(c + d).  So
        the first cycles borrow from those after them, and the last ones know only their past.
        """
        cdef Py_ssize_t size = self.size, c, j, i
        cdef double* earlier = self.earlier
        cdef double borrowed = 1
        for j in range(size):
            out[self.n_cells - size + j] = earlier[j] = 0
        for i in range(self.n_cells - 1, size - 1, -1):
            out[i - size] = memory * (out[i] + table[i])
        for c in range(self.n_cycles):
            for j in range(size):
                out[c * size + j] = earlier[j] + borrowed * out[c * size + j]
                earlier[j] = memory * (earlier[j] + table[c * size + j])
            borrowed = borrowed * memory * memory if borrowed > 1e-100 else 0
        for j in range(size):
            out[self.n_cells + j] = earlier[j]

    cdef void average_others(self, double memory) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(self.n_cells):
            self.work[i] = self.weights[i] * self.values[i]
        self.sum_others(self.weights, memory, self.totals)
        self.sum_others(self.work, memory, self.means)
        for i in range(self.n_cells + self.size):
            self.totals[i] += 1e-12
            self.means[i] /= self.totals[i]

    cdef void discount_outliers(self) noexcept nogil:
        cdef double* errors = self.means
        cdef Py_ssize_t count = 0, i
        self.average_others(ROBUST_MEMORY)
        for i in range(self.n_cells):
            self.work[count] = errors[i] = fabs(self.values[i] - self.means[i])
            count += self.weights[i] > 0
        cdef double limit = OUTLYING * percentile_of(self.work, count, 0.5), share
        limit += 1e-9 * largest_of(errors, self.n_cells) + 1e-300
        for i in range(self.n_cells):
            share = limit / max(errors[i], limit)
            self.weights[i] *= share * share

    def p_value(self):
        """The chance that noise of any spectrum repeats itself as well as these cycles do.

        Each harmonic gets an F test of its mean against its spread over the cycles.  Fisher's
        method joins those of the first 1, 2, 4, ... harmonics.
        """
        cdef Py_ssize_t size = self.size, n = self.n_harmonics, count = 0, c, j, k
        cdef double* rows = self.work
        cdef double* shares = self.scratch.floats(self.n_cycles)
        for c in range(self.n_cycles):
            shares[count] = sum_of(self.weights + c * size, size) / size
            for j in range(size):
                rows[count * size + j] = self.values[c * size + j] * self.weights[c * size + j]
            count += shares[count] > 0.1
        if count < 2:
            return 1.0
        cdef const double* spectrum = to_spectra(rows, count, size, self.scratch)
        cdef double* summed = self.scratch.zeros(2 * n)
        cdef double* total = self.scratch.zeros(n)
        for c in range(count):
            for k in range(2 * n):
                summed[k] += spectrum[2 * n * c + k]
            for k in range(n):
                total[k] += power_of(spectrum + 2 * n * c, k) / shares[c]
        cdef double least = 1e-12 * largest_of(total + 1, n - 1) + 1e-300
        cdef double weight = sum_of(shares, count), surprise = 0, p_value = 1
        for k in range(1, n):
            surprise -= (count - 1) * log1p(-power_of(summed, k) / weight / (total[k] + least))
            if k & (k - 1) == 0 or k == n - 1:
                p_value = min(p_value, fisher_p_value(surprise, k))
        return p_value

    cdef double hold_out(self, double memory, double* errors, double* shapes) noexcept nogil:
        """Fills in each cycle's scaled error, and its raw shape from the other cycles.

        Returns the factor from the errors' power, summed by recency, to the next shape's noise.
        """
        cdef Py_ssize_t size = self.size, c, i
        cdef double* variances = shapes  # in units of one cycle's, once divided by totals squared
        cdef double n_errors = 0
        self.average_others(memory)
        for i in range(self.n_cells):
            self.work[i] = self.weights[i] * self.weights[i]
        self.sum_others(self.work, memory * memory, variances)
        cdef double variance = 0, square
        for i in range(self.n_cells, self.n_cells + size):
            variance += variances[i] / (self.totals[i] * self.totals[i]) / size
        for i in range(self.n_cells):
            self.work[i] = self.weights[i] if self.totals[i] > SEEN else 0
        for i in range(self.n_cells):
            square = self.totals[i] * self.totals[i]
            errors[i] = self.values[i] - self.means[i]
            errors[i] *= sqrt(self.work[i] * square / (square + variances[i]))
        for c in range(self.n_cycles + 1):
            if c < self.n_cycles:
                n_errors += self.recency[c] * sum_of(self.work + c * size, size) / size
            for i in range(c * size, (c + 1) * size):  # a phase that came only once has the next's
                shapes[i] = self.means[i if self.totals[i] > SEEN else self.n_cells + i - c * size]
        return variance / (n_errors + 1e-9)

    cdef void shrink(self, const double* errors, double* shapes, double to_noise, double* work,
                     double* keep) noexcept nogil:
        """Each harmonic's noise, from the errors, says how much of it the shapes keep.

        Both are one memory's spectra, and `work` has room for two more.
        """
        cdef Py_ssize_t n = self.n_harmonics, c, k
        cdef double* noise = work + 2 * n
        cdef double* power = work + 3 * n
        cdef double weight = sum_of(self.recency, self.n_cycles)
        for k in range(n):
            noise[k] = power[k] = 0
        for c in range(self.n_cycles):
            for k in range(n):
                noise[k] += self.recency[c] * power_of(errors + 2 * n * c, k)
                power[k] += self.recency[c] * power_of(shapes + 2 * n * c, k)
        for k in range(n):
            noise[k] *= to_noise
            power[k] = (power_of(shapes + 2 * n * self.n_cycles, k) + power[k] / weight) / 2
        kept_harmonics(power, noise, n, work, keep)
        for c in range(self.n_cycles + 1):
            for k in range(n):
                shapes[2 * (n * c + k)] *= keep[k]
                shapes[2 * (n * c + k) + 1] *= keep[k]

    cdef void weigh(self, const double* shapes, const double* counted, Py_ssize_t n_memories,
                    double* shares) noexcept nogil:
        """Each memory's share, by how well its shapes met the recent cycles."""
        cdef double sharpness = SHARPNESS * sum_of(counted, self.n_cells), error, best, total
        cdef Py_ssize_t m, i
        for m in range(n_memories):
            for i in range(self.n_cells):
                error = self.values[i] - shapes[m * (self.n_cells + self.size) + i]
                self.work[i] = error * error
            shares[m] = -log(inner(counted, self.work, self.n_cells) + 1e-300)
        best = largest_of(shares, n_memories)
        for m in range(n_memories):
            shares[m] = exp(sharpness * (shares[m] - best))
        total = sum_of(shares, n_memories)
        for m in range(n_memories):
            shares[m] /= total

    def fit(self, memories):
        """The next cycle's shape and gains, as in `Season`, and each row's held-out effect.

        A memory is the weight that a cycle keeps from one to the next.  Their shapes are averaged.
        """
        cdef Py_ssize_t n_memories = len(memories), size = self.size, n = self.n_harmonics, m, i
        cdef Py_ssize_t n_cells = self.n_cells, n_shaped = n_cells + size, n_cycles = self.n_cycles
        if not n_memories:
            raise ValueError("a season needs a memory")
        cdef Scratch scratch = Scratch()
        cdef double* to_noise = scratch.floats(n_memories)
        cdef double* uptake = scratch.floats(n_memories)  # the weight that a new cycle would get
        cdef double* counted = scratch.floats(n_cells)
        # All the memories' errors come first, and then all their shapes.
        cdef Py_ssize_t n_errors = n_memories * n_cycles, n_shapes = n_errors + n_memories
        cdef double* errors = scratch.floats((n_errors + n_shapes) * size)
        cdef double* shapes = errors + n_errors * size
        cdef double memory
        for m in range(n_memories):
            memory = memories[m]
            with nogil:
                to_noise[m] = self.hold_out(memory, errors + m * n_cells, shapes + m * n_shaped)
            uptake[m] = memory / max(sum_of(self.totals + n_cells, size) / size + memory, 1)
            if m == 0:
                self.count_seen(counted)

        cdef double* keep = scratch.floats(n_memories * n)
        cdef double* work = scratch.floats(4 * n)
        errors = to_spectra(errors, n_errors + n_shapes, size, scratch)
        shapes = errors + 2 * n * n_errors
        for m in range(n_memories):
            self.shrink(errors + 2 * n * n_cycles * m, shapes + 2 * n * (n_cycles + 1) * m,
                        to_noise[m], work, keep + m * n)
        shapes = from_spectra(shapes, n_shapes, size, scratch)

        cdef double* shares = scratch.floats(n_memories)
        cdef double* shape = scratch.zeros(n_shaped)
        cdef double* gains = scratch.zeros(n)
        self.weigh(shapes, counted, n_memories, shares)
        for m in range(n_memories):
            for i in range(n_shaped):
                shape[i] += shares[m] * shapes[m * n_shaped + i]
            for i in range(n):
                gains[i] += shares[m] * uptake[m] * keep[m * n + i]
        return as_array(shape + n_cells, size), as_array(gains, n), self.at_rows(shape)

    cdef void count_seen(self, double* counted) noexcept nogil:
        """The weight of each cell's error, when the memories are judged."""
        cdef Py_ssize_t c, i
        for c in range(self.n_cycles):
            for i in range(c * self.size, (c + 1) * self.size):
                counted[i] = self.recency[c] * self.weights[i] * (self.totals[i] > SEEN)

    cdef object at_rows(self, const double* table):
        result = np.empty(self.n_rows)
        cdef double* out = start_of(result)
        cdef Py_ssize_t last = self.n_cells + self.size - 1, t, cell
        cdef double place
        for t in range(self.n_rows):
            place = min(max(self.places[t], 0), last)
            cell = min(<Py_ssize_t>place, last - 1)
            out[t] = table[cell] + (table[cell + 1] - table[cell]) * (place - cell)
        return result
