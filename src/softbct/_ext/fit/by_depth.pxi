# The best of a few candidate thresholds at each depth of a shallow binary tree.
# Builds on table, spec, leaves and nodes.
#
# The candidates cut the rows into cells, whose rows stay together whichever are chosen.  So the
# rows are summed once, by cell, and each trial only adds up cells.

from libc.math cimport INFINITY
from libc.stdlib cimport calloc, free
from libc.string cimport memset

import numpy as np

cdef enum:
    MAX_CELLS = 4096


cdef struct Cells:
    # A cell's number has a digit for each depth, the root's lowest: how many of that depth's
    # candidates lie below the row's value.
    int count, base
    double* sums  # for each cell, the sums and the mass of a node's block


cdef void sum_by_cell(const Spec* spec, Table table, const double[:, ::1] candidates,
                      Cells* cells) noexcept nogil:
    cdef double[MAX_VALUES] values
    cdef const double* row
    cdef Py_ssize_t t
    cdef int cell, depth, i
    for t in range(spec.context, table.n_rows):
        row, cell = table.row(t), 0
        if not is_usable(spec, row):
            continue
        for depth in range(spec.max_depth - 1, -1, -1):
            cell *= cells.base
            for i in range(cells.base - 1):
                cell += row[spec.route_offsets[depth]] > candidates[depth, i]
        leaf_values(spec, row, values)
        add_to_sums(spec, cells.sums + cell * spec.factor_at, values, row_mass(spec, row))


cdef int grow_in_full(const Spec* spec, Nodes* nodes) noexcept nogil:
    cdef int s = 0
    if reset_to_root(spec, nodes, False) == FULL:
        return FULL
    while s < nodes.count:
        if may_split(spec, nodes.node + s) and add_children(spec, nodes, s) == FULL:
            return FULL
        s += 1
    return 0


cdef double evidence_of(const Spec* spec, const Cells* cells, const int* chosen, int changed,
                        Nodes* nodes) noexcept nogil:
    """With these candidates, of which those above the depth `changed` are as in the last call."""
    cdef const double* sums
    cdef int cell, digits, s
    for s in range(nodes.count):
        memset(block_of(nodes, s), 0, spec.factor_at * sizeof(double))
    for cell in range(cells.count):
        sums, digits, s = cells.sums + cell * spec.factor_at, cell, 0
        if sums[spec.mass_at] == 0:
            continue
        while nodes.node[s].first_child >= 0:
            s = nodes.node[s].first_child + (digits % cells.base > chosen[nodes.node[s].depth])
            digits //= cells.base
        add_multiple(block_of(nodes, s), 1, sums, spec.factor_at)
    for s in range(nodes.count - 1, -1, -1):
        if nodes.node[s].first_child >= 0:
            sum_children(spec, nodes, s)
        if nodes.node[s].depth > changed:
            factor_from_sums(spec, block_of(nodes, s))
            refresh_node(spec, nodes, s)
        else:
            weigh(spec, nodes, s)
    return nodes.node[0].log_weighted


cdef void choose_by_depth(const Spec* spec, const Cells* cells, const double[:, ::1] candidates,
                          Nodes* nodes, int* chosen) noexcept nogil:
    cdef double best = -INFINITY, evidence
    cdef int depth, i, kept, middle = (cells.base - 1) // 2, changed = -1
    for depth in range(spec.max_depth):
        chosen[depth] = middle
    for depth in range(spec.max_depth):
        kept = middle
        for i in range(cells.base - 1):
            if (depth and candidates[depth, i] == candidates[depth, middle]) or (
                    i and candidates[depth, i] == candidates[depth, i - 1]):
                continue  # scored already
            chosen[depth] = i
            evidence, changed = evidence_of(spec, cells, chosen, changed, nodes), depth
            if evidence > best + 1e-6:  # so that rounding does not choose
                best, kept = evidence, i
        chosen[depth] = kept


def best_by_depth(CompiledLayout compiled not None, Table table not None,
                  const double[:, ::1] candidates):
    """The thresholds, settled from the root down while deeper ones are at their middle candidate.

    `candidates` has a rising row for each depth.
    """
    cdef const Spec* spec = &compiled.spec
    cdef int[MAX_DEPTH] chosen
    cdef Nodes nodes
    compiled.check_table(table)
    n_cells = (<object>candidates.shape[1] + 1) ** <object>spec.max_depth
    if not (spec.n_children == 2 and candidates.shape[0] == spec.max_depth
            and 1 < n_cells <= MAX_CELLS):
        raise ValueError("the candidates do not match the model, or are too many")
    cdef Cells cells = Cells(n_cells, candidates.shape[1] + 1, NULL)
    memset(&nodes, 0, sizeof(Nodes))
    cells.sums = <double*>calloc(<size_t>cells.count * spec.factor_at, sizeof(double))
    try:
        if cells.sums == NULL or grow_in_full(spec, &nodes) == FULL:
            raise tree_is_full()
        with nogil:
            sum_by_cell(spec, table, candidates, &cells)
            choose_by_depth(spec, &cells, candidates, &nodes, chosen)
        return np.array([candidates[depth, chosen[depth]] for depth in range(spec.max_depth)])
    finally:
        free(cells.sums)
        release(&nodes)
