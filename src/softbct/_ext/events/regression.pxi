# The regression of a habit's residuals on events, with the habit's own part taken out of both.
#
# Event e has the columns 2 e and 2 e + 1: its count of days times each of the habit's two forms.
# Less its mean over the nearby rows, a column is s, which is zero far from the event.  The habit
# leaves s - m[place] of it, where m is the mean of s in each place.  With the rows' weights w,
#
#     gram = sum over rows of w s s'  -  sum over places of (c m' + m c'),
#     c = the place's sum of w (s - m / 2)
#
# so each row costs only as much as the events near it.

# A row that is more than this many standard deviations from the fit counts less and less.
cdef double OUTLYING_ROW = 3
# Before an event's first fit its rows would look like outliers, so they count as this far at most.
cdef double UNFITTED_ROW = 2


cdef struct Nearby:
    # The columns of the events that fall in a window of rows
    int64_t* n_entries  # for each event
    double* sums  # for each column
    int64_t* columns  # those in use, in order
    Py_ssize_t n_columns
    bint is_stale  # whether `columns` must be listed again


@cython.final
cdef class Regression:
    """The events from `first_new` on have not been fitted yet."""

    cdef Scratch scratch
    cdef Habit habit
    cdef Occasions occasions
    cdef Py_ssize_t size  # the number of columns
    cdef double* gram
    cdef double* moments
    cdef double spread
    cdef double unit  # what an effect of size 1 adds to a row, on average
    cdef double[2] widest  # the largest prior variance of each form's size

    def __cinit__(self, Habit habit not None, events, Py_ssize_t first_new):
        self.habit, self.occasions = habit, Occasions(habit.days, events)
        self.size, self.scratch = 2 * self.occasions.n_events, Scratch()
        self.gram = self.scratch.zeros(self.size * self.size)
        self.moments = self.scratch.zeros(self.size)
        cdef Scratch scratch = Scratch()
        cdef Py_ssize_t t
        with nogil:
            self.add_rows(self.weights(first_new, scratch), self.targets(scratch), scratch)
        for t in range(habit.n):
            self.unit += fabs(habit.form(t, False))
        self.unit = self.unit / habit.n + 1e-150
        self.widest = [((range_of(habit.values, habit.n) + self.spread) / self.unit) ** 2, 1]

    cdef double* weights(self, Py_ssize_t first_new, Scratch scratch) except NULL nogil:
        """Each row's precision.  It sets `spread`."""
        cdef Py_ssize_t n = self.habit.n, t, i
        cdef double* weights = scratch.floats(n)
        cdef double* residuals = scratch.floats(n)
        cdef double limit = UNFITTED_ROW * self.habit.spread
        for t in range(n):
            residuals[t] = self.habit.residuals[t]
            for i in range(self.occasions.starts[t], self.occasions.starts[t + 1]):
                if self.occasions.entries[i].event >= first_new:
                    residuals[t] = min(max(residuals[t], -limit), limit)
        self.spread = self.habit.spread
        if first_new < self.occasions.n_events:
            self.spread = self.habit.spread_of(residuals, n)
        cdef double precision = 1 / self.rows_per_observation(residuals, scratch) / self.spread ** 2
        cdef double usual = sum_of(self.habit.usual, n) / n
        limit = OUTLYING_ROW * self.spread
        for t in range(n):
            if self.habit.has_zeros:  # a sale is no outlier; its variance grows with its mean
                weights[t] = precision / (1 + max(self.habit.effect[t], 0) / usual)
            else:
                weights[t] = precision * (limit / max(fabs(residuals[t]), limit))
        return weights

    cdef double rows_per_observation(self, const double* residuals,
                                     Scratch scratch) except -1 nogil:
        """The rows of one day err together, so several of them are worth one independent row."""
        if self.habit.per_day <= 1:
            return 1
        cdef double* totals = scratch.floats(self.habit.n)
        cdef double* sizes = scratch.floats(self.habit.n)
        cdef Py_ssize_t n_days = self.habit.sum_days(residuals, totals), i
        for i in range(self.habit.n):
            sizes[i] = 1
        for i in range(self.habit.sum_days(sizes, sizes)):
            totals[i] /= sqrt(sizes[i])
        return max((self.habit.spread_of(totals, n_days) / self.spread) ** 2, 1)

    cdef double* targets(self, Scratch scratch) except NULL nogil:
        """The residuals, plus what the habit would leave of the last fit's effect."""
        cdef double* targets = scratch.floats(self.habit.n)
        cdef double* means = scratch.zeros(self.habit.n_places)
        cdef Py_ssize_t t
        self.habit.average_near(self.habit.effect, targets)
        for t in range(self.habit.n):
            targets[t] = self.habit.effect[t] - targets[t]
        if self.habit.n_places > 1:
            self.habit.average_places(targets, means)
        for t in range(self.habit.n):
            targets[t] += self.habit.residuals[t] - means[self.habit.places[t]]
        return targets

    cdef inline void add_entries(self, Py_ssize_t t, double sign, double* columns) noexcept nogil:
        cdef Entry entry
        cdef Py_ssize_t i
        for i in range(self.occasions.starts[t], self.occasions.starts[t + 1]):
            entry = self.occasions.entries[i]
            columns[2 * entry.event] += sign * entry.count * self.habit.form(t, False)
            columns[2 * entry.event + 1] += sign * entry.count * self.habit.form(t, True)

    cdef inline void move_window(self, Nearby* nearby, Py_ssize_t t, int sign) noexcept nogil:
        """Row t enters the window, or with a sign of -1 leaves it."""
        cdef Py_ssize_t i, event
        self.add_entries(t, sign, nearby.sums)
        for i in range(self.occasions.starts[t], self.occasions.starts[t + 1]):
            event = self.occasions.entries[i].event
            nearby.n_entries[event] += sign
            nearby.is_stale |= nearby.n_entries[event] == (sign > 0)
            if not nearby.n_entries[event]:
                nearby.sums[2 * event] = nearby.sums[2 * event + 1] = 0

    cdef int add_rows(self, const double* weights, const double* targets,
                      Scratch scratch) except -1 nogil:
        cdef Py_ssize_t size = self.size, n_places = self.habit.n_places, first = 0, stop = 0
        cdef Py_ssize_t t, a, b, column, place
        cdef Nearby nearby
        nearby.n_entries, nearby.columns = scratch.integers(size), scratch.integers(size)
        nearby.sums, nearby.n_columns, nearby.is_stale = scratch.zeros(size), 0, False
        cdef double* own = scratch.zeros(size)
        cdef double* row = scratch.floats(size)  # s, in the nearby columns
        # For each place, the sums of s, of w s, of w, and of w times the target
        cdef double* sums = scratch.zeros(n_places * size)
        cdef double* weighted = scratch.zeros(n_places * size)
        cdef double* totals = scratch.zeros(2 * n_places)
        cdef double share, value
        for t in range(self.habit.n):
            while stop < self.habit.near_stop[t]:
                self.move_window(&nearby, stop, 1)
                stop += 1
            while first < self.habit.near_first[t]:
                self.move_window(&nearby, first, -1)
                first += 1
            if nearby.is_stale:
                nearby.n_columns = nearby.is_stale = 0
                for column in range(size):
                    nearby.columns[nearby.n_columns] = column
                    nearby.n_columns += nearby.n_entries[column >> 1] > 0
            share, place = 1.0 / (stop - first), self.habit.places[t]
            totals[2 * place] += weights[t]
            totals[2 * place + 1] += weights[t] * targets[t]
            self.add_entries(t, 1, own)
            for a in range(nearby.n_columns):
                column = nearby.columns[a]
                row[a], own[column] = own[column] - nearby.sums[column] * share, 0
                value = weights[t] * row[a]
                sums[place * size + column] += row[a]
                weighted[place * size + column] += value
                self.moments[column] += value * targets[t]
                for b in range(a + 1):
                    self.gram[column * size + nearby.columns[b]] += value * row[b]
        for place in range(n_places if n_places > 1 else 0):
            self.take_out_place(sums + place * size, weighted + place * size, totals + 2 * place,
                                max(self.habit.sizes[place], 1))
        for a in range(size):
            for b in range(a):
                self.gram[b * size + a] = self.gram[a * size + b]
        return 0

    cdef void take_out_place(self, double* m, double* c, const double* totals,
                             double n_rows) noexcept nogil:
        """`m` and `c` come as the place's sums of s and of w s."""
        cdef Py_ssize_t a, b
        for a in range(self.size):
            m[a] /= n_rows
            c[a] -= totals[0] * m[a] / 2
            self.moments[a] -= totals[1] * m[a]
            for b in range(a + 1 if m[a] or c[a] else 0):
                self.gram[a * self.size + b] -= c[a] * m[b] + m[a] * c[b]

    def normal_equations(self):
        size = self.size
        return as_array(self.gram, size * size).reshape(size, size), as_array(self.moments, size)

    def select(self, Py_ssize_t n_kept, costs):
        """The first `n_kept` events, and then one by one those that gain more than they cost.

        The gain is in log likelihood, by the better of an event's two forms.
        """
        cdef Py_ssize_t size = self.size, n_events = size // 2, n_taken = 0, best, e, i, j
        if n_kept < 0 or n_kept + len(costs) != n_events:
            raise ValueError("each event that is tried needs a cost")
        if n_kept == n_events:
            return list(range(n_events))
        cdef Scratch scratch = Scratch()
        # A Cholesky factor grows by a row with each column taken.  `left` is what it leaves.
        cdef double* root = scratch.floats(size * size)
        cdef double* left = scratch.floats(size)
        cdef double* least = scratch.floats(size)
        cdef double* moments = scratch.floats(size)
        cdef double* own_costs = scratch.zeros(n_events)
        cdef double* row
        cdef double gain, most, pivot, moment
        for i in range(size):
            left[i] = self.gram[i * size + i] + 1 / self.widest[i % 2]
            least[i], moments[i] = 1e-12 * left[i], self.moments[i]
        for e in range(n_kept, n_events):
            own_costs[e] = costs[e - n_kept]
        chosen = []
        while True:
            best, most = len(chosen) if len(chosen) < n_kept else -1, 0
            for i in range(2 * n_kept, size if best < 0 else 0):
                gain = moments[i] / max(left[i], least[i]) * moments[i] / 2 - own_costs[i // 2]
                if gain > most:
                    best, most = i // 2, gain
            if best < 0:
                return chosen
            chosen.append(best)
            own_costs[best] = INFINITY
            for i in range(2 * best, 2 * best + 2):
                if self.gram[i * size + i] > 0 and left[i] > least[i]:
                    row, pivot, moment = root + n_taken * size, 1 / sqrt(left[i]), moments[i]
                    for j in range(size):
                        row[j] = self.gram[i * size + j]
                    for j in range(n_taken):
                        add_multiple(row, -root[j * size + i], root + j * size, size)
                    for j in range(size):
                        row[j] *= pivot
                        moments[j] -= row[j] * moment * pivot
                        left[j] -= row[j] * row[j]
                    n_taken += 1
