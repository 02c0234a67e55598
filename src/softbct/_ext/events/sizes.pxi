# The sizes of events' effects: a Bayesian regression in which events of a group share a prior.
#
# The prior variances come from MacKay's updates.  A group's is its sum of squared sizes over the
# number of them that the data determine.  Each event's lies between that and its own square, so one
# large effect is not held back.  With D the diagonal of prior standard deviations,
#
#     I + D gram D = L L',   covariance = D inverse(L)' inverse(L) D,   means = covariance moments

# In an event's prior variance, its group's counts as this many events against its own size.
cdef double PRIOR_EVENTS = 5
# A group's variance starts from this many events, whose sizes are this share of the way to a
# Sunday, and this many of the noise's standard deviations, up to that share of an amount.  They
# matter only if none has been seen.
cdef double UNSEEN_EVENTS = 0.002, UNSEEN_SUNDAY = 0.5, UNSEEN_SPREADS = 2
# Rounds in which the sizes, and then their priors, are estimated from each other.
cdef Py_ssize_t PRIOR_UPDATES = 8


@cython.final
cdef class Sizes:
    """Of the chosen events of a regression, each of which is in one of the `groups`."""

    cdef Scratch scratch
    cdef Regression regression
    cdef Py_ssize_t size  # two for each event
    cdef int64_t* columns  # the regression's
    cdef int64_t* position  # of each of the regression's events among the chosen; -1 for none
    cdef int64_t* leader  # for each size, the first of its form in its group
    cdef double* sds
    cdef double* means
    cdef double* root  # L, row by row
    cdef double* inverse  # row j is column j of L's inverse, from its diagonal on

    def __cinit__(self, Regression regression not None, chosen, groups):
        cdef Py_ssize_t size = 2 * len(chosen), n_events = regression.size // 2, i, event
        self.regression, self.size = regression, size
        self.scratch = scratch = Scratch()
        self.columns, self.leader = scratch.integers(size), scratch.integers(size)
        self.position = scratch.integers(n_events)
        self.sds, self.means = scratch.floats(size), scratch.floats(size)
        self.root, self.inverse = scratch.floats(size * size), scratch.floats(size * size)
        for event in range(n_events):
            self.position[event] = -1
        for i in range(size):
            event = chosen[i // 2]
            if not 0 <= event < n_events:
                raise ValueError("a chosen event is not in the regression")
            self.position[event], self.columns[i] = i // 2, 2 * event + i % 2
            self.leader[i] = 2 * groups.index(groups[i // 2]) + i % 2
            self.sds[i] = sqrt(regression.widest[i % 2])
        cdef double* work = scratch.floats(3 * size)
        with nogil:
            self.solve(work)
            for i in range(PRIOR_UPDATES - 1):
                self.update_priors(work)
                self.solve(work)

    cdef void solve(self, double* work) noexcept nogil:
        cdef Py_ssize_t n = self.size, i, j
        cdef double* root = self.root
        cdef double* inverse = self.inverse
        cdef const double* gram
        cdef double value
        for j in range(n):  # by columns, whose entries do not wait for each other
            gram = self.regression.gram + self.columns[j] * self.regression.size
            value = gram[self.columns[j]] * self.sds[j] * self.sds[j]
            value += 1 + 1e-12 * value - inner(root + j * n, root + j * n, j)
            inverse[j * n + j] = 1 / sqrt(max(value, 1))
            for i in range(j + 1, n):
                value = gram[self.columns[i]] * self.sds[i] * self.sds[j]
                value -= inner(root + i * n, root + j * n, j)
                root[i * n + j] = value * inverse[j * n + j]
            for i in range(j):
                value = inner(root + j * n + i, inverse + i * n + i, j - i)
                inverse[i * n + j] = -value * inverse[j * n + j]
            work[j] = 0
        for j in range(n):
            value = self.sds[j] * self.regression.moments[self.columns[j]]
            add_multiple(work + j, value, inverse + j * n + j, n - j)
        for j in range(n):
            self.means[j] = self.sds[j] * inner(inverse + j * n + j, work + j, n - j)

    cdef inline double scaled_covariance(self, Py_ssize_t i, Py_ssize_t j) noexcept nogil:
        """In units of the prior's standard deviations."""
        cdef Py_ssize_t n = self.size, first = max(i, j)
        return inner(self.inverse + i * n + first, self.inverse + j * n + first, n - first)

    cdef void update_priors(self, double* work) noexcept nogil:
        cdef Py_ssize_t n = self.size, i
        cdef double* determined = work
        cdef double* group_squares = work + n
        cdef double* group_determined = work + 2 * n
        cdef double flat = UNSEEN_SPREADS * self.regression.spread / self.regression.unit, shared
        if self.regression.habit.multiplies:
            flat = min(flat, UNSEEN_SUNDAY)
        for i in range(n):
            determined[i] = min(max(1 - self.scaled_covariance(i, i), 0), 1)
            group_squares[i] = UNSEEN_EVENTS * (UNSEEN_SUNDAY if i % 2 else flat) ** 2
            group_determined[i] = UNSEEN_EVENTS
            group_squares[self.leader[i]] += self.means[i] ** 2
            group_determined[self.leader[i]] += determined[i]
        for i in range(n):
            shared = group_squares[self.leader[i]] / group_determined[self.leader[i]]
            shared = (PRIOR_EVENTS * shared + self.means[i] ** 2) / (PRIOR_EVENTS + determined[i])
            self.sds[i] = sqrt(min(shared, self.regression.widest[i % 2]))

    def refit_habit(self):
        """Fits the habit to the values less these effects, and returns the most that it moved."""
        cdef Habit habit = self.regression.habit
        cdef Occasions occasions = self.regression.occasions
        cdef Py_ssize_t t, i, e
        for t in range(habit.n):
            habit.effect[t] = 0
            for i in range(occasions.starts[t], occasions.starts[t + 1]):
                e = self.position[occasions.entries[i].event]
                if e >= 0:
                    habit.effect[t] += occasions.entries[i].count * (
                        self.means[2 * e] * habit.form(t, False)
                        + self.means[2 * e + 1] * habit.form(t, True))
        return habit.fit()

    cdef void count_together(self, double* together, double* n_days) noexcept:
        cdef Occasions occasions = self.regression.occasions
        cdef Entry* entries = occasions.entries
        cdef Py_ssize_t t, i, j, e, f
        for t in range(occasions.n_rows):
            for i in range(occasions.starts[t], occasions.starts[t + 1]):
                e = self.position[entries[i].event]
                if e < 0:
                    continue
                n_days[e] += entries[i].count
                for j in range(occasions.starts[t], occasions.starts[t + 1]):
                    f = self.position[entries[j].event]
                    if f >= 0:
                        together[e * (self.size // 2) + f] += entries[i].count * entries[j].count

    def by_event(self):
        """Each event's two sizes, a 2 by 2 block of covariances, and its count in all the rows.

        The blocks of a row's events add up to its variance.  The covariance of two events goes to
        the rarer, by how often it falls with the other.  That is exact where one lies within the
        other, as each named holiday does within them all.
        """
        cdef Py_ssize_t n = self.size // 2, e, f, a, b
        cdef Scratch scratch = Scratch()
        cdef double* together = scratch.zeros(n * n)
        result, counts = np.zeros((n, 2, 2)), np.zeros(n)
        cdef double* blocks = start_of(result)
        cdef double own, other, share, half
        self.count_together(together, start_of(counts))
        for e in range(n):
            for f in range(n):
                own, other = together[e * n + e], together[f * n + f]
                share = together[e * n + f] / max(own, 1) * (own < other or own == other and e > f)
                share = 0.5 if e == f else share
                for a in range(2 if share else 0):
                    for b in range(2):
                        half = share * self.sds[2 * e + a] * self.sds[2 * f + b]
                        half *= self.scaled_covariance(2 * e + a, 2 * f + b)
                        blocks[4 * e + 2 * a + b] += half
                        blocks[4 * e + 2 * b + a] += half
        return as_array(self.means, 2 * n).reshape(n, 2), result, counts
