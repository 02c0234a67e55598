# The fits of the direct member's location and scale at one horizon; direct.pxi has the formulas.

from libc.math cimport INFINITY, exp, fabs, log, sqrt

cdef enum:
    FOLDS = 4  # of the cross-validation that chooses the ridge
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


cdef struct Trial:
    const double* features
    Py_ssize_t n, width, first_naive, first_size
    double n_independent, least  # the second is added to a loss


cdef inline double long_inner(const double* a, const double* b, Py_ssize_t size) noexcept nogil:
    """In sixteen sums that do not wait for each other."""
    cdef double[16] sums
    cdef Py_ssize_t i, j
    for j in range(16):
        sums[j] = 0
    for i in range(size // 16):
        for j in range(16):
            sums[j] += a[16 * i + j] * b[16 * i + j]
    i = size - size % 16
    return sum_of(sums, 16) + inner(a + i, b + i, size - i)


cdef void combine(const double* columns, Py_ssize_t stride, const double* coef, Py_ssize_t size,
                  Py_ssize_t count, double* out) noexcept nogil:
    """The first `count` entries of `size` columns, `stride` apart, times their coefficients."""
    cdef Py_ssize_t i, j
    cdef double own
    for i in range(count):
        out[i] = 0
    for j in range(size):
        own = coef[j]
        for i in range(count):
            out[i] += own * columns[j * stride + i]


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


cdef void blend_naive(const Trial* trial, double* target, double* blend) noexcept nogil:
    """Weighs the naive forecasts, from zeros in `blend`, and takes their mean out of `target`."""
    cdef Py_ssize_t size = trial.first_size - trial.first_naive, i, j
    cdef const double* naive = trial.features + trial.first_naive
    cdef double own
    for i in range(trial.n):
        own = target[i]
        for j in range(size):
            blend[j] += fabs(naive[i * trial.width + j] - own)
    for j in range(size):
        blend[j] = blend[j] / trial.n + trial.least
    weigh_by_loss(blend, size, NAIVE_SHARPNESS * sqrt(trial.n_independent))
    for i in range(trial.n):
        target[i] -= inner(naive + i * trial.width, blend, size)


cdef void weigh_rows(const Trial* trial, const double* target, double* roots,
                     double* columns) noexcept nogil:
    """The regressors and the target as columns, each row over the root of its target's size."""
    cdef Py_ssize_t n = trial.n, size = trial.first_naive - 1, i, j
    cdef double lowest = 0
    for i in range(n):
        lowest += fabs(target[i])
    lowest = IRLS_FLOOR * lowest / n + trial.least
    for i in range(n):
        roots[i] = 1 / sqrt(max(fabs(target[i]), lowest))
        columns[size * n + i] = target[i] * roots[i]
    for i in range(n):
        for j in range(size):
            columns[j * n + i] = trial.features[i * trial.width + 1 + j] * roots[i]


cdef void fold_grams(const double* columns, Py_ssize_t n, Py_ssize_t width,
                     double* grams) noexcept nogil:
    """From zeros: for each fold the upper triangle of the others' Gram matrix, and then of all.

    A fold is a stretch of time.
    """
    cdef Py_ssize_t size = width * width, f, j, k, start, stop
    cdef double* whole = grams + FOLDS * size
    for f in range(FOLDS):
        start, stop = n * f // FOLDS, n * (f + 1) // FOLDS
        for j in range(width):
            for k in range(j, width):
                grams[f * size + j * width + k] = long_inner(
                    columns + j * n + start, columns + k * n + start, stop - start)
        for j in range(size):
            whole[j] += grams[f * size + j]
    for f in range(FOLDS):
        for j in range(size):
            grams[f * size + j] = whole[j] - grams[f * size + j]


cdef int cross_validate(const Trial* trial, double* target, double* coef,
                        Scratch room) except -1 nogil:
    """Adds to `coef`, and takes each row's forecast by the other folds out of `target`."""
    cdef Py_ssize_t n = trial.n, width = trial.first_naive, size = width - 1, f, r, i, j, start
    cdef double* roots = room.floats(n)
    cdef double* columns = room.floats(width * n)
    cdef double* grams = room.zeros((FOLDS + 1) * width * width)
    cdef double* whole = grams + FOLDS * width * width
    cdef double* factor = room.floats(width * width)
    cdef double* penalty = room.floats(width)
    cdef double* own = room.floats(size)
    cdef double* held_out = room.floats(N_RIDGES * n)
    cdef double[N_RIDGES] shares
    cdef double total
    weigh_rows(trial, target, roots, columns)
    fold_grams(columns, n, width, grams)
    for j in range(width):
        penalty[j] = whole[j * width + j]
    total = sum_of(penalty, width)
    for j in range(size):
        penalty[j] += 1e-6 * total / width + 1e-300
    for r in range(N_RIDGES):
        for f in range(FOLDS):
            solve_ridge(grams + f * width * width, size, penalty,
                        RIDGE_ROWS[r] / trial.n_independent, factor, own)
            start = n * f // FOLDS
            combine(columns + start, n, own, size, n * (f + 1) // FOLDS - start,
                    held_out + r * n + start)
        total = 0
        for i in range(n):
            held_out[r * n + i] /= roots[i]
            total += fabs(held_out[r * n + i] - target[i])
        shares[r] = total / n + trial.least
    weigh_by_loss(shares, N_RIDGES, RIDGE_SHARPNESS * sqrt(trial.n_independent))
    for r in range(N_RIDGES):
        solve_ridge(whole, size, penalty, RIDGE_ROWS[r] / trial.n_independent, factor, own)
        for j in range(size):
            coef[j] += shares[r] * own[j]
        for i in range(n):
            target[i] -= shares[r] * held_out[r * n + i]
    return 0


cdef Trial trial_of(const double[:, ::1] features, Py_ssize_t first_naive, Py_ssize_t first_size,
                    Py_ssize_t n, double n_independent, double least) except *:
    if not (features.shape[0] == n > 0 and 1 < first_naive
            and first_naive + SLOW_LEVEL < first_size < features.shape[1]):
        raise ValueError("the features do not match the trial")
    return Trial(&features[0, 0], n, features.shape[1], first_naive, first_size, n_independent,
                 least)


def fit_location(const double[:, ::1] features, Py_ssize_t first_naive, Py_ssize_t first_size,
                 const double[::1] outcomes, double n_independent, double least):
    """The naive forecasts' weights, the coefficients, the held-out errors, and the heights.

    A height is a held-out forecast less the slow level.
    """
    cdef Trial trial = trial_of(features, first_naive, first_size, outcomes.shape[0],
                                n_independent, least)
    cdef Scratch room = Scratch()
    cdef double* blend = room.zeros(first_size - first_naive)
    cdef double* coef = room.zeros(first_naive - 1)
    cdef double* errors = room.floats(trial.n)
    cdef double* heights = room.floats(trial.n)
    cdef Py_ssize_t i
    with nogil:
        for i in range(trial.n):
            errors[i] = outcomes[i] - features[i, 0]
            heights[i] = errors[i] - features[i, first_naive + SLOW_LEVEL]
        blend_naive(&trial, errors, blend)
        cross_validate(&trial, errors, coef, room)
        for i in range(trial.n):
            heights[i] -= errors[i]
    return (as_array(blend, first_size - first_naive), as_array(coef, first_naive - 1),
            as_array(errors, trial.n), as_array(heights, trial.n))


cdef int score_log_scale(const double* sizes, const double* centred, Py_ssize_t n, Py_ssize_t size,
                         double n_independent, double* coef, double* fitted,
                         Scratch room) except -1 nogil:
    """Fisher scoring for exponential `sizes` whose log mean is linear in the `centred` columns."""
    cdef Py_ssize_t width = size + 1, i, j, k, step
    cdef double* gram = room.floats(width * width)
    cdef double* factor = room.floats(width * width)
    cdef double* penalty = room.floats(size)
    cdef double* response = room.floats(n)
    cdef double scale
    for j in range(size):
        penalty[j] = n * (SIZE_RIDGE + 1 / n_independent)
        for k in range(j, size):
            gram[j * width + k] = long_inner(centred + j * n, centred + k * n, n)
    for step in range(SCORING_STEPS):
        for i in range(n):
            response[i] = sizes[i] * exp(-fitted[i]) if step else sizes[i]
        scale = n / sum_of(response, n)
        for i in range(n):
            response[i] = min(response[i] * scale, LARGEST_RATIO) + (fitted[i] if step else 0)
        for j in range(size):
            gram[j * width + size] = long_inner(centred + j * n, response, n)
        solve_ridge(gram, size, penalty, 1, factor, coef)
        combine(centred, n, coef, size, n, fitted)
    return 0


def fit_scale(const double[:, ::1] features, Py_ssize_t first_naive, Py_ssize_t first_size,
              const double[::1] errors, double n_independent, double least, double size_floor):
    """The usual sizes, the limits of their logs, their coefficients, and each row's log scale.

    That is up to a constant.
    """
    cdef Trial trial = trial_of(features, first_naive, first_size, errors.shape[0],
                                n_independent, least)
    cdef Py_ssize_t n = trial.n, size = trial.width - first_size, i, j
    cdef Scratch room = Scratch()
    cdef double* usual = room.floats(size)
    cdef double* means = room.floats(size)
    cdef double* coef = room.floats(size)
    cdef double* sizes = room.floats(n)
    cdef double* fitted = room.floats(n)
    logs, extremes = np.empty((size, n)), np.empty((2, size))
    cdef double[:, ::1] columns = logs, limits = extremes
    cdef double* column
    cdef double low, high, mean
    for j in range(size):
        column = &columns[j, 0]
        for i in range(n):
            column[i] = features[i, first_size + j]
        mean = usual[j] = max(sum_of(column, n) / n, 1e-300)
        for i in range(n):
            column[i] = column[i] / mean + size_floor
    np.log(logs, logs)  # numpy's is vectorised
    with nogil:
        for j in range(size):
            column, low, high = &columns[j, 0], INFINITY, -INFINITY
            mean = means[j] = sum_of(column, n) / n
            for i in range(n):
                low, high, column[i] = min(low, column[i]), max(high, column[i]), column[i] - mean
            limits[0, j], limits[1, j] = low, high
        for i in range(n):
            sizes[i] = fabs(errors[i]) + least
        score_log_scale(sizes, &columns[0, 0], n, size, n_independent, coef, fitted, room)
        mean = inner(means, coef, size)
        for i in range(n):
            fitted[i] += mean
    return as_array(usual, size), extremes, as_array(coef, size), as_array(fitted, n)
