# The priors of the first step's trees, from the rows that they learn.  Builds on recursion.
#
# `rows` is the trees' table, `times` are the rows learned, and a column is a (channel, lag) pair.

from libc.math cimport fabs, isnan, log, sqrt
from libc.stdint cimport int64_t

import numpy as np

cdef enum:
    MAX_REGRESSORS = 16
    N_CANDIDATES = 3

# The quantiles of its feature, where a depth's gates may start.
cdef double[N_CANDIDATES] QUANTILES = [0.2, 0.5, 0.8]

ctypedef double[MAX_REGRESSORS] Row


cdef int read_columns(const double[:, ::1] rows, const int64_t[::1] times, list columns,
                      double* out) except -1:
    """Write each column's values at the times, one column after another."""
    cdef Py_ssize_t i, channel, lag, n = times.shape[0]
    for channel, lag in columns:
        if not (n and 0 <= channel < rows.shape[1] and lag >= 0):
            raise ValueError("there are no times, or the table lacks a column")
        check_rows(times, n, lag, rows.shape[0])
        for i in range(n):
            out[i] = rows[times[i] - lag, channel]
        out += n
    return 0


cdef double mean_of(const double* values, Py_ssize_t n) noexcept nogil:
    """Exact for a constant."""
    cdef double total = 0
    cdef Py_ssize_t i
    for i in range(n):
        total += values[i] - values[0]
    return values[0] + total / n


cdef double deviation_of(const double* values, Py_ssize_t n) noexcept nogil:
    cdef double mean = mean_of(values, n), total = 0
    cdef Py_ssize_t i
    for i in range(n):
        total += (values[i] - mean) * (values[i] - mean)
    return sqrt(total / n)


def shocks_at(const double[:, :, ::1] states, Py_ssize_t smoother, const double[:] values,
              Py_ssize_t start, Py_ssize_t skipped):
    """Which values after the first `skipped` are no gaps, their shocks, and the shocks' sd.

    The values belong to the states' rows from `start` on.
    """
    cdef Py_ssize_t t, count = 0, n = values.shape[0]
    if not (0 <= smoother < states.shape[1] and 0 <= start <= states.shape[0] - n and skipped >= 0
            and states.shape[2] == N_COLUMNS):
        raise ValueError("the states lack this smoother or these rows")
    all_times, all_shocks = np.empty(n, np.int64), np.empty(n)
    cdef int64_t[::1] times = all_times
    cdef double[::1] shocks = all_shocks
    for t in range(skipped, n):
        if not isnan(values[t]):
            times[count], shocks[count] = t, states[start + t, smoother, SHOCK]
            count += 1
    return all_times[:count], all_shocks[:count], deviation_of(&shocks[0], count) if count else 0.0


def mean_log(const double[:, ::1] rows, const int64_t[::1] times, tuple column):
    cdef Py_ssize_t t, n = times.shape[0]
    cdef Scratch scratch = Scratch()
    cdef double* values = scratch.floats(n)
    cdef double total = 0, product = 1
    read_columns(rows, times, [column], values)
    for t in range(n):
        product *= values[t]
        if not 1e-100 < product < 1e100:
            total, product = total + log(product), 1
    return (total + log(product)) / n


cdef void whiten(const double* columns, int count, Py_ssize_t n, double prior_rows,
                 Row* inverse) noexcept nogil:
    """The inverse of the Cholesky factor of `prior_rows` times the columns' mean products.

    Their diagonal counts once more, which keeps the prior firm where columns are collinear.
    """
    cdef Row[MAX_REGRESSORS] root
    cdef double value
    cdef int i, j, k
    for i in range(count):
        for j in range(i + 1):
            value = inner(columns + i * n, columns + j * n, n) / n
            value = prior_rows * value + (value + prior_rows * 1e-200 if i == j else 0)
            value -= inner(root[i], root[j], j)
            root[i][j] = sqrt(value) if i == j else value / root[j][j]
        for j in range(count):
            value = i == j
            for k in range(j, i):
                value -= root[i][k] * inverse[k][j]
            inverse[i][j] = value / root[i][i]


def leaf_basis(const double[:, ::1] rows, const int64_t[::1] times, tuple scale, list columns,
               list slopes, double constant, int n_free, double prior_rows):
    """The center, matrix and shift of a leaf's `Affine` map, from the columns and then the series.

    The target is the series less the line of the `constant` and the `slopes`.  The regressors are
    a constant and the first `n_free` columns, whitened after division by the column `scale`, so
    that a standard normal prior is worth `prior_rows` rows.
    """
    cdef Py_ssize_t t, n = times.shape[0]
    cdef int i, j, count = len(columns)
    if not 0 <= n_free <= count == len(slopes) < MAX_REGRESSORS:
        raise ValueError("the leaf's columns and slopes do not match, or are too many")
    cdef Scratch scratch = Scratch()
    cdef double* values = scratch.floats((count + 1) * n)
    cdef double* center = scratch.zeros(count + 1)
    cdef double* shift = scratch.zeros(n_free + 2)
    matrix = np.zeros((n_free + 2, count + 1))
    cdef double[:, ::1] out = matrix
    cdef Row[MAX_REGRESSORS] whitener
    read_columns(rows, times, [scale, *columns], values)
    with nogil:
        for t in range(n):
            values[t] = 1 / values[t]
        for j in range(count):
            center[j] = mean_of(values + (j + 1) * n, n)
            for t in range(n):
                values[(j + 1) * n + t] = (values[(j + 1) * n + t] - center[j]) * values[t]
        whiten(values, n_free + 1, n, prior_rows, whitener)
    for i in range(n_free + 1):
        shift[i] = whitener[i][0]
        for j in range(n_free):
            out[i, j] = whitener[i][j + 1]
    out[n_free + 1, count] = 1
    for j in range(count):
        out[n_free + 1, j] = -slopes[j]
        center[count] -= out[n_free + 1, j] * center[j]
    center[count] += constant
    return as_array(center, count + 1), matrix, as_array(shift, n_free + 2)


cdef Py_ssize_t count_below(const double* ordered, Py_ssize_t n, double limit,
                            bint or_equal) noexcept nogil:
    cdef Py_ssize_t low = 0, middle
    while low < n:
        middle = (low + n) // 2
        if ordered[middle] < limit or (or_equal and ordered[middle] == limit):
            low = middle + 1
        else:
            n = middle
    return low


def gate_features(const double[:, ::1] rows, const int64_t[::1] times, list columns):
    """For each column that varies: itself, its standard deviation, and its candidate thresholds.

    A threshold lies midway between the value at a quantile and the next.  So tied values stay
    together, and clear of the threshold, whatever their rounding.
    """
    cdef Py_ssize_t j, k, above, top, n = times.shape[0]
    table, found = np.empty((len(columns), n)), []
    cdef double[:, ::1] values = table
    cdef double[N_CANDIDATES] candidates
    cdef const double* ordered
    cdef double sd, at
    read_columns(rows, times, columns, &values[0, 0])
    table.sort()
    for j in range(len(columns)):
        ordered = &values[j, 0]
        sd = deviation_of(ordered, n)
        if not sd > 1e-12 * max(fabs(ordered[0]), fabs(ordered[n - 1])):
            continue
        top = max(count_below(ordered, n, ordered[n - 1] - 1e-6 * sd, False), 1)
        for k in range(N_CANDIDATES):
            at = ordered[<Py_ssize_t>(QUANTILES[k] * n)]
            above = max(min(count_below(ordered, n, at + 1e-6 * sd, True), top), 1)
            candidates[k] = (ordered[above - 1] + ordered[above]) / 2
        found.append((columns[j], sd, candidates))
    return found


def input_limits(const double[:, :] X, const int64_t[::1] times, const int64_t[::1] columns):
    """Rows of these columns' lowest, median and highest value at the times, apart from holes."""
    cdef Py_ssize_t j, t, n = times.shape[0]
    check_rows(times, n, 0, X.shape[0])
    check_rows(columns, columns.shape[0], 0, X.shape[1] if n else 0)
    table, result = np.empty((columns.shape[0], n)), np.empty((3, columns.shape[0]))
    cdef double[:, ::1] values = table, out = result
    for j in range(columns.shape[0]):
        for t in range(n):
            values[j, t] = X[times[t], columns[j]]
    table.sort()  # holes go last
    for j in range(columns.shape[0]):
        t = n - 1
        while t and isnan(values[j, t]):
            t -= 1
        out[0, j], out[2, j] = values[j, 0], values[j, t]
        out[1, j] = (values[j, t // 2] + values[j, (t + 1) // 2]) / 2
    return result


def fill_inputs(double[:, ::1] rows, const double[:, :] X, const int64_t[::1] columns,
                const double[:, :] limits):
    """Write these columns of X after the value's channel, within their `input_limits` if given.

    A leaf's line must not be carried past the range seen.  A hole counts as the median.
    """
    cdef Py_ssize_t j, t, count = columns.shape[0]
    cdef bint limited = limits is not None
    cdef double value
    check_rows(columns, count, 0, X.shape[1])
    if (rows.shape[0] != X.shape[0] or rows.shape[1] <= count
            or (limited and (limits.shape[0] != 3 or limits.shape[1] != count))):
        raise ValueError("the trees' rows do not match the inputs and their limits")
    for t in range(X.shape[0]):
        for j in range(count):
            value = X[t, columns[j]]
            if limited and isnan(value):
                value = limits[1, j]
            elif limited:
                value = min(max(value, limits[0, j]), limits[2, j])
            rows[t, 1 + j] = value


def fill_rows(rows_, values_, states_, Py_ssize_t start, smoothers_):
    """Write the channels that come with each value, from the states' rows from `start` on.

    The value is first.  The last are the series with its gaps filled by the first smoother, and
    then for each of the `smoothers` its LEVEL, RESIDUAL, OLDER, SHOCK, BURST and SCALE.
    """
    cdef double[:, ::1] rows = as_writable_matrix(rows_)
    cdef const double[:] values = as_strided_vector(values_)
    cdef const double[:, :, ::1] states = as_cube(states_)
    cdef const int64_t[::1] smoothers = as_integer_vector(smoothers_)
    cdef int[6] parts = [LEVEL, RESIDUAL, OLDER, SHOCK, BURST, SCALE]
    cdef Py_ssize_t t, m, k, n = rows.shape[0], filled = rows.shape[1] - 6 * smoothers.shape[0] - 1
    check_rows(smoothers, smoothers.shape[0], 0, states.shape[1])
    if (filled < 1 or values.shape[0] != n or not 0 <= start <= states.shape[0] - n
            or states.shape[2] != N_COLUMNS or not states.shape[1]):
        raise ValueError("the trees' rows do not match the values and the smoothers' states")
    for t in range(n):
        rows[t, 0] = values[t]
        rows[t, filled] = states[start + t, 0, LEVEL] + states[start + t, 0, RESIDUAL]
        for m in range(smoothers.shape[0]):
            for k in range(6):
                rows[t, filled + 1 + 6 * m + k] = states[start + t, smoothers[m], parts[k]]
