# The Normal-Gamma posterior of one node, from its sufficient statistics.
#
# A block holds G = sum q v v^T for v = (regressors, target), as a packed lower triangle, and the
# mass sum q.  With the prior mean m and the prior precision I, one factorisation gives all of
# eqs. (12)-(15):
#     [ I + G_xx    m + G_xy     ]
#     [    .       m.m + G_yy    ] = L D L^T,
# where the leading block is Lambda', L's last row is L_xx^T mu', and D's last entry is 2 (b' - b).

cdef struct Leaf:
    double log_evidence, shape, rate


cdef inline double factor_row(double* factor, int i, double* row, double floor) noexcept nogil:
    """Turn row i of a symmetric matrix into row i of L, and return its pivot.

    `factor` holds the earlier rows, packed, with 1 / D on the diagonal.  In exact arithmetic no
    pivot is below `floor`; one that rounding has swamped is set just above the rounding error.
    """
    cdef double pivot = row[i], entry
    cdef int j
    floor = max(floor, 1e-15 * pivot)
    for j in range(1, i):
        row[j] -= dot(row, factor + packed(j), j)
    for j in range(i):
        entry = row[j] * factor[packed(j) + j]
        pivot -= entry * row[j]
        row[j] = entry
    return max(pivot, floor)


cdef double factorise(double* matrix, int size, double floor) noexcept nogil:
    """L D L^T of a packed matrix, in place; returns the log determinant."""
    cdef double pivot, product = 1, log_determinant = 0
    cdef int i
    for i in range(size):
        pivot = factor_row(matrix, i, matrix + packed(i), floor)
        matrix[packed(i) + i] = 1 / pivot
        product *= pivot
        if not 1e-30 < product < 1e30:
            log_determinant += log(product)
            product = 1
    return log_determinant + log(product)


cdef inline void solve_lower(const double* factor, int size, double* vector) noexcept nogil:
    cdef int i
    for i in range(1, size):
        vector[i] -= dot(factor + packed(i), vector, i)


cdef inline void solve_upper(const double* factor, int size, double* vector) noexcept nogil:
    cdef int i, j
    for i in range(size - 1, 0, -1):
        for j in range(i):
            vector[j] -= factor[packed(i) + j] * vector[i]


cdef void solve(const double* factor, int size, double* vector) noexcept nogil:
    cdef int i
    solve_lower(factor, size, vector)
    for i in range(size):
        vector[i] *= factor[packed(i) + i]
    solve_upper(factor, size, vector)


cdef Leaf fit_leaf(const Spec* spec, double* block) noexcept nogil:
    """Fill in the block's factor and mean; the log evidence is eq. (18)."""
    cdef int i, size = spec.n_coefs
    cdef double* factor = block + spec.factor_at
    cdef double[MAX_VALUES] last
    cdef double mass = block[spec.mass_at]
    cdef Leaf leaf
    memcpy(factor, block, packed(size) * sizeof(double))
    for i in range(size):
        factor[packed(i) + i] += 1
        last[i] = block[packed(size) + i] + spec.leaf_mean[i]
    if mass == 0:
        memcpy(block + spec.mean_at, spec.leaf_mean, size * sizeof(double))
        return Leaf(0, spec.shape, spec.rate)
    cdef double log_determinant = factorise(factor, size, 1)
    last[size] = block[packed(size) + size] + dot(spec.leaf_mean, spec.leaf_mean, size)
    leaf.rate = spec.rate + 0.5 * factor_row(factor, size, last, 0)
    leaf.shape = spec.shape + 0.5 * mass
    solve_upper(factor, size, last)
    memcpy(block + spec.mean_at, last, size * sizeof(double))
    leaf.log_evidence = (spec.log_constant + lgamma(leaf.shape) - leaf.shape * log(leaf.rate)
                         - 0.5 * (log_determinant + mass * LOG_2PI))
    return leaf


cdef inline double leverage(const Spec* spec, const double* block,
                            const double* regressors) noexcept nogil:
    """x^T Lambda'^-1 x."""
    cdef const double* row = block + spec.factor_at
    cdef double[MAX_VALUES] solved
    cdef double total = 0
    cdef int i
    for i in range(spec.n_coefs):
        solved[i] = regressors[i] - dot(row, solved, i)
        total += solved[i] * solved[i] * row[i]
        row += i + 1
    return total


cdef inline void add_row(const Spec* spec, double* block, const double* values,
                         double weight) noexcept nogil:
    cdef double weighted
    cdef int i, j
    for i in range(spec.n_coefs + 1):
        weighted = weight * values[i]
        for j in range(i + 1):
            block[j] += weighted * values[j]
        block += i + 1
    block[0] += weight
