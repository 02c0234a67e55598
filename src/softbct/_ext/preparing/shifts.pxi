# The search for lasting shifts of the level, in a seasonally adjusted series.

cpdef enum:
    WINDOW = 5  # a shift is a change between the medians of two adjacent windows of so many values

cdef enum:
    MOST_SHIFTS = 4  # a series with more has a habit of them, and its forecasts must allow for that
    HELD = 3 * WINDOW  # after this many values, a burst that fades can be told from a new level

# A shift must be this many times the 80th percentile of all changes between windows.
cdef double SHIFT_STANDS_OUT = 5


cdef struct Shifts:
    Py_ssize_t count
    Py_ssize_t[MOST_SHIFTS + 1] starts  # in order; the one more is for the last one's return
    double[MOST_SHIFTS + 1] sizes


cdef inline double middle_of_five(const double* v, double fifth) noexcept nogil:
    """Of four values and a fifth.  Neither the least nor the largest of the four can be it."""
    return middle_of_three(max(min(v[0], v[1]), min(v[2], v[3])),
                           min(max(v[0], v[1]), max(v[2], v[3])), fifth)


cdef void running_medians(const double* values, Py_ssize_t n, double* out) noexcept nogil:
    """n + 2 - WINDOW of them.  The last value stands in for one more, so that a shift is found
    after four."""
    cdef Py_ssize_t t
    for t in range(n + 1 - WINDOW):
        out[t] = middle_of_five(values + t, values[t + 4])
    out[n + 1 - WINDOW] = middle_of_five(values + n - 4, values[n - 1])


cdef double largest_change(const double* values, Py_ssize_t n) noexcept nogil:
    cdef double largest = 0
    cdef Py_ssize_t t
    for t in range(WINDOW, n):
        largest = max(largest, fabs(values[t] - values[t - WINDOW]))
    return largest


cdef double deviation_about(const double* values, Py_ssize_t n, double slope) noexcept nogil:
    cdef double mean = sum_of(values, n) / n - slope * (n - 1) / 2, squares = 0
    cdef Py_ssize_t t
    for t in range(n):
        squares += (values[t] - slope * t - mean) ** 2
    return sqrt(squares / n)


cdef double wander(const double* values, Py_ssize_t n, double* work) noexcept nogil:
    """The spread about a flat line, or about one of which the slope is the usual change."""
    cdef Py_ssize_t t
    for t in range(n - 1):
        work[t] = values[t + 1] - values[t]
    return min(deviation_about(values, n, 0), deviation_about(values, n, median_of(work, n - 1)))


cdef Py_ssize_t n_returned(const double* values, Py_ssize_t n, double size,
                           double back) noexcept nogil:
    """How many of the last values, one to three, have undone a shift of this size; or 0."""
    cdef Py_ssize_t count, stop, i
    cdef double[3] before
    cdef double level
    for count in range(1, min(WINDOW - 1, n)):
        stop = n - count
        for i in range(min(stop, 3)):
            before[i] = values[stop - 1 - i]
        level, i = median_of(before, min(stop, 3)), n
        while i >= stop and fabs(values[i - 1] - level + size) < back * fabs(size):
            i -= 1
        if i == stop:
            return count
    return 0


cdef bint have_held(const double* level, Py_ssize_t n, const Shifts* shifts,
                    double back) noexcept nogil:
    """Whether each shift has lasted HELD values, and the last of those are still at its level.

    `level` is the series with the shifts taken out.
    """
    cdef Py_ssize_t i, start
    cdef const double* late
    cdef double faded
    for i in range(shifts.count):
        start = shifts.starts[i]
        if (shifts.starts[i + 1] if i + 1 < shifts.count else n) - start < HELD:
            return False
        late = level + start + HELD - WINDOW
        faded = middle_of_five(late, late[4]) - middle_of_five(level + start, level[start + 4])
        if not fabs(faded) < back * fabs(shifts.sizes[i]):
            return False
    return True


cdef void add_shift(Shifts* shifts, Py_ssize_t start, double size) noexcept nogil:
    cdef Py_ssize_t i = shifts.count
    while i and shifts.starts[i - 1] > start:
        shifts.starts[i], shifts.sizes[i] = shifts.starts[i - 1], shifts.sizes[i - 1]
        i -= 1
    shifts.starts[i], shifts.sizes[i], shifts.count = start, size, shifts.count + 1


cdef bint pick_shifts(const double* values, Py_ssize_t n, const double* changes, double threshold,
                      double* left, Shifts* shifts) noexcept nogil:
    """Takes the changes past the threshold, the largest first; False if they are too many."""
    cdef Py_ssize_t n_changes = n + 2 - 2 * WINDOW, peak, at, t
    cdef double sign, drift
    for t in range(n_changes):
        left[t] = changes[t]
    drift = median_of(left, n_changes) / <double>WINDOW
    for t in range(n_changes):
        left[t] = fabs(changes[t])
    while True:
        peak = 0
        for t in range(n_changes):
            peak = t if left[t] > left[peak] else peak
        if not left[peak] > threshold:
            return True
        if shifts.count == MOST_SHIFTS:
            return False
        at, sign = peak + 2, copysign(1, changes[peak])  # it starts at the largest single step
        for t in range(at, peak + 2 * WINDOW - 1):
            if sign * (values[t] - values[t - 1]) > sign * (values[at] - values[at - 1]):
                at = t
        for t in range(max(at - 2 * WINDOW, 0), min(at, n_changes)):
            left[t] = 0
        if WINDOW <= at <= n - WINDOW + 1:
            add_shift(shifts, at, changes[at - WINDOW] - drift)


cdef bint calm_the_series(const double* values, Py_ssize_t n, const Shifts* shifts, double back,
                          double* level, double* work) noexcept nogil:
    """A burst that fades looks like a shift at first, but taking it out makes the series wilder."""
    cdef double total = 0, largest = 0, wildest
    cdef Py_ssize_t i = 0, t
    for t in range(n):
        if i < shifts.count and shifts.starts[i] == t:
            total, largest, i = total + shifts.sizes[i], max(largest, fabs(shifts.sizes[i])), i + 1
        level[t] = values[t] - total
    # Once the shifts have held, lone values such as an overshoot say nothing against them.
    if have_held(level, n, shifts, back):
        running_medians(level, n, work)
        wildest = largest_change(work, n + 2 - WINDOW)
    else:
        wildest = largest_change(level, n)
    return wildest < largest * 0.75 and wander(level, n, work) < wander(values, n, work)


def search_shifts(const double[:] adjusted, double back, Py_ssize_t young):
    """The shifts' first rows, their sizes, and how large a later one would have to be.

    None if the values are too few.  A value within the share `back` of a shift from the old level
    is back there, and may end the last shift if that is at most `young` values old.
    """
    cdef Scratch scratch = Scratch()
    cdef double* values = scratch.floats(adjusted.shape[0])
    cdef int64_t* rows = scratch.integers(adjusted.shape[0])
    cdef Py_ssize_t n = without_gaps(adjusted, values, rows), n_changes = n + 2 - 2 * WINDOW, t
    if n < 5 * WINDOW:
        return None
    cdef double* changes = scratch.floats(n)
    cdef double* work = scratch.floats(n)
    running_medians(values, n, changes)
    for t in range(n_changes):
        changes[t] = changes[t + WINDOW] - changes[t]
        work[t] = fabs(changes[t])
    cdef double largest = largest_of(work, n_changes)
    cdef double threshold = (SHIFT_STANDS_OUT * percentile_of(work, n_changes, 0.8)
                             + 1e-9 * range_of(values, n))
    cdef Shifts shifts
    shifts.count = 0
    if largest > threshold and not pick_shifts(values, n, changes, threshold, work, &shifts):
        return [], [], 2 * largest

    cdef Py_ssize_t last, count
    if shifts.count:
        last = shifts.count - 1
        count = n - shifts.starts[last]
        if count <= young:
            count = n_returned(values + n - count, count, shifts.sizes[last], back)
            if count:
                add_shift(&shifts, n - count, -shifts.sizes[last])
        if calm_the_series(values, n, &shifts, back, changes, work):
            return ([rows[shifts.starts[t]] for t in range(shifts.count)],
                    [shifts.sizes[t] for t in range(shifts.count)], threshold)
    return [], [], max(threshold, largest_change(values, n))


def latest_shift(const double[:] recent, double threshold, double undone, double back):
    """The first row and the size of a shift that the last values have made; None if they have not.

    Either the last four lie far to one side of those before, or, unless `undone` is 0, the last
    one to three have undone a shift of that size.
    """
    cdef Scratch scratch = Scratch()
    cdef double* values = scratch.floats(recent.shape[0])
    cdef int64_t* rows = scratch.integers(recent.shape[0])
    cdef Py_ssize_t n = without_gaps(recent, values, rows), first = n + 1 - WINDOW, i
    cdef Py_ssize_t n_above = 0, n_below = 0
    cdef double[<int>WINDOW] departures
    cdef double level
    if first >= WINDOW:
        level = middle_of_five(values + first - WINDOW, values[first - 1])
        for i in range(WINDOW - 1):
            departures[i] = values[first + i] - level
            n_above += departures[i] > threshold
            n_below += departures[i] < -threshold
        if max(n_above, n_below) == WINDOW - 1:
            return rows[first], median_of(departures, WINDOW - 1)
    i = n_returned(values, n, undone, back)
    return (rows[n - i], -undone) if i else None


cdef double level_at(const double* quantiles, const double[::1] levels, double move, double point,
                     Py_ssize_t* segment) noexcept nogil:
    """The share of the moved quantiles' distribution that is up to the point.

    `segment` is where the search for a lower point ended.
    """
    cdef Py_ssize_t last = levels.shape[0] - 1, k = segment[0]
    if point < quantiles[0] + move or point > quantiles[last] + move:
        return point > quantiles[last] + move
    while k < last and quantiles[k + 1] + move <= point:
        k += 1
    segment[0] = k
    if k == last:
        return levels[last]
    cdef double start = quantiles[k] + move, stop = quantiles[k + 1] + move
    return levels[k] + (levels[k + 1] - levels[k]) * (point - start) / (stop - start)


cdef void mix_row(double* row, const double[::1] levels, double move, double chance,
                  double* points) noexcept nogil:
    """`points` has room for four rows."""
    cdef Py_ssize_t width = levels.shape[0], n_stayed = 0, stays = 0, moves = 0, j, k
    cdef double* below = points + 2 * width
    for k in range(2 * width):  # merges the quantiles with the moved ones
        j = k - n_stayed
        if j == width or n_stayed < width and row[n_stayed] <= row[j] + move:
            points[k], n_stayed = row[n_stayed], n_stayed + 1
        else:
            points[k] = row[j] + move
        below[k] = ((1 - chance) * level_at(row, levels, 0, points[k], &stays)
                    + chance * level_at(row, levels, move, points[k], &moves))
    k = 0
    for j in range(width):
        while k + 1 < 2 * width and below[k + 1] <= levels[j]:
            k += 1
        row[j] = points[k]
        if k + 1 < 2 * width and below[k] < levels[j]:
            row[j] += ((points[k + 1] - row[j]) * (levels[j] - below[k])
                       / (below[k + 1] - below[k]))


def mix_in_move(double[:, ::1] quantiles, const double[::1] levels, double move,
                const double[:] chances):
    """Each row, at these rising levels, becomes that of a value that is moved with its chance."""
    cdef Py_ssize_t width = levels.shape[0], i
    if not (quantiles.shape[1] == width > 0 and quantiles.shape[0] == chances.shape[0]):
        raise ValueError("each quantile needs a level, and each row a chance")
    cdef Scratch scratch = Scratch()
    cdef double* work = scratch.floats(4 * width)
    with nogil:
        for i in range(quantiles.shape[0]):
            if chances[i] > 0:
                mix_row(&quantiles[i, 0], levels, move, chances[i], work)
