# The soft tree of the errors' shapes.  Node s has the children 2 s + 1 and 2 s + 2, and the gates
# of one depth are all the same.  Builds on direct.

from libc.math cimport exp, fabs, lgamma, log, log1p


def count_in_nodes(const double[:, :] features, const double[::1] centers,
                   const double[::1] slopes, const Py_ssize_t[::1] order, Py_ssize_t n_bins):
    """Each node's histogram, in which a row counts by the chance that it gets there.

    `features` has a row for each depth.  The rows fill the bins evenly, in this `order`.
    """
    cdef Py_ssize_t depth = features.shape[0], n = order.shape[0], b, i, d, s
    if not centers.shape[0] == slopes.shape[0] == depth <= MAX_GATES:
        raise ValueError("each depth needs a center and a slope")
    for i in range(n):
        if not 0 <= order[i] < features.shape[1]:
            raise ValueError("order has a row that features lack")
    result = np.zeros(((2 << depth) - 1, n_bins))
    cdef double[:, ::1] counts = result
    cdef double[2 << MAX_GATES] reached
    cdef double upper
    with nogil:
        for b in range(n_bins):
            for i in range(b * n // n_bins, (b + 1) * n // n_bins):
                reached[0] = 1
                for d in range(depth):
                    upper = (centers[d] - features[d, order[i]]) * slopes[d]
                    upper = 1 / (1 + exp(min(upper, 100)))
                    for s in range((1 << d) - 1, (2 << d) - 1):
                        reached[2 * s + 1] = reached[s] * (1 - upper)
                        reached[2 * s + 2] = reached[s] * upper
                for s in range(counts.shape[0]):
                    counts[s, b] += reached[s]
    return result


def histogram_leaf_chances(const double[:, ::1] counts, double prior_rows, double split_prob):
    """The posterior probability that each node is a leaf, by the paper's eqs. (16) and (17)."""
    cdef Py_ssize_t n_nodes = counts.shape[0], s, b
    if not 0 < n_nodes < 2 << MAX_GATES:
        raise ValueError("counts has no nodes, or too many")
    cdef double[2 << MAX_GATES] evidence, split, inside
    cdef double prior = prior_rows / counts.shape[1], total, stay, below
    cdef double of_prior = lgamma(prior_rows) - counts.shape[1] * lgamma(prior)
    for s in range(n_nodes - 1, -1, -1):
        total, evidence[s], split[s] = prior_rows, of_prior, 0
        for b in range(counts.shape[1]):
            total += counts[s, b]
            evidence[s] += lgamma(prior + counts[s, b])
        evidence[s] -= lgamma(total)
        if 2 * s + 2 < n_nodes:
            stay = log(1 - split_prob) + evidence[s]
            below = log(split_prob) + evidence[2 * s + 1] + evidence[2 * s + 2]
            evidence[s] = max(stay, below) + log1p(exp(-fabs(stay - below)))
            split[s] = exp(below - evidence[s])
    result = np.empty(n_nodes)
    cdef double[::1] chances = result
    for s in range(n_nodes):
        inside[s] = inside[(s - 1) // 2] * split[(s - 1) // 2] if s else 1
        chances[s] = inside[s] * (1 - split[s])
    return result
