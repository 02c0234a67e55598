# The search for short, deep drops of a positive series, once its seasons are taken out.

cpdef enum:
    BEFORE = 3  # a dip is measured from the median of this many values before it
    LONGEST_OPEN = 3  # the most values in a dip that has not ended; one more makes a level shift

cdef enum:
    LONGEST_DIP = 8  # the most values in a dip that has ended
    LEAST_FOR_DIPS = 12  # values in the series
    NEARBY = 24

# A dip is this many times the 80th percentile of the changes over BEFORE steps, which is about five
# standard deviations of normal noise: both overall, and within NEARBY values to either side.
cdef double DIP_STANDS_OUT = 3
# It also takes away at least this share of the value.
cdef double LEAST_DIP_SHARE = 0.25


cdef struct DipSearch:
    Py_ssize_t n
    double* values  # the adjusted values that are not gaps
    double* seasons
    double overall  # the depth that stands out from the whole series' changes
    Link link


cdef inline double level_before(const double* values, Py_ssize_t start) noexcept nogil:
    return middle_of_three(values[start - 3], values[start - 2], values[start - 1])


cdef double least_depth(const DipSearch* search, Py_ssize_t start, Py_ssize_t stop) noexcept nogil:
    """The depth that a dip from `start` to `stop` needs."""
    cdef double[2 * NEARBY + 1] nearby
    cdef const double* values = search.values
    cdef Py_ssize_t count = 1, t
    nearby[0] = 0
    for t in range(max(start - NEARBY, BEFORE), start):
        nearby[count], count = fabs(values[t] - values[t - BEFORE]), count + 1
    for t in range(stop + 2 * BEFORE, min(stop + 2 * BEFORE + NEARBY, search.n)):
        nearby[count], count = fabs(values[t] - values[t - BEFORE]), count + 1
    cdef double level = level_before(values, start) + search.seasons[min(start, search.n - 1)]
    cdef double less = linked(&search.link, (1 - LEAST_DIP_SHARE) * unlinked(&search.link, level))
    return max(search.overall, DIP_STANDS_OUT * percentile_of(nearby, count, 0.8), level - less)


cdef Py_ssize_t dip_length(const DipSearch* search, Py_ssize_t start) noexcept nogil:
    """The number of values in the dip that begins here; 0 if none does."""
    cdef const double* values = search.values
    if not values[start - BEFORE] - values[start] > search.overall / 2:
        return 0
    cdef double level = level_before(values, start), depth = level - values[start]
    if depth <= search.overall / 2:
        return 0
    cdef double before = values[start - 1] + search.seasons[start - 1], lowest = before
    cdef Py_ssize_t stop = start, end = min(start + LONGEST_DIP + 1, search.n)
    while stop < end and not level - values[stop] < depth / 3:
        depth = max(depth, level - values[stop])
        lowest = min(lowest, values[stop] + search.seasons[stop])
        stop += 1
    if stop - start > (<int>LONGEST_OPEN if stop == search.n else <int>LONGEST_DIP):
        return 0
    # A seasonal peak that came late is no dip: the values themselves must have fallen.
    if stop < search.n and before - lowest < depth / 3:
        return 0
    if depth > search.overall and depth > least_depth(search, start, stop):
        return stop - start
    return 0


def search_dips(const double[:] series, const double[:] adjusted, link, Py_ssize_t most_ended):
    """The rows of each dip, whether the last is under way, and the depth that the next one needs.

    None if more than `most_ended` have ended, or if the series is too short or mostly zero.
    """
    cdef Py_ssize_t size = series.shape[0], n, n_low = 0, stop = 0, length, t
    if adjusted.shape[0] != size:
        raise ValueError("each value needs its adjusted one")
    cdef Scratch scratch = Scratch()
    cdef DipSearch search
    search.values, search.seasons = scratch.floats(size), scratch.floats(size)
    search.link = read_link(link)
    cdef int64_t* rows = scratch.integers(size)
    cdef double* changes = scratch.floats(size)
    cdef double zero = linked(&search.link, 0)
    search.n = n = without_gaps(adjusted, search.values, rows)
    for t in range(n):
        search.seasons[t] = series[rows[t]] - search.values[t]
        n_low += series[rows[t]] <= zero
    if n < LEAST_FOR_DIPS or 2 * n_low > n:  # a slow seller falls to zero after most sales
        return None
    for t in range(n - BEFORE):
        changes[t] = fabs(search.values[t + BEFORE] - search.values[t])
    search.overall = 1e-9 * largest_of(changes, n - BEFORE)
    search.overall += DIP_STANDS_OUT * percentile_of(changes, n - BEFORE, 0.8)

    cdef Py_ssize_t start = BEFORE
    dips = []
    while start < n and len(dips) <= most_ended + 1:
        length = dip_length(&search, start)
        if length:
            stop = start + length
            dips.append([rows[t] for t in range(start, stop)])
        start += max(length, 1)
    cdef bint is_open = stop == n
    if len(dips) - is_open > most_ended:
        return None
    return dips, is_open, least_depth(&search, n - len(dips[len(dips) - 1]) if is_open else n, n)
