"""The loops behind the effects of inputs: their holes, their lags, and a drifting level."""

import numpy as np

from libc.math cimport isnan, sqrt
from libc.stdint cimport int64_t

cdef double FAR = 4


def standardise(const double[:, :] earlier, const double[:, :] X, Py_ssize_t reach,
                const int64_t[::1] columns, const double[:, ::1] scales):
    """These columns of the last `reach` rows of `earlier` and of X, with their holes filled.

    A row of `scales` has a column's usual value and unit; and in those units its lowest, highest
    and mean value, and its persistence. A hole goes from the last value toward the mean by that
    factor a step. A value counts in full up to FAR ranges past an end. One further out is more and
    more likely a mistake, so it is drawn back, and from twice as far it counts as that end.
    Returns the values, and the share of the column's variance that each leaves unknown.
    """
    cdef Py_ssize_t n = X.shape[0], past = earlier.shape[0], i, t, first, column
    if scales.shape[0] != columns.shape[0] or scales.shape[1] != 6 or reach < 0:
        raise ValueError("columns, scales and reach do not match")
    for i in range(columns.shape[0]):
        if not 0 <= columns[i] < min(X.shape[1], earlier.shape[1]):
            raise ValueError("a column is out of range")
    result = np.empty((2, columns.shape[0], reach + n))
    cdef double[:, :, ::1] out = result
    cdef double usual, unit, low, high, mean, persistence, span, value, last, kept
    with nogil:
        for i in range(columns.shape[0]):
            usual, unit, low, high = scales[i, 0], scales[i, 1], scales[i, 2], scales[i, 3]
            mean, persistence, span, column = scales[i, 4], scales[i, 5], high - low, columns[i]
            first, last, kept = -reach, 0, 0
            while 0 < past + first < past and isnan(earlier[past + first, column]):
                first -= 1
            for t in range(first, n):
                kept *= persistence
                if t >= -past:
                    value = ((X[t, column] if t >= 0 else earlier[past + t, column]) - usual) / unit
                    if value > high + FAR * span:
                        value = high + max(2 * FAR * span - (value - high), 0)
                    elif value < low - FAR * span:
                        value = low - max(2 * FAR * span - (low - value), 0)
                    if not isnan(value):
                        last, kept = value, 1
                if t >= -reach:
                    out[0, i, reach + t] = last if kept == 1 else mean + kept * (last - mean)
                    out[1, i, reach + t] = 1 - kept * kept
    return result


def window_means(const double[:, ::1] values, Py_ssize_t reach, const int64_t[:, ::1] windows):
    """A column for each window (row of `values`, first lag, last lag), from column `reach` on.

    Each mean is added up afresh, so that it is the same to the last bit wherever the rows start.
    """
    cdef Py_ssize_t n = values.shape[1] - reach, w, t, lag
    if n < 0 or windows.shape[1] != 3:
        raise ValueError("values, reach and windows do not match")
    for w in range(windows.shape[0]):
        if not (0 <= windows[w, 0] < values.shape[0]
                and 0 <= windows[w, 1] <= windows[w, 2] <= reach):
            raise ValueError("a window is out of range")
    result = np.zeros((windows.shape[0], n))
    cdef double[:, ::1] out = result
    cdef const double* source
    cdef double* total
    with nogil:
        for w in range(windows.shape[0]):
            total = &out[w, 0]
            for lag in range(windows[w, 1], windows[w, 2] + 1):
                source = &values[windows[w, 0], reach - lag]
                for t in range(n):
                    total[t] += source[t]
            for t in range(n):
                total[t] /= windows[w, 2] + 1 - windows[w, 1]
    return result.T


def whiten(const double[:, ::1] columns, const double[::1] weights, double drift,
           double persistence):
    """Each column's standardised one-step errors under a local level model, by a Kalman filter.

    A value is a level plus noise of variance 1 / weight, and the level's steps have the variance
    `drift`. From each error, `persistence` times that of the row before is then taken. Rows of
    weight 0, and the first of the others, give zeros. Also returns each error's variance times
    its weight.
    """
    cdef Py_ssize_t n = columns.shape[0], width = columns.shape[1], t, j
    if weights.shape[0] != n:
        raise ValueError("there must be a weight for each row")
    result, variances = np.zeros((n, width)), np.ones(n)
    cdef double[:, ::1] out = result
    cdef double[::1] spread = variances, level_room = np.zeros(width), last_room = np.zeros(width)
    cdef double* level = &level_room[0]
    cdef double* last = &last_room[0]
    cdef const double* row
    cdef double* errors
    cdef double unsure = -1, gain, scale, error, carried = 0, fresh
    with nogil:
        for t in range(n):
            row, errors = &columns[t, 0], &out[t, 0]
            if unsure >= 0:
                unsure += drift
            carried *= persistence
            if not weights[t] > 0:
                continue
            if unsure < 0:
                unsure = 1 / weights[t]
                for j in range(width):
                    level[j] = row[j]
                continue
            spread[t] = 1 + unsure * weights[t]
            gain, scale = 1 - 1 / spread[t], sqrt(weights[t] / spread[t])
            fresh = 1 / sqrt(1 - carried * carried)
            for j in range(width):
                error = row[j] - level[j]
                level[j] += gain * error
                errors[j] = (scale * error - carried * last[j]) * fresh
                last[j] = scale * error
            unsure, carried = unsure / spread[t], 1
    return result, variances


def less_group_means(const double[:, ::1] columns, const double[::1] weights,
                     const int64_t[::1] groups, Py_ssize_t n_groups):
    """Each column less its weighted mean in each row's group."""
    cdef Py_ssize_t n = columns.shape[0], width = columns.shape[1], t, j
    if not weights.shape[0] == groups.shape[0] == n:
        raise ValueError("there must be a weight and a group for each row")
    for t in range(n):
        if not 0 <= groups[t] < n_groups:
            raise ValueError("a group is out of range")
    result = np.empty((n, width))
    cdef double[:, ::1] out = result, means = np.zeros((n_groups, width))
    cdef double[::1] totals = np.full(n_groups, 1e-300)
    cdef double share
    with nogil:
        for t in range(n):
            totals[groups[t]] += weights[t]
        for t in range(n):
            share = weights[t] / totals[groups[t]]
            for j in range(width):
                means[groups[t], j] += share * columns[t, j]
        for t in range(n):
            for j in range(width):
                out[t, j] = columns[t, j] - means[groups[t], j]
    return result
