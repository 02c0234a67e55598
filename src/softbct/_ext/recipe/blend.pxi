# Weighing the trees by their recent log densities.

from libc.math cimport exp, isfinite, isnan


def follow_scores(const double[::1] scores, const double[:, ::1] log_densities, double rate,
                  double memory, double worst):
    """The last scores, and their softmax before each column of `log_densities` and after the last.

    A column with a NaN, or that no member expected at all, changes nothing.
    """
    cdef Py_ssize_t n_members = scores.shape[0], n = log_densities.shape[1], m, t
    if not log_densities.shape[0] == n_members > 0:
        raise ValueError("log_densities needs a row for each score")
    last, trail = np.empty(n_members), np.empty((n + 1, n_members))
    cdef double[::1] now = last
    cdef double[:, ::1] weights = trail
    cdef double best, total
    cdef bint missing
    with nogil:
        now[:] = scores
        for t in range(n + 1):
            best, total = now[0], 0
            for m in range(n_members):
                best = max(best, now[m])
            for m in range(n_members):
                weights[t, m] = exp(now[m] - best)
                total += weights[t, m]
            for m in range(n_members):
                weights[t, m] /= total
            if t == n:
                break
            best, missing = log_densities[0, t], False
            for m in range(n_members):
                best = max(best, log_densities[m, t])
                missing |= isnan(log_densities[m, t]) != 0
            if not missing and isfinite(best):
                for m in range(n_members):
                    now[m] = memory * now[m] + rate * max(log_densities[m, t] - best, -worst)
    return last, trail
