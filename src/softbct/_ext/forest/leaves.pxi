# Bayesian leaves, and the average over a tree's prunings.
#
# In a leaf, r = a + b x + noise of known variance v, with a and b independent N(0, v / prior_rows).
# A row counts by its weight times its chance to reach the node. With the sums
#     A = prior_rows I + sum w [1 x]' [1 x],    c = sum w r [1 x]',
# the posterior is N(A^-1 c, v A^-1), and up to a term that all prunings share,
#     ln evidence = c' A^-1 c / 2v - ln(det A / prior_rows^2) / 2.

from libc.math cimport exp, log

cpdef enum Node:
    # The columns of a table of nodes: the five sums; the chance that a missing value goes to the
    # upper child; and the log of the prior odds of a split.
    W, WX, WXX, WR, WXR, IF_MISSING, LOG_ODDS, N_NODE_COLUMNS

cdef enum:
    N_SUMS = 5
    MOST_NODES = 511


cdef inline void set_sums(Sums* sums, double weight, double x, double r) noexcept nogil:
    sums.w, sums.wx, sums.wxx = weight, weight * x, weight * x * x
    sums.wr, sums.wxr = weight * r, weight * x * r


cdef inline void add_visits(double* node, const Visit* visits, Py_ssize_t count,
                            const Sums* rows) noexcept nogil:
    cdef Sums total
    memset(&total, 0, sizeof(total))
    memcpy(&total, node, N_SUMS * sizeof(double))
    loops.add_visits(visits, count, rows, &total)
    memcpy(node, &total, N_SUMS * sizeof(double))


cdef inline double determinant(const double* s, double prior_rows) noexcept nogil:
    return (s[<int> W] + prior_rows) * (s[<int> WXX] + prior_rows) - s[<int> WX] * s[<int> WX]


cdef inline Fork posterior(const double* s, double prior_rows, double noise) noexcept nogil:
    """A leaf's own mean and covariance."""
    cdef double per_det = 1 / determinant(s, prior_rows)
    cdef double aa = (s[<int> WXX] + prior_rows) * per_det, ab = -s[<int> WX] * per_det
    cdef double bb = (s[<int> W] + prior_rows) * per_det, wr = s[<int> WR], wxr = s[<int> WXR]
    return Fork(0, 0, 0, 0, 0, aa * wr + ab * wxr, ab * wr + bb * wxr, noise * aa, noise * ab,
                noise * bb)


cdef inline double log_evidence(const double* s, double prior_rows, double noise) noexcept nogil:
    cdef Fork leaf = posterior(s, prior_rows, noise)
    return ((leaf.a * s[<int> WR] + leaf.b * s[<int> WXR]) / noise
            - log(determinant(s, prior_rows) / (prior_rows * prior_rows))) / 2


cdef double average_prunings(const int32_t* gates, const double* nodes, Py_ssize_t size,
                             double prior_rows, double noise, double rate,
                             Fork* forks) noexcept nogil:
    """Eqs. (16) and (17) from the last node up, then each node's posterior from the root down.

    The forks predict `rate` times the tree. Returns its log evidence against there being no effect.
    """
    cdef double[MOST_NODES] log_phi, split, inside
    cdef const int32_t* gate
    cdef const double* node
    cdef Fork* fork
    cdef Fork leaf
    cdef Py_ssize_t i, lower
    cdef double prior, odds, lesser, share
    for i in range(size - 1, -1, -1):
        node, lower = nodes + i * N_NODE_COLUMNS, i + gates[i * N_GATE_COLUMNS + LOWER]
        log_phi[i], split[i] = log_evidence(node, prior_rows, noise), 0
        if lower > i:
            prior = node[<int> LOG_ODDS]
            odds = prior + log_phi[lower] + log_phi[lower + 1] - log_phi[i]
            lesser = exp(-fabs(odds))
            split[i] = (1 if odds > 0 else lesser) / (1 + lesser)
            # ln(1 + e^odds) - ln(1 + e^prior)
            log_phi[i] += max(odds, 0) - max(prior, 0) + log((1 + lesser) / (1 + exp(-fabs(prior))))
    inside[0], forks[0] = 1, Fork(0, 0, 0, 0, 0, 0, 0, 0, 0, 0)
    for i in range(size):
        gate, node, fork = gates + i * N_GATE_COLUMNS, nodes + i * N_NODE_COLUMNS, forks + i
        leaf, share = posterior(node, prior_rows, noise), rate * inside[i] * (1 - split[i])
        fork.a, fork.b, share = fork.a + share * leaf.a, fork.b + share * leaf.b, share * rate
        fork.aa, fork.ab = fork.aa + share * leaf.aa, fork.ab + share * leaf.ab
        fork.bb += share * leaf.bb
        if gate[<int> LOWER]:
            lower = i + gate[<int> LOWER]
            inside[lower] = inside[lower + 1] = inside[i] * split[i]
            forks[lower] = forks[lower + 1] = fork[0]
            fork.lower, fork.feature = gate[<int> LOWER], gate[<int> FEATURE]
            fork.threshold, fork.steepness = gate[<int> THRESHOLD], STEEPNESS[gate[<int> SOFTNESS]]
            fork.if_missing = node[<int> IF_MISSING]
    return log_phi[0]
