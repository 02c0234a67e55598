# A small least-squares autoregression, by whose error links are compared.

from libc.math cimport fabs, sqrt
from libc.stdint cimport int64_t

cdef enum:
    FEW_COLUMNS = 4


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
