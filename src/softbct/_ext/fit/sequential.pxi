# Learning one row at a time, with the gates fixed.
# Builds on isa, leaves, nodes, gates, hard, pruning, posterior, predictive and shocks.
#
# The last posterior serves as the prior, which is the same as adding the row to the statistics.
# For a soft tree the row's weights q_s and the posterior depend on each other, so they are
# iterated, on rank-one formulas that leave the statistics alone until the weights have settled.

from libc.math cimport NAN, fabs
from libc.stdint cimport int64_t

import numpy as np

cdef double SETTLED = 1e-8


cdef struct NodeFit:
    double base_evidence  # ln gamma, less the leaf's log normaliser
    double log_weighted, split, stay  # ln phi, g' and 1 - g', with the row counted in
    double reach  # the probability that the node is in the tree


cdef struct RowFit:
    # The row's regressors and target, and then one entry per node.
    double[MAX_VALUES] values
    LeafRow* leaves
    NodeFit* nodes
    Branch* gates  # sigma: the branch before the row's value is seen
    Branch* branches  # pi: the branch after


cdef inline void* row_workspace(Posterior posterior) noexcept nogil:
    return posterior.workspace(
        posterior.soft.count * (sizeof(LeafRow) + sizeof(NodeFit) + 2 * sizeof(Branch)))


cdef int start_row(Posterior posterior, const double* row, RowFit* fit) noexcept nogil:
    """Set up the iteration at the current posterior, where the row has no weight yet."""
    cdef const Spec* spec = posterior.spec
    cdef const Node* node = posterior.soft.node
    cdef int s, count = posterior.soft.count
    cdef Projection seen
    cdef double error
    fit.leaves = <LeafRow*>row_workspace(posterior)
    if fit.leaves == NULL:
        return FULL
    fit.nodes = <NodeFit*>(fit.leaves + count)
    fit.gates = <Branch*>(fit.nodes + count)
    fit.branches = fit.gates + count
    leaf_values(spec, row, fit.values)
    open_gates(spec, &posterior.soft, row, fit.gates)
    for s in range(count):
        seen = project(spec, factor_of(spec, &posterior.soft, s), fit.values)
        error = fit.values[spec.n_coefs] - seen.mean
        fit.leaves[s] = LeafRow(
            weight=0, leverage=seen.leverage, squared_error=error * error, shape=node[s].leaf.shape,
            rate=node[s].leaf.rate, log_normaliser=0, log_density=0)
    loops.absorb(fit.leaves, count)
    for s in range(count):
        fit.nodes[s].base_evidence = node[s].leaf.log_evidence - fit.leaves[s].log_normaliser
        fit.nodes[s].split, fit.nodes[s].stay = node[s].split, node[s].stay
    return 0


cdef double weigh_row(const Spec* spec, const Nodes* nodes, RowFit* fit) noexcept nogil:
    """Proposition 1 for one row; returns the largest change in a node's weight."""
    cdef int s, child, first
    cdef double moved = 0, weight
    cdef const NodeFit* own
    fit.nodes[0].reach = fit.leaves[0].weight = 1
    for s in range(nodes.count):
        first = nodes.node[s].first_child
        if first >= 0:
            for child in range(first, first + spec.n_children):
                fit.nodes[child].reach = fit.nodes[s].reach * fit.nodes[s].split
    for s in range(nodes.count - 1, -1, -1):
        own = fit.nodes + s
        fit.branches[s].logit = (fit.gates[s].logit
                                 + own.reach * own.stay * fit.leaves[s].log_density)
        first = nodes.node[s].first_child
        if first >= 0:
            fit.branches[s].logit += softmax(fit.branches + first, spec.n_children)
    for s in range(nodes.count):
        first = nodes.node[s].first_child
        if first >= 0:
            for child in range(first, first + spec.n_children):
                weight = fit.leaves[s].weight * fit.branches[child].probability
                moved = max(moved, fabs(weight - fit.leaves[child].weight))
                fit.leaves[child].weight = weight
    return moved


cdef void reweigh_tree(const Spec* spec, const Nodes* nodes, RowFit* fit) noexcept nogil:
    """Eqs. (16) and (17) with the row counted in at its current weights."""
    cdef int s, child
    cdef const Node* node
    cdef NodeFit* own
    cdef double log_split
    loops.absorb(fit.leaves, nodes.count)
    for s in range(nodes.count - 1, -1, -1):
        node, own = nodes.node + s, fit.nodes + s
        own.log_weighted = own.base_evidence + fit.leaves[s].log_normaliser
        if node.first_child >= 0:
            log_split = spec.log_split[node.state] + node.offset
            for child in range(node.first_child, node.first_child + spec.n_children):
                log_split += fit.nodes[child].log_weighted
            own.log_weighted = choose(spec.log_stay[node.state] + own.log_weighted, log_split,
                                      &own.stay, &own.split)


cdef int learn_row(Posterior posterior, Py_ssize_t time, int most_rounds) noexcept nogil:
    """On FULL nothing has changed.  The hard tree must have capacity for one more path."""
    cdef const Spec* spec = posterior.spec
    cdef Nodes* soft = &posterior.soft
    cdef const double* table = posterior.table.data
    cdef RowFit fit
    cdef int s, rounds = 1
    if spec.forgetting < 1:
        if soft.count and row_workspace(posterior) == NULL:
            return FULL
        fade_tree(spec, soft)
        fade_tree(spec, &posterior.hard)
    if soft.count:
        if start_row(posterior, posterior.table.row(time), &fit) == FULL:
            return FULL
        while weigh_row(spec, soft, &fit) > SETTLED and rounds < most_rounds:
            reweigh_tree(spec, soft, &fit)
            rounds += 1
        for s in range(soft.count - 1, -1, -1):
            if fit.leaves[s].weight > 0:
                add_to_factor(spec, block_of(soft, s), fit.values, fit.leaves[s].weight)
                block_of(soft, s)[spec.mass_at] += fit.leaves[s].weight
                refresh_node(spec, soft, s)
    move_row(spec, &posterior.hard, table, time, 1, 0)
    refresh_stale(spec, &posterior.hard, table, 0)
    if soft.count and spec.prune > 0:
        regrow(spec, soft, &posterior.hard, table, True)  # at its limit, the tree stays as it is
    return 0


cdef int take_row(Posterior posterior, Py_ssize_t time, int most_rounds,
                  Components* scratch) noexcept nogil:
    """Write the new row's noise channels, and learn it unless it or its context has a gap."""
    cdef const Spec* spec = posterior.spec
    cdef double* row = posterior.table.row(time)
    cdef bint usable = is_usable(spec, row)
    if spec.design.weighted and follow_noise(posterior, row, usable, scratch) == FULL:
        return FULL
    if not usable:
        return 0
    if reserve(&posterior.hard, posterior.hard.count + spec.max_depth * spec.n_children) == FULL:
        return FULL
    return learn_row(posterior, time, most_rounds)


def row_weights(Posterior posterior not None, const int64_t[::1] nodes, Py_ssize_t start,
                Py_ssize_t stop):
    """q_{s,t} under the current posterior, for these rows and nodes; NaN for an unusable row."""
    cdef const Spec* spec = posterior.spec
    cdef const Nodes* tree = posterior.tree
    cdef const double* row
    cdef RowFit fit
    cdef Py_ssize_t t, i
    cdef int s
    posterior.table.check_range(spec.context, start, stop)
    cdef int[::1] column = np.full(tree.count, -1, dtype=np.intc)
    for i in range(nodes.shape[0]):
        if not 0 <= nodes[i] < tree.count:
            raise IndexError(f"the tree has no node {nodes[i]}")
        column[nodes[i]] = i
    result = np.zeros((stop - start, nodes.shape[0]))
    cdef double[:, ::1] out = result
    for t in range(stop - start):
        row = posterior.table.row(start + t)
        if not is_usable(spec, row):
            out[t, :] = NAN
        elif posterior.soft.count:
            if start_row(posterior, row, &fit) == FULL:
                raise tree_is_full()
            weigh_row(spec, tree, &fit)
            for i in range(nodes.shape[0]):
                out[t, i] = fit.leaves[nodes[i]].weight
        else:
            s = 0
            while True:
                if column[s] >= 0:
                    out[t, column[s]] = 1
                if tree.node[s].first_child < 0:
                    break
                s = tree.node[s].first_child + route(spec, row, tree.node[s].depth)
    return result
