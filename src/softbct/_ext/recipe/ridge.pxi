# Ridge regression whose shrinkage and number of columns are chosen by the evidence.

from libc.math cimport INFINITY, fabs, isnan, log, pow, sqrt
from libc.stdint cimport int64_t

cdef enum:
    FEW_COLUMNS = 4


def choose_ridge(const double[:, ::1] gram, double n_rows, const double[::1] firmness,
                 const double[::1] shrinkages, const double[::1] costs, double column_cost):
    """Regress the last column of a Gram matrix on the first few, of which one is the intercept.

    A column's prior is worth `firmness` rows, times one of the `shrinkages` for all but the
    intercept; each shrinkage and each column has a cost in nats.  One Cholesky factor gives the
    evidence of every leading set of columns.  Returns the coefficients, and the log evidence
    apart from its term in the errors.
    """
    cdef Py_ssize_t size = firmness.shape[0], s, i, j, k, kept = 1
    if (not size or not gram.shape[0] == gram.shape[1] == size + 1
            or costs.shape[0] != shrinkages.shape[0]):
        raise ValueError("gram, firmness, shrinkages and costs do not match")
    result = np.zeros(size)
    cdef double[::1] coef = result
    cdef double[:, ::1] root = np.empty((size + 1, size + 1))
    cdef double best = -INFINITY, best_occam = 0, occam, unexplained, evidence, penalty, value
    cdef bint improved
    with nogil:
        for s in range(shrinkages.shape[0]):
            occam, unexplained, improved = -costs[s], gram[size, size] * (1 + 1e-12), False
            for j in range(size):
                # The second term outweighs the sums' rounding.
                penalty = firmness[j] * (shrinkages[s] if j else 1) / n_rows + 1e-11
                penalty = penalty * gram[j, j] + 1e-300
                for i in range(j, size + 1):
                    value = gram[i, j] - inner(&root[i, 0], &root[j, 0], j)
                    root[i, j] = value / root[j, j] if i > j else sqrt(max(value, 0) + penalty)
                occam += log(sqrt(penalty) / root[j, j]) - column_cost
                unexplained = max(unexplained - root[size, j] * root[size, j], 1e-300)
                evidence = occam - 0.5 * n_rows * log(unexplained)
                if evidence > best + 1e-6:  # so that rounding does not choose
                    best, best_occam, kept, improved = evidence, occam, j + 1, True
            if improved:
                for j in range(kept - 1, -1, -1):
                    value = root[size, j]
                    for k in range(j + 1, kept):
                        value -= root[k, j] * coef[k]
                    coef[j] = value / root[j, j]
    return result[:kept], best_occam


def is_stable(const double[::1] coef, double radius):
    """Whether every root of the autoregression is within `radius`, by Levinson's step-down."""
    cdef double[::1] now = np.empty(coef.shape[0])
    cdef Py_ssize_t order, j
    cdef double last, low, high
    for j in range(coef.shape[0]):
        now[j] = coef[j] / pow(radius, j + 1)
    for order in range(coef.shape[0] - 1, -1, -1):
        last = now[order]
        if not fabs(last) < 1:
            return False
        for j in range((order + 1) // 2):
            low, high = now[j], now[order - 1 - j]
            now[j] = (low + last * high) / (1 - last * last)
            now[order - 1 - j] = (high + last * low) / (1 - last * last)
    return True


def lag_rows(const double[:] values, const int64_t[::1] times, Py_ssize_t order):
    """For each time: 1, the `order` values before it with 0 for any unknown, and its own value."""
    cdef Py_ssize_t i, lag, t
    check_rows(times, times.shape[0], 0, values.shape[0] if order >= 0 else 0)
    result = np.empty((times.shape[0], order + 2))
    cdef double[:, ::1] rows = result
    with nogil:
        for i in range(times.shape[0]):
            t = times[i]
            rows[i, 0], rows[i, order + 1] = 1, values[t]
            for lag in range(1, order + 1):
                rows[i, lag] = 0 if lag > t or isnan(values[t - lag]) else values[t - lag]
    return result


def huber_rows(const double[:, ::1] rows, const double[::1] errors, Py_ssize_t n_first,
               double mean_errors, double least):
    """The first columns and the last, each row times the root of its Huber weight.

    A row counts less once its error is past so many mean errors.  The weights' mean is 1.
    """
    cdef Py_ssize_t n = rows.shape[0], last = rows.shape[1] - 1, i, j
    if errors.shape[0] != n or not 0 <= n_first <= last:
        raise ValueError("rows, errors and n_first do not match")
    result = np.empty((n, n_first + 1))
    cdef double[:, ::1] out = result
    cdef double limit = 0, total = 0, root
    with nogil:
        for i in range(n):
            limit += fabs(errors[i])
        limit = mean_errors * limit / n + least
        for i in range(n):
            total += limit / max(fabs(errors[i]), limit)
        for i in range(n):
            root = sqrt(limit / max(fabs(errors[i]), limit) * (n / total))
            for j in range(n_first):
                out[i, j] = rows[i, j] * root
            out[i, n_first] = rows[i, last] * root
    return result


def autoregression_error(const double[::1] values, const int64_t[:, ::1] rows):
    """The mean absolute error of least squares with a constant, plus a millionth of the spread.

    Each of the `rows` names a target among the values, and then its few regressors.
    """
    cdef Py_ssize_t n = rows.shape[0], width = rows.shape[1], t, i, j, k
    if not (n and 0 < width <= FEW_COLUMNS):
        raise ValueError("rows is empty, or has too many columns")
    cdef double[FEW_COLUMNS][FEW_COLUMNS] gram
    cdef double[FEW_COLUMNS] means, row
    cdef double largest = 0, total = 0, squares, error, share
    for i in range(width):
        means[i] = 0
        for t in range(n):
            if not 0 <= rows[t, i] < values.shape[0]:
                raise ValueError("rows names a value that is not there")
            means[i] += values[rows[t, i]]
        means[i] /= n
        for j in range(width):
            gram[i][j] = 0
    for t in range(n):
        for i in range(width):
            row[i] = values[rows[t, i]] - means[i]
        for i in range(width):
            for j in range(width):
                gram[i][j] += row[i] * row[j]
    for i in range(width):
        largest = max(largest, gram[i][i])
    for i in range(width):
        gram[i][i] += 1e-13 * largest + 1e-300
    squares = gram[0][0]
    for k in range(1, width):  # Gauss-Jordan, with the first column as the right-hand side
        for i in range(1, width):
            share = gram[i][k] / gram[k][k] if i != k else 0
            for j in range(width):
                gram[i][j] -= share * gram[k][j]
    for i in range(1, width):
        row[i] = gram[i][0] / gram[i][i]
    for t in range(n):
        error = values[rows[t, 0]] - means[0]
        for i in range(1, width):
            error -= row[i] * (values[rows[t, i]] - means[i])
        total += fabs(error)
    return total / n + 1e-6 * sqrt(squares / n)
