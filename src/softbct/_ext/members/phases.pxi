# Weighted quantiles of the values at one phase of a season.

from libc.math cimport INFINITY, NAN, isnan, sqrt
from libc.stdint cimport int64_t
from libc.string cimport memmove

cdef enum:
    MAX_SAMPLE = 256
    N_REMEMBERED = 256
    LONGEST_SLIDE = 24  # in rows; past about this many, a fresh sort is quicker

# A sample goes back until a cycle has this share of the last one's weight.
cdef double LEAST_WEIGHT = 0.03

cdef struct Sample:
    Py_ssize_t count
    double[MAX_SAMPLE] values
    double[MAX_SAMPLE] weights
    int[MAX_SAMPLE] places  # once it is sorted, where each value stood before

cdef struct Phases:  # how a sample is collected
    const double* values
    const int64_t* ticks
    const int64_t* kinds  # for each remainder of a tick by `n_kinds`, or NULL
    Py_ssize_t n_kinds, reach
    double period, memory


cdef inline int64_t kind_of(const Phases* rule, int64_t tick) noexcept nogil:
    if not rule.kinds:
        return 0
    tick %= rule.n_kinds
    return rule.kinds[tick + rule.n_kinds if tick < 0 else tick]


cdef inline bint add_value(const Phases* rule, Py_ssize_t row, int64_t kind, double weight,
                           Sample* sample, Py_ssize_t place) noexcept nogil:
    if isnan(rule.values[row]) or kind_of(rule, rule.ticks[row]) != kind:
        return False
    sample.values[place], sample.weights[place] = rule.values[row], weight
    return True


cdef bint collect(const Phases* rule, Py_ssize_t row, Py_ssize_t origin, int64_t kind,
                  Sample* sample) noexcept nogil:
    """The values of one kind at the phase of `row`, from there backward; True if it is full."""
    cdef double weight = 1
    cdef Py_ssize_t count = 0
    cdef bint is_there
    while row >= 0 and weight > LEAST_WEIGHT and count <= MAX_SAMPLE - 3:
        if 0 < rule.reach <= row:
            count += add_value(rule, row - rule.reach, kind, weight / 2, sample, count)
        is_there = add_value(rule, row, kind, weight, sample, count)
        count += is_there
        if 0 < rule.reach <= origin - row:
            count += add_value(rule, row + rule.reach, kind, weight / 2, sample, count)
        if is_there:
            weight *= rule.memory
        row = previous(rule.ticks, row, rule.period)
    sample.count = count
    return row >= 0


cdef void sort_sample(const Sample* sample, Sample* ordered) noexcept nogil:
    """Stably, by value.  Buckets of equal width leave little for a sort by insertion to do."""
    cdef int[MAX_SAMPLE] buckets
    cdef int[2 * MAX_SAMPLE + 1] starts
    cdef Py_ssize_t count = sample.count, n_buckets = 2 * count, i, k
    cdef double low = INFINITY, high = -INFINITY, scale, value
    cdef double* values = ordered.values
    cdef int* places = ordered.places
    cdef int place
    for i in range(count):
        low, high = min(low, sample.values[i]), max(high, sample.values[i])
    for i in range(n_buckets + 1):
        starts[i] = 0
    ordered.count, scale = count, n_buckets / (high - low + 1e-300)
    for i in range(count):
        value = (sample.values[i] - low) * scale
        buckets[i] = <int>(value if value < n_buckets - 1 else n_buckets - 1)
        starts[buckets[i] + 1] += 1
    for i in range(n_buckets):
        starts[i + 1] += starts[i]
    for i in range(count):
        k = starts[buckets[i]]
        values[k], places[k], starts[buckets[i]] = sample.values[i], <int>i, k + 1
    for i in range(1, count):
        k, value, place = i, values[i], places[i]
        while k and values[k - 1] > value:
            values[k], places[k] = values[k - 1], places[k - 1]
            k -= 1
        values[k], places[k] = value, place
    for i in range(count):
        ordered.weights[i] = sample.weights[places[i]]


cdef void slide(const double* new, Py_ssize_t n_rows, const Sample* full,
                Sample* ordered) noexcept nogil:
    """Moves a sorted sample of consecutive rows on, over these new ones.

    It becomes just what collecting and sorting would give.  `full` is an unsorted sample that
    reached its full size, whose weight at each place is that of any later one.
    """
    cdef double* values = ordered.values
    cdef int* places = ordered.places
    cdef int age = 0, count = 0, low, size, i
    for i in range(n_rows):
        age += not isnan(new[i])
    for i in range(ordered.count):
        values[count], places[count] = values[i], places[i] + age
        count += places[count] < full.count
    for i in range(n_rows):
        if isnan(new[i]):
            continue
        age -= 1
        if age >= full.count:
            continue
        low, size = 0, count
        while size > 1:  # a binary search without branches
            low += size // 2 * (values[low + size // 2 - 1] < new[i])
            size -= size // 2
        low += size > 0 and values[low] < new[i]
        memmove(values + low + 1, values + low, (count - low) * sizeof(double))
        memmove(places + low + 1, places + low, (count - low) * sizeof(int))
        values[low], places[low], count = new[i], age, count + 1
    for i in range(count):
        ordered.weights[i] = full.weights[places[i]]


cdef void read_sample(Sample* ordered, const double[:] levels, const double[:] tails,
                      bint smooth, double* out) noexcept nogil:
    """Each value stands at the middle of its weight, with straight lines between them."""
    cdef const double* values = ordered.values
    cdef const double* weights = ordered.weights
    cdef Py_ssize_t count = ordered.count, j, k
    cdef double total = 0, mean = 0, squares = 0, below = 0, above = weights[0] / 2, at, sd
    for k in range(count):
        total += weights[k]
        mean += weights[k] * (values[k] - values[0])
        squares += weights[k] * (values[k] - values[0]) * (values[k] - values[0])
    sd, k = sqrt(max(squares / total - mean * mean / (total * total), 0)), 0
    for j in range(levels.shape[0]):
        at = levels[j] * total
        while k < count and above < at:
            k, below = k + 1, above
            above += (weights[k - 1] + weights[min(k, count - 1)]) / 2
        out[j] = values[min(k, count - 1)] + sd * tails[j]
        if 0 < k < count and not smooth:
            out[j] -= (values[k] - values[k - 1]) * (at < above - weights[k] / 2)
        elif 0 < k < count:
            out[j] -= (values[k] - values[k - 1]) * (above - at) / (above - below)


cdef struct Remembered:  # a sample that has been read, and the forecast that it was read for
    int64_t row, room, kind, forecast


def phase_quantiles(values_, ticks_, origins_, targets_, double period, double memory,
                    Py_ssize_t reach, levels_, tails_, bint smooth=True,
                    const int64_t[::1] kinds=None):
    """Weighted quantiles of the values that share each target tick's phase, up to its origin.

    A cycle weighs `memory` times the one after it.  The values `reach` rows to either side count
    too, at half the weight.  With `kinds`, which repeat along the ticks, only values of the
    target's kind count.  Returns the quantiles at the rising `levels`, plus `tails` times the
    values' standard deviation; NaN if there are no values.  Unless `smooth`, a quantile is one of
    the values, and never lies between two.
    """
    cdef const double[::1] values = as_vector(values_)
    cdef const int64_t[::1] ticks = as_integer_vector(ticks_), origins = as_integer_vector(origins_)
    cdef const int64_t[::1] targets = as_integer_vector(targets_)
    cdef const double[:] levels = as_strided_vector(levels_), tails = as_strided_vector(tails_)
    cdef Py_ssize_t n = targets.shape[0], i, j, row, room
    check_rows(origins, n, 0, min(values.shape[0], ticks.shape[0]) if period >= 1 else 0)
    if tails.shape[0] != levels.shape[0]:
        raise ValueError("each level needs a tail")
    result = np.empty((n, levels.shape[0]))
    cdef double[:, ::1] out = as_writable_matrix(result)
    cdef Phases rule = Phases(&values[0], &ticks[0], NULL, 0, reach, period, memory)
    if kinds is not None and kinds.shape[0]:
        rule.kinds, rule.n_kinds = &kinds[0], kinds.shape[0]
    cdef Sample sample, ordered
    cdef Remembered[N_REMEMBERED] remembered
    cdef Remembered* slot
    cdef int64_t kind
    cdef bint is_consecutive = period == 1 and not reach and not rule.kinds, can_slide = False
    cdef Py_ssize_t last = 0
    with nogil:
        for i in range(N_REMEMBERED):
            remembered[i].row = -2
        for i in range(n):
            row = same_phase(rule.ticks, origins[i], targets[i], period)
            room, kind = min(origins[i] - row, reach), kind_of(&rule, targets[i])
            slot = &remembered[<size_t>(row + N_REMEMBERED // 3 * kind) % N_REMEMBERED]
            if slot.row == row and slot.room == room and slot.kind == kind:
                for j in range(out.shape[1]):
                    out[i, j] = out[slot.forecast, j]
                continue
            slot[0] = Remembered(row, room, kind, i)
            if can_slide and 0 < row - last <= LONGEST_SLIDE:
                slide(rule.values + last + 1, row - last, &sample, &ordered)
            else:
                can_slide = collect(&rule, row, origins[i], kind, &sample) and is_consecutive
                sort_sample(&sample, &ordered)
            last = row
            if ordered.count:
                read_sample(&ordered, levels, tails, smooth, &out[i, 0])
            else:
                out[i, :] = NAN
    return result
