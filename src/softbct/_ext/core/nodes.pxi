# The sparse tree as flat arrays, and the recursions over it.  Builds on spec and leaves.
#
# Siblings are adjacent and come after their parent.  A node without children stands for its whole
# subtree, with phi = gamma, which is exact when the subtree has seen at most one row.

from libc.math cimport INFINITY, exp, fabs, log
from libc.stdint cimport int64_t
from libc.stdlib cimport free, realloc
from libc.string cimport memcpy, memset

cdef enum:
    FULL = -1  # what a kernel returns when a tree cannot grow
    MAX_TREE_BYTES = 2000000000
    MAX_SOFT_NODES = 1 << 20

cdef enum:
    FRESH, CHILD_CHANGED, DATA_CHANGED

LIMITS.update(tree_bytes=MAX_TREE_BYTES, soft_nodes=MAX_SOFT_NODES)


cdef struct Node:
    int first_child, state
    int first_row  # the head of a childless hard node's list of rows, or -1
    int n_rows  # in a hard tree; the mass is less once rows fade
    short depth
    char stale, map_split
    int64_t resident  # in a hard tree, the sum of its rows' times: the time itself for one row
    double wear  # how much removing rows may have magnified the factor's rounding errors
    Leaf leaf
    double log_weighted, log_best  # ln phi, and the same with a maximum in place of the sum
    double split, stay  # g' and 1 - g'
    # Added to the children's log evidence when they have not seen quite the same data.
    double offset


cdef struct Link:
    int before, after  # times in the same list of rows, or -1


cdef struct Nodes:
    int count, capacity, limit, width
    Node* node
    double* blocks
    Link* links  # per time, while a hard tree is fitted in a batch; otherwise NULL


cdef inline double* block_of(const Nodes* nodes, Py_ssize_t s) noexcept nogil:
    return nodes.blocks + s * nodes.width


cdef inline const double* factor_of(const Spec* spec, const Nodes* nodes, int s) noexcept nogil:
    """The prior's when s is -1."""
    return spec.prior_factor if s < 0 else <const double*>block_of(nodes, s) + spec.factor_at


cdef inline double mass_of(const Spec* spec, const Nodes* nodes, Py_ssize_t s) noexcept nogil:
    return block_of(nodes, s)[spec.mass_at]


cdef inline bint may_split(const Spec* spec, const Node* node) noexcept nogil:
    return node.depth < spec.max_depth and spec.log_split[node.state] > -INFINITY


cdef inline bint prior_map_splits(const Spec* spec, int state, int depth) noexcept nogil:
    return depth < spec.max_depth and spec.log_best[state] > spec.log_stay[state]


cdef int reserve(Nodes* nodes, Py_ssize_t count) noexcept nogil:
    if count <= nodes.capacity:
        return 0
    if count > nodes.limit:
        return FULL
    count = min(max(count, 24 + nodes.capacity + nodes.capacity // 2), nodes.limit)
    cdef void* grown = realloc(nodes.node, count * sizeof(Node))
    if grown == NULL:
        return FULL
    nodes.node = <Node*>grown
    grown = realloc(nodes.blocks, count * nodes.width * sizeof(double))
    if grown == NULL:
        return FULL
    nodes.blocks, nodes.capacity = <double*>grown, count
    return 0


cdef void release(Nodes* nodes) noexcept nogil:
    free(nodes.node)
    free(nodes.blocks)
    free(nodes.links)


cdef int copy_nodes(const Nodes* source, Nodes* to) noexcept nogil:
    if reserve(to, source.count) == FULL:
        return FULL
    to.count = source.count
    if source.count:
        memcpy(to.node, source.node, source.count * sizeof(Node))
        memcpy(to.blocks, source.blocks, <size_t>source.count * source.width * sizeof(double))
    return 0


cdef void add_node(const Spec* spec, Nodes* nodes, int depth, int state) noexcept nogil:
    """Append an empty node, for which there must be room."""
    cdef Node* node = nodes.node + nodes.count
    cdef double* block = block_of(nodes, nodes.count)
    cdef int i
    memset(node, 0, sizeof(Node))
    memset(block, 0, nodes.width * sizeof(double))
    node.first_child, node.depth, node.state = -1, depth, state
    node.first_row, node.wear = -1, 1
    reset_factor(spec, block)
    refresh_node(spec, nodes, nodes.count)
    nodes.count += 1
    if nodes.width > spec.weights_at and depth < spec.max_depth:
        memcpy(block + spec.weights_at, spec.gate_mean + depth * spec.n_weights,
               spec.n_weights * sizeof(double))
        for i in range(spec.gaussian_gates * spec.n_features):
            block[spec.covariance_at + i * (spec.n_features + 1)] = 2


cdef int reset_to_root(const Spec* spec, Nodes* nodes, bint with_gates) noexcept nogil:
    """Make `nodes` a lone, empty root."""
    nodes.count = 0
    nodes.width = spec.width if with_gates else spec.weights_at
    nodes.limit = MAX_TREE_BYTES // (sizeof(Node) + nodes.width * sizeof(double))
    if with_gates:
        nodes.limit = min(nodes.limit, MAX_SOFT_NODES)
    if reserve(nodes, 1) == FULL:
        return FULL
    add_node(spec, nodes, 0, 0)
    return 0


cdef int add_children(const Spec* spec, Nodes* nodes, int s) noexcept nogil:
    cdef int m
    if reserve(nodes, nodes.count + spec.n_children) == FULL:
        return FULL
    cdef Node* node = nodes.node + s
    node.first_child = nodes.count
    for m in range(spec.n_children):
        add_node(spec, nodes, node.depth + 1, spec.next_state[node.state * spec.n_children + m])
    return 0


cdef void copy_leaf(const Spec* spec, const Nodes* source, int s, Nodes* to, int d) noexcept nogil:
    memcpy(block_of(to, d), block_of(source, s), spec.weights_at * sizeof(double))
    to.node[d].leaf = source.node[s].leaf


cdef inline double choose(double log_stay, double log_split, double* stay,
                          double* split) noexcept nogil:
    """Normalise two weights, and return the log of their sum."""
    cdef double lesser = exp(-fabs(log_stay - log_split)), greater = 1 / (1 + lesser)
    if log_split > log_stay:
        split[0], stay[0] = greater, lesser * greater
        return log_split - log(greater)
    split[0], stay[0] = lesser * greater, greater
    return log_stay - log(greater)


cdef void weigh(const Spec* spec, Nodes* nodes, int s) noexcept nogil:
    """Eqs. (16) and (17) at one node, and the MAP tree's choice there."""
    cdef Node* node = nodes.node + s
    cdef double log_evidence = node.leaf.log_evidence
    cdef int child
    if node.first_child < 0:
        node.log_weighted, node.split, node.stay = log_evidence, 0, 1
        node.log_best = log_evidence + spec.log_best[node.state]
        node.map_split = prior_map_splits(spec, node.state, node.depth)
        return
    cdef double log_stay = spec.log_stay[node.state] + log_evidence
    cdef double log_split = spec.log_split[node.state] + node.offset, log_best = log_split
    for child in range(node.first_child, node.first_child + spec.n_children):
        log_split += nodes.node[child].log_weighted
        log_best += nodes.node[child].log_best
    node.log_weighted = choose(log_stay, log_split, &node.stay, &node.split)
    node.map_split = log_best > log_stay
    node.log_best = max(log_best, log_stay)


cdef void sum_children(const Spec* spec, Nodes* nodes, int s) noexcept nogil:
    """Set an inner node's sums and mass to the total of its children's."""
    cdef double* block = block_of(nodes, s)
    cdef const double* child = block_of(nodes, nodes.node[s].first_child)
    cdef int m, i
    memcpy(block, child, spec.factor_at * sizeof(double))
    for m in range(1, spec.n_children):
        for i in range(spec.factor_at):
            block[i] += child[m * nodes.width + i]


cdef inline void refresh_node(const Spec* spec, Nodes* nodes, int s) noexcept nogil:
    """Proposition 2 at one node, from its factor and mass; its children must be up to date."""
    nodes.node[s].leaf = read_leaf(spec, factor_of(spec, nodes, s), mass_of(spec, nodes, s))
    weigh(spec, nodes, s)


cdef void fade_tree(const Spec* spec, Nodes* nodes) noexcept nogil:
    cdef int s
    for s in range(nodes.count - 1, -1, -1):
        nodes.node[s].offset *= spec.forgetting
        if mass_of(spec, nodes, s) > 0:
            fade(spec, block_of(nodes, s))
        refresh_node(spec, nodes, s)


cdef void find_reach(const Spec* spec, const Nodes* nodes, double* reach) noexcept nogil:
    """The probability that each node is in the tree; times `stay`, that it is a leaf."""
    cdef int s, m
    reach[0] = 1
    for s in range(nodes.count):
        if nodes.node[s].first_child >= 0:
            for m in range(spec.n_children):
                reach[nodes.node[s].first_child + m] = reach[s] * nodes.node[s].split


cdef object tree_is_full():
    return MemoryError(
        f"the tree would pass its limit of {MAX_TREE_BYTES:,} bytes (and {MAX_SOFT_NODES:,} nodes "
        "when soft), or memory ran out; pass a smaller max_depth or split_prob, or a larger prune"
    )
