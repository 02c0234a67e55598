# A robust, stable autoregression with a drift, of one smoother's residuals.  Builds on ridge.
#
# The row of time t is (1, z[t - 1], ..., z[t - order], z[t]), where z is zero in a gap and before
# the start.  It is fitted twice, the second time with Huber's weights from the first.

from libc.math cimport fabs, pow, sqrt
from libc.string cimport memset

cdef enum:
    BLOCK_ROWS = 64

# Lag k has a prior sample size of LAG_ROWS * k ** 1.5.
cdef double LAG_ROWS = 4
# An error over this many mean errors counts in proportion to its size, not to its square.
cdef double HUBER = 1.25
# Sums are not taken by subtraction if less than this share of them is left.
cdef double LEAST_REMAINDER = 1e-4


cdef struct Lagged:
    # Each array has an entry for each of `length` times on end, of which `n_rows` are no gaps.
    Py_ssize_t length, n_rows
    const double* z  # MAX_LAG entries before the first may be read too
    double* weights  # zero in a gap
    double* errors


cdef struct Regression:
    Ridge ridge
    double[MAX_COLUMNS][BLOCK_ROWS] block  # some rows, by column


cdef inline int lag_of(const Ridge* ridge, int column) noexcept nogil:
    return column if column < ridge.n_columns else 0


cdef inline double* product_of(Ridge* ridge, int lag, int longer) noexcept nogil:
    """The Gram matrix's entry for two lags, where lag 0 is the target."""
    return &ridge.gram[longer][lag] if lag else &ridge.gram[ridge.n_columns][
        longer if longer else ridge.n_columns]


cdef void sum_all_times(const Lagged* data, Ridge* ridge) noexcept nogil:
    """The Gram matrix if every weight is one.

    Entries along a diagonal share all their terms but the first and the last, so each diagonal
    costs one pass over the rows.
    """
    cdef int order = ridge.n_columns - 1, apart, lag
    cdef Py_ssize_t t, last = data.length - 1
    cdef const double* z = data.z
    cdef double total = 0
    for t in range(data.length):
        total += z[t - order]
    ridge.gram[0][0] = data.length
    for lag in range(order, -1, -1):
        if lag < order:
            total += z[last - lag] - z[-1 - lag]
        ridge.gram[lag if lag else order + 1][0] = total
    for apart in range(order + 1):
        total = inner(z - order + apart, z - order, data.length)
        for lag in range(order - apart, -1, -1):
            if lag < order - apart:
                total += z[last - lag] * z[last - lag - apart] - z[-1 - lag] * z[-1 - lag - apart]
            product_of(ridge, lag, lag + apart)[0] = total


cdef void add_weighted_rows(const Lagged* data, Regression* fit, double counted) noexcept nogil:
    """Bring each row's weight in the Gram matrix from `counted` to its own."""
    cdef Ridge* ridge = &fit.ridge
    cdef double[BLOCK_ROWS] changes, weighted
    cdef Py_ssize_t[BLOCK_ROWS] times
    cdef Py_ssize_t t = 0
    cdef int i, j, k, count
    while t < data.length:
        count = 0
        while t < data.length and count < BLOCK_ROWS:
            times[count], changes[count] = t, data.weights[t] - counted
            count += data.weights[t] != counted
            t += 1
        for i in range(ridge.n_columns + 1):
            for k in range(count):
                fit.block[i][k] = data.z[times[k] - lag_of(ridge, i)] if i else 1
                weighted[k] = changes[k] * fit.block[i][k]
            for j in range(i + 1):
                ridge.gram[i][j] += inner(weighted, fit.block[j], count)


cdef void find_gram(const Lagged* data, Regression* fit, double least) noexcept nogil:
    """The weighted Gram matrix, with the weights scaled to a mean of one.

    Most weights are one, so it is cheapest to count all rows whole and then correct the others.
    """
    cdef Ridge* ridge = &fit.ridge
    cdef int i, j, target = ridge.n_columns
    cdef double largest = 0
    cdef bint sound = True
    sum_all_times(data, ridge)
    for i in range(1, target + 1):
        largest = max(largest, ridge.gram[i][i])
    add_weighted_rows(data, fit, 1)
    for i in range(1, target + 1):
        sound &= ridge.gram[i][i] >= LEAST_REMAINDER * largest
    if not sound:
        memset(ridge.gram, 0, sizeof(ridge.gram))
        add_weighted_rows(data, fit, 0)
    cdef double scale = data.n_rows / ridge.gram[0][0]
    for i in range(target + 1):
        for j in range(i + 1):
            ridge.gram[i][j] *= scale
    ridge.gram[target][target] += data.n_rows * least * least


cdef bint is_stable(const double* coef, int count, double radius) noexcept nogil:
    """Whether every root of the autoregression is within `radius`, by Levinson's step-down."""
    cdef double[MAX_LAG] now
    cdef double last, low, high, power = 1
    cdef int order, j
    for j in range(count):
        power *= radius
        now[j] = coef[j] / power
    for order in range(count - 1, -1, -1):
        last = now[order]
        if fabs(last) >= 1:
            return False
        for j in range((order + 1) // 2):
            low, high = now[j], now[order - 1 - j]
            now[j] = (low + last * high) / (1 - last * last)
            now[order - 1 - j] = (high + last * low) / (1 - last * last)
    return True


cdef void stabilise(Ridge* ridge) noexcept nogil:
    """Pull the roots in.  A unit root is allowed only if the series has next to no noise."""
    cdef const double* with_target = ridge.gram[ridge.n_columns]
    cdef double squares = with_target[ridge.n_columns], unexplained, radius
    cdef int lag
    while True:
        unexplained = 1 - inner(ridge.coef, with_target, ridge.n_kept) / squares
        radius = 1 - 2 / (ridge.n_rows + 2) if unexplained > 1e-4 else 1 + 1e-6
        if is_stable(&ridge.coef[1], ridge.n_kept - 1, radius) or not fabs(unexplained) < 1e300:
            return
        for lag in range(1, ridge.n_kept):
            ridge.coef[lag] *= pow(0.99, lag)


cdef void find_errors(Lagged* data, const Ridge* ridge) noexcept nogil:
    cdef Py_ssize_t t
    cdef double coef = ridge.coef[0]
    cdef int lag
    for t in range(data.length):
        data.errors[t] = data.z[t] - coef
    for lag in range(1, ridge.n_kept):
        coef = ridge.coef[lag]
        for t in range(data.length):
            data.errors[t] -= coef * data.z[t - lag]


cdef void weigh_as_huber(Lagged* data, double least) noexcept nogil:
    cdef double limit = 0
    cdef Py_ssize_t t
    for t in range(data.length):
        limit += data.weights[t] * fabs(data.errors[t])
    limit = HUBER * limit / data.n_rows + least
    for t in range(data.length):
        data.weights[t] *= limit / max(fabs(data.errors[t]), limit)


cdef double share_not_drift(const Lagged* data, double least) noexcept nogil:
    """The share of the residuals' squares that their mean leaves."""
    cdef double mean = inner(data.z, data.weights, data.length) / data.n_rows
    cdef double floor = data.n_rows * least * least, centred = 0
    cdef Py_ssize_t t
    for t in range(data.length):
        centred += data.weights[t] * (data.z[t] - mean) * (data.z[t] - mean)
    return (centred + floor) / (inner(data.z, data.z, data.length) + floor)


cdef void regress(Lagged* data, int order, double drift_rows, double least,
                  Regression* fit) noexcept nogil:
    """Leaves the drift and the lags' coefficients in the ridge, and the errors in `data`."""
    cdef Ridge* ridge = &fit.ridge
    cdef int lag
    ridge.n_rows, ridge.n_columns = data.n_rows, order + 1
    ridge.prior_rows[0] = drift_rows * share_not_drift(data, least)
    for lag in range(1, order + 1):
        ridge.prior_rows[lag] = LAG_ROWS * lag * sqrt(lag)
    find_gram(data, fit, least)
    choose_ridge(ridge)
    find_errors(data, ridge)
    weigh_as_huber(data, least)
    ridge.n_columns = min(ridge.n_columns, ridge.n_kept + 2)
    find_gram(data, fit, least)
    choose_ridge(ridge)
    stabilise(ridge)
    find_errors(data, ridge)
