# A series' habit: what each row would be without events, from its neighbours and its place.
#
#     usual = level + shape[place],  or level * shape[place] if the series multiplies
#
# A place is a part of the week, or a month.  The level is a mean over the nearby rows.

# Limits the ratio of a Sunday to an hour at which the series is all but zero.
cdef double MOST_TO_SUNDAY = 3


@cython.final
cdef class Habit:
    """No value is a gap.  The rows within `reach` of a row in `times` are near it.

    With `per_day` places to a day, the places are those of a week from Monday on; otherwise that
    is 0.  With `has_zeros`, an event changes how often there is a sale at all.
    """

    cdef Scratch scratch
    cdef Days days
    cdef Py_ssize_t n, n_places
    cdef readonly Py_ssize_t per_day
    cdef bint multiplies, has_zeros
    cdef double tiny
    cdef readonly double spread  # of the residuals
    # For each row
    cdef int64_t* places
    cdef int64_t* near_first
    cdef int64_t* near_stop
    cdef double* values
    cdef double* usual
    cdef double* effect  # of the events, in the last fit
    cdef double* residuals  # what that and the habit leave of the values
    # For each place
    cdef double* sizes
    cdef double* shape
    cdef double* ways  # the change that would make it like the same time on a Sunday
    cdef double* sums  # room for n + 1 numbers, or for one of each place
    cdef double* work

    def __cinit__(self, const double[:] values, Days days not None, const int64_t[::1] places,
                  Py_ssize_t n_places, Py_ssize_t per_day, const int64_t[:] times, int64_t reach,
                  bint multiplies, bint has_zeros):
        cdef Py_ssize_t n = values.shape[0], first = 0, stop = 0, t
        check_rows(places, n, 0, n_places)
        if not 0 < n == times.shape[0] == days.firsts.shape[0] or 7 * per_day not in (0, n_places):
            raise ValueError("each value needs its time and its days, and a week seven days")
        self.n, self.n_places, self.per_day, self.days = n, n_places, per_day, days
        self.multiplies, self.has_zeros = multiplies, has_zeros
        self.scratch = scratch = Scratch()
        self.places = scratch.integers(n)
        self.near_first, self.near_stop = scratch.integers(n), scratch.integers(n)
        self.values, self.usual, self.work = scratch.floats(n), scratch.zeros(n), scratch.floats(n)
        self.effect, self.residuals = scratch.zeros(n), scratch.floats(n)
        self.sizes, self.shape = scratch.zeros(n_places), scratch.floats(n_places)
        self.ways, self.sums = scratch.zeros(n_places), scratch.floats(n + 1 + n_places)
        for t in range(n):
            while first < t and times[first] < times[t] - reach:
                first += 1
            while stop <= t or stop < n and times[stop] <= times[t] + reach:
                stop += 1
            self.near_first[t], self.near_stop[t] = first, stop
            self.values[t], self.places[t] = values[t], places[t]
            self.sizes[places[t]] += 1
            self.tiny = max(self.tiny, 1e-9 * fabs(values[t]))
        self.tiny += 1e-150
        self.fit()

    cdef void average_places(self, const double* values, double* means) noexcept nogil:
        cdef Py_ssize_t t, p
        for p in range(self.n_places):
            means[p] = 0
        for t in range(self.n):
            means[self.places[t]] += values[t]
        for p in range(self.n_places):
            means[p] /= max(self.sizes[p], 1)

    cdef void average_near(self, const double* values, double* means) noexcept nogil:
        """`means` may be `values` itself."""
        cdef Py_ssize_t t, first, stop
        cdef double total = 0
        self.sums[0] = 0
        for t in range(self.n):
            self.sums[t + 1] = total = total + values[t]
        for t in range(self.n):
            first, stop = self.near_first[t], self.near_stop[t]
            means[t] = (self.sums[stop] - self.sums[first]) / (stop - first)

    cdef double spread_of(self, const double* residuals, Py_ssize_t n) noexcept nogil:
        """A standard deviation that a few far values do not sway, unless they are all there is."""
        if self.has_zeros:
            return sqrt(inner(residuals, residuals, n) / n) + self.tiny
        cdef Py_ssize_t t
        for t in range(n):
            self.sums[t] = fabs(residuals[t])
        cdef double mean = sum_of(self.sums, n) / n
        return max(percentile_of(self.sums, n, 0.68), mean) + self.tiny

    cdef void fit_sum(self, double* rest, double* level) noexcept nogil:
        cdef Py_ssize_t t
        self.average_places(rest, self.shape)
        for t in range(self.n):
            level[t] = rest[t] - self.shape[self.places[t]]
        self.average_near(level, level)
        for t in range(self.n):
            rest[t] -= level[t]
        self.average_places(rest, self.shape)

    cdef void fit_product(self, double* rest, double* level) noexcept nogil:
        cdef Py_ssize_t t, p
        for t in range(self.n):
            rest[t] = max(rest[t], 0)
        self.average_places(rest, self.shape)
        for t in range(self.n):
            level[t] = self.shape[self.places[t]]
        self.average_near(level, level)
        self.average_near(rest, rest)
        for t in range(self.n):
            level[t] = rest[t] / (level[t] + self.tiny)
        self.average_places(level, self.sums)
        for p in range(self.n_places):
            self.shape[p] /= self.sums[p] + 1e-9

    cdef double fit(self) noexcept nogil:
        """From the values less the effect.  Returns the most that any row's usual value moved."""
        cdef double* level = self.work
        cdef double usual, moved = 0
        cdef Py_ssize_t t, p, sunday
        for t in range(self.n):
            self.residuals[t] = self.values[t] - self.effect[t]
        if self.multiplies:
            self.fit_product(self.residuals, level)
        else:
            self.fit_sum(self.residuals, level)
        for t in range(self.n):
            usual = self.shape[self.places[t]]
            usual = level[t] * usual if self.multiplies else level[t] + usual
            moved, self.usual[t] = max(moved, fabs(usual - self.usual[t])), usual
            self.residuals[t] = self.values[t] - usual - self.effect[t]
        self.spread = self.spread_of(self.residuals, self.n)
        for p in range(7 * self.per_day):
            sunday = 6 * self.per_day + p % self.per_day
            if self.sizes[p] and self.sizes[sunday]:
                self.ways[p] = self.shape[sunday] - self.shape[p]
                if self.multiplies:
                    self.ways[p] = min(self.ways[p] / (self.shape[p] + self.tiny), MOST_TO_SUNDAY)
        return moved

    cdef inline double form(self, Py_ssize_t t, bint toward_sunday) noexcept nogil:
        """What an effect of size 1 adds to a row: all day alike, or toward a Sunday."""
        cdef double scale = self.usual[t] if self.multiplies else 1
        return scale * self.ways[self.places[t]] if toward_sunday else scale

    cdef Py_ssize_t sum_days(self, const double* values, double* totals) noexcept nogil:
        """Adds up the rows that start on one day, and returns the number of such days."""
        cdef Py_ssize_t count = 0, t
        for t in range(self.n):
            if t and self.days.firsts[t] == self.days.firsts[t - 1]:
                totals[count - 1] += values[t]
            else:
                totals[count], count = values[t], count + 1
        return count

    @property
    def to_sunday(self):
        return as_array(self.ways, max(7 * self.per_day, 1))

    def parts(self):
        """Each row's usual value, effect and residual."""
        n = self.n
        return as_array(self.usual, n), as_array(self.effect, n), as_array(self.residuals, n)

    def variation(self):
        """How much an effect varies between its occasions, as a variance over its square.

        It is the slope of the squared residuals on the squared effects.
        """
        cdef double scale = 1 / self.spread, mean = 0, excess = 0, total = 1e-300, square
        cdef Py_ssize_t t
        for t in range(self.n):
            mean += (scale * self.residuals[t]) ** 2 / self.n
        for t in range(self.n):
            square = (scale * self.effect[t]) ** 2
            excess += ((scale * self.residuals[t]) ** 2 - mean) * square
            total += square * square
        return max(excess, 0) / total
