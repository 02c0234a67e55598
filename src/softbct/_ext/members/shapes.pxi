# The soft tree of the errors' shapes.  Node s has the children 2 s + 1 and 2 s + 2, and the gates
# of one depth are all the same.

from libc.math cimport M_PI, exp, fabs, lgamma, log, log1p, sqrt

cdef enum:
    MAX_GATES = 6  # on the way from the root to a leaf

cpdef enum:
    N_BINS = 8  # of a node's histogram; they hold equal shares of all the errors

# The prior sample size of a flat histogram, and the prior probability that a node is split.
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


cdef inline double interpolate(double x, const double* points, const double* values,
                               Py_ssize_t count, Py_ssize_t* segment) noexcept nogil:
    """Straight between the rising `points`, and flat past their ends.

    The search goes up from the `segment` of the last call, so x must not fall between calls.
    """
    if not points[0] < x < points[count - 1]:
        return values[count - 1 if x >= points[count - 1] else 0]
    cdef Py_ssize_t i = segment[0]
    while points[i + 1] <= x:
        i += 1
    segment[0] = i
    return values[i] + (values[i + 1] - values[i]) / (points[i + 1] - points[i]) * (x - points[i])


cdef void root_quantiles(const double[::1] errors, const Py_ssize_t* order,
                         const double[::1] levels, const double* student, double n_independent,
                         double* out) noexcept nogil:
    """Those of the errors, which rise in this `order`, shrunk toward a Student-t of their size."""
    cdef Py_ssize_t n = errors.shape[0], segment = 0, i, k
    cdef double size = 0, end = min(max(3.0 / n, 0.5 / n_independent), 0.1), level, place, seen
    for i in range(n):
        size += fabs(errors[i])
    size *= sqrt(M_PI / 2) / n
    for k in range(levels.shape[0]):
        level = min(max(end, levels[k]), 1 - end)
        place = min(max(0, level * n - 0.5), n - 1)
        i = <Py_ssize_t>place
        seen = errors[order[i]]
        seen += (place - i) * (errors[order[min(i + 1, n - 1)]] - seen)
        seen -= size * interpolate(level, &levels[0], student, levels.shape[0], &segment)
        out[k] = size * student[k] + seen * n_independent / (n_independent + STUDENT_ROWS)


cdef void place_gate(const double* ordered, Py_ssize_t n, double* center,
                     double* slope) noexcept nogil:
    """From the sorted values that it reads."""
    cdef double low = ordered[0], median = ordered[n // 2], high = ordered[n - 1]
    cdef double spread = (ordered[3 * n // 4] - ordered[n // 4]) / 1.35
    # A flag's median is one of its two values, so its gate stands between them.
    cdef bint is_tied = median == low or median == high
    spread = (high - low) / 4 if is_tied or not spread else spread
    center[0] = (low + high) / 2 if is_tied else median
    slope[0] = STEEPNESS / spread if spread > 0 else 0


cdef void count_in_nodes(const double[:, :] features, const double* centers, const double* slopes,
                         const Py_ssize_t* order, double weight, double* counts) noexcept nogil:
    """Adds to each node's histogram, in which a row counts by the chance that it gets there.

    The rows fill the bins evenly, in this `order`.
    """
    cdef Py_ssize_t depth = features.shape[0], n = features.shape[1], b, i, d, s
    cdef double[2 << MAX_GATES] reached
    cdef double[MAX_GATES] read
    for b in range(N_BINS):
        for i in range(b * n // N_BINS, (b + 1) * n // N_BINS):
            for d in range(depth):
                read[d] = features[d, order[i]]
            reach_nodes(read, centers, slopes, depth, reached)
            for s in range((2 << depth) - 1):
                counts[s * N_BINS + b] += weight * reached[s]


cdef void node_quantiles(const double* counts, const double* levels, const double* root,
                         Py_ssize_t width, double* out) noexcept nogil:
    """A node's histogram maps each level to one of the root's.

    `levels` and `root` have an entry more at either end, for the levels 0 and 1.
    """
    cdef double[N_BINS + 1] below, edges
    cdef Py_ssize_t in_histogram = 0, in_root = 0, b, k
    cdef double level
    below[0] = edges[0] = 0
    for b in range(N_BINS):
        below[b + 1] = below[b] + (counts[b] + DIRICHLET_ROWS / <int>N_BINS)
        edges[b + 1] = (b + 1.0) / <int>N_BINS
    for k in range(width):
        level = levels[k + 1] * below[<int>N_BINS]
        level = interpolate(level, below, edges, N_BINS + 1, &in_histogram)
        out[k] = interpolate(level, levels, root, width + 2, &in_root)


def fit_shapes(const double[::1] errors, const double[:, :] features, const Py_ssize_t[::1] order,
               const double[:, ::1] ordered, const double[::1] levels, const double[::1] student,
               double n_independent):
    """The fields of a `ShapeTree`, with its quantiles at the `levels`.

    `order` sorts the errors.  `features` has a row for each depth, and `ordered` has those rows
    sorted.  `student` has the quantiles of a Student-t with the mean size of a standard normal.
    """
    cdef Py_ssize_t n = errors.shape[0], depth = features.shape[0], width = levels.shape[0], i
    if not (order.shape[0] == features.shape[1] == ordered.shape[1] == n > 0
            and ordered.shape[0] == depth <= MAX_GATES and student.shape[0] == width > 1):
        raise ValueError("the errors, the features and the levels do not match")
    for i in range(n):
        if not 0 <= order[i] < n:
            raise ValueError("order has a row that there is not")
    cdef Py_ssize_t n_nodes = (2 << depth) - 1
    histograms, quantiles = np.zeros((n_nodes, <int>N_BINS)), np.empty((n_nodes, width))
    cdef double[:, ::1] counts = histograms, out = quantiles
    cdef double[MAX_GATES] centers, slopes
    cdef Scratch room = Scratch()
    cdef double* points = room.floats(width + 2)
    cdef double* root = room.floats(width + 2)
    with nogil:
        root_quantiles(errors, &order[0], levels, &student[0], n_independent, root + 1)
        for i in range(width):
            points[i + 1] = levels[i]
        points[0], root[0] = 0, 2 * root[1] - root[2]
        points[width + 1], root[width + 1] = 1, 2 * root[width] - root[width - 1]
        for i in range(depth):
            place_gate(&ordered[i, 0], n, centers + i, slopes + i)
        count_in_nodes(features, centers, slopes, &order[0],
                       min(SHAPE_ROWS * n_independent / n, 1), &counts[0, 0])
        for i in range(n_nodes):
            node_quantiles(&counts[i, 0], points, root, width, &out[i, 0])
    return (as_array(centers, depth), as_array(slopes, depth), histogram_leaf_chances(counts),
            quantiles)


cpdef histogram_leaf_chances(const double[:, ::1] counts):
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
