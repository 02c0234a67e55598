# The inner loops of the direct member: its ridge regressions, its scale, and its forecasts.

from libc.math cimport exp, log, sqrt

cdef enum:
    MAX_GATES = 6


cdef void solve_ridge(const double[:, ::1] gram, const double* penalty, double weight,
                      double[:, ::1] root, double* coef) noexcept nogil:
    """The last column of `gram` on the others, by Cholesky; `root` is room for the factor."""
    cdef Py_ssize_t size = gram.shape[0] - 1, i, j
    cdef double value
    for i in range(size + 1):
        for j in range(min(i + 1, size)):
            value = gram[i, j] - inner(&root[i, 0], &root[j, 0], j)
            # The diagonal holds the reciprocals.
            root[i, j] = (value * root[j, j] if j < i
                          else 1 / sqrt(max(value, 0) + weight * penalty[i]))
    for i in range(size - 1, -1, -1):
        coef[i] = root[size, i] * root[i, i]
        for j in range(i):
            root[size, j] -= root[i, j] * coef[i]


def solve_ridges(const double[:, :, ::1] grams, const double[::1] penalty,
                 const double[::1] weights):
    """The coefficients for each Gram matrix, with each weight on the diagonal `penalty`."""
    cdef Py_ssize_t size = penalty.shape[0], g, w
    if not size or not grams.shape[1] == grams.shape[2] == size + 1:
        raise ValueError("each Gram matrix needs a row more than the penalty")
    result = np.empty((grams.shape[0], weights.shape[0], size))
    cdef double[:, :, ::1] out = result
    cdef double[:, ::1] root = np.empty((size + 1, size))
    with nogil:
        for g in range(grams.shape[0]):
            for w in range(weights.shape[0]):
                solve_ridge(grams[g], &penalty[0], weights[w], root, &out[g, w, 0])
    return result


def fit_log_scale(const double[::1] sizes, const double[:, ::1] centred,
                  const double[:, ::1] inverse, double largest, int n_steps):
    """Fisher scoring for exponential `sizes` whose log mean is linear in the `centred` columns.

    `inverse` is that of their Gram matrix plus the ridge.  A size counts as at most `largest` times
    its mean.
    """
    cdef Py_ssize_t n = sizes.shape[0], width = centred.shape[1], t, j
    if not width or centred.shape[0] != n or not inverse.shape[0] == inverse.shape[1] == width:
        raise ValueError("sizes, centred and inverse do not match")
    result = np.zeros(width)
    cdef double[::1] coef = result, sums = np.empty(width), fitted = np.empty(n)
    cdef double[::1] ratios = np.empty(n)
    cdef double total, response
    with nogil:
        for _ in range(n_steps):
            total = 0
            for t in range(n):
                fitted[t] = inner(&centred[t, 0], &coef[0], width)
                ratios[t] = sizes[t] * exp(-fitted[t])
                total += ratios[t]
            sums[:] = 0
            for t in range(n):
                response = min(ratios[t] * n / total, largest) + fitted[t]
                for j in range(width):
                    sums[j] += centred[t, j] * response
            for j in range(width):
                coef[j] = inner(&inverse[j, 0], &sums[0], width)
    return result


cdef class DirectKernel:
    """The numbers of a `DirectFit`, checked once and held for its forecasts."""

    cdef const double[::1] blend, coef, usual_sizes, size_coef, centers, slopes, leaf_chances
    cdef const double[:, ::1] size_limits, shapes
    cdef double size_floor, scale

    def __init__(self, direct):
        tree = direct.shapes
        self.blend, self.coef, self.scale = direct.blend, direct.coef, direct.scale
        self.usual_sizes, self.size_coef = direct.usual_sizes, direct.size_coef
        self.size_limits, self.size_floor = direct.size_limits, direct.size_floor
        self.centers, self.slopes = np.array(tree.centers), tree.slopes
        self.leaf_chances, self.shapes = tree.leaf_chances, tree.quantiles
        if not (self.size_limits.shape[0] == 2 and self.blend.shape[0] > 3
                and self.size_limits.shape[1] == self.size_coef.shape[0]
                and self.usual_sizes.shape[0] == self.size_coef.shape[0]
                and self.centers.shape[0] == self.slopes.shape[0] <= MAX_GATES
                and self.leaf_chances.shape[0] == self.shapes.shape[0]
                and self.shapes.shape[0] == (2 << self.slopes.shape[0]) - 1):
            raise ValueError("the parts of a direct member do not match")

    def quantiles(self, const double[:] level, const double[:, :] columns,
                  const double[:, :] simple, const double[:, :] sizes, const double[:, :] inputs,
                  const double[:] shares):
        """Each row's quantiles, times its share. A row without a share is not computed."""
        cdef Py_ssize_t n = level.shape[0], depth = self.slopes.shape[0], i, j, s, k
        if not (columns.shape[0] == simple.shape[0] == sizes.shape[0] == inputs.shape[0] == n
                and shares.shape[0] == n and columns.shape[1] == self.coef.shape[0]
                and simple.shape[1] == self.blend.shape[0] and depth in (0, inputs.shape[1] + 2)
                and sizes.shape[1] == self.size_coef.shape[0]):
            raise ValueError("the features are not those of this direct member")
        result = np.zeros((n, self.shapes.shape[1]))
        cdef double[:, ::1] out = result
        cdef double[2 << MAX_GATES] reached
        cdef double shift, log_scale, value, upper
        cdef double* row
        cdef const double* shape
        with nogil:
            for i in range(n):
                if not shares[i]:
                    continue
                shift, log_scale, reached[0], row = 0, 0, 1, &out[i, 0]
                for j in range(simple.shape[1]):
                    shift += simple[i, j] * self.blend[j]
                for j in range(columns.shape[1]):
                    shift += columns[i, j] * self.coef[j]
                for j in range(sizes.shape[1]):
                    value = log(sizes[i, j] / self.usual_sizes[j] + self.size_floor)
                    value = min(max(value, self.size_limits[0, j]), self.size_limits[1, j])
                    log_scale += value * self.size_coef[j]
                for j in range(depth):
                    value = (log_scale if j == depth - 1 else shift - simple[i, 3] if j == depth - 2
                             else inputs[i, j])
                    upper = 1 / (1 + exp(min((self.centers[j] - value) * self.slopes[j], 100.0)))
                    for s in range((1 << j) - 1, (2 << j) - 1):
                        reached[2 * s + 1] = reached[s] * (1 - upper)
                        reached[2 * s + 2] = reached[s] * upper
                for s in range(self.shapes.shape[0]):
                    value, shape = reached[s] * self.leaf_chances[s], &self.shapes[s, 0]
                    for k in range(out.shape[1]):
                        row[k] += value * shape[k]
                value = self.scale * exp(log_scale)
                for k in range(out.shape[1]):
                    row[k] = shares[i] * (level[i] + shift + value * row[k])
        return result
