# The direct member: the fits of its location and of its scale, and its forecasts.
#
#     location = level + naive @ blend + regressors @ coef
#     ln scale = ln(sizes / usual + SIZE_FLOOR) @ size_coef + a constant
#
# A row of the features is the level, the regressors, the naive forecasts and the sizes.

from libc.math cimport INFINITY, exp, fabs, log, sqrt

cpdef enum:
    FOLDS = 4
    SLOW_LEVEL = 3  # its place among the naive forecasts

cdef enum:
    N_RIDGES = 3
    SCORING_STEPS = 3  # of Fisher scoring, for the scale

# Prior sample sizes of the ridge.  The three fits are averaged by their held-out errors.
cdef double[N_RIDGES] RIDGE_ROWS = [0.05, 1.5, 50]
# A weight is one over the mean error, to the power of this times the root of the sample size.
cdef double NAIVE_SHARPNESS = 2, RIDGE_SHARPNESS = 3
# Rows are reweighted toward least absolute error, down to this share of the mean error.
cdef double IRLS_FLOOR = 0.5
# For the scale: the least penalty per row, and the most mean errors that one error counts for.
cdef double SIZE_RIDGE = 0.01, LARGEST_RATIO = 5


cdef void weigh_by_loss(double* losses, Py_ssize_t count, double sharpness) noexcept nogil:
    """Replaces each loss by a weight, in proportion to one over it to the power `sharpness`."""
    cdef double least = INFINITY, total = 0
    cdef Py_ssize_t j
    for j in range(count):
        losses[j] = log(losses[j] + 1e-300)
        least = min(least, losses[j])
    for j in range(count):
        losses[j] = exp(sharpness * (least - losses[j]))
        total += losses[j]
    for j in range(count):
        losses[j] /= total


cdef void solve_ridge(const double* gram, Py_ssize_t size, const double* penalty, double weight,
                      double* root, double* coef) noexcept nogil:
    """The last of size + 1 columns on the others, by Cholesky; `root` is room for size + 1 rows.

    The factor is built a row of its transpose at a time, so that the inner loop has no sum in it.
    """
    cdef Py_ssize_t width = size + 1, i, j, k
    cdef double* row
    cdef const double* above
    cdef double value
    for i in range(size):
        row = root + i * width
        for j in range(i, width):
            row[j] = gram[i * width + j]
        for k in range(i):
            above = root + k * width
            value = above[i]
            for j in range(i, width):
                row[j] -= value * above[j]
        value = 1 / sqrt(max(row[i], 0) + weight * penalty[i])
        for j in range(i, width):
            row[j] *= value
        row[i] = value  # the diagonal holds the reciprocals
    for i in range(size - 1, -1, -1):
        row = root + i * width
        coef[i] = (row[size] - inner(row + i + 1, coef + i + 1, size - i - 1)) * row[i]


def blend_naive(const double[:, ::1] features, Py_ssize_t start, Py_ssize_t stop,
                const double[::1] outcomes, double n_independent, double least):
    """Weights for the naive forecasts, which are these columns; and what their average leaves."""
    cdef Py_ssize_t n = outcomes.shape[0], width = stop - start, i, j
    if features.shape[0] != n or not 0 < start < stop <= features.shape[1]:
        raise ValueError("the features do not match the outcomes")
    weights, residuals = np.zeros(width), np.empty(n)
    cdef double[::1] blend = weights, left = residuals
    cdef const double* naive
    cdef double target
    with nogil:
        for i in range(n):
            naive, target = &features[i, start], outcomes[i] - features[i, 0]
            left[i] = target
            for j in range(width):
                blend[j] += fabs(naive[j] - target)
        for j in range(width):
            blend[j] = blend[j] / n + least
        weigh_by_loss(&blend[0], width, NAIVE_SHARPNESS * sqrt(n_independent))
        for i in range(n):
            left[i] -= inner(&features[i, start], &blend[0], width)
    return weights, residuals


def rows_for_least_error(const double[:, ::1] features, Py_ssize_t size, const double[::1] target,
                         double least):
    """The `size` regressors and the target, each row over the root of its target's size."""
    cdef Py_ssize_t n = target.shape[0], i, j
    if features.shape[0] != n or not 0 < size < features.shape[1]:
        raise ValueError("the features do not match the target")
    result = np.empty((n, size + 1))
    cdef double[:, ::1] rows = result
    cdef double lowest = 0, root
    with nogil:
        for i in range(n):
            lowest += fabs(target[i])
        lowest = IRLS_FLOOR * lowest / n + least
        for i in range(n):
            root = 1 / sqrt(max(fabs(target[i]), lowest))
            for j in range(size):
                rows[i, j] = features[i, 1 + j] * root
            rows[i, size] = target[i] * root
    return result


def cross_validate(const double[:, :, ::1] grams, const double[:, ::1] features,
                   const double[::1] target, double n_independent, double least):
    """The coefficients, and each row's forecast from the other folds; `grams` has each fold's."""
    cdef Py_ssize_t n = target.shape[0], size = grams.shape[1] - 1, width = size + 1, f, r, i, j
    if not (grams.shape[0] == FOLDS and grams.shape[2] == width and features.shape[0] == n
            and 0 < size < features.shape[1]):
        raise ValueError("the Gram matrices, the features and the target do not match")
    coefficients, forecasts = np.zeros(size), np.zeros(n)
    cdef double[::1] coef = coefficients, held_out = forecasts
    cdef double[::1] room = np.zeros((3 * width + 2) * width + N_RIDGES * n)
    cdef double* whole = &room[0]
    cdef double* others = whole + width * width
    cdef double* root = others + width * width
    cdef double* penalty = root + width * width
    cdef double* own = penalty + width
    cdef double* by_ridge = own + width
    cdef double[N_RIDGES] shares
    cdef double trace = 0, loss
    cdef const double* gram
    with nogil:
        for f in range(FOLDS):
            gram = &grams[f, 0, 0]
            for j in range(width * width):
                whole[j] += gram[j]
        for j in range(width):
            trace += whole[j * width + j]
        for j in range(size):
            penalty[j] = whole[j * width + j] + 1e-6 * trace / width + 1e-300
        for f in range(FOLDS):
            gram = &grams[f, 0, 0]
            for j in range(width * width):
                others[j] = whole[j] - gram[j]
            for r in range(N_RIDGES):
                solve_ridge(others, size, penalty, RIDGE_ROWS[r] / n_independent, root, own)
                for i in range(n * f // FOLDS, n * (f + 1) // FOLDS):
                    by_ridge[r * n + i] = inner(&features[i, 1], own, size)
        for r in range(N_RIDGES):
            loss = 0
            for i in range(n):
                loss += fabs(by_ridge[r * n + i] - target[i])
            shares[r] = loss / n + least
        weigh_by_loss(shares, N_RIDGES, RIDGE_SHARPNESS * sqrt(n_independent))
        for r in range(N_RIDGES):
            solve_ridge(whole, size, penalty, RIDGE_ROWS[r] / n_independent, root, own)
            for j in range(size):
                coef[j] += shares[r] * own[j]
            for i in range(n):
                held_out[i] += shares[r] * by_ridge[r * n + i]
    return coefficients, forecasts


def relative_sizes(const double[:, ::1] features, Py_ssize_t start, double least):
    """The means of the columns from `start` on; and as rows, each over its mean plus `least`."""
    cdef Py_ssize_t n = features.shape[0], width = features.shape[1] - start, i, j
    if not 0 <= start < features.shape[1]:
        raise ValueError("the features have no sizes")
    means, relative = np.zeros(width), np.empty((width, n))
    cdef double[::1] usual = means
    cdef double[:, ::1] out = relative
    cdef double scale
    with nogil:
        for i in range(n):
            for j in range(width):
                out[j, i] = features[i, start + j]
                usual[j] += features[i, start + j]
        for j in range(width):
            usual[j] = max(usual[j] / n, 1e-300)
            scale = 1 / usual[j]
            for i in range(n):
                out[j, i] = out[j, i] * scale + least
    return means, relative


cdef void combine(const double[:, ::1] columns, const double* coef, double* out) noexcept nogil:
    cdef Py_ssize_t i, j
    cdef double own
    for i in range(columns.shape[1]):
        out[i] = 0
    for j in range(columns.shape[0]):
        own = coef[j]
        for i in range(columns.shape[1]):
            out[i] += own * columns[j, i]


def fit_log_scale(const double[::1] sizes, double[:, ::1] columns, double n_independent):
    """Fisher scoring for exponential `sizes` whose log mean is linear in the `columns`.

    It centres the columns, which are the rows of that array.  Returns their coefficients, their
    lowest and highest values before that, and each size's log mean up to a constant.
    """
    cdef Py_ssize_t n = sizes.shape[0], size = columns.shape[0], width = size + 1, i, j, k, step
    if not size or not columns.shape[1] == n > 0:
        raise ValueError("sizes and columns do not match")
    coefficients, extremes, log_means = np.zeros(size), np.empty((2, size)), np.zeros(n)
    cdef double[::1] coef = coefficients, fitted = log_means
    cdef double[:, ::1] limits = extremes
    cdef double[::1] room = np.empty(2 * (width + 1) * width + n)
    cdef double* gram = &room[0]
    cdef double* root = gram + width * width
    cdef double* means = root + width * width
    cdef double* penalty = means + width
    cdef double* response = penalty + width
    cdef double total, low, high
    with nogil:
        for j in range(size):
            total, low, high = 0, INFINITY, -INFINITY
            for i in range(n):
                total += columns[j, i]
                low, high = min(low, columns[j, i]), max(high, columns[j, i])
            total /= n
            means[j], limits[0, j], limits[1, j] = total, low, high
            penalty[j] = n * (SIZE_RIDGE + 1 / n_independent)
            for i in range(n):
                columns[j, i] -= total
            for k in range(j + 1):
                gram[k * width + j] = inner(&columns[j, 0], &columns[k, 0], n)
        for step in range(SCORING_STEPS):
            total = 0
            for i in range(n):
                response[i] = sizes[i] * exp(-fitted[i]) if step else sizes[i]
                total += response[i]
            total = n / total
            for i in range(n):
                response[i] = min(response[i] * total, LARGEST_RATIO) + fitted[i]
            for j in range(size):
                gram[j * width + size] = inner(&columns[j, 0], response, n)
            solve_ridge(gram, size, penalty, 1, root, &coef[0])
            combine(columns, &coef[0], &fitted[0])
        total = inner(means, &coef[0], size)
        for i in range(n):
            fitted[i] += total
    return coefficients, extremes, log_means


cdef class DirectKernel:
    """The numbers of a `DirectFit`, checked once and held for its forecasts."""

    cdef const double[::1] blend, coef, usual_sizes, size_coef
    cdef const double[:, ::1] size_limits
    cdef double size_floor, scale
    cdef ShapeKernel shapes

    def __init__(self, direct):
        self.blend, self.coef, self.scale = direct.blend, direct.coef, direct.scale
        self.usual_sizes, self.size_coef = direct.usual_sizes, direct.size_coef
        self.size_limits, self.size_floor = direct.size_limits, direct.size_floor
        self.shapes = direct.shapes.kernel
        if not (self.size_limits.shape[0] == 2 and self.blend.shape[0] > SLOW_LEVEL
                and self.size_limits.shape[1] == self.size_coef.shape[0]
                and self.usual_sizes.shape[0] == self.size_coef.shape[0]):
            raise ValueError("the parts of a direct member do not match")

    cdef inline double log_scale(self, const double* sizes) noexcept nogil:
        cdef double total = 0, value
        cdef Py_ssize_t j
        for j in range(self.size_coef.shape[0]):
            value = log(sizes[j] / self.usual_sizes[j] + self.size_floor)
            value = min(max(value, self.size_limits[0, j]), self.size_limits[1, j])
            total += value * self.size_coef[j]
        return total

    def add_quantiles(self, const double[:, ::1] features, const double[:, :] inputs,
                      const double[:] shares, double[:, ::1] out):
        """Adds each row's quantiles, times its share.  The first gates read `inputs`, if any."""
        cdef Py_ssize_t n = out.shape[0], depth = self.shapes.slopes.shape[0], i, j
        cdef Py_ssize_t naive = 1 + self.coef.shape[0], sizes = naive + self.blend.shape[0]
        cdef Py_ssize_t n_inputs = inputs.shape[1] if inputs is not None and depth else 0
        if not (features.shape[0] == shares.shape[0] == n and depth in (0, n_inputs + 2)
                and (not n_inputs or inputs.shape[0] == n)
                and features.shape[1] == sizes + self.size_coef.shape[0]
                and out.shape[1] == self.shapes.quantiles.shape[1]):
            raise ValueError("the features are not those of this direct member")
        cdef double[MAX_GATES] read
        cdef double shift, log_scale
        cdef const double* row
        with nogil:
            for i in range(n):
                if not shares[i]:
                    continue
                row = &features[i, 0]
                shift = inner(row + naive, &self.blend[0], sizes - naive)
                shift += inner(row + 1, &self.coef[0], naive - 1)
                log_scale = self.log_scale(row + sizes)
                for j in range(n_inputs):
                    read[j] = inputs[i, j]
                read[n_inputs], read[n_inputs + 1] = shift - row[naive + SLOW_LEVEL], log_scale
                self.shapes.add_at(read, shares[i] * (row[0] + shift),
                                   shares[i] * self.scale * exp(log_scale), 0, 1, out.shape[1],
                                   &out[i, 0])
