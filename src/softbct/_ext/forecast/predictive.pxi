# The exact one-step forecast: a Student-t from each node, weighted by the probability that the
# node is a leaf and that the gates lead to it.  The mean of its locations is zeta.
# Builds on isa, spec, leaves, nodes, gates and posterior.

from libc.math cimport exp, sqrt
from libc.stdlib cimport realloc


cdef struct Components:
    Component* items
    Py_ssize_t count, capacity


cdef struct Query:
    # A row, as the leaves see it: the series is base + scale * target.
    double base, scale
    double[MAX_VALUES] regressors


cdef inline void read_query(const Spec* spec, const double* row, Query* query) noexcept nogil:
    query.base = leaf_regressors(spec, row, query.regressors)
    query.scale = row_scale(spec, row)


cdef int reserve_components(Components* out, Py_ssize_t extra) noexcept nogil:
    if out.count + extra <= out.capacity:
        return 0
    cdef Py_ssize_t capacity = 2 * out.count + extra
    cdef void* grown = realloc(out.items, capacity * sizeof(Component))
    if grown == NULL:
        return FULL
    out.items, out.capacity = <Component*>grown, capacity
    return 0


cdef inline void add_component(const Spec* spec, const Nodes* nodes, int s, const Query* query,
                               double weight, Components* out) noexcept nogil:
    """Node s's Student-t, or the prior's when s is -1."""
    if weight == 0:
        return
    cdef Leaf leaf = nodes.node[s].leaf if s >= 0 else Leaf(0, spec.shape, spec.rate)
    cdef Projection seen = project(spec, factor_of(spec, nodes, s), query.regressors)
    out.items[out.count] = Component(
        weight, query.base + query.scale * seen.mean,
        query.scale * sqrt(leaf.rate / leaf.shape * (1 + seen.leverage)), 2 * leaf.shape)
    out.count += 1


cdef inline double split_chance(const Spec* spec, const Node* node) noexcept nogil:
    return node.map_split and node.first_child >= 0 if spec.predict_map else node.split


cdef inline double stay_chance(const Spec* spec, const Node* node) noexcept nogil:
    return 1 - split_chance(spec, node) if spec.predict_map else node.stay


cdef inline double prior_split_chance(const Spec* spec, int state, int depth) noexcept nogil:
    if spec.predict_map:
        return prior_map_splits(spec, state, depth)
    return exp(spec.log_split[state]) if depth < spec.max_depth else 0


cdef void predict_hard(const Spec* spec, const Nodes* nodes, const double* table, const double* row,
                       const Query* query, Components* out) noexcept nogil:
    cdef double weight = 1, kept = 0, chance
    cdef int s = 0, child
    while nodes.node[s].first_child >= 0:
        add_component(spec, nodes, s, query, weight * stay_chance(spec, nodes.node + s), out)
        weight *= split_chance(spec, nodes.node + s)
        s = nodes.node[s].first_child + route(spec, row, nodes.node[s].depth)
    if nodes.node[s].n_rows != 1:
        add_component(spec, nodes, s, query, weight, out)
        return
    # Below a node with one row, every node on that row's path has its posterior, and the others
    # have the prior.
    cdef const double* resident = table + nodes.node[s].resident * spec.n_channels
    cdef int depth = nodes.node[s].depth, state = nodes.node[s].state
    while True:
        chance = prior_split_chance(spec, state, depth)
        kept += weight * (1 - chance)
        weight *= chance
        if weight == 0:
            break
        child = route(spec, row, depth)
        if child != route(spec, resident, depth):
            break
        depth, state = depth + 1, spec.next_state[state * spec.n_children + child]
    add_component(spec, nodes, s, query, kept, out)
    add_component(spec, nodes, -1, query, weight, out)


cdef int predict_leaves(const Spec* spec, Posterior posterior, const double* row,
                        Components* out) noexcept nogil:
    """Append the mixture that normal noise gives a row that has its context."""
    cdef const Nodes* nodes = posterior.tree
    cdef Query query
    cdef int s, m, first
    cdef double weight
    read_query(spec, row, &query)
    if not posterior.soft.count:
        if reserve_components(out, spec.max_depth + 2) == FULL:
            return FULL
        predict_hard(spec, nodes, posterior.table.data, row, &query, out)
        return 0
    cdef Branch* branches = <Branch*>posterior.workspace(nodes.count * sizeof(Branch))
    if branches == NULL or reserve_components(out, nodes.count) == FULL:
        return FULL
    open_gates(spec, nodes, row, branches)
    for s in range(nodes.count):  # each probability becomes that of the whole path, in the tree
        weight, first = branches[s].probability, nodes.node[s].first_child
        add_component(spec, nodes, s, &query, weight * stay_chance(spec, nodes.node + s), out)
        if first >= 0:
            for m in range(spec.n_children):
                branches[first + m].probability *= weight * split_chance(spec, nodes.node + s)
    return 0


cdef int predict(Posterior posterior, const double* row, Components* out) noexcept nogil:
    """Append the forecast: each leaf's component, once for each component of the noise.

    The doubt about a leaf's variance and the noise's own tails add up as 1 / dof does.
    """
    cdef const Spec* spec = posterior.spec
    cdef Py_ssize_t k, start = out.count
    cdef const Component* tail
    cdef Component leaf
    cdef int j
    if predict_leaves(spec, posterior, row, out) == FULL:
        return FULL
    if not spec.n_tails:
        return 0
    cdef Py_ssize_t count = out.count - start
    if reserve_components(out, count * (spec.n_tails - 1)) == FULL:
        return FULL
    for k in range(start, start + count):
        leaf = out.items[k]
        for j in range(spec.n_tails):
            tail = &spec.tails[j]
            out.items[k + j * count] = Component(
                leaf.weight * tail.weight, leaf.loc + leaf.scale * tail.loc,
                leaf.scale * tail.scale, 1 / (1 / leaf.dof + 1 / tail.dof))
    out.count = start + count * spec.n_tails
    return 0


cdef components_array(const Components* components):
    return copy_out(<const double*>components.items, 4 * components.count).reshape(-1, 4)
