# Values that stand out from the rest of their column.


cdef inline bint is_outside(double x, double low, double high, double ranges) noexcept nogil:
    return fabs(x - (low + high) / 2) > (ranges + 0.5) * (high - low)


cdef void mark_outside(const double[:] values, const double* ordered, Py_ssize_t n_seen, double low,
                       double high, double ranges, uint8_t* out) noexcept nogil:
    cdef Py_ssize_t t
    if (is_outside(ordered[0], low, high, ranges)
            or is_outside(ordered[n_seen - 1], low, high, ranges)):
        for t in range(values.shape[0]):
            out[t] = is_outside(values[t], low, high, ranges)


def stand_out(const double[:, :] rows, rule):
    """Which cells are unusual in their column, and which are far out, by an `OutlierRule`.

    A value is unusual if it lies outside the trimmed range by more than that range. It is far out
    if it lies `rule.ranges` outside the range of all the values that are not that far from the
    trimmed one. Nothing is far out in a column that is otherwise constant, such as a flag.
    """
    cdef Py_ssize_t n = rows.shape[0], width = rows.shape[1], n_seen, trimmed, first, last, j, t
    cdef Py_ssize_t least = rule.least_values, one_in = rule.trimmed_one_in
    cdef double ranges = rule.ranges, low, high
    if one_in < 1:
        raise ValueError("the share that is trimmed is out of range")
    copy, masks = np.empty((width, n)), np.zeros((2, width, n), bool)
    cdef double[:, ::1] ordered = copy
    cdef uint8_t[:, :, ::1] out = masks
    cdef const double* own
    for j in range(width):
        for t in range(n):
            ordered[j, t] = rows[t, j]
    copy.sort()
    for j in range(width):
        own, n_seen = &ordered[j, 0], n
        while n_seen and isnan(own[n_seen - 1]):
            n_seen -= 1
        trimmed = 1 + (n_seen >= 30) + n_seen // one_in
        if n_seen < least or n_seen <= 2 * trimmed:
            continue
        low, high, first, last = own[trimmed], own[n_seen - 1 - trimmed], 0, n_seen - 1
        mark_outside(rows[:, j], own, n_seen, low, high, 1, &out[0, j, 0])
        while first < last and is_outside(own[first], low, high, ranges):
            first += 1
        while first < last and is_outside(own[last], low, high, ranges):
            last -= 1
        if low < high:
            mark_outside(rows[:, j], own, n_seen, own[first], own[last], ranges, &out[1, j, 0])
    return masks[0].T, masks[1].T
