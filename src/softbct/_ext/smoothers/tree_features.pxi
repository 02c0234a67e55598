# Which questions about the calendar, and which inputs, say most about a smoother's shocks.
# Builds on tree_priors.

from libc.math cimport INFINITY, NAN, fabs, isnan, log, rint, sqrt
from libc.stdint cimport int64_t

cdef enum:
    N_SYMPTOMS = 3


def best_questions(const double[:] shocks, const int64_t[::1] cells, const double[:, ::1] answers,
                   int most, double margin):
    """The rows of `answers` that best tell large shocks from small ones.

    Each shock lies in a cell, and `answers` has a question's 1 or 0 for each cell.  They are chosen
    greedily, each on the sizes that those before it leave unexplained, while one gains `margin` in
    the log likelihood of exponential sizes.
    """
    cdef Py_ssize_t t, c, q, best, n = shocks.shape[0], n_cells = answers.shape[1]
    check_rows(cells, n, 0, n_cells)
    cdef Scratch scratch = Scratch()
    cdef double* counts = scratch.zeros(n_cells)
    cdef double* sums = scratch.zeros(n_cells)
    found = []
    cdef double total = 0, mean, count, part, yes, no, gain, most_gain, best_yes = 1, best_no = 1
    for t in range(n):
        counts[cells[t]] += 1
        sums[cells[t]] += fabs(shocks[t])
        total += fabs(shocks[t])
    for c in range(n_cells):
        sums[c] += counts[c] * 0.01 * total / n  # no size is quite zero
    for _ in range(most):
        total, best, most_gain = 0, -1, -INFINITY
        for c in range(n_cells):
            total += sums[c]
        mean = total / n
        for q in range(answers.shape[0]):
            count = inner(&answers[q, 0], counts, n_cells)
            part = inner(&answers[q, 0], sums, n_cells)
            yes, no = (part + mean) / (count + 1), (total - part + mean) / (n - count + 1)
            gain = -count * log(max(yes / mean, 1e-9)) - (n - count) * log(max(no / mean, 1e-9))
            gain = rint(1e6 * gain) / 1e6  # so that rounding does not choose
            if gain > most_gain:
                best, most_gain, best_yes, best_no = q, gain, yes, no
        if most_gain < margin or best in found:
            break
        found.append(best)
        for c in range(n_cells):
            sums[c] /= best_yes if answers[best, c] else best_no
    return found


cdef void find_symptoms(const double[:] shocks, double* out) noexcept nogil:
    """The shocks, their sizes and their products with the one before, each standardised."""
    cdef Py_ssize_t t, k, n = shocks.shape[0]
    cdef double largest = 0, mean, scale
    for t in range(n):
        largest = max(largest, fabs(shocks[t]))
    for t in range(n):
        out[t] = shocks[t] / largest
    for t in range(n):
        out[n + t], out[2 * n + t] = fabs(out[t]), out[t] * out[t - 1 if t else n - 1]
    for k in range(N_SYMPTOMS):
        mean, scale = mean_of(out, n), 1 / (deviation_of(out, n) + 1e-300)
        for t in range(n):
            out[t] = (out[t] - mean) * scale
        out += n


cdef double promise_of(double* values, const double* symptoms, Py_ssize_t n) noexcept nogil:
    """NaN for an input that is mostly holes, or does not vary.  It overwrites the values."""
    cdef double low = INFINITY, high = -INFINITY, mean = 0, best = 0
    cdef Py_ssize_t t, k, count = 0
    for t in range(n):
        if not isnan(values[t]):
            low, high = min(low, values[t]), max(high, values[t])
            mean += values[t]
            count += 1
    if 2 * count < n or not high - low > 1e-12 * max(fabs(low), fabs(high)):
        return NAN
    mean /= count
    for t in range(n):
        values[t] = 0 if isnan(values[t]) else (values[t] - mean) / (high - low)
    for k in range(N_SYMPTOMS):
        best = max(best, fabs(inner(symptoms + k * n, values, n)))
    return best / sqrt(inner(values, values, n))


def promising_inputs(const double[:, :] X, const int64_t[::1] times, list columns,
                     const double[:] shocks):
    """By column of X, how far it goes with the shocks at `times`, their size, or their persistence.

    Columns that say nothing are left out.
    """
    cdef Py_ssize_t t, column, n = shocks.shape[0]
    check_rows(times, n, 0, X.shape[0])
    cdef Scratch scratch = Scratch()
    cdef double* values = scratch.floats(n)
    cdef double* symptoms = scratch.floats(N_SYMPTOMS * n)
    found = {}
    cdef double promise
    find_symptoms(shocks, symptoms)
    for column in columns:
        if not 0 <= column < X.shape[1]:
            raise ValueError(f"X has no column {column}")
        for t in range(n):
            values[t] = X[times[t], column]
        promise = promise_of(values, symptoms, n)
        if not isnan(promise):
            found[column] = promise
    return found
