# The direct member's running means, and the features that it reads from them.

from libc.math cimport NAN, fabs, isnan

cpdef enum Operation:
    SMOOTH  # a running mean of the source along a chain
    RESIDUAL_OF  # the source less the other column at the chain's previous row
    SIZE_OF  # the same, without its sign


def run_means(const int64_t[:, ::1] plan, const double[::1] gains, const double[::1] periods,
              const int64_t[::1] ticks, const double[:] values, double[:, ::1] states,
              Py_ssize_t start):
    """Fill in the states from row `start`, with a row for each value.

    Column 0 is the value.  Then for each period comes the number of values along its chain, and
    then a column for each row of `plan`: operation, source, other column, and which period.  A
    mean moves by its gain, or by one over that number if it is larger, and skips NaN.
    """
    cdef Py_ssize_t n_chains = periods.shape[0], first = 1 + n_chains, t, c, i
    cdef Py_ssize_t stop = start + values.shape[0]
    if (plan.shape[1] != 4 or gains.shape[0] != plan.shape[0]
            or states.shape[1] != first + plan.shape[0]
            or not 0 <= start <= stop <= min(states.shape[0], ticks.shape[0])):
        raise ValueError("the plan, the states and the values do not match")
    for i in range(plan.shape[0]):
        if not (0 <= plan[i, 1] < first + i and 0 <= plan[i, 2] < states.shape[1]
                and 0 <= plan[i, 3] < n_chains):
            raise ValueError("the plan names a column or a period that there is not")
    for c in range(n_chains):
        if not periods[c] >= 1:
            raise ValueError("a period is under one")
    cdef int64_t[::1] before = np.empty(n_chains, dtype=np.int64)
    cdef double[::1] least_gain = np.empty(n_chains)
    cdef double* row
    cdef double source, old
    with nogil:
        for t in range(start, stop):
            row = &states[t, 0]
            row[0] = values[t - start]
            for c in range(n_chains):
                before[c] = previous(&ticks[0], t, periods[c])
                row[1 + c] = states[before[c], 1 + c] if before[c] >= 0 else 0
                row[1 + c] += not isnan(row[0])
                least_gain[c] = 1 / max(row[1 + c], 1.0)
            for i in range(plan.shape[0]):
                source, c = row[plan[i, 1]], plan[i, 3]
                old = states[before[c], plan[i, 2]] if before[c] >= 0 else NAN
                if plan[i, 0] != SMOOTH:
                    source = fabs(source - old) if plan[i, 0] == SIZE_OF else source - old
                elif isnan(source):
                    source = old
                elif not isnan(old):
                    source = old + max(gains[i], least_gain[c]) * (source - old)
                row[first + i] = source


def read_features(const double[:, ::1] states, const int64_t[::1] ticks, const int64_t[::1] origins,
                  const int64_t[::1] targets, const double[::1] periods,
                  const int64_t[:, ::1] terms):
    """A feature for each origin and target tick, and each row of `terms`; 0 where it is unknown.

    A term is (place, column, reach, plus, minus).  It is the column's mean within `reach` rows of
    the place and up to the origin, plus and minus two other columns at the origin, or -1 for none.
    Place i is the latest row at the target's phase of period i; place -1 - k is k rows before the
    origin.
    """
    cdef Py_ssize_t n_periods = periods.shape[0], i, f, j, t, row, reach, stride
    check_rows(origins, targets.shape[0], 0, min(states.shape[0], ticks.shape[0]))
    for f in range(terms.shape[0]):
        if (terms.shape[1] != 5 or terms[f, 0] >= n_periods or min(terms[f, 1], terms[f, 2]) < 0
                or max(terms[f, 1], terms[f, 3], terms[f, 4]) >= states.shape[1]):
            raise ValueError("a term names a period or a column that there is not")
    for j in range(n_periods):
        if not periods[j] >= 1:
            raise ValueError("a period is under one")
    result = np.empty((targets.shape[0], terms.shape[0]))
    cdef double[:, ::1] out = result
    cdef int64_t[::1] at_phase = np.empty(n_periods + 1, dtype=np.int64)
    cdef const int64_t* term
    cdef const double* now
    cdef double value, count
    with nogil:
        for i in range(targets.shape[0]):
            now = &states[origins[i], 0]
            for j in range(n_periods):
                at_phase[j] = same_phase(&ticks[0], origins[i], targets[i], periods[j])
            for f in range(terms.shape[0]):
                term = &terms[f, 0]
                row = at_phase[term[0]] if term[0] >= 0 else max(origins[i] + 1 + term[0], 0)
                value = states[row, term[1]] if row >= 0 else NAN
                if term[2] and row >= 0:
                    stride = 1 + term[2] // 5
                    reach, value, count = term[2] // stride, 0, 0
                    for j in range(-reach, reach + 1):
                        t = row + j * stride
                        if 0 <= t <= origins[i] and not isnan(states[t, term[1]]):
                            value += states[t, term[1]]
                            count += 1
                    value /= count
                if term[4] >= 0:
                    value -= now[term[4]]
                if term[3] >= 0:
                    value += now[term[3]]
                out[i, f] = 0 if isnan(value) else value
    return result
