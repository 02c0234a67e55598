# One model's learned state, and what Python may do with it.
# Builds on table, spec, leaves, nodes, hard and pruning.

cimport cython
from libc.math cimport exp, fabs
from libc.stdint cimport int64_t
from libc.stdlib cimport free, realloc
from libc.string cimport memcpy, memset

import numpy as np

cdef enum:
    MAX_MAP_NODES = 200000


cdef export_nodes(const Spec* spec, const Nodes* nodes):
    """Per node: (first child, resident), and (offset, log evidence, mass, factor, gate).

    Where rows fade, so that the mass does not count them, a hard tree also links their number.
    """
    cdef int s, size = nodes.width - spec.mass_at
    cdef bint counted = spec.forgetting < 1 and nodes.width == spec.weights_at
    links = np.empty((nodes.count, 2 + counted), dtype=np.int64)
    numbers = np.empty((nodes.count, 2 + size))
    cdef int64_t[:, ::1] link = links
    cdef double[:, ::1] number = numbers
    for s in range(nodes.count):
        link[s, 0], link[s, 1] = nodes.node[s].first_child, nodes.node[s].resident
        if counted:
            link[s, 2] = nodes.node[s].n_rows
        number[s, 0], number[s, 1] = nodes.node[s].offset, nodes.node[s].leaf.log_evidence
        memcpy(&number[s, 2], block_of(nodes, s) + spec.mass_at, size * sizeof(double))
    return links, numbers


cdef int import_nodes(const Spec* spec, Nodes* nodes, const int64_t[:, ::1] links,
                      const double[:, ::1] numbers, Py_ssize_t n_rows) except -1:
    """The inverse of `export_nodes`, into a lone root; refuses arrays that contradict themselves.

    Version 1 of the file has one column fewer: (offset, sums, mass, gate).
    """
    cdef Py_ssize_t count = links.shape[0], s, first
    cdef int m, n_children = spec.n_children, size = nodes.width - spec.mass_at
    cdef int n_gate = nodes.width - spec.weights_at
    cdef bint hard = n_gate == 0, holds_sums = numbers.shape[1] == 1 + size
    cdef bint counted = hard and spec.forgetting < 1
    cdef double mass, held
    cdef double* block
    cdef Node* node
    if (count < 1 or links.shape[1] != 2 + counted or numbers.shape[0] != count
            or not (holds_sums or numbers.shape[1] == 2 + size)):
        raise ValueError("the tree's arrays do not have the model's shapes")
    if reserve(nodes, count) == FULL:
        raise tree_is_full()
    for s in range(1, count):
        add_node(spec, nodes, 0, 0)
    for s in range(count):
        block = block_of(nodes, s)
        if holds_sums:
            memcpy(block, &numbers[s, 1], spec.factor_at * sizeof(double))
            memcpy(block + spec.weights_at, &numbers[s, 1] + spec.factor_at,
                   n_gate * sizeof(double))
            factor_from_sums(spec, block)
        else:
            memcpy(block + spec.mass_at, &numbers[s, 2], size * sizeof(double))
        node, first, mass = nodes.node + s, links[s, 0], block[spec.mass_at]
        if s and node.depth == 0:
            raise ValueError(f"node {s} of the tree has no parent")
        if first != -1:
            if (not s < first <= count - n_children or (first - 1) % n_children
                    or node.depth == spec.max_depth or nodes.node[first].depth):
                raise ValueError(f"node {s} of the tree has impossible children")
            for m in range(n_children):
                nodes.node[first + m].depth = node.depth + 1
                nodes.node[first + m].state = spec.next_state[node.state * n_children + m]
        held = links[s, 2] if counted else mass
        if not 0 <= mass <= held * (1 + 1e-9) <= n_rows * 2 or (hard and held != <int64_t>held):
            raise ValueError(f"node {s} of the tree holds an impossible number of rows")
        if hard and not held * spec.context <= links[s, 1] <= held * (n_rows - 1):
            raise ValueError(f"node {s} of the tree holds a row that the series lacks")
        node.first_child, node.resident, node.offset = first, links[s, 1], numbers[s, 0]
        node.n_rows = <int>held if hard else 0
    for s in range(count - 1, -1, -1):
        refresh_node(spec, nodes, s)
        if not (holds_sums or fabs(nodes.node[s].leaf.log_evidence - numbers[s, 1])
                <= 1e-9 * (1 + spec.shape + n_rows + fabs(numbers[s, 1]))):
            raise ValueError(f"node {s} of the tree has statistics that contradict its evidence")
    return 0


@cython.final
cdef class Posterior:
    """The hard tree of a model and, once `soften` has run, its soft tree."""

    cdef readonly CompiledLayout compiled
    cdef readonly Table table
    cdef const Spec* spec
    cdef Nodes hard, soft
    cdef Nodes* tree  # the one that predicts
    cdef bint whitens  # whether sweeps have found that plain sums lose digits; see fit/sweep.pxi
    cdef void* scratch
    cdef size_t scratch_size
    cdef Py_ssize_t next_row  # of a batch fit

    def __cinit__(self, CompiledLayout compiled not None, Table table not None):
        compiled.check_table(table)
        self.compiled, self.table = compiled, table
        self.spec, self.tree = &compiled.spec, &self.hard
        if reset_to_root(self.spec, &self.hard, False) == FULL:
            raise tree_is_full()

    def __dealloc__(self):
        release(&self.hard)
        release(&self.soft)
        free(self.scratch)

    cdef void* workspace(self, size_t n_bytes) noexcept nogil:
        """Scratch space, valid until the next call; NULL without memory."""
        cdef void* grown
        if n_bytes > self.scratch_size:
            grown = realloc(self.scratch, n_bytes)
            if grown == NULL:
                return NULL
            self.scratch, self.scratch_size = grown, n_bytes
        return self.scratch

    cdef int reset_soft(self) except -1:
        if not self.spec.soft:
            raise ValueError("the model has no gates")
        if reset_to_root(self.spec, &self.soft, True) == FULL:
            raise tree_is_full()
        self.tree = &self.soft
        return 0

    @property
    def n_nodes(self):
        return self.tree.count

    @property
    def log_evidence(self):
        """ln phi at the root."""
        return self.tree.node[0].log_weighted

    @property
    def root_log_evidence(self):
        """ln gamma at the root: the evidence of a lone leaf."""
        return self.tree.node[0].leaf.log_evidence

    @property
    def mass(self):
        """How many rows it has learned, each as much as it counts."""
        return mass_of(self.spec, self.tree, 0)

    @property
    def map_probability(self):
        return min(exp(self.tree.node[0].log_best - self.tree.node[0].log_weighted), 1.0)

    def copy(self):
        cdef Posterior other = Posterior(self.compiled, self.table)
        if self.soft.count:
            other.reset_soft()
        if FULL in (copy_nodes(&self.hard, &other.hard), copy_nodes(&self.soft, &other.soft)):
            raise tree_is_full()
        other.whitens = self.whitens
        return other

    def add_rows(self, const unsigned char[::1] usable, Py_ssize_t start, Py_ssize_t stop):
        """Count these rows into a new hard tree; `refresh` then ends the batch."""
        cdef int status
        self.table.check_range(max(self.spec.context, self.next_row), start, stop)
        if usable.shape[0] < stop or (self.hard.links == NULL and (
                self.hard.count + self.hard.node[0].n_rows > 1)):
            raise ValueError("usable is shorter than the rows, or the tree has been fitted already")
        self.next_row = stop
        with nogil:
            status = start_lists(&self.hard, self.table.n_rows) or add_rows(
                self.spec, &self.hard, self.table.data, &usable[0], start, stop)
        if status == FULL:
            raise tree_is_full()

    def refresh(self):
        if self.hard.links != NULL:
            with nogil:
                total_up(self.spec, &self.hard, self.table.data)
            free(self.hard.links)
            self.hard.links = NULL

    def soften(self):
        """Start the soft tree as the part of the hard one that matters, with the prior's gates."""
        self.reset_soft()
        copy_leaf(self.spec, &self.hard, 0, &self.soft, 0)
        weigh(self.spec, &self.soft, 0)
        self.regrow(True)

    def regrow(self, bint seed):
        """Choose the soft tree's nodes again, and return whether one that matters opened."""
        cdef int changes
        if not self.soft.count:
            raise ValueError("the soft tree has not been started")
        with nogil:
            changes = regrow(self.spec, &self.soft, &self.hard, self.table.data, seed)
        if changes == FULL:
            raise tree_is_full()
        return changes > 0

    def export_tree(self, bint soft):
        return export_nodes(self.spec, &self.soft if soft else &self.hard)

    def import_tree(self, bint soft, links, numbers):
        """Replace a tree.  After an error the posterior must be thrown away."""
        if soft:
            self.reset_soft()
        else:
            reset_to_root(self.spec, &self.hard, False)
        import_nodes(self.spec, &self.soft if soft else &self.hard, links, numbers,
                     self.table.n_rows)

    def node(self, int s):
        """Everything about one node, in the working basis."""
        if not 0 <= s < self.tree.count:
            raise IndexError(f"the tree has no node {s}")
        cdef const Spec* spec = self.spec
        cdef const Node* node = self.tree.node + s
        cdef const double* block = block_of(self.tree, s)
        cdef int n_weights = spec.n_weights if self.soft.count else 0
        cdef double[MAX_VALUES] mean
        memset(mean, 0, sizeof(mean))
        mean[spec.n_coefs] = -1
        solve_upper(block + spec.factor_at, spec.n_values, mean)
        return {
            "first_child": node.first_child,
            "mass": block[spec.mass_at],
            "log_evidence": node.leaf.log_evidence,
            "log_weighted": node.log_weighted,
            "split": node.split,
            "shape": node.leaf.shape,
            "rate": node.leaf.rate,
            "mean": copy_out(mean, spec.n_coefs),
            "weights": copy_out(block + spec.weights_at, n_weights),
            "covariance": copy_out(block + spec.covariance_at,
                                   self.tree.width - spec.weights_at - n_weights),
        }

    def map_nodes(self):
        """The MAP tree as (path, node, is split), depth first.

        Where the prior alone prefers a split that is not stored, this stores it: call it on a copy.
        """
        cdef const Spec* spec = self.spec
        cdef Nodes* tree = self.tree
        cdef int s, child, m
        found, pending = [], [((), 0)]
        while pending:
            path, s = pending.pop()
            found.append((path, s, bool(tree.node[s].map_split)))
            if len(found) > MAX_MAP_NODES:
                raise ValueError(f"the MAP tree has over {MAX_MAP_NODES:,} nodes; "
                                 "pass a smaller split_prob or max_depth")
            if not tree.node[s].map_split:
                continue
            if tree.node[s].first_child < 0:
                if (add_children(spec, tree, s) if self.soft.count
                        else open_hard(spec, tree, self.table.data, s)) == FULL:
                    raise tree_is_full()
                if self.soft.count:
                    for child in range(tree.node[s].first_child, tree.count):
                        copy_leaf(spec, tree, s, tree, child)
            for m in range(spec.n_children - 1, -1, -1):
                pending.append((path + (m,), tree.node[s].first_child + m))
        return found
