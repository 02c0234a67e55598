# Weighted quantiles of the values at one phase of a season.

from libc.math cimport NAN, isnan, sqrt

cdef enum:
    MAX_SAMPLE = 256


cdef void sort_sample(double* values, double* weights, Py_ssize_t count) noexcept nogil:
    """Stably, by value.  Buckets of equal width leave little for a sort by insertion to do."""
    cdef double[MAX_SAMPLE] own_values, own_weights
    cdef int[MAX_SAMPLE + 2] buckets, starts
    cdef double low = values[0], high = values[0], place, scale
    cdef Py_ssize_t i, k
    for i in range(count):
        low, high, starts[i] = min(low, values[i]), max(high, values[i]), 0
    scale, starts[count] = count / (high - low + 1e-300), 0
    for i in range(count):
        place = (values[i] - low) * scale
        buckets[i] = <int>(place if place < count - 1 else count - 1)
        starts[buckets[i] + 1] += 1
    for i in range(count):
        starts[i + 1] += starts[i]
    for i in range(count):
        k = starts[buckets[i]]
        own_values[k], own_weights[k], starts[buckets[i]] = values[i], weights[i], k + 1
    for i in range(count):
        k = i
        while k and values[k - 1] > own_values[i]:
            values[k], weights[k] = values[k - 1], weights[k - 1]
            k -= 1
        values[k], weights[k] = own_values[i], own_weights[i]


def phase_quantiles(const double[:] values, const int64_t[::1] ticks, const int64_t[::1] origins,
                    const int64_t[::1] targets, double period, double memory, Py_ssize_t reach,
                    const double[:] levels, const double[:] tails, bint smooth=True):
    """Weighted quantiles of the values that share each target tick's phase, up to its origin.

    A cycle weighs `memory` times the one after it, down to 3% of the last.  The values `reach`
    rows to either side count too, at half the weight.  Returns the quantiles at the rising
    `levels`, plus `tails` times the values' standard deviation; NaN if there are no values.  Unless
    `smooth`, a quantile is one of the values, and never lies between two.
    """
    check_rows(origins, targets.shape[0], 0,
               min(values.shape[0], ticks.shape[0]) if period >= 1 else 0)
    if tails.shape[0] != levels.shape[0]:
        raise ValueError("each level needs a tail")
    result = np.empty((targets.shape[0], levels.shape[0]))
    cdef double[:, ::1] out = result
    cdef double[MAX_SAMPLE] sample, weights
    cdef Py_ssize_t i, j, k, t, row, count, sides = reach > 0
    cdef double weight, total, mean, squares, below, above, at, sd
    with nogil:
        for i in range(targets.shape[0]):
            row, count, weight = same_phase(&ticks[0], origins[i], targets[i], period), 0, 1
            if i and period == 1 and origins[i] == origins[i - 1]:
                for j in range(out.shape[1]):
                    out[i, j] = out[i - 1, j]
                continue
            while row >= 0 and weight > 0.03 and count <= MAX_SAMPLE - 3:
                for j in range(-sides, sides + 1):
                    t = row + j * reach
                    if 0 <= t <= origins[i] and not isnan(values[t]):
                        sample[count], weights[count] = values[t], weight / 2 if j else weight
                        count += 1
                weight *= 1 if isnan(values[row]) else memory
                row = previous(&ticks[0], row, period)
            if not count:
                out[i, :] = NAN
                continue
            sort_sample(sample, weights, count)
            total = mean = squares = 0
            for k in range(count):
                total += weights[k]
                mean += weights[k] * (sample[k] - sample[0])
                squares += weights[k] * (sample[k] - sample[0]) * (sample[k] - sample[0])
            sd = sqrt(max(squares / total - mean * mean / (total * total), 0))
            # Each value stands at the middle of its weight, with straight lines between them.
            k, below, above = 0, 0, weights[0] / 2
            for j in range(levels.shape[0]):
                at = levels[j] * total
                while k < count and above < at:
                    k, below = k + 1, above
                    above += (weights[k - 1] + weights[min(k, count - 1)]) / 2
                out[i, j] = sample[min(k, count - 1)] + sd * tails[j]
                if 0 < k < count and not smooth:
                    out[i, j] -= (sample[k] - sample[k - 1]) * (at < above - weights[k] / 2)
                elif 0 < k < count:
                    out[i, j] -= (sample[k] - sample[k - 1]) * (above - at) / (above - below)
    return result
