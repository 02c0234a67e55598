# The distributions of `lines.pxi`, rounded to whole numbers.  Their bounds are whole.

from libc.math cimport M_PI, M_SQRT1_2, ceil, copysign, erfc, exp, fabs, floor, log, sqrt

cdef enum:
    MOST_PIECES = 16
    # The normal distribution function is tabled this many times to a unit, and out to this score.
    PER_UNIT = 64
    LAST_TABLED = 9

# The most that normal scores are moved to keep a mean.
cdef double FURTHEST_MOVE = 0.75
# A mean that is smaller than this need not be kept.
cdef double TINY_MEAN = 1e-4

cdef double[2 * LAST_TABLED * PER_UNIT + 2][2] NORMAL_TABLE


cdef void fill_normal_table() noexcept:
    """With the function, and its slope over one step of the table."""
    cdef Py_ssize_t i
    cdef double score
    for i in range(2 * LAST_TABLED * PER_UNIT + 2):
        score = i / <double>PER_UNIT - <double>LAST_TABLED
        NORMAL_TABLE[i][0] = 0.5 * erfc(-score * M_SQRT1_2)
        NORMAL_TABLE[i][1] = exp(-score * score / 2) / sqrt(2 * M_PI) / <double>PER_UNIT


fill_normal_table()


cdef inline double normal_level(double score) noexcept nogil:
    """By Hermite's cubic between two entries.  It is within 1e-10, in a fifth of erfc's time."""
    cdef double limit = LAST_TABLED
    cdef double place = (min(score, limit) + limit) * <double>PER_UNIT if score > -limit else 0
    cdef const double* low = NORMAL_TABLE[<Py_ssize_t>place]
    cdef const double* high = NORMAL_TABLE[<Py_ssize_t>place + 1]
    cdef double x = place - <Py_ssize_t>place, rise = high[0] - low[0]
    return low[0] + x * (rise + (1 - x) * ((1 - x) * (low[1] - rise) - x * (high[1] - rise)))


cdef struct Rounded:
    Py_ssize_t n_knots
    double first, spacing  # the knots' normal scores
    double low, high, origin


cdef inline double add_piece(double* sums, double d, double start, double stop) noexcept nogil:
    """The quantile is d above the origin between these two levels.  Returns `stop`."""
    cdef double chance = stop - start
    sums[0] += chance * d
    sums[1] += chance * d * d
    sums[2] += chance * (0 if d < 0 else d)
    sums[3] += chance * d * (start + stop) / 2
    return stop


cdef inline void sum_counts(const double* values, const Rounded* own, double* sums) noexcept nogil:
    cdef double count = floor(clipped(values[0], own.low, own.high) + 0.5), level = 0
    cdef double top, stride, slope, score
    cdef Py_ssize_t s, _piece
    sums[0] = sums[1] = sums[2] = sums[3] = 0
    for s in range(own.n_knots - 1):
        top = clipped(values[s + 1], own.low, own.high) + 0.5
        if not top >= count + 1:
            continue
        top, slope = floor(top), own.spacing / (values[s + 1] - values[s])
        stride = ceil((top - count) / MOST_PIECES) if top - count > MOST_PIECES else 1
        for _piece in range(MOST_PIECES):
            if not count < top:
                break
            # The counts up to count + stride - 1 end where the line passes half above.
            stride = min(stride, top - count)
            score = own.first + own.spacing * s + slope * (count + stride - 0.5 - values[s])
            level = add_piece(sums, count + (stride - 1) / 2 - own.origin, level,
                              normal_level(score))
            count += stride
    add_piece(sums, count - own.origin, level, 1)


def integrate_counts(const double[:, ::1] values, const double[::1] lows, const double[::1] highs,
                     const double[::1] origins, double first, double spacing):
    """The four sums of `moments.Quadrature.integrate`.

    A count has its own chance, unless a segment between two knots spans more than MOST_PIECES
    counts: neighbours are then taken together, at their middle.
    """
    check_knots(values, lows, highs)
    cdef Py_ssize_t n = values.shape[0], i, k
    if origins.shape[0] != n:
        raise ValueError("each distribution needs an origin")
    result = np.empty((4, n))
    cdef double[:, ::1] out = result
    cdef double[4] sums
    cdef Rounded own
    own.n_knots, own.first, own.spacing = values.shape[1], first, spacing
    with nogil:
        for i in range(n):
            own.low, own.high, own.origin = lows[i], highs[i], origins[i]
            sum_counts(&values[i, 0], &own, sums)
            for k in range(4):
                out[k, i] = sums[k]
    return result


cdef double missed_by(const double* values, const Rounded* own, double wanted) noexcept nogil:
    """The log of the rounded mean over the wanted one."""
    cdef double[4] sums
    sum_counts(values, own, sums)
    return log((max(sums[0], 0) + TINY_MEAN) / (max(wanted, 0) + TINY_MEAN))


cdef void move_scores(const double* values, const Rounded* own, double by,
                      double* out) noexcept nogil:
    cdef Py_ssize_t j
    for j in range(own.n_knots):
        out[j] = clipped(on_line(values, own.n_knots, j + by / own.spacing), own.low, own.high)


def keep_means(const double[:, ::1] values, const double[::1] lows, const double[::1] highs,
               const double[::1] means, double first, double spacing):
    """The knots, with their normal scores moved so that rounding gives these means.

    A mean is measured from the lower bound, or from zero if that is higher.  Its log is nearly
    linear in the move, so two steps of the secant method do.
    """
    check_knots(values, lows, highs)
    if means.shape[0] != values.shape[0]:
        raise ValueError("each distribution needs a mean")
    result = np.empty((values.shape[0], values.shape[1]))
    cdef double[:, ::1] out = result
    cdef double before, by, missed, misses, slope
    cdef Py_ssize_t i, _step
    cdef Rounded own
    own.n_knots, own.first, own.spacing = values.shape[1], first, spacing
    with nogil:
        for i in range(values.shape[0]):
            own.low, own.high, own.origin = lows[i], highs[i], max(lows[i], 0)
            before, missed = 0, missed_by(&values[i, 0], &own, means[i])
            by = -copysign(spacing / 2, missed)
            for _step in range(2):
                move_scores(&values[i, 0], &own, by, &out[i, 0])
                misses = missed_by(&out[i, 0], &own, means[i])
                slope = fabs(misses - missed) / (fabs(by - before) + 1e-12) + 1e-9
                before, missed = by, misses
                by = clipped(by - misses / slope, -FURTHEST_MOVE, FURTHEST_MOVE)
            move_scores(&values[i, 0], &own, by, &out[i, 0])
    return result


def smooth_knots(const double[:, :] values, const double[::1] lows, Py_ssize_t n_passes):
    """Each pass averages each inner knot with its neighbours.  None is left under its bound."""
    cdef Py_ssize_t width = values.shape[1], i, j, _pass
    if lows.shape[0] != values.shape[0] or not width:
        raise ValueError("each distribution needs a knot and its bound")
    result = np.empty((values.shape[0], width))
    cdef double[:, ::1] out = result
    cdef double before
    for i in range(values.shape[0]):
        for j in range(width):
            out[i, j] = values[i, j]
        for _pass in range(n_passes):
            before = out[i, 0]
            for j in range(1, width - 1):
                before, out[i, j] = out[i, j], (before + 2 * out[i, j] + out[i, j + 1]) / 4
        for j in range(width):
            out[i, j] = lows[i] if out[i, j] < lows[i] else out[i, j]
    return result
