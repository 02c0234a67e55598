# Which rules of the calendar a series may follow, judged by the ranks of its residuals.
#
# The n days of a rule have normal scores that sum to S, and share a mean of prior variance v.  With
# their own variance s^2, taken as at least 1, the log Bayes factor against having no effect is
#
#     (S^2 / (s^2 (n + 1 / v)) - log(1 + n v)) / 2

from libc.math cimport M_LN2

# The prior variance of an event's mean normal score.
cdef double SCORE_VARIANCE = 4
# The log Bayes factor for following the calendar that a series needs.  Noise has it under 1% of the
# time, and by Markov's inequality no more than 5%.
cdef double NEEDED_TO_FOLLOW = 3
# The log odds by which an event must be more likely than not.
cdef double EVENT_MARGIN = 2


cdef inline double log_mean_exp(double a, double b) noexcept nogil:
    return max(a, b) + log1p(exp(-fabs(a - b))) - M_LN2


@cython.final
cdef class Screen:
    """`priors` are the rules' chances of an effect.  The yearly rules come before `first_monthly`.

    A rule must have come twice, unless its chance is at least `common`.  Each row covers `length`
    days, and the rows that start on one day are judged as one.
    """

    cdef Scratch scratch
    cdef Habit habit
    cdef readonly Py_ssize_t n_days
    cdef Py_ssize_t length, first_monthly, n_rules
    cdef int64_t* days  # from the first of the table of rules
    cdef int64_t* has_chance  # for each key, whether any of its rules has
    # For each rule
    cdef double* chances
    cdef double* counts
    cdef double* penalties  # log(1 + n v)
    cdef bint[2] follows  # whether the series has shown that it follows yearly and monthly rules

    def __cinit__(self, Habit habit not None, const double[::1] priors, double common,
                  Py_ssize_t first_monthly, Py_ssize_t length):
        cdef Days days = habit.days
        cdef Py_ssize_t n_rules = days.n_rules, t, rule, key
        if not 0 <= first_monthly <= n_rules == priors.shape[0]:
            raise ValueError("each rule needs a chance")
        self.habit, self.length, self.first_monthly = habit, length, first_monthly
        self.scratch = scratch = Scratch()
        self.n_rules, self.days = n_rules, scratch.integers(habit.n)
        for t in range(habit.n):
            if not 0 < length == days.stops[t] - days.firsts[t]:
                raise ValueError("the rows do not cover that many days")
            if not t or days.firsts[t] != days.firsts[t - 1]:
                self.days[self.n_days] = days.firsts[t] - days.first_day
                self.n_days += 1
        self.has_chance = scratch.integers(days.rules.shape[0])
        stop = n_rules
        for key, start in reversed(days.keys.values()):
            if not (0 <= key < days.rules.shape[0] and 0 <= start <= stop):
                raise ValueError("the keys are out of order")
            self.has_chance[key] = largest_of(&priors[0] + <Py_ssize_t>start, stop - start) > 0
            stop = start

        self.chances, self.counts = scratch.zeros(n_rules), scratch.zeros(n_rules)
        self.penalties = scratch.zeros(n_rules)
        for t in range(self.n_days):
            habit.work[t] = 1
        self.sum_rules(habit.work, self.counts, scratch.zeros(n_rules))
        cdef double count = 0, penalty = 0
        for rule in range(n_rules):
            if priors[rule] and self.counts[rule] > (priors[rule] < common):
                if self.counts[rule] != count:  # neighbours mostly have the same
                    count, penalty = self.counts[rule], log1p(self.counts[rule] * SCORE_VARIANCE)
                self.chances[rule], self.penalties[rule] = priors[rule], penalty

    cdef void sum_rules(self, const double* scores, double* sums, double* squares) noexcept:
        cdef Days days = self.habit.days
        cdef Py_ssize_t key, i
        cdef int64_t day, rule
        for key in range(days.rules.shape[0]):
            for i in range(self.n_days if self.has_chance[key] else 0):
                for day in range(self.days[i], self.days[i] + self.length):
                    rule = days.rules[key, day]
                    if days.is_rule(rule):
                        sums[rule] += scores[i]
                        squares[rule] += scores[i] * scores[i]

    cdef int to_scores(self, double* values, const double[::1] by_rank) except -1:
        """Replaces each day's value by the normal score of its rank, less its weekday's mean.

        Equal values share their mean rank.  On a weekday whose residuals are skewed, most ranks
        lie to one side.
        """
        cdef Py_ssize_t n = self.n_days, start = 0, stop, i
        cdef double largest = 0
        for i in range(n):
            largest = max(largest, fabs(values[i]))
        rounded = np.empty(n)
        cdef double* keys = start_of(rounded)
        for i in range(n):
            keys[i] = rint(values[i] / (largest + 1e-300) * 1e9)
        cdef const Py_ssize_t[::1] order = rounded.argsort()
        for stop in range(1, n + 1):
            if stop == n or keys[order[stop]] != keys[order[start]]:
                for i in range(start, stop):
                    values[order[i]] = (by_rank[start + stop] if start + stop <= n
                                        else -by_rank[2 * n - start - stop])
                start = stop
        cdef double[7] sums, counts
        for i in range(7):
            sums[i] = counts[i] = 0
        for i in range(n):
            sums[self.days[i] % 7] += values[i]
            counts[self.days[i] % 7] += 1
        for i in range(n):
            values[i] -= sums[self.days[i] % 7] / counts[self.days[i] % 7]
        return 0

    cdef double* judge(self, double* daily, const double[::1] by_rank, Scratch scratch) except NULL:
        """Each rule's log Bayes factor, by these values of the days."""
        cdef double* factors = scratch.zeros(self.n_rules)
        cdef double* squares = scratch.zeros(self.n_rules)
        cdef double count, square, variance
        cdef Py_ssize_t rule
        self.to_scores(daily, by_rank)
        self.sum_rules(daily, factors, squares)
        for rule in range(self.n_rules):
            if self.chances[rule]:
                count, square = self.counts[rule], factors[rule] * factors[rule]
                # Days that are always noisy, as in a season of floods, have their own variance.
                variance = max((squares[rule] - square / count) / max(count - 1, 1), 1)
                square /= variance * (count + 1 / SCORE_VARIANCE)
                factors[rule] = (square - self.penalties[rule]) / 2
        return factors

    cdef double* log_factors(self, const double[::1] by_rank, Scratch scratch) except NULL:
        cdef Habit habit = self.habit
        cdef Py_ssize_t n = habit.n, t, i
        cdef double* daily = scratch.floats(n)
        cdef double* sizes = scratch.floats(n)
        cdef double* spreads = scratch.floats(habit.n_places)
        for t in range(n):
            daily[t], sizes[t] = fabs(habit.residuals[t]), 1
        habit.average_places(daily, spreads)
        for t in range(n):
            daily[t] = habit.residuals[t] / (spreads[habit.places[t]] + habit.spread / 2)
        habit.sum_days(daily, daily)
        for i in range(habit.sum_days(sizes, sizes)):
            daily[i] /= sizes[i]
        cdef double* factors = self.judge(daily, by_rank, scratch)
        if habit.per_day <= 1:
            return factors

        # A day may change its shape and keep its total.
        for t in range(n):
            daily[t], sizes[t] = habit.residuals[t] * habit.form(t, True), habit.form(t, True) ** 2
        habit.sum_days(daily, daily)
        cdef double least = 1e-9 * sqrt(largest_of(sizes, habit.sum_days(sizes, sizes))) + 1e-300
        for i in range(self.n_days):
            daily[i] /= sqrt(sizes[i]) + least
        cdef double* of_shape = self.judge(daily, by_rank, scratch)
        for i in range(self.n_rules):
            factors[i] = log_mean_exp(factors[i], of_shape[i]) if self.chances[i] else 0
        return factors

    cdef bint is_followed(self, const double* log_factors, Py_ssize_t start,
                          Py_ssize_t stop) noexcept nogil:
        """By two hypotheses alike: that many of these rules have an effect, and that one has."""
        cdef double many = 0, product = 1, one = 0, total = 0, factor
        cdef Py_ssize_t rule
        for rule in range(start, stop):
            if self.chances[rule]:
                factor = exp(min(log_factors[rule], 50))
                product *= 1 + self.chances[rule] * (factor - 1)
                if not 1e-200 < product < 1e200:
                    many, product = many + log(product), 1
                one, total = one + self.chances[rule] * factor, total + self.chances[rule]
        # The days of one row share its residual, and so must not each count as evidence.
        many = (many + log(product)) / self.length
        return total > 0 and log_mean_exp(many, log(one / total)) >= NEEDED_TO_FOLLOW

    def likely_rules(self, const double[::1] by_rank):
        """Those that more likely than not have an effect on the habit's residuals.

        Each is a tuple of minus its log odds, its number, and the cost of naming it.  `by_rank`
        has the normal quantiles of the levels from 0 to 1/2, in steps of half a rank.
        """
        if by_rank.shape[0] != self.n_days + 1:
            raise ValueError("each half rank needs a score")
        cdef Scratch scratch = Scratch()
        cdef double* factors = self.log_factors(by_rank, scratch)
        cdef Py_ssize_t[3] limits = [0, self.first_monthly, self.n_rules]
        cdef Py_ssize_t family, rule
        cdef double chance, prior
        found = []
        for family in range(2):
            if not self.follows[family]:
                self.follows[family] = self.is_followed(factors, limits[family], limits[family + 1])
            for rule in range(limits[family], limits[family + 1] if self.follows[family] else 0):
                chance = self.chances[rule]
                if chance and (factors[rule] > 0 or chance > 0.5):
                    prior = log(chance / (1 - chance))
                    if factors[rule] + prior > 0:
                        found.append((-factors[rule] - prior, rule,
                                      self.penalties[rule] / 2 - prior + EVENT_MARGIN))
        return found
