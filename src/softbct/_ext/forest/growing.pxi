# Grows one tree.
#
# A node adds up its rows' sums by feature and bin. Every gate's evidence then follows from those
# histograms, and the larger child's histograms are the node's less the smaller child's.

cdef double TIE = 1e-7  # in nats: a later gate must win by this much, so rounding does not choose
cdef double HOPELESS = -1.0  # a gate with lower posterior log odds than this is not grown
cdef int FEW_BINS = 12  # a feature with no more knots than this is discrete, and its gates sharp


cdef class Grower:
    """A gate's cost is minus its prior log odds: the growth's `gate_cost`, half the log of the
    number of features, and a cost for the threshold or subset."""

    cdef Scratch room
    cdef Sample sample
    cdef double prior_rows, noise, least_rows
    cdef int depth, softness
    cdef double* costs
    cdef Sums* rows  # the sums of each row alone
    cdef Visit* visits
    cdef Sums* histograms
    # For each gate that a node may take: the sums that it sends up, its cost and its score.
    cdef Sums* uppers
    cdef double* gate_costs
    cdef double* scores
    cdef int* first_gates  # where each feature's start
    cdef int32_t* subsets
    cdef int32_t* gates  # the tree's rows in the two tables, and how many it has so far
    cdef double* nodes
    cdef Py_ssize_t size, n_cells

    def __init__(self, Sample sample not None, growth):
        self.sample, self.depth, self.prior_rows = sample, growth.depth, growth.prior_rows
        self.least_rows = growth.least_rows
        if not 0 < self.depth <= MOST_DEPTH:
            raise ValueError("the depth is out of range")
        self.room = room = Scratch()
        self.n_cells = sample.first_cells[sample.width]
        self.rows = <Sums*> room.zeros(sample.n * sizeof(Sums) // sizeof(double))
        self.visits = <Visit*> room.take((self.depth + 1) * (sample.n + 1) * sizeof(Visit))
        self.histograms = <Sums*> room.take((self.depth + 1) * self.n_cells * sizeof(Sums))
        self.uppers = <Sums*> room.zeros((self.n_cells + BATCH) * sizeof(Sums) // sizeof(double))
        self.gate_costs = room.zeros(self.n_cells + BATCH)
        self.scores = room.zeros(2 * (self.n_cells + BATCH))
        self.subsets, self.costs = <int32_t*> room.zeros(self.n_cells), room.zeros(sample.width)
        self.first_gates = <int*> room.zeros(sample.width + 1)
        cdef double cost = growth.gate_cost + log(sample.width) / 2
        cdef Py_ssize_t f
        for f in range(sample.width):
            self.costs[f] = cost
            if not sample.categorical[f]:
                self.costs[f] += log(sample.n_bins[f] - 1.0) / 2

    cdef inline int softness_of(self, Py_ssize_t f) noexcept nogil:
        if self.sample.categorical[f]:
            return SUBSET
        return self.softness if self.sample.n_bins[f] > FEW_BINS else SHARP

    cdef inline int stride_of(self, Py_ssize_t f) noexcept nogil:
        """The softest gates differ so little that every other threshold will do."""
        return 1 + (self.softness_of(f) == SOFTER)

    cdef void number_gates(self) noexcept nogil:
        cdef Py_ssize_t f, i
        for f in range(self.sample.width):
            self.first_gates[f + 1] = (
                self.first_gates[f] + (self.sample.n_bins[f] - 1) // self.stride_of(f))
            for i in range(self.first_gates[f], self.first_gates[f + 1]):
                self.gate_costs[i] = self.costs[f]

    cdef void list_subsets(self, Py_ssize_t f, const Sums* bins, double weight) noexcept nogil:
        """The subsets that are tried hold the levels with the highest means."""
        cdef double[MOST_BINS] keys
        cdef int[MOST_BINS] order
        cdef Sums[MOST_BINS + 1] ordered
        cdef int n_bins = self.sample.n_bins[f], first = self.first_gates[f], seen = 0, b, j
        cdef int32_t subset = 0
        cdef double key
        for b in range(n_bins):
            if bins[b].w > NO_ROWS * weight:
                key, j = bins[b].wr / (bins[b].w + self.prior_rows), seen
                while j and keys[j - 1] >= key:
                    keys[j], order[j], j = keys[j - 1], order[j - 1], j - 1
                keys[j], order[j], seen = key, b, seen + 1
        for j in range(seen):
            ordered[j] = bins[order[j]]
        ordered[seen] = bins[n_bins]
        loops.list_gates(ordered, seen, weight, NULL, 0, 1, self.uppers + first)
        for j in range(n_bins - 1):
            if j < seen - 1:
                self.subsets[first + j] = subset = subset | 1 << order[seen - 1 - j]
                self.gate_costs[first + j] = self.costs[f] + (seen - 2) * log(2.0)
            else:
                memset(self.uppers + first + j, 0, sizeof(Sums))

    cdef bint search(self, const Sums* histograms, int32_t* gate, double* node) noexcept nogil:
        """Gives the node its best gate, unless that is hopeless."""
        cdef Sums total
        cdef const Sums* bins
        cdef int softness, best, stride
        cdef Py_ssize_t f
        memset(&total, 0, sizeof(Sums))
        memcpy(&total, node, N_SUMS * sizeof(double))
        for f in range(self.sample.width):
            bins, softness = histograms + self.sample.first_cells[f], self.softness_of(f)
            if softness == SUBSET:
                self.list_subsets(f, bins, total.w)
            else:
                loops.list_gates(bins, self.sample.n_bins[f], total.w, SHARES[softness],
                                 REACH[softness], self.stride_of(f),
                                 self.uppers + self.first_gates[f])
        best = loops.best_gate(self.uppers, self.gate_costs, self.first_gates[self.sample.width],
                               &total, self.prior_rows, self.noise, TIE, self.scores)
        if best < 0 or not (
                self.scores[best] - log_evidence(node, self.prior_rows, self.noise) > HOPELESS):
            return False
        f = 0
        while self.first_gates[f + 1] <= best:
            f += 1
        gate[<int> FEATURE], gate[<int> SOFTNESS] = f, self.softness_of(f)
        stride = self.stride_of(f)
        gate[<int> THRESHOLD] = (self.subsets[best] if self.sample.categorical[f]
                                 else STEP * stride * (self.first_gates[f + 1] - best))
        node[<int> IF_MISSING] = self.uppers[best].w / total.w
        node[<int> LOG_ODDS] = -self.gate_costs[best]
        return True

    cdef void add_up(self, const Visit* visits, Py_ssize_t count, Sums* histograms) noexcept nogil:
        memset(histograms, 0, self.n_cells * sizeof(Sums))
        loops.add_up(visits, count, self.rows, self.sample.cells, self.sample.width, histograms)

    cdef double* new_node(self, const Visit* visits, Py_ssize_t count) noexcept nogil:
        """A leaf with these visits."""
        cdef double* node = self.nodes + self.size * N_NODE_COLUMNS
        memset(self.gates + self.size * N_GATE_COLUMNS, 0, N_GATE_COLUMNS * sizeof(int32_t))
        memset(node, 0, N_NODE_COLUMNS * sizeof(double))
        add_visits(node, visits, count, self.rows)
        self.size += 1
        return node

    cdef void split(self, Py_ssize_t index, int depth, Visit* visits, Py_ssize_t count, Visit* rest,
                    Sums* histograms, Sums* spare) noexcept nogil:
        """Overwrites the node's visits and histograms. `rest` and `spare` serve those below it."""
        cdef int32_t* gate = self.gates + index * N_GATE_COLUMNS
        cdef double* node = self.nodes + index * N_NODE_COLUMNS
        cdef Py_ssize_t lower = self.size, i
        cdef ptrdiff_t[2] counts
        cdef Visit* sides[2]
        cdef double* children[2]
        cdef bint[2] go_on
        if not self.search(histograms, gate, node):
            return
        gate[<int> LOWER], sides[0], sides[1] = lower - index, visits, rest
        divide(gate, node[<int> IF_MISSING], self.sample.codes_for(gate), visits, count, rest,
               counts)
        cdef int small = counts[1] < counts[0]
        for i in range(2):
            children[i] = self.new_node(sides[i], counts[i] if i == small else 0)
        for i in range(N_SUMS):
            children[not small][i] = node[i] - children[small][i]
        for i in range(2):
            go_on[i] = depth + 1 < self.depth and children[i][<int> W] > self.least_rows
        if go_on[0] or go_on[1]:
            self.add_up(sides[small], counts[small], spare)
            loops.subtract(histograms, spare, self.n_cells)
        for i in range(2):
            if go_on[i]:
                self.split(lower + i, depth + 1, sides[i], counts[i], rest + self.sample.n + 1,
                           spare if i == small else histograms, spare + self.n_cells)

    cdef Py_ssize_t grow(self, Py_ssize_t count, int32_t* gates, double* nodes) noexcept nogil:
        """From the first `count` visits, and their `rows`. Returns the number of nodes."""
        self.gates, self.nodes, self.size = gates, nodes, 0
        self.number_gates()
        self.new_node(self.visits, count)
        self.add_up(self.visits, count, self.histograms)
        self.split(0, 0, self.visits, count, self.visits + self.sample.n + 1, self.histograms,
                   self.histograms + self.n_cells)
        return self.size
