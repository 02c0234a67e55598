# The direct member's running means, and the features that it reads from them.
#
# Column 0 of a state is the value.  Then for each chain comes the number of values along it, and
# then a column for each operation of the plan.  Chain 0 is every row, and chain i + 1 the rows
# that are period i apart.

from libc.math cimport NAN, fabs, isnan
from libc.stdint cimport int64_t

cpdef enum Operation:
    SMOOTH  # a running mean of the source along a chain
    RESIDUAL_OF  # the source less the other column at the chain's previous row
    SIZE_OF  # the same, without its sign

cdef struct Step:  # a row of the plan
    int64_t operation, source, other, chain

cdef struct Term:  # as in running_means.py
    int64_t place, column, reach, plus, minus

cdef struct Chain:
    const double* before  # the state at its previous row, or at the target's phase
    Py_ssize_t row
    double least_gain


cdef class MeansKernel:
    """The plan and the terms of a `RunningMeans`, checked once."""

    cdef const int64_t[:, ::1] plan, terms
    cdef const double[::1] gains, periods
    cdef double[::1] unknown  # a state of NaN

    def __init__(self, plan, gains, periods, terms):
        self.plan, self.gains, self.terms = plan, gains, terms
        self.periods = np.array([1.0, *periods])
        self.unknown = np.full(1 + self.periods.shape[0] + self.plan.shape[0], NAN)
        cdef Py_ssize_t width = self.unknown.shape[0], n_chains = self.periods.shape[0], i
        cdef const Step* step
        cdef const Term* term
        if not (self.plan.shape[1] == 4 and self.terms.shape[1] == 5
                and self.gains.shape[0] == self.plan.shape[0]
                and all([period >= 1 for period in periods])):
            raise ValueError("the plan, the gains, the periods and the terms do not match")
        for i in range(self.plan.shape[0]):
            step = <const Step*>&self.plan[i, 0]
            if not (0 <= step.source < 1 + n_chains + i and 0 <= step.other < width
                    and 0 <= step.chain < n_chains):
                raise ValueError("the plan names a column or a period that there is not")
        for i in range(self.terms.shape[0]):
            term = <const Term*>&self.terms[i, 0]
            if (term.place + 1 >= n_chains or min(term.column, term.reach) < 0
                    or max(term.column, term.plus, term.minus) >= width):
                raise ValueError("a term names a period or a column that there is not")

    def run(self, ticks_, values_, states_, Py_ssize_t start, Py_ssize_t stop):
        """Fill in these rows of the states, from the same rows of the values.

        A mean moves by its gain, or by one over its chain's count if that is larger, and skips NaN.
        """
        cdef const int64_t[::1] ticks = as_integer_vector(ticks_)
        cdef const double[:] values = as_strided_vector(values_)
        cdef double[:, ::1] states = as_writable_matrix(states_)
        cdef Py_ssize_t n_chains = self.periods.shape[0], t, c, i
        if (states.shape[1] != self.unknown.shape[0]
                or not 0 <= start <= stop <= min(states.shape[0], ticks.shape[0], values.shape[0])):
            raise ValueError("the plan, the states and the values do not match")
        cdef bytearray room = bytearray(n_chains * sizeof(Chain))
        cdef Chain* chains = <Chain*><char*>room
        cdef const Step* plan = <const Step*>&self.plan[0, 0]
        cdef const double* gains = &self.gains[0]
        cdef double* row
        cdef double source, old
        for t in range(start, stop):
            row = &states[t, 0]
            row[0] = values[t]
            for c in range(n_chains):
                i = previous(&ticks[0], t, self.periods[c])
                chains[c].before = &states[i, 0] if i >= 0 else &self.unknown[0]
                row[1 + c] = (states[i, 1 + c] if i >= 0 else 0) + (not isnan(row[0]))
                chains[c].least_gain = 1 / max(row[1 + c], 1.0)
            for i in range(self.plan.shape[0]):
                source, c = row[plan[i].source], plan[i].chain
                old = chains[c].before[plan[i].other]
                if plan[i].operation != SMOOTH:
                    source = fabs(source - old) if plan[i].operation == SIZE_OF else source - old
                elif isnan(source):
                    source = old
                elif not isnan(old):
                    source = old + max(gains[i], chains[c].least_gain) * (source - old)
                row[1 + n_chains + i] = source

    def read(self, states_, ticks_, origins_, steps_, targets_, Py_ssize_t n_spare):
        """For each origin and target tick: the terms, 0 where unknown; the steps; spare columns."""
        cdef const double[:, ::1] states = as_matrix(states_)
        cdef const int64_t[::1] ticks = as_integer_vector(ticks_)
        cdef const int64_t[::1] origins = as_integer_vector(origins_)
        cdef const int64_t[::1] steps = as_integer_vector(steps_)
        cdef const int64_t[::1] targets = as_integer_vector(targets_)
        cdef Py_ssize_t n = targets.shape[0], n_terms = self.terms.shape[0], i, f, j, origin
        check_rows(origins, n, 0, min(states.shape[0], ticks.shape[0]))
        if states.shape[1] != self.unknown.shape[0] or steps.shape[0] != n or n_spare < 0:
            raise ValueError("the states or the steps do not match")
        result = np.empty((n, n_terms + 1 + n_spare))
        cdef double[:, ::1] out = as_writable_matrix(result)
        cdef bytearray room = bytearray(self.periods.shape[0] * sizeof(Chain))
        cdef Chain* phases = <Chain*><char*>room
        cdef const Term* terms = <const Term*>&self.terms[0, 0]
        cdef const double* now
        cdef double* own
        cdef double value
        with nogil:
            for i in range(n):
                origin, own = origins[i], &out[i, 0]
                now = &states[origin, 0]
                for j in range(self.periods.shape[0] - 1):
                    f = phases[j].row = same_phase(&ticks[0], origin, targets[i],
                                                   self.periods[j + 1])
                    phases[j].before = &states[f, 0] if f >= 0 else &self.unknown[0]
                for f in range(n_terms):
                    j = terms[f].place
                    if j < 0:
                        value = states[max(origin + 1 + j, 0), terms[f].column]
                    elif terms[f].reach and phases[j].row >= 0:
                        value = mean_around(&states[0, terms[f].column], states.shape[1],
                                            phases[j].row, terms[f].reach, origin)
                    else:
                        value = phases[j].before[terms[f].column]
                    if terms[f].minus >= 0:
                        value -= now[terms[f].minus]
                    if terms[f].plus >= 0:
                        value += now[terms[f].plus]
                    own[f] = 0 if isnan(value) else value
                own[n_terms] = steps[i]
        return result


cdef inline double mean_around(const double* column, Py_ssize_t width, Py_ssize_t row,
                               Py_ssize_t reach, Py_ssize_t last) noexcept nogil:
    """The mean of at most nine values within `reach` of a row and up to the `last`, without NaN."""
    cdef int stride = 1 + <int>reach // 5, n_each_side = <int>reach // stride, count = 0, j
    cdef Py_ssize_t t
    cdef double total = 0
    for j in range(-n_each_side, n_each_side + 1):
        t = row + j * stride
        if 0 <= t <= last and not isnan(column[t * width]):
            total += column[t * width]
            count += 1
    return total / count
