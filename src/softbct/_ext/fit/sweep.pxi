# One sweep of variational inference: `collect` (q(U)), `absorb` (q(T, theta, tau) and the Newton
# step), then `score` and `judge` until every gate has a step that does not raise E(w).
# Builds on isa, factors, leaves, nodes, posterior and newton.
#
# Where plain sums of squares lose digits, as on a steep trend, the posterior `whitens`: each leaf
# sums U^-T v in place of v, with U from its last factor, and those values are nearly uncorrelated.

cimport cython
from libc.math cimport INFINITY, fabs, sqrt
from libc.stdlib cimport free, malloc
from libc.string cimport memcpy, memset

cdef double GUARD_SLACK = 1e-10  # a step is kept unless it costs more than this
cdef double NEGLIGIBLE_GAIN = 1e-12  # one predicted to gain less than this is kept unscored
cdef int MAX_HALVINGS = 30
# A subtree whose star terms add up to less than this, on any row, cannot change a step's score.
cdef double NEGLIGIBLE_STAR = 1e-14
cdef int MAX_RECOLLECTIONS = 4  # each wins back about 13 digits


cdef void write_star(const Spec* spec, const double* factor, const LeafRow* leaf, double leaf_prob,
                     PassNode* out) noexcept nogil:
    """Eq. (11) as c - |R v|^2, where R is U^-T with its rows scaled; the last gives the error."""
    cdef double scale
    cdef int i, j
    invert_unit(factor, spec.n_values, out.whitener)
    for i in range(spec.n_values):
        scale = sqrt(0.5 * leaf_prob * (1 if i < spec.n_coefs else 2 * leaf.shape) / factor[0])
        for j in range(packed(i), packed(i + 1)):
            out.star[j] = scale * out.whitener[j]
        factor += spec.n_values - i
    out.star[spec.triangle] = leaf_prob * leaf.log_density


cdef double squares_of_star(const Spec* spec, const double* star,
                            const double* sums) noexcept nogil:
    """sum_t q_t |R v_t|^2, from the sums of q v v^T."""
    cdef double total = 0
    cdef int i, j
    for i in range(spec.n_values):
        for j in range(i + 1):
            total += star[j] * (2 * dot(sums + packed(j), star, j) + sums[packed(j) + j] * star[j])
        star += i + 1
    return total


@cython.final
cdef class Sweep:
    """Holds the posterior as it was at the start, so that passes may run in any order or thread.

    Nothing else may change the posterior while a sweep is under way.
    """

    cdef Posterior posterior
    cdef const Spec* spec
    cdef Nodes* tree
    cdef Arrays arrays
    cdef Pass job
    cdef PassNode* nodes
    cdef const unsigned char[::1] usable
    cdef double* scratch  # fits a gate's Hessian and gradient, or a leaf's factor
    cdef int halvings, recollections
    cdef readonly Py_ssize_t n_gates, n_sums, n_on_trial
    cdef readonly double objective

    def __cinit__(self, Posterior posterior not None, const unsigned char[::1] usable):
        cdef const Spec* spec = posterior.spec
        cdef Py_ssize_t count = posterior.soft.count
        if count < 2 or usable.shape[0] != posterior.table.n_rows:
            raise ValueError("the soft tree has no gate, or usable does not match the table")
        self.posterior, self.spec, self.tree = posterior, spec, &posterior.soft
        self.usable, self.arrays = usable, Arrays()
        self.n_gates = (count - 1) // spec.n_children
        self.nodes = <PassNode*>self.arrays.zeros(count * sizeof(PassNode))
        self.scratch = self.zeros(max(packed(spec.n_weights + 1), spec.triangle))
        self.job.design, self.job.nodes, self.job.n_nodes = &spec.design, self.nodes, count
        self.job.rows = Rows(table=NULL, n_channels=spec.n_channels, usable=&usable[0])
        self.job.gaussian_gates, self.job.whitens = spec.gaussian_gates, posterior.whitens
        self.lay_out_nodes()
        cdef LeafRow* leaves = <LeafRow*>self.arrays.zeros(count * sizeof(LeafRow))
        cdef double* reach = self.zeros(count)
        with nogil:
            self.write_stars(leaves, reach)

    cdef double* zeros(self, Py_ssize_t count) except NULL:
        return <double*>self.arrays.zeros(count * sizeof(double))

    cdef int lay_out_nodes(self) except -1:
        """Copy the tree's shape and gates, and give each node its place among a pass's sums."""
        cdef const Spec* spec = self.spec
        cdef Py_ssize_t s, n_gates = 0, gate_size = spec.width - spec.weights_at
        cdef double* triangles = self.zeros(self.job.n_nodes * (2 * <Py_ssize_t>spec.triangle + 1))
        cdef double* gates = self.zeros(self.n_gates * (gate_size + 2 * spec.n_weights))
        cdef PassNode* node
        cdef int child
        for s in range(self.job.n_nodes):
            node = self.nodes + s
            node.first_child, node.sums_at = self.tree.node[s].first_child, self.n_sums
            node.whitener = triangles + s * (2 * spec.triangle + 1)
            node.star = node.whitener + spec.triangle
            self.job.depth = max(self.job.depth, self.tree.node[s].depth)
            if node.first_child < 0:
                self.n_sums += spec.triangle + 1
                continue
            self.n_sums += spec.n_weights + packed(spec.n_children - 1) * packed(spec.n_features)
            memcpy(gates, block_of(self.tree, s) + spec.weights_at, gate_size * sizeof(double))
            node.gate.index, node.gate.relevant = n_gates, True
            node.gate.weights, node.gate.covariance = gates, gates + spec.n_weights
            node.gate.trial, node.gate.step = gates + gate_size, gates + gate_size + spec.n_weights
            gates, n_gates = node.gate.step + spec.n_weights, n_gates + 1
            for child in range(node.first_child, node.first_child + spec.n_children):
                self.nodes[child].parent = s
        self.nodes[0].parent = -1
        self.job.n_sums = self.n_sums = self.n_sums + 1
        return 0

    cdef void write_stars(self, LeafRow* leaves, double* reach) noexcept nogil:
        """A row without weight, leverage or error has eq. (11)'s constant as its log density."""
        cdef const Node* node = self.tree.node
        cdef int s
        for s in range(self.job.n_nodes):
            leaves[s].shape, leaves[s].rate = node[s].leaf.shape, node[s].leaf.rate
        loops.absorb(leaves, self.job.n_nodes)
        find_reach(self.spec, self.tree, reach)
        for s in range(1, self.job.n_nodes):
            write_star(self.spec, factor_of(self.spec, self.tree, s), leaves + s,
                       reach[s] * node[s].stay, self.nodes + s)

    def collect(self, Py_ssize_t start, Py_ssize_t stop, Py_ssize_t chunk, double[:, ::1] out):
        """Write the `n_sums` sums of each chunk of rows into its own row of `out`."""
        self.run(start, stop, chunk, out, True)

    def score(self, Py_ssize_t start, Py_ssize_t stop, Py_ssize_t chunk, double[:, ::1] out):
        """Likewise, what each of the `n_gates` proposed steps gains on the data."""
        self.run(start, stop, chunk, out, False)

    cdef int run(self, Py_ssize_t start, Py_ssize_t stop, Py_ssize_t chunk, double[:, ::1] out,
                 bint collecting) except -1:
        self.posterior.table.check_range(self.spec.context, start, stop)
        if (stop > self.usable.shape[0] or chunk < 1 or out.shape[0] * chunk < stop - start
                or out.shape[1] != (self.n_sums if collecting else self.n_gates)):
            raise ValueError("out does not have one row of sums per chunk")
        cdef Pass job = self.job
        cdef Py_ssize_t i = 0
        cdef int status = 0
        job.rows.table, job.collecting = self.posterior.table.data, collecting
        with nogil:
            while start < stop and status == 0:
                memset(&out[i, 0], 0, out.shape[1] * sizeof(double))
                status = loops.run_pass(&job, start, min(start + chunk, stop), &out[i, 0])
                start += chunk
                i += 1
        if status:
            raise tree_is_full()
        return 0

    def run_whole(self):
        """All the steps on this thread, with the rows as one chunk; returns the objective.

        It is for few rows and nodes, since it keeps a number for each pair of them.
        """
        cdef double* sums = self.zeros(self.n_sums)
        cdef int status
        self.posterior.table.check_range(0, self.spec.context, self.usable.shape[0])
        if self.tree.count != self.job.n_nodes:
            raise ValueError("the tree is not this sweep's")
        self.job.kept = <double*>malloc(sizeof(double) * (self.usable.shape[0] + SPARE_ROWS) * (
            1 + self.job.n_nodes + self.spec.design.n_gate_maps * self.spec.n_features))
        with nogil:
            status = self.pass_over_all(sums, True)
            while status == 0 and not self.take_sums(sums):
                status = self.pass_over_all(sums, True)
            while status == 0 and self.n_on_trial:
                status = self.pass_over_all(sums, False)
                self.take_gains(sums)
        free(self.job.kept)
        self.job.kept = NULL
        if status:
            raise tree_is_full()
        return self.objective

    cdef int pass_over_all(self, double* out, bint collecting) noexcept nogil:
        cdef Pass job = self.job
        job.rows.table, job.collecting = self.posterior.table.data, collecting
        memset(out, 0, self.n_sums * sizeof(double))
        return loops.run_pass(&job, self.spec.context, self.usable.shape[0], out)

    def absorb(self, const double[::1] sums):
        """Update the leaves and the tree from the total of `collect`, and propose the steps.

        Returns False, with no steps, if the sums lost digits: then collect and absorb again.
        """
        cdef bint sound
        if sums.shape[0] != self.n_sums or self.tree.count != self.job.n_nodes:
            raise ValueError("the sums or the tree are not this sweep's")
        with nogil:
            sound = self.take_sums(&sums[0])
        return sound

    cdef bint take_sums(self, const double* sums) noexcept nogil:
        cdef int s
        # The bound is ln phi + sum q pi (ln sigma - ln pi) = ln phi + sum ln Z - sum q star.
        self.objective = sums[self.n_sums - 1]
        cdef bint sound = self.take_whitened(sums) if self.job.whitens else self.take_plain(sums)
        if not sound and self.recollections < MAX_RECOLLECTIONS:
            for s in range(self.job.n_nodes * self.job.whitens):
                invert_unit(factor_of(self.spec, self.tree, s), self.spec.n_values,
                            self.nodes[s].whitener)
            self.job.whitens = self.posterior.whitens = True
            self.recollections += 1
            return False
        for s in range(self.job.n_nodes - 1, -1, -1):
            self.objective -= (self.nodes[s].star[self.spec.triangle]
                               * mass_of(self.spec, self.tree, s))
            self.tree.node[s].offset = 0
            refresh_node(self.spec, self.tree, s)
        self.objective += self.tree.node[0].log_weighted
        self.propose(sums)
        self.find_relevant()
        return True

    cdef bint take_plain(self, const double* sums) noexcept nogil:
        """Set every factor and mass; returns whether they kept their digits."""
        cdef double* block
        cdef int s
        for s in range(self.job.n_nodes - 1, -1, -1):
            block = block_of(self.tree, s)
            if self.nodes[s].first_child >= 0:
                sum_children(self.spec, self.tree, s)
            else:
                memcpy(block, sums + self.nodes[s].sums_at, self.spec.factor_at * sizeof(double))
            factor_from_sums(self.spec, block)
            if lost_digits(self.spec, block, block):
                return False
            if s:
                self.objective += squares_of_star(self.spec, self.nodes[s].star, block)
        return True

    cdef bint take_whitened(self, const double* sums) noexcept nogil:
        """Likewise.  The factor of a leaf's sums gives a few rows that stand for all of its own."""
        cdef const Spec* spec = self.spec
        cdef double[MAX_VALUES] values
        cdef const double* own
        cdef double* row
        cdef bint sound = True
        cdef int s, i, j, size = spec.n_values
        for s in range(self.job.n_nodes):
            reset_factor(spec, block_of(self.tree, s))
            block_of(self.tree, s)[spec.mass_at] = 0
        for s in range(self.job.n_nodes):
            own, row = sums + self.nodes[s].sums_at, self.scratch
            if self.nodes[s].first_child >= 0 or own[spec.mass_at] == 0:
                continue
            transpose_packed(own, size, row)
            for i in range(size):  # sums of fewer rows than columns are singular without this
                row[packed(size) - packed(size - i)] *= 1 + 1e-13
            factorise(row, size, 1e-300, 1e-300)
            for i in range(size):
                for j in range(size):
                    values[j] = (j == i) if j <= i else row[j - i]
                    values[j] -= dot(self.nodes[s].whitener + packed(j), values, j)
                self.add_along_path(s, values, row[0], own[spec.mass_at] if i == 0 else 0)
                row += size - i
            sound &= not lost_digits(spec, own, block_of(self.tree, s))
        return sound

    cdef void add_along_path(self, int s, const double* values, double weight,
                             double mass) noexcept nogil:
        cdef double term
        cdef int i
        while s >= 0:
            add_to_factor(self.spec, block_of(self.tree, s), values, weight)
            block_of(self.tree, s)[self.spec.mass_at] += mass
            for i in range(self.spec.n_values):
                term = dot(self.nodes[s].star + packed(i), values, i + 1)
                self.objective += weight * term * term
            s = self.nodes[s].parent

    cdef void propose(self, const double* sums) noexcept nogil:
        cdef const Spec* spec = self.spec
        cdef PassGate* gate
        cdef double gain
        cdef int s, i, depth
        for s in range(self.job.n_nodes):
            if self.nodes[s].first_child < 0:
                continue
            gate, depth = &self.nodes[s].gate, self.tree.node[s].depth
            gain = newton_step(spec, sums + self.nodes[s].sums_at, gate, depth, self.scratch)
            if spec.gaussian_gates:
                self.objective += update_gaussian_gate(
                    spec, sums + self.nodes[s].sums_at, block_of(self.tree, s), depth, gate.step,
                    self.scratch)
                continue
            self.objective -= gate_penalty(spec, gate.weights, depth)
            for i in range(spec.n_weights):
                gate.trial[i] = gate.weights[i] + gate.step[i]
            if gain < NEGLIGIBLE_GAIN:
                self.take_step(s, gain)
            else:
                gate.on_trial = True
                self.n_on_trial += 1

    cdef void take_step(self, int s, double gain) noexcept nogil:
        memcpy(block_of(self.tree, s) + self.spec.weights_at, self.nodes[s].gate.trial,
               self.spec.n_weights * sizeof(double))
        self.objective += gain

    cdef void find_relevant(self) noexcept nogil:
        """Mark the gates that `score` must visit: those on trial, or above a star term of any size.

        |star| <= |c| + |R|^2 |v|^2, and no row's |v|^2 is above the trace of the root's matrix.
        """
        cdef const Spec* spec = self.spec
        cdef const double* row = factor_of(spec, self.tree, 0)
        cdef PassNode* node
        cdef double trace = 0, below
        cdef int i, s
        for i in range(spec.n_values):
            trace += row[0] * (1 + dot(row + 1, row + 1, spec.n_coefs - i))
            row += spec.n_values - i
        for s in range(self.job.n_nodes - 1, 0, -1):
            node = self.nodes + s
            node.star_bound = (fabs(node.star[spec.triangle])
                               + dot(node.star, node.star, spec.triangle) * trace)
            if node.first_child >= 0:
                below = INFINITY if node.gate.on_trial else 0
                for i in range(spec.n_children):
                    below = max(below, self.nodes[node.first_child + i].star_bound)
                node.star_bound += below
                node.gate.relevant = not below < NEGLIGIBLE_STAR

    def judge(self, const double[::1] gains):
        """From the total of `score`, keep the steps that descend and halve the others."""
        if gains.shape[0] != self.n_gates or self.tree.count != self.job.n_nodes:
            raise ValueError("the gains or the tree are not this sweep's")
        self.take_gains(&gains[0])

    cdef void take_gains(self, const double* gains) noexcept nogil:
        cdef PassGate* gate
        cdef double gain
        cdef int s, i, depth
        self.halvings += 1
        for s in range(self.job.n_nodes):
            gate, depth = &self.nodes[s].gate, self.tree.node[s].depth
            if not gate.on_trial:
                continue
            gain = (gains[gate.index] + gate_penalty(self.spec, gate.weights, depth)
                    - gate_penalty(self.spec, gate.trial, depth))
            if gain >= -GUARD_SLACK:
                self.take_step(s, gain)
            elif self.halvings <= MAX_HALVINGS:
                for i in range(self.spec.n_weights):
                    gate.step[i] *= 0.5
                    gate.trial[i] = gate.weights[i] + gate.step[i]
                continue
            gate.on_trial = False
            self.n_on_trial -= 1
