# The soft tree of the errors' shapes.  Node s has the children 2 s + 1 and 2 s + 2, and the gates
# of one depth are all the same.

from libc.math cimport M_PI, exp, fabs, lgamma, log, log1p, sqrt

cdef enum:
    MAX_GATES = 6

cpdef enum:
    N_BINS = 8

cdef double DIRICHLET_ROWS = 24, SPLIT_PROB = 0.5
# A gate's slope, times the spread of what it reads.
cdef double STEEPNESS = 4
# The root's quantiles are shrunk toward a Student-t's with this prior sample size, and follow its
# tails past the errors seen.
cdef double STUDENT_ROWS = 20
# Forecasts that overlap, and count as one for the mean, count as this many for the shape.
cdef double SHAPE_ROWS = 5


cdef inline void reach_nodes(const double* read, const double* centers, const double* slopes,
                             Py_ssize_t depth, double* reached) noexcept nogil:
    """The chance that a row gets to each node, if the gates `read` these values of it."""
    cdef Py_ssize_t d, s
    cdef double upper
    reached[0] = 1
    for d in range(depth):
        upper = 1 / (1 + exp(min((centers[d] - read[d]) * slopes[d], 100.0)))
        for s in range((1 << d) - 1, (2 << d) - 1):
            reached[2 * s + 1], reached[2 * s + 2] = reached[s] * (1 - upper), reached[s] * upper


cdef double interpolate(double x, const double* points, const double* values,
                        Py_ssize_t count) noexcept nogil:
    """Straight between the rising `points`, and flat past their ends."""
    cdef Py_ssize_t low = 0, high = count - 1, middle
    if not points[0] < x < points[high]:
        return values[high if x >= points[high] else 0]
    while high - low > 1:
        middle = (low + high) // 2
        low = middle if points[middle] <= x else low
        high = high if points[middle] <= x else middle
    return values[low] + (values[high] - values[low]) / (points[high] - points[low]) * (
        x - points[low])


def root_quantiles(const double[::1] errors, const Py_ssize_t[::1] order, const double[::1] levels,
                   const double[::1] student, double n_independent):
    """Those of the errors, which rise in this `order`, shrunk toward those of a `student`.

    That has the mean size of a standard normal, and is scaled to the errors'.
    """
    cdef Py_ssize_t n = errors.shape[0], width = levels.shape[0], i, k
    check_order(order, n)
    if not student.shape[0] == width > 0:
        raise ValueError("each level needs a quantile of the Student-t")
    result = np.empty(width)
    cdef double[::1] out = result
    cdef double size = 0, end = min(max(3.0 / n, 0.5 / n_independent), 0.1), level, place, seen
    for i in range(n):
        size += fabs(errors[i])
    size *= sqrt(M_PI / 2) / n
    for k in range(width):
        level = min(max(levels[k], end), 1 - end)
        place = min(max(level * n - 0.5, 0), n - 1)
        i = <Py_ssize_t>place
        seen = errors[order[i]]
        seen += (place - i) * (errors[order[min(i + 1, n - 1)]] - seen)
        seen -= size * interpolate(level, &levels[0], &student[0], width)
        out[k] = size * student[k] + seen * n_independent / (n_independent + STUDENT_ROWS)
    return result


cdef int check_order(const Py_ssize_t[::1] order, Py_ssize_t n) except -1:
    cdef Py_ssize_t i
    if not order.shape[0] == n > 0:
        raise ValueError("order needs an entry for each row")
    for i in range(n):
        if not 0 <= order[i] < n:
            raise ValueError("order has a row that there is not")
    return 0


def place_gates(const double[:, ::1] ordered):
    """The centers and the slopes of the gates, from a sorted row of what each reads."""
    cdef Py_ssize_t n = ordered.shape[1], d
    if not n:
        raise ValueError("a gate needs some values")
    result = np.empty((2, ordered.shape[0]))
    cdef double[:, ::1] gates = result
    cdef double low, median, high, spread
    cdef bint is_tied
    for d in range(ordered.shape[0]):
        low, median, high = ordered[d, 0], ordered[d, n // 2], ordered[d, n - 1]
        # A flag's median is one of its two values, so its gate stands between them.
        is_tied = median == low or median == high
        spread = (ordered[d, 3 * n // 4] - ordered[d, n // 4]) / 1.35
        spread = (high - low) / 4 if is_tied or not spread else spread
        gates[0, d] = (low + high) / 2 if is_tied else median
        gates[1, d] = STEEPNESS / spread if spread > 0 else 0
    return result[0], result[1]


def count_in_nodes(const double[:, :] features, const double[::1] centers,
                   const double[::1] slopes, const Py_ssize_t[::1] order, double n_independent):
    """Each node's histogram, in which a row counts by the chance that it gets there.

    `features` has a row for each depth.  The rows fill the bins evenly, in this `order`.
    """
    cdef Py_ssize_t depth = features.shape[0], n = features.shape[1], b, i, d, s
    if not centers.shape[0] == slopes.shape[0] == depth <= MAX_GATES:
        raise ValueError("each depth needs a center and a slope")
    check_order(order, n)
    result = np.zeros(((2 << depth) - 1, <int>N_BINS))
    cdef double[:, ::1] counts = result
    cdef double[2 << MAX_GATES] reached
    cdef double[MAX_GATES] read
    cdef double weight = min(SHAPE_ROWS * n_independent / n, 1)
    with nogil:
        for b in range(N_BINS):
            for i in range(b * n // N_BINS, (b + 1) * n // N_BINS):
                for d in range(depth):
                    read[d] = features[d, order[i]]
                reach_nodes(read, &centers[0], &slopes[0], depth, reached)
                for s in range(counts.shape[0]):
                    counts[s, b] += weight * reached[s]
    return result


def node_quantiles(const double[:, ::1] counts, const double[::1] levels, const double[::1] root):
    """A node's histogram maps each level to one of the root's, whose quantiles are `root`."""
    cdef Py_ssize_t width = levels.shape[0], s, b, k
    if counts.shape[1] != N_BINS or not root.shape[0] == width > 1:
        raise ValueError("the histograms, the levels and the root's quantiles do not match")
    result = np.empty((counts.shape[0], width))
    cdef double[:, ::1] out = result, line = np.empty((2, width + 2))
    cdef double[N_BINS + 1] below, edges
    cdef double level
    for k in range(width):
        line[0, k + 1], line[1, k + 1] = levels[k], root[k]
    line[0, 0], line[1, 0] = 0, 2 * root[0] - root[1]
    line[0, width + 1], line[1, width + 1] = 1, 2 * root[width - 1] - root[width - 2]
    below[0] = edges[0] = 0
    for s in range(counts.shape[0]):
        for b in range(N_BINS):
            below[b + 1] = below[b] + (counts[s, b] + DIRICHLET_ROWS / <int>N_BINS)
            edges[b + 1] = (b + 1.0) / <int>N_BINS
        for k in range(width):
            level = interpolate(levels[k] * below[<int>N_BINS], below, edges, N_BINS + 1)
            out[s, k] = interpolate(level, &line[0, 0], &line[1, 0], width + 2)
    return result


def histogram_leaf_chances(const double[:, ::1] counts):
    """The posterior probability that each node is a leaf, by the paper's eqs. (16) and (17)."""
    cdef Py_ssize_t n_nodes = counts.shape[0], s, b
    if not 0 < n_nodes < 2 << MAX_GATES:
        raise ValueError("counts has no nodes, or too many")
    cdef double[2 << MAX_GATES] evidence, split, inside
    cdef double prior = DIRICHLET_ROWS / counts.shape[1], total, stay, below
    cdef double of_prior = lgamma(DIRICHLET_ROWS) - counts.shape[1] * lgamma(prior)
    for s in range(n_nodes - 1, -1, -1):
        total, evidence[s], split[s] = DIRICHLET_ROWS, of_prior, 0
        for b in range(counts.shape[1]):
            total += counts[s, b]
            evidence[s] += lgamma(prior + counts[s, b])
        evidence[s] -= lgamma(total)
        if 2 * s + 2 < n_nodes:
            stay = log(1 - SPLIT_PROB) + evidence[s]
            below = log(SPLIT_PROB) + evidence[2 * s + 1] + evidence[2 * s + 2]
            evidence[s] = max(stay, below) + log1p(exp(-fabs(stay - below)))
            split[s] = exp(below - evidence[s])
    result = np.empty(n_nodes)
    cdef double[::1] chances = result
    for s in range(n_nodes):
        inside[s] = inside[(s - 1) // 2] * split[(s - 1) // 2] if s else 1
        chances[s] = inside[s] * (1 - split[s])
    return result


cdef class ShapeKernel:
    """The numbers of a `ShapeTree`, checked once."""

    cdef const double[::1] centers, slopes, leaf_chances
    cdef const double[:, ::1] quantiles

    def __init__(self, tree):
        self.centers, self.slopes = np.ascontiguousarray(tree.centers), tree.slopes
        self.leaf_chances, self.quantiles = tree.leaf_chances, tree.quantiles
        if not (self.centers.shape[0] == self.slopes.shape[0] <= MAX_GATES
                and self.leaf_chances.shape[0] == self.quantiles.shape[0]
                and self.quantiles.shape[0] == (2 << self.slopes.shape[0]) - 1):
            raise ValueError("the parts of a direct member do not match")

    cdef inline void add_at(self, const double* read, double location, double scale,
                            Py_ssize_t first, Py_ssize_t stride, Py_ssize_t count,
                            double* out) noexcept nogil:
        """Adds `count` of one row's quantiles, every `stride`-th from the `first`."""
        cdef double[2 << MAX_GATES] reached
        cdef const double* own
        cdef double weight
        cdef Py_ssize_t s, k
        reach_nodes(read, &self.centers[0], &self.slopes[0], self.slopes.shape[0], reached)
        for s in range(self.quantiles.shape[0]):
            weight, own = scale * reached[s] * self.leaf_chances[s], &self.quantiles[s, first]
            for k in range(count):
                out[k] += weight * own[k * stride]
        for k in range(count):
            out[k] += location

    def at(self, const double[:, :] features, const double[:] locations, const double[:] scales,
           slice wanted):
        """The `wanted` quantiles of each row.  `features` has a row for each depth."""
        cdef Py_ssize_t n = locations.shape[0], first, stop, stride, i, d
        first, stop, stride = wanted.indices(self.quantiles.shape[1])
        if not (features.shape[0] == self.slopes.shape[0]
                and features.shape[1] == scales.shape[0] == n):
            raise ValueError("the features are not those of this tree")
        result = np.zeros((n, len(range(first, stop, stride))))
        cdef double[:, ::1] out = result
        cdef double[MAX_GATES] read
        with nogil:
            for i in range(n):
                for d in range(features.shape[0]):
                    read[d] = features[d, i]
                self.add_at(read, locations[i], scales[i], first, stride, out.shape[1], &out[i, 0])
        return result
