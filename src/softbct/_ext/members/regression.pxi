# The regression across a table's series, on rows of `Features`: regressors, traits, phases, the
# location, external features, and last a naive forecast and the unit of all the rest.
#
#     location = regressors @ coefs, mixed between two horizons by the log of the steps
#     scale    = exp(sizes @ scale_coef)
#     quantile = naive + unit (location + scale (the forest's prediction + shape))

from libc.math cimport exp, fabs, log, sqrt

cdef enum:
    N_SIZES = 8
    N_SLOPES = 5

# Among the regressors: the slow and the slowest level, and the seasons at the origin.
cdef int[3] MOVES = [3, 5, 11]
# The last value, the middle and the slower level, and the drift.
cdef int[N_SLOPES - 1] SLOPES = [0, 2, 4, 9]


cdef Py_ssize_t location_column(const double[:, ::1] table, Py_ssize_t n_periods) except -1:
    cdef Py_ssize_t column = (
        POOLED_REGRESSORS + (POOLED_REGRESSORS_PER_SEASON + 1) * n_periods + POOLED_TRAITS)
    if n_periods < 0 or column + 2 >= table.shape[1]:
        raise ValueError("the features do not match the periods")
    return column


def locate(table_, Py_ssize_t n_periods, coefs_, double ratio):
    """Fills in the location, and returns the sizes: the regressors of the log scale.

    `coefs` has a row for each horizon, and those have 1, ratio, ratio^2, ... steps.  The sizes are
    1, the log of the steps and its square, the recent noise, some moves, and the location.
    """
    cdef double[:, ::1] table = as_writable_matrix(table_)
    cdef const double[:, ::1] coefs = as_matrix(coefs_)
    cdef Py_ssize_t column = location_column(table, n_periods), width = coefs.shape[1], i, k
    if width != column - POOLED_TRAITS - n_periods or not coefs.shape[0]:
        raise ValueError("the coefficients do not match the regressors")
    result = np.empty((table.shape[0], <int>N_SIZES))
    cdef double[:, ::1] sizes = as_writable_matrix(result)
    cdef double log_ratio = log(ratio), log_steps, place, size
    cdef double[4] latest = [0, 0, 0, 0]
    cdef double* x
    with nogil:
        for i in range(table.shape[0]):
            x = &table[i, 0]
            log_steps = log(max(1.0, x[width]))
            place = min(coefs.shape[0] - 1.0, log_steps / log_ratio)
            k = <Py_ssize_t>place
            x[column] = (k + 1 - place) * inner(x, &coefs[k, 0], width)
            if place > k:
                x[column] += (place - k) * inner(x, &coefs[k + 1, 0], width)
            sizes[i, 0], sizes[i, 1], sizes[i, 2] = 1, log_steps, log_steps * log_steps
            sizes[i, 7] = log(fabs(x[column]) + 0.5)
            for k in range(4):
                size = fabs(x[MOVES[k - 1]]) + 0.5 if k else x[width + 1] + 0.1
                # The forecasts from one origin share these.
                sizes[i, 3 + k] = sizes[i - 1, 3 + k] if i and size == latest[k] else log(size)
                latest[k] = size
    return result


def scales_and_slopes(table_, Py_ssize_t n_periods, sizes_, scale_coef_):
    """Each row's scale, and what the forest's leaves may have a slope on, at about unit size."""
    cdef const double[:, ::1] table = as_matrix(table_), sizes = as_matrix(sizes_)
    cdef const double[::1] scale_coef = as_vector(scale_coef_)
    cdef Py_ssize_t column = location_column(table, n_periods), n = table.shape[0], i, k
    if sizes.shape[0] != n or not sizes.shape[1] == scale_coef.shape[0] == N_SIZES:
        raise ValueError("the sizes do not match the features or the coefficients")
    scales, slopes = np.empty(n), np.empty((n, <int>N_SLOPES))
    cdef double[::1] scale = as_writable_vector(scales)
    cdef double[:, ::1] slope = as_writable_matrix(slopes)
    with nogil:
        for i in range(n):
            scale[i] = exp(inner(&sizes[i, 0], &scale_coef[0], N_SIZES))
            for k in range(N_SLOPES):
                slope[i, k] = table[i, SLOPES[k - 1] if k else column] / (2 * scale[i])
                slope[i, k] = min(max(slope[i, k], -4), 4)
    return scales, slopes


def pooled_quantiles(table_, Py_ssize_t n_periods, scales_, corrections_, shape_):
    """The `corrections` are the forest's predictions."""
    cdef const double[:, ::1] table = as_matrix(table_)
    cdef const double[::1] scales = as_vector(scales_), shape = as_vector(shape_)
    cdef const double[:] corrections = as_strided_vector(corrections_)
    cdef Py_ssize_t column = location_column(table, n_periods), n = table.shape[0], i, k
    if not scales.shape[0] == corrections.shape[0] == n:
        raise ValueError("each row needs a scale and a correction")
    result = np.empty((n, shape.shape[0]))
    cdef double[:, ::1] out = as_writable_matrix(result)
    cdef double center, unit
    with nogil:
        for i in range(n):
            center, unit = table[i, table.shape[1] - 2], table[i, table.shape[1] - 1]
            center += unit * (table[i, column] + scales[i] * corrections[i])
            unit *= scales[i]
            for k in range(shape.shape[0]):
                out[i, k] = center + unit * shape[k]
    return result


def least_error_roots(const double[:, ::1] table, const int64_t[::1] rows,
                      const double[::1] targets, const double[::1] scales,
                      const double[::1] weights, const double[::1] coef, double least_share):
    """For these rows, the factors that make least squares a step toward least absolute error.

    A row's error is over its scale, and counts as at least that share of their weighted mean.
    """
    cdef Py_ssize_t n = rows.shape[0], i
    check_rows(rows, weights.shape[0], 0, min(table.shape[0], targets.shape[0], scales.shape[0]))
    if coef.shape[0] > table.shape[1]:
        raise ValueError("there are more coefficients than features")
    result = np.empty(n)
    cdef double[::1] out = result
    cdef double total = 0, weight = 0
    with nogil:
        for i in range(n):
            out[i] = targets[rows[i]] - inner(&table[rows[i], 0], &coef[0], coef.shape[0])
            out[i] = fabs(out[i]) / scales[rows[i]]
            total, weight = total + weights[i] * out[i], weight + weights[i]
        total = least_share * total / weight + 1e-9
        for i in range(n):
            out[i] = sqrt(weights[i] / max(out[i], total)) / scales[rows[i]]
    return result


def scale_rows(const double[:, ::1] table, const int64_t[::1] rows, const double[::1] targets,
               const double[::1] factors, double[:, ::1] out):
    """Fills `out` with the first columns of these rows and their targets, times their factors."""
    cdef Py_ssize_t width = out.shape[1] - 1, i, j
    check_rows(rows, factors.shape[0], 0, min(table.shape[0], targets.shape[0]))
    if out.shape[0] != rows.shape[0] or not 0 <= width <= table.shape[1]:
        raise ValueError("out does not match the rows")
    cdef const double* x
    cdef double factor
    with nogil:
        for i in range(rows.shape[0]):
            x, factor = &table[rows[i], 0], factors[i]
            for j in range(width):
                out[i, j] = x[j] * factor
            out[i, width] = targets[rows[i]] * factor
