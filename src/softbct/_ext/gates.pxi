# One gate: its probabilities, its prior and its Newton step, eqs. (19) and (20).
#
# A softmax ignores a shift common to all M rows of W, and so does the gradient of E(w) at the
# prior mean, so only u_m = w_m - w_M is stored.  With d = u - its prior mean, the prior's term in
# E is (sum_m |d_m|^2 - |sum_m d_m|^2 / M) / 2.

cdef inline double normalise(double* logs, int count, double* probabilities) noexcept nogil:
    """The softmax of `logs`; returns the log of its denominator."""
    if count == 2:
        return choose(logs[0], logs[1], probabilities, probabilities + 1)
    cdef double top = logs[0], total = 0
    cdef int m
    for m in range(1, count):
        top = max(top, logs[m])
    for m in range(count):
        probabilities[m] = exp(logs[m] - top)
        total += probabilities[m]
    divide(probabilities, count, total)
    return top + log(total)


cdef inline void open_gate(const Spec* spec, const double* block, const double* features,
                           double* logs, double* probabilities) noexcept nogil:
    """Eq. (3) at one node: each child's probability, and its log."""
    cdef int m, last = spec.n_children - 1
    for m in range(last):
        logs[m] = dot(block + spec.weights_at + m * spec.n_features, features, spec.n_features)
    logs[last] = 0
    cdef double log_total = normalise(logs, spec.n_children, probabilities)
    for m in range(spec.n_children):
        logs[m] -= log_total


cdef double gate_penalty(const Spec* spec, const double* weights, int depth) noexcept nogil:
    """ln p(eta) - ln p(W)."""
    cdef const double* mean = spec.gate_mean + depth * spec.n_weights
    cdef double total = 0, common, gap
    cdef int i, m
    for i in range(spec.n_features):
        common = 0
        for m in range(spec.n_children - 1):
            gap = weights[m * spec.n_features + i] - mean[m * spec.n_features + i]
            total += gap * gap
            common += gap
        total -= common * common / spec.n_children
    return 0.5 * total


cdef inline double entry(const double* symmetric, int i, int j) noexcept nogil:
    return symmetric[packed(i) + j] if j <= i else symmetric[packed(j) + i]


cdef double newton_step(const Spec* spec, const double* sums, const double* weights, int depth,
                        double* step, double* hessian, double* log_determinant) noexcept nogil:
    """Solve for the step from a pass's sums; returns the gain that the quadratic model predicts.

    `hessian` is left factorised, and has room for the gradient after it.
    """
    cdef int size = spec.n_features, count = spec.n_weights, i, j, m, k
    cdef const double* mean = spec.gate_mean + depth * count
    cdef double* gradient = hessian + packed(count)
    cdef double prior
    for i in range(count):
        m = i // size
        gradient[i] = sums[i]
        for j in range(count):
            k = j // size
            prior = (m == k) - 1.0 / spec.n_children if i % size == j % size else 0
            gradient[i] -= prior * (weights[j] - mean[j])
            if j <= i:
                hessian[packed(i) + j] = prior + entry(
                    sums + count + (packed(m) + k) * packed(size), i % size, j % size)
    log_determinant[0] = factorise(hessian, count, 1.0 / spec.n_children)
    memcpy(step, gradient, count * sizeof(double))
    solve(hessian, count, step)
    return 0.5 * dot(gradient, step, count)


cdef double update_gaussian_gate(const Spec* spec, const double* sums, double* block, int depth,
                                 double* step, double* hessian) noexcept nogil:
    """The Jaakkola-Jordan update; returns the gain in the data's term less the new KL divergence.

    The bound is quadratic in the weights, so the Newton step lands on the new mean, and the
    Hessian is the new precision.  The prior's covariance is 2 I.
    """
    cdef int size = spec.n_features, i, j
    cdef double* weights = block + spec.weights_at
    cdef double* covariance = block + spec.covariance_at
    cdef double[MAX_VALUES] column
    cdef double log_determinant
    newton_step(spec, sums, weights, depth, step, hessian, &log_determinant)
    cdef double gain = dot(sums, step, size) - 0.5 * (log_determinant + size * (log(2) - 1))
    for i in range(size):
        memset(column, 0, size * sizeof(double))
        column[i] = 1
        solve(hessian, size, column)
        gain -= 0.25 * column[i]
        for j in range(size):
            gain -= 0.5 * entry(sums + size, i, j) * (
                step[i] * step[j] + column[j] - covariance[i * size + j])
            covariance[i * size + j] = column[j]
        weights[i] += step[i]
    return gain - gate_penalty(spec, weights, depth)
