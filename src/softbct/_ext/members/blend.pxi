# Weighing forecasters by their errors, and averaging their quantiles.
#
# `errors` are outcomes less quantiles, as (member, forecast, level).  Every row of quantiles is
# computed alone, so that its last bit does not depend on the other rows.

from libc.math cimport INFINITY, fabs, isnan, log, pow, rint, sqrt

# The greedy selection picks this many members, with repeats, so its weights are eighths.
cdef int ROUNDS = 8
# Sample size at which the selection and the prior weigh equally.
cdef double PRIOR_SAMPLE_SIZE = 5
# A member whose errors are over this many times the best one's starts to lose its prior weight.
cdef double FAILED = 2
# A smaller weight is lost in rounding, so the member need not forecast.
cdef double LEAST_MEMBER_WEIGHT = 1e-18


def trial_errors(const double[:] outcomes, list quantiles, list discounts):
    """Each member's errors times its discount.  The first member stands in for any NaN."""
    cdef const double[:, :] first = quantiles[0], own
    cdef Py_ssize_t n = first.shape[0], width = first.shape[1], m, i, k
    result = np.empty((len(quantiles), n, width))
    cdef double[:, :, ::1] errors = result
    cdef double discount
    for m in range(errors.shape[0]):
        own, discount = quantiles[m], discounts[m]
        if not (own.shape[0] == outcomes.shape[0] == n and own.shape[1] == width):
            raise ValueError("the members' quantiles do not match the outcomes")
        for i in range(n):
            for k in range(width):
                errors[m, i, k] = discount * (
                    outcomes[i] - (first[i, k] if isnan(own[i, k]) else own[i, k]))
    return result


cdef inline double size_of_sum(const double* a, const double* b, Py_ssize_t size) noexcept nogil:
    """The total of |a + b|, in eight sums that do not wait for each other."""
    cdef double[8] sums = [0, 0, 0, 0, 0, 0, 0, 0]
    cdef Py_ssize_t i, j
    for i in range(size // 8):
        for j in range(8):
            sums[j] += fabs(a[8 * i + j] + b[8 * i + j])
    for i in range(size - size % 8, size):
        sums[0] += fabs(a[i] + b[i])
    return sums[0] + sums[1] + sums[2] + sums[3] + sums[4] + sums[5] + sums[6] + sums[7]


cdef void select_members(const double[:, :, ::1] errors, const double* tilts, double* total,
                         double* weights) noexcept nogil:
    """Greedy selection with replacement (Caruana and others, 2004); `total` starts at zero.

    Each round adds the member that gives the average of those chosen the least pinball loss.  Twice
    that loss is |e| + (2 level - 1) e, and `tilts` has each member's total of the second term.
    """
    cdef Py_ssize_t size = errors.shape[1] * errors.shape[2], m, i, best = 0
    cdef double loss, least, tilt = 0
    cdef const double* own
    for _ in range(ROUNDS):
        least = INFINITY
        for m in range(errors.shape[0]):
            loss = size_of_sum(total, &errors[m, 0, 0], size) + tilt + tilts[m]
            if loss < least * (1 - 1e-9):  # so that rounding does not choose
                best, least = m, loss
        own = &errors[best, 0, 0]
        for i in range(size):
            total[i] += own[i]
        tilt += tilts[best]
        weights[best] += 1.0 / ROUNDS


def weigh(const double[:, :, ::1] errors, const double[:] levels, const double[:] prior,
          double n_independent, double least_error):
    """The members' weights: those of a greedy selection by pinball loss, shrunk to the prior."""
    cdef Py_ssize_t n_members = prior.shape[0], n = errors.shape[1], width = levels.shape[0]
    cdef Py_ssize_t m, i, k
    if errors.shape[0] != n_members or errors.shape[2] != width or not n_members * n * width:
        raise ValueError("errors needs members, forecasts, and a column for each level")
    result = np.zeros(n_members)
    cdef double[::1] weights = result, room = np.zeros(2 * n_members + n * width)
    cdef double* tilts = &room[0]
    cdef double* kept = tilts + n_members
    cdef double best = INFINITY, total = 0, own
    cdef double evidence = n_independent / (n_independent + PRIOR_SAMPLE_SIZE)
    with nogil:
        for m in range(n_members):
            for k in range(width):
                own = 0
                for i in range(n):
                    own += errors[m, i, k]
                tilts[m] += (2 * levels[k] - 1) * own
            own = 0
            for i in range(n):
                own += fabs(errors[m, i, width // 2])
            kept[m] = own / n + least_error
            best = min(best, kept[m])
        for m in range(n_members):
            kept[m] = prior[m] * pow(min(FAILED * best / kept[m], 1), sqrt(n_independent)) + 1e-300
            total += kept[m]
        select_members(errors, tilts, kept + n_members, &weights[0])
        for m in range(n_members):
            weights[m] = evidence * weights[m] + (1 - evidence) * kept[m] / total
    return result


def pinball_loss(const double[:, :, ::1] errors, const double[:] levels, const double[:] weights):
    """The mean loss of the members' average with these weights."""
    cdef Py_ssize_t n = errors.shape[1], m, i, k
    if errors.shape[0] != weights.shape[0] or errors.shape[2] != levels.shape[0]:
        raise ValueError("the errors, the levels and the weights do not match")
    cdef double total = 0, error
    for i in range(n):
        for k in range(levels.shape[0]):
            error = 0
            for m in range(weights.shape[0]):
                error += weights[m] * errors[m, i, k]
            total += levels[k] * error + 0.5 * (fabs(error) - error)
    return total / (n * levels.shape[0])


def horizon_places(const int64_t[:] steps, double ratio, Py_ssize_t last):
    """The log of each step to the base `ratio`, at most `last`; and the least and the greatest."""
    result = np.empty(steps.shape[0])
    cdef double[::1] places = result
    cdef double low = last, high = 0
    cdef Py_ssize_t i
    for i in range(steps.shape[0]):
        # Rounded, so that a step at a horizon needs no other.
        places[i] = min(rint(log(steps[i]) / log(ratio) * 1e9) / 1e9, last)
        low, high = min(low, places[i]), max(high, places[i])
    return result, low, high


def share_out(const double[::1] places, Py_ssize_t first, const double[:, ::1] by_horizon,
              const double[:, ::1] kept, const double[:] reserved):
    """Each member's weight in each forecast, and each horizon's share of that weight.

    `by_horizon` has the weights at the horizons from `first` on, and a forecast mixes the two on
    either side of its place.  A member keeps the share `kept` of its weight, less that `reserved`
    for the first member, which gets all that the others leave.  The results are (member, forecast)
    and (member, horizon, forecast), and then whether each member has any weight.
    """
    cdef Py_ssize_t n = places.shape[0], n_members = kept.shape[0], m, h, i
    if not (by_horizon.shape[1] == n_members > 0 and kept.shape[1] == reserved.shape[0] == n):
        raise ValueError("the weights and the shares do not match the forecasts")
    by_member, by_both = np.zeros((n_members, n)), np.zeros((n_members, by_horizon.shape[0], n))
    cdef double[:, ::1] weights = by_member
    cdef double[:, :, ::1] shares = by_both
    cdef double total
    cdef bint is_used
    used = [True]
    for h in range(shares.shape[1]):
        for i in range(n):
            shares[0, h, i] = max(1 - fabs(places[i] - (first + h)), 0)
    for m in range(1, n_members):
        is_used = False
        for i in range(n):
            total = 0
            for h in range(shares.shape[1]):
                total += by_horizon[h, m] * shares[0, h, i]
            weights[m, i] = total * kept[m, i] * (1 - reserved[i])
            if weights[m, i] < LEAST_MEMBER_WEIGHT:
                weights[m, i] = 0
            weights[0, i] += weights[m, i]
            if weights[m, i] > 0:
                is_used = True
                for h in range(shares.shape[1]):
                    shares[m, h, i] = by_horizon[h, m] * shares[0, h, i] / total
        used.append(is_used)
    for i in range(n):
        weights[0, i] = 1 - weights[0, i]
    return by_member, by_both, used


def average_quantiles(list quantiles, weights_):
    """The members' weighted average.  One that is None, or NaN, leaves its weight to the first."""
    cdef const double[:, ::1] weights = as_matrix(weights_)
    result = quantiles[0].copy()
    cdef double[:, ::1] out = as_writable_matrix(result)
    cdef const double[:, ::1] first = as_matrix(quantiles[0]), own
    cdef Py_ssize_t n = out.shape[0], width = out.shape[1], m, i, k
    if weights.shape[0] != len(quantiles) or weights.shape[1] != n or not width:
        raise ValueError("the weights do not match the members' quantiles")
    cdef double weight
    for m in range(1, weights.shape[0]):
        if quantiles[m] is None:
            continue
        own = as_matrix(quantiles[m])
        if own.shape[0] != n or own.shape[1] != width:
            raise ValueError("the members' quantiles differ in shape")
        with nogil:
            for i in range(n):
                weight = weights[m, i]
                if weight and not isnan(own[i, 0]):
                    for k in range(width):
                        out[i, k] += weight * (own[i, k] - first[i, k])
    return result
