# Weighing forecasters by their errors, and averaging their quantiles.
#
# Every row of quantiles is computed alone, so that its last bit does not depend on the other rows.

from libc.math cimport INFINITY, fabs, isnan


def select_members(const double[:, :, ::1] errors, const double[::1] levels, int n_rounds):
    """Weights by greedy selection with replacement (Caruana and others, 2004).

    `errors` are the outcomes less each member's quantiles at `levels`, as (member, pair, level).
    Each round adds the member that gives the average of those chosen the least pinball loss.
    """
    cdef Py_ssize_t n_levels = levels.shape[0], size = errors.shape[1] * n_levels, m, i, best = 0
    if errors.shape[2] != n_levels or not size or not errors.shape[0]:
        raise ValueError("errors needs members, pairs, and a column for each level")
    result = np.zeros(errors.shape[0])
    cdef double[::1] weights = result, total = np.zeros(size)
    cdef double[::1] tilts = np.empty(size)
    cdef const double* own
    cdef double loss, least
    with nogil:
        for i in range(size):
            tilts[i] = tilts[i - n_levels] if i >= n_levels else 2 * levels[i] - 1
        for _ in range(n_rounds):
            least = INFINITY
            for m in range(errors.shape[0]):
                own, loss = &errors[m, 0, 0], 0
                for i in range(size):
                    loss += fabs(total[i] + own[i]) + tilts[i] * (total[i] + own[i])
                if loss < least * (1 - 1e-9):  # so that rounding does not choose
                    best, least = m, loss
            own = &errors[best, 0, 0]
            for i in range(size):
                total[i] += own[i]
            weights[best] += 1.0 / n_rounds
    return result


def give_share(double[:, ::1] knots, const double[:, ::1] giver, const double[:, ::1] taker,
               const double[:] shares):
    """Move each row's share in `knots` from one member to another, unless that one's are NaN."""
    cdef Py_ssize_t n = knots.shape[0], width = knots.shape[1], i, k
    if not (giver.shape[0] == taker.shape[0] == shares.shape[0] == n
            and giver.shape[1] == taker.shape[1] == width > 0):
        raise ValueError("the members' knots and shares do not match")
    with nogil:
        for i in range(n):
            if shares[i] and not isnan(taker[i, 0]):
                for k in range(width):
                    knots[i, k] += shares[i] * (taker[i, k] - giver[i, k])
