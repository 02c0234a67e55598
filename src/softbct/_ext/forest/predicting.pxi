# Fitted trees: they predict, and their leaves go on learning.


cdef class TreesKernel:
    """Checks a `Trees`, and holds its nodes with their posteriors."""

    cdef Scratch room
    cdef const int32_t[:, ::1] gates
    cdef const int64_t[::1] ends, regressors
    cdef const double[::1] noises
    cdef const double[:, ::1] nodes
    cdef Fork* forks
    cdef double prior_rows, rate
    cdef Py_ssize_t n_features, n_regressors
    cdef readonly list log_evidences

    def __init__(self, trees):
        self.gates, self.ends, self.regressors = trees.gates, trees.ends, trees.regressors
        self.noises, self.prior_rows, self.rate = trees.noises, trees.prior_rows, trees.rate
        self.nodes, self.room, self.log_evidences = trees.nodes, Scratch(), []
        cdef Py_ssize_t n_trees = self.ends.shape[0], size = self.gates.shape[0], tree
        if (self.gates.shape[1] != N_GATE_COLUMNS or self.nodes.shape[1] != N_NODE_COLUMNS
                or self.nodes.shape[0] != size
                or not self.regressors.shape[0] == self.noises.shape[0] == n_trees):
            raise ValueError("the trees' arrays do not match")
        self.forks = <Fork*> self.room.take(size * sizeof(Fork))
        for tree in range(n_trees):
            self.check(tree)
            self.log_evidences.append(
                self.average(tree, &self.nodes[self.root(tree), 0], self.forks + self.root(tree)))

    cdef inline Py_ssize_t root(self, Py_ssize_t tree) noexcept nogil:
        return self.ends[tree - 1] if tree else 0

    cdef int check(self, Py_ssize_t tree) except -1:
        cdef Py_ssize_t root = self.root(tree), size = self.ends[tree] - root, i, lower
        cdef int[MOST_NODES] depths
        cdef const int32_t* gate
        if (not 0 < size <= min(MOST_NODES, self.gates.shape[0] - root)
                or self.regressors[tree] < 0):
            raise ValueError("a tree's size or regressor is out of range")
        self.n_regressors = max(self.n_regressors, self.regressors[tree] + 1)
        memset(depths, 0, sizeof(depths))
        for i in range(size):
            gate = &self.gates[root + i, 0]
            lower = i + gate[<int> LOWER]
            if i and not depths[i]:
                raise ValueError("a node has no parent")
            if lower == i:
                continue
            if not (i < lower < size - 1 and depths[i] < MOST_DEPTH
                    and not depths[lower] and not depths[lower + 1]
                    and gate[<int> FEATURE] >= 0 and SHARP <= gate[<int> SOFTNESS] <= SUBSET
                    and (gate[<int> SOFTNESS] == SUBSET or 0 <= gate[<int> THRESHOLD] < 256)):
                raise ValueError("a gate is out of range")
            depths[lower] = depths[lower + 1] = depths[i] + 1
            self.n_features = max(self.n_features, <Py_ssize_t> gate[<int> FEATURE] + 1)
        return 0

    cdef double average(self, Py_ssize_t tree, const double* nodes, Fork* forks) noexcept nogil:
        cdef Py_ssize_t root = self.root(tree)
        return average_prunings(&self.gates[root, 0], nodes, self.ends[tree] - root,
                                self.prior_rows, self.noises[tree], self.rate, forks)

    def learn(self, Sample sample not None, const double[::1] targets, const double[::1] weights):
        """Adds rows to each tree's sums in turn, with what the trees before it leave of them.

        Returns a new table of nodes.
        """
        cdef Py_ssize_t n = sample.n, tree, root, t
        if (sample.width < self.n_features or sample.n_regressors < self.n_regressors
                or not targets.shape[0] == weights.shape[0] == n):
            raise ValueError("the sample, the targets and the weights do not match the trees")
        result, room = np.array(self.nodes), Scratch()
        cdef double[:, ::1] nodes = result
        cdef double* fitted = room.zeros(sample.padded)
        cdef Sums* rows = <Sums*> room.take(n * sizeof(Sums))
        cdef Visit* visits = <Visit*> room.take((MOST_DEPTH + 1) * (n + 1) * sizeof(Visit))
        cdef Fork* forks = <Fork*> room.take(MOST_NODES * sizeof(Fork))
        cdef const double* x
        with nogil:
            for tree in range(self.ends.shape[0]):
                root, x = self.root(tree), sample.regressors + self.regressors[tree] * sample.padded
                for t in range(n):
                    visits[t] = Visit(1, t)
                    set_sums(rows + t, weights[t], x[t], targets[t] - fitted[t])
                learn_below(&self.gates[root, 0], &nodes[root, 0], sample, rows, visits, n,
                            visits + n + 1)
                self.average(tree, &nodes[root, 0], forks)
                sample.add_tree(forks, x, fitted)
        return result


cdef void learn_below(const int32_t* gate, double* node, Sample sample, const Sums* rows,
                      Visit* visits, Py_ssize_t count, Visit* rest) noexcept nogil:
    """Adds visits to a node and those below it. `rest` has n + 1 visits for each level below."""
    cdef ptrdiff_t[2] counts
    cdef Py_ssize_t i, child
    add_visits(node, visits, count, rows)
    if not count or not gate[<int> LOWER]:
        return
    divide(gate, node[<int> IF_MISSING], sample.codes_for(gate), visits, count, rest, counts)
    for i in range(2):
        child = gate[<int> LOWER] + i
        learn_below(gate + child * N_GATE_COLUMNS, node + child * N_NODE_COLUMNS, sample, rows,
                    rest if i else visits, counts[i], rest + sample.n + 1)


cdef struct Tree:
    const Fork* root
    Py_ssize_t regressor


cdef class ForestKernel:
    """Predicts from features, by a binning and a `TreesKernel` for each fold."""

    cdef Scratch room
    cdef Encoder encoder
    cdef list folds
    cdef Tree* trees
    cdef Py_ssize_t* ends  # of each fold's trees
    cdef uint8_t* is_read  # for each feature
    cdef Py_ssize_t n_folds, n_regressors
    cdef double share

    def __init__(self, binning, folds, double share):
        self.room, self.encoder, self.folds = Scratch(), Encoder(binning), list(folds)
        self.n_folds, self.share = len(self.folds), share
        cdef TreesKernel own
        cdef Py_ssize_t n_trees = 0, fold, i
        self.ends = <Py_ssize_t*> self.room.zeros(self.n_folds)
        self.is_read = <uint8_t*> self.room.zeros(self.encoder.width)
        for own in self.folds:
            if own is None or own.n_features > self.encoder.width:
                raise ValueError("the trees do not match the binning")
            n_trees += own.ends.shape[0]
            self.n_regressors = max(self.n_regressors, own.n_regressors)
        self.trees, n_trees = <Tree*> self.room.take(n_trees * sizeof(Tree)), 0
        for fold, own in enumerate(self.folds):
            for i in range(own.ends.shape[0]):
                self.trees[n_trees + i] = Tree(own.forks + own.root(i), own.regressors[i])
            self.ends[fold] = n_trees = n_trees + own.ends.shape[0]
            for i in range(own.root(own.ends.shape[0])):
                if own.forks[i].lower:
                    self.is_read[own.forks[i].feature] = True

    def predict(self, features_, regressors_, bint with_variance):
        """The mean, or two rows: the mean, and the leaves' variance plus that between the folds."""
        cdef const double[:, :] features = as_strided_matrix(features_)
        cdef const double[:, :] regressors = as_strided_matrix(regressors_)
        cdef Py_ssize_t n = features.shape[0], first = 0, count, f
        cdef Py_ssize_t n_given = 0 if regressors is None else regressors.shape[1]
        self.encoder.check(features.shape[1])
        if max(n_given, 1) < self.n_regressors or (n_given and regressors.shape[0] != n):
            raise ValueError("the regressors do not match the trees")
        result, room = np.empty(2 * n if with_variance else n), Scratch()
        cdef double[::1] out = as_writable_vector(result)
        cdef uint8_t* codes = <uint8_t*> room.take(self.encoder.width * TILE)
        cdef double* x = room.zeros(self.n_regressors * TILE)
        with nogil:
            while first < n:
                count = min(n - first, <Py_ssize_t> TILE)
                for f in range(self.encoder.width):
                    if self.is_read[f]:
                        self.encoder.encode_tile(f, &features[first, self.encoder.columns[f]],
                                                 features.strides[0], count, codes + f * TILE)
                for f in range(min(n_given, self.n_regressors)):
                    read_tile(&regressors[first, f], regressors.strides[0], count, x + f * TILE)
                self.predict_tile(codes, x, count, &out[first],
                                  &out[n + first] if with_variance else NULL)
                first += count
        return result.reshape(2, n) if with_variance else result

    cdef void predict_tile(self, const uint8_t* codes, const double* x, Py_ssize_t count,
                           double* mean, double* variance) noexcept nogil:
        cdef double[TILE] own, means, squares
        cdef Py_ssize_t fold, tree, t
        cdef double departure
        for t in range(TILE):
            means[t] = squares[t] = 0
        for fold in range(self.n_folds):
            memset(own, 0, sizeof(own))
            for tree in range(self.ends[fold - 1] if fold else 0, self.ends[fold]):
                loops.add_tree(self.trees[tree].root, codes, TILE,
                               x + self.trees[tree].regressor * TILE, count, own,
                               &squares[0] if variance else NULL)
            for t in range(count):  # Welford's running mean and sum of squares
                departure = own[t] - means[t]
                means[t] += departure / (fold + 1)
                squares[t] += departure * (own[t] - means[t])
        for t in range(count):
            mean[t] = self.share * means[t]
            if variance:
                variance[t] = self.share * self.share / self.n_folds * squares[t]
