# A fitted season's effect, how it learns from a new cycle, and the test of a young one.


def move_of_season(const double[:] recent, const int64_t[:] ticks, int64_t origin, double period,
                   const double[:] gains):
    """How a season's shape moves: by each harmonic's gain times its part in the last cycle.

    `recent` are up to two cycles of adjusted values, and `ticks` the last one's.  The line through
    the two cycles' means is taken out, and outlying values are clipped.  None if either cycle has
    no value.
    """
    cdef Py_ssize_t size = ticks.shape[0], start = recent.shape[0] - size, t
    if not (size and period >= 1 and gains.shape[0] == size // 2 + 1):
        raise ValueError("the cycle is empty, or its harmonics lack their gains")
    cdef double[2] sums = [0, 0], counts = [0, 0]
    for t in range(recent.shape[0]):
        if not isnan(recent[t]):
            sums[t >= start] += recent[t]
            counts[t >= start] += 1
    if not (counts[0] and counts[1]):
        return None
    cdef Scratch scratch = Scratch()
    cdef double* residuals = scratch.zeros(size)
    cdef double* sizes = scratch.zeros(size)
    cdef double mean = sums[1] / counts[1], slope = (mean - sums[0] / counts[0]) / size, phase
    for t in range(size):
        if not isnan(recent[start + t]):
            residuals[t] = recent[start + t] - mean - slope * (t - (size - 1) / 2.0)
            sizes[t] = fabs(residuals[t])
    cdef double limit = OUTLYING * percentile_of(sizes, size, 0.7)
    cdef double* by_phase = scratch.zeros(size)
    for t in range(size):
        phase = rint(phase_of(ticks[t] - origin, period) * (size / period))
        by_phase[<Py_ssize_t>phase % size] = min(max(residuals[t], -limit), limit)
    cdef double* spectrum = to_spectra(by_phase, 1, size, scratch)
    for t in range(2 * gains.shape[0]):
        spectrum[t] *= gains[t // 2]
    return as_array(from_spectra(spectrum, 1, size, scratch), size)


cdef inline double phase_of(int64_t tick, double period) noexcept nogil:
    cdef double phase = <double>tick % period
    return phase + period if phase < 0 else phase


def season_at(shape_, ticks_, int64_t origin, double period):
    """`shape` is at evenly spaced phases, with straight lines between, and starts at `origin`."""
    cdef const double[::1] shape = as_vector(shape_)
    cdef const int64_t[:] ticks = as_strided_integers(ticks_)
    cdef Py_ssize_t size = shape.shape[0], t, cell
    if not (size and period >= 1):
        raise ValueError("the cycle is empty")
    result = np.empty(ticks.shape[0])
    cdef double* out = start_of(result)
    cdef double place = 0
    for t in range(ticks.shape[0]):
        if size != period:
            place = phase_of(ticks[t] - origin, period) * (size / period)
        elif t and ticks[t] == ticks[t - 1] + 1:  # spares the division
            place = place + 1 if place + 1 < size else 0
        else:
            place = phase_of((ticks[t] - origin) % size, period)
        cell = min(<Py_ssize_t>place, size - 1)
        out[t] = shape[cell]
        if place > cell:
            out[t] += (shape[cell + 1 if cell + 1 < size else 0] - shape[cell]) * (place - cell)
    return result


def repeat_ratio(const double[:] y, Py_ssize_t lag, Py_ssize_t width):
    """How well the changes between the means of blocks repeat those `lag` rows before.

    Returns the squares of their sums, less the trend, over the squares of their differences; and
    the number of changes.  The blocks have `width` rows, and end with the series.
    """
    if not (lag > 0 and width > 0):
        raise ValueError("the lag and the width must be positive")
    cdef Py_ssize_t first = 0, n = 0, start, i
    while first < y.shape[0] and isnan(y[first]):
        first += 1
    cdef Py_ssize_t n_blocks = max(y.shape[0] - first - lag, 0) // width
    cdef Scratch scratch = Scratch()
    cdef double* late = scratch.floats(n_blocks)
    cdef double* early = scratch.floats(n_blocks)
    for i in range(n_blocks):
        start = y.shape[0] - (n_blocks - i) * width
        late[n], early[n] = block_mean(y, start, width), block_mean(y, start - lag, width)
        n += not isnan(late[n] - early[n])
    if n < 2:
        return 0.0, 0
    cdef double trend = (sum_of(late, n) - sum_of(early, n)) / n / lag * width
    cdef double sums = 0, differences = 1e-18 * range_of(late, n) ** 2 + 1e-300
    for i in range(1, n):
        sums += (late[i] - late[i - 1] + (early[i] - early[i - 1]) - 2 * trend) ** 2
        differences += (late[i] - late[i - 1] - (early[i] - early[i - 1])) ** 2
    return sums / differences, n - 1


cdef double block_mean(const double[:] y, Py_ssize_t start, Py_ssize_t width) noexcept nogil:
    """NaN if it has only gaps."""
    cdef double total = 0, count = 0
    cdef Py_ssize_t t
    for t in range(start, start + width):
        if not isnan(y[t]):
            total, count = total + y[t], count + 1
    return total / count if count else NAN
