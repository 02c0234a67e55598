# Ridge regression whose shrinkage and number of columns are chosen by the evidence.
#
# With the Gram matrix G of n rows, the penalties p and the Cholesky factor L of G + diag(p), the
# log evidence of the first k columns is
#     sum_{j < k} ln(sqrt(p_j) / L_jj) - n / 2 ln(G_yy - sum_{j < k} L_yj^2).
# So one factor serves every k.  The factors of all the shrinkages are made side by side, which the
# compiler vectorises.

from libc.math cimport INFINITY, fabs, log, sqrt

cdef enum:
    MAX_LAG = 64
    MAX_COLUMNS = MAX_LAG + 2  # the constant, the lags and the target
    TRIANGLE = MAX_COLUMNS * (MAX_COLUMNS + 1) >> 1
    N_SHRINKAGES = 8

# The evidence picks one of these factors on the lags' prior sample sizes, at a cost in nats of
# half the size of its log.
cdef double[N_SHRINKAGES] SHRINKAGES = [4.0**-12, 4.0**-6, 4.0**-3, 0.25, 1, 4, 16, 64]
# What each column costs in log evidence.
cdef double COLUMN_COST = 0.1


cdef struct Lanes:
    double[N_SHRINKAGES] of


cdef struct Ridge:
    int n_columns  # the target's column of the Gram matrix comes after these
    double n_rows
    double[MAX_COLUMNS][MAX_COLUMNS] gram  # its lower triangle
    double[MAX_COLUMNS] prior_rows
    # The result: the coefficients of the columns kept, and the log evidence apart from its term in
    # the errors.
    int n_kept
    double[MAX_COLUMNS] coef
    double occam
    # Room for the work: the factors as packed lower triangles, and by column the log evidence.
    Lanes[TRIANGLE] roots
    Lanes[MAX_COLUMNS] occams, evidences


cdef inline Lanes* root_row(Ridge* ridge, int i) noexcept nogil:
    return &ridge.roots[i * (i + 1) // 2]


cdef inline Lanes remainder(Ridge* ridge, int i, int j) noexcept nogil:
    """G_ij, less what the columns before j explain of it."""
    cdef const Lanes* first = root_row(ridge, i)
    cdef const Lanes* second = root_row(ridge, j)
    cdef Lanes left
    cdef int k, s
    for s in range(N_SHRINKAGES):
        left.of[s] = ridge.gram[i][j]
    for k in range(j):
        for s in range(N_SHRINKAGES):
            left.of[s] -= first[k].of[s] * second[k].of[s]
    return left


cdef void factorise_ridges(Ridge* ridge) noexcept nogil:
    cdef int target = ridge.n_columns, i, j, s
    cdef Lanes occam, unexplained, left, inverse
    cdef double penalty, explained
    for s in range(N_SHRINKAGES):
        occam.of[s] = -fabs(log(SHRINKAGES[s])) / 2
        unexplained.of[s] = ridge.gram[target][target] * (1 + 1e-12)
    for j in range(target):
        left = remainder(ridge, j, j)
        for s in range(N_SHRINKAGES):
            # The constant is not shrunk, and the second term outweighs the sums' rounding.
            penalty = ridge.prior_rows[j] * (SHRINKAGES[s] if j else 1) / ridge.n_rows + 1e-11
            penalty = penalty * ridge.gram[j][j] + 1e-300
            root_row(ridge, j)[j].of[s] = sqrt(max(left.of[s], 0) + penalty)
            inverse.of[s] = 1 / root_row(ridge, j)[j].of[s]
            occam.of[s] += log(sqrt(penalty) * inverse.of[s]) - COLUMN_COST
        for i in range(j + 1, target + 1):
            left = remainder(ridge, i, j)
            for s in range(N_SHRINKAGES):
                root_row(ridge, i)[j].of[s] = left.of[s] * inverse.of[s]
        ridge.occams[j] = occam
        for s in range(N_SHRINKAGES):
            explained = root_row(ridge, target)[j].of[s]
            unexplained.of[s] = max(unexplained.of[s] - explained * explained, 1e-300)
            ridge.evidences[j].of[s] = occam.of[s] - 0.5 * ridge.n_rows * log(unexplained.of[s])


cdef void choose_ridge(Ridge* ridge) noexcept nogil:
    """Regress the target on the first few columns, of which the first is the constant."""
    cdef double best = -INFINITY, value
    cdef int s, j, k, chosen = 0
    factorise_ridges(ridge)
    ridge.n_kept = 1
    for s in range(N_SHRINKAGES):
        for j in range(ridge.n_columns):
            if ridge.evidences[j].of[s] > best + 1e-6:  # so that rounding does not choose
                best, chosen, ridge.n_kept = ridge.evidences[j].of[s], s, j + 1
    ridge.occam = ridge.occams[ridge.n_kept - 1].of[chosen] if best > -INFINITY else 0
    for j in range(ridge.n_kept - 1, -1, -1):
        value = root_row(ridge, ridge.n_columns)[j].of[chosen]
        for k in range(j + 1, ridge.n_kept):
            value -= root_row(ridge, k)[j].of[chosen] * ridge.coef[k]
        ridge.coef[j] = value / root_row(ridge, j)[j].of[chosen] if best > -INFINITY else 0
