# Boosting, in rounds: each draws and weighs rows anew, and grows a few trees on what is left.

from libc.math cimport INFINITY, sqrt

# A residual over this many mean absolute residuals counts as if it were only that large.
cdef double HUBER = 2.0
cdef double GOLDEN = (sqrt(5) - 1) / 2


cdef void weigh_by_huber(const double* errors, const double* weights, Py_ssize_t n,
                         double* out) noexcept nogil:
    cdef double sizes = 0, total = 1e-300, limit
    cdef Py_ssize_t t
    for t in range(n):
        sizes, total = sizes + weights[t] * fabs(errors[t]), total + weights[t]
    limit = HUBER * sizes / total + 1e-300
    for t in range(n):
        out[t] = weights[t] * (limit / max(fabs(errors[t]), limit))


def robust_weights(const double[::1] errors, const double[::1] weights):
    """The weights, times Huber's weights for these errors."""
    if errors.shape[0] != weights.shape[0]:
        raise ValueError("there must be a weight for each row")
    result = np.empty(errors.shape[0])
    cdef double[::1] out = result
    weigh_by_huber(&errors[0], &weights[0], errors.shape[0], &out[0])
    return result


cdef class Booster:
    """Grows one set of trees. Until the first `draw`, every row counts as it is given."""

    cdef Scratch room
    cdef Sample sample
    cdef Grower grower
    cdef Levels levels
    cdef const double[::1] targets, weights
    cdef double rate, total_weight, chance_per_weight
    cdef double* fitted
    cdef double* aims  # the targets less their levels
    cdef double* robust  # the weights, less for large residuals
    cdef double* room_for_levels
    cdef Visit* drawn  # each with its weight as its chance
    cdef Py_ssize_t n_drawn, size, most_trees
    cdef int32_t* gates
    cdef double* nodes
    cdef Fork* forks
    cdef list ends, regressors, noises

    def __init__(self, Sample sample not None, const double[::1] targets, const double[::1] weights,
                 growth, Levels levels not None):
        cdef Py_ssize_t n = sample.n, t
        if not targets.shape[0] == weights.shape[0] == n:
            raise ValueError("there must be a target and a weight for each row")
        self.sample, self.targets, self.weights, self.levels = sample, targets, weights, levels
        self.grower, self.rate = Grower(sample, growth), growth.rate
        self.most_trees = growth.n_rounds * growth.trees_per_round
        self.ends, self.regressors, self.noises = [], [], []
        cdef Py_ssize_t most_nodes = max(self.most_trees, 0) << (self.grower.depth + 1)
        self.room = room = Scratch()
        self.gates = <int32_t*> room.take(most_nodes * N_GATE_COLUMNS * sizeof(int32_t))
        self.nodes = <double*> room.take(most_nodes * N_NODE_COLUMNS * sizeof(double))
        self.forks = <Fork*> room.take(MOST_NODES * sizeof(Fork))
        self.fitted = room.zeros(sample.padded)
        self.aims, self.robust = room.zeros(n), room.zeros(n)
        self.room_for_levels = levels.room_for(n, room)
        self.drawn = <Visit*> room.take(n * sizeof(Visit))
        for t in range(n):
            self.aims[t], self.robust[t] = targets[t], weights[t]
            self.drawn[self.n_drawn] = Visit(weights[t], t)
            self.n_drawn += weights[t] > 0
            self.total_weight += weights[t]
        self.chance_per_weight = (
            growth.most_rows / self.total_weight if self.n_drawn > growth.most_rows else INFINITY)

    def draw(self, int turn, double rows_per_independent):
        """Starts a round. Returns the variance of the noise in a row, or 0 if none is left."""
        cdef double noise
        with nogil:
            noise = self.draw_rows(turn * sqrt(2), max(rows_per_independent, 1))
        return noise

    cdef double draw_rows(self, double start, double overlap) noexcept nogil:
        """Rows are drawn with chances in proportion to their weights, spread evenly and in step
        with no cycle."""
        cdef Py_ssize_t n = self.sample.n, count = 0, t
        cdef double squares = 0, as_drawn = 0, as_given = 0, chance, place, weight
        cdef double* left = self.aims
        for t in range(n):
            left[t] = self.targets[t] - self.fitted[t]
        self.levels.take_out(left, self.robust, n, self.room_for_levels)
        weigh_by_huber(left, &self.weights[0], n, self.robust)
        for t in range(n):
            if self.weights[t] > 0:
                chance, place = min(self.weights[t] * self.chance_per_weight, 1), t * GOLDEN + start
                self.drawn[count] = Visit(self.robust[t] / chance, t)
                count += place - <int64_t> place < chance
        for t in range(count):
            weight = self.drawn[t].chance
            squares += weight * left[self.drawn[t].row] * left[self.drawn[t].row]
            as_drawn += weight * weight
            as_given += weight * self.robust[self.drawn[t].row]
        for t in range(n):
            left[t] += self.fitted[t]
        self.n_drawn = count
        if count < 2 or not squares > 0:
            return 0
        # A sample says less than the rows that it stands for, unless those repeat each other.
        return squares / self.total_weight * (overlap + as_drawn / as_given - 1)

    def grow(self, Py_ssize_t regressor, int softness, double noise):
        """Adds a tree, and returns its log evidence against there being no effect."""
        if not (0 <= regressor < self.sample.n_regressors and SHARP <= softness < SUBSET
                and len(self.ends) < self.most_trees):
            raise ValueError("a tree's regressor, softness or number is out of range")
        cdef const double* x = self.sample.regressors + regressor * self.sample.padded
        cdef int32_t* gates = self.gates + self.size * N_GATE_COLUMNS
        cdef double* nodes = self.nodes + self.size * N_NODE_COLUMNS
        cdef Py_ssize_t i, t, size
        cdef double evidence
        with nogil:
            for i in range(self.n_drawn):
                t = self.drawn[i].row
                self.grower.visits[i] = Visit(1, t)
                set_sums(self.grower.rows + t, self.drawn[i].chance, x[t],
                         self.aims[t] - self.fitted[t])
            self.grower.softness, self.grower.noise = softness, noise
            size = self.grower.grow(self.n_drawn, gates, nodes)
            evidence = average_prunings(gates, nodes, size, self.grower.prior_rows, noise,
                                        self.rate, self.forks)
            self.sample.add_tree(self.forks, x, self.fitted)
        self.size += size
        self.ends.append(self.size)
        self.regressors.append(regressor)
        self.noises.append(noise)
        return evidence

    def tables(self):
        """The arrays of a `Trees`, in its order."""
        cdef Py_ssize_t n_bytes = self.size * N_GATE_COLUMNS * sizeof(int32_t)
        gates = np.frombuffer((<const char*> self.gates)[:n_bytes], np.int32).copy()
        nodes = as_array(self.nodes, self.size * N_NODE_COLUMNS)
        return (gates.reshape(-1, <int> N_GATE_COLUMNS), nodes.reshape(-1, <int> N_NODE_COLUMNS),
                np.array(self.ends, np.int64), np.array(self.regressors, np.int64),
                np.array(self.noises, float))

    def predictions(self):
        """Of every row, by the trees so far."""
        return as_array(self.fitted, self.sample.n)
