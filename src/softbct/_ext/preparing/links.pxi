# The links: the identity, and the root, log or log odds of the distance above a bound.

from libc.math cimport copysign, exp, expm1, log

cdef enum Kind:
    IDENTITY, SQRT, LOG, LOGIT

cpdef enum Direction:
    FORWARD, INVERSE, LOG_SLOPE

cdef enum:
    JUDGED_ROWS = 2000  # a link is judged on this many of the last rows
    MOST_LAGS = 4  # of its autoregression, with the target itself as lag 0

cdef dict KINDS = {"identity": IDENTITY, "sqrt": SQRT, "log": LOG, "logit": LOGIT}
# Steady growth may compound for this share of the time that it has lasted, and by this factor.
cdef double COMPOUNDING_SHARE = 1.0 / 3, MOST_COMPOUNDED = 5


cdef struct Link:
    Kind kind
    double low, span, least


cdef Link read_link(link) except *:
    cdef Link own
    own.kind, own.low, own.span, own.least = KINDS[link.kind], link.low, link.span, link.least
    return own


cdef inline double at_least(double value, double least) noexcept nogil:
    """NaN stays NaN."""
    return least if value < least else value


cdef inline double linked(const Link* link, double y) noexcept nogil:
    cdef double above = y - link.low
    if link.kind == IDENTITY:
        return y
    if link.kind == SQRT:
        return copysign(sqrt(fabs(above)), above)
    if link.kind == LOG:
        return log(at_least(above, link.least))
    return log(at_least(above, link.least)) - log(at_least(link.span - above, link.least))


cdef inline double unlinked(const Link* link, double z) noexcept nogil:
    if link.kind == IDENTITY:
        return z
    if link.kind == SQRT:
        return link.low + z * fabs(z)
    if link.kind == LOG:
        return link.low + exp(-at_least(-z, -300))
    return link.low + link.span / (1 + exp(-at_least(z, -300)))


cdef inline double log_slope(const Link* link, double y) noexcept nogil:
    cdef double above = at_least(y - link.low, link.least)
    if link.kind == IDENTITY:
        return 0
    if link.kind == LOGIT:
        return log(1 / above + 1 / at_least(link.span - above, link.least))
    return -log(2 * sqrt(above) if link.kind == SQRT else above)


def link_one(link, double y):
    cdef Link own = read_link(link)
    return linked(&own, y)


def apply_link(link, values, Direction direction):
    """A new array of the same shape."""
    result = np.array(values, float, order="C")
    cdef Link own = read_link(link)
    cdef double* out = start_of(result)
    cdef Py_ssize_t i, n = result.size
    for i in range(n):
        if direction == FORWARD:
            out[i] = linked(&own, out[i])
        else:
            out[i] = unlinked(&own, out[i]) if direction == INVERSE else log_slope(&own, out[i])
    return result


cdef void take_asinh(double* x, Py_ssize_t n) noexcept nogil:
    """Of positive numbers, to an absolute error of 1e-16.  The roots come first, in a loop that
    vectorises, which makes it several times quicker than the library's."""
    cdef Py_ssize_t i
    for i in range(n):
        x[i] += sqrt(x[i] * x[i] + 1) if x[i] < 1e150 else x[i]
    for i in range(n):
        x[i] = log(x[i])


def limited_inverse(step, quantiles_, last_, steps_):
    """The inverse link of each row of quantiles, under the ceiling of a `Linked` step.

    A value past the ceiling moves to ceiling + room asinh(asinh(excess / room)).  `last` is the
    linked value at each row's origin, or one number for all.
    """
    cdef const double[:, ::1] quantiles = as_matrix(quantiles_)
    cdef bint is_shared = isinstance(last_, float)
    cdef double origin = last_ if is_shared else 0
    cdef const double[:] last = None if is_shared else as_strided_vector(last_)
    cdef const int64_t[:] steps = as_strided_integers(steps_)
    cdef Py_ssize_t n = quantiles.shape[0], width = quantiles.shape[1], count, i, j
    if n != steps.shape[0] or not (is_shared or n == last.shape[0]):
        raise ValueError("each forecast needs a last value and a number of steps")
    cdef Link link = read_link(step.link)
    cdef double top = step.top, span = step.span, n_rows = step.n_rows, growth = step.growth
    cdef double ceiling, room, rise
    result = np.empty((n, width))
    cdef double* out = start_of(result)
    cdef Scratch scratch = Scratch()
    cdef double* excess = scratch.floats(width)
    cdef int64_t* columns = scratch.integers(width)
    cdef double* row
    cdef const double* given = &quantiles[0, 0]
    with nogil:
        for j in range(n * width):
            out[j] = unlinked(&link, given[j])
        for i in range(0 if link.kind == LOGIT else n):
            ceiling = at_least(unlinked(&link, origin if is_shared else last[i]), top)
            room = (span + ceiling - top) * (1 + steps[i] / n_rows)
            if growth:
                rise = growth * min(<double>steps[i], COMPOUNDING_SHARE * n_rows)
                ceiling += (ceiling - link.low) * expm1(min(rise, log(MOST_COMPOUNDED)))
            row, count = out + i * width, 0
            for j in range(width):
                excess[count], columns[count] = row[j] - ceiling, j
                count += row[j] > ceiling
            for j in range(count):
                excess[j] /= room
            take_asinh(excess, count)
            take_asinh(excess, count)
            for j in range(count):
                row[columns[j]] = ceiling + room * excess[j]
    return result


cdef double autoregression_error(double* columns, Py_ssize_t n, Py_ssize_t width) noexcept nogil:
    """The mean absolute error of least squares with a constant, plus a millionth of the spread.

    `columns` holds n targets and then n values of each regressor, and is used up.
    """
    cdef double[MOST_LAGS][MOST_LAGS] gram
    cdef double largest = 0, total = 0, mean, squares, share
    cdef Py_ssize_t t, i, j, k
    for i in range(width):
        mean = sum_of(columns + i * n, n) / n
        for t in range(n):
            columns[i * n + t] -= mean
        for j in range(i + 1):
            gram[i][j] = gram[j][i] = inner(columns + i * n, columns + j * n, n)
        largest = max(largest, gram[i][i])
    for i in range(width):
        gram[i][i] += 1e-13 * largest + 1e-300
    squares = gram[0][0]
    for k in range(1, width):  # Gauss-Jordan, with the first column as the right-hand side
        for i in range(1, width):
            share = gram[i][k] / gram[k][k] if i != k else 0
            for j in range(width):
                gram[i][j] -= share * gram[k][j]
    for i in range(1, width):
        share = gram[i][0] / gram[i][i]
        for t in range(n):
            columns[t] -= share * columns[i * n + t]
    for t in range(n):
        total += fabs(columns[t])
    return total / n + 1e-6 * sqrt(squares / n)


def link_scores(const double[:] y, links, lags):
    """For each link, an autoregression's Laplace log likelihood over the root of the sample size.

    The lags rise from 0, which is the target.  None if too few rows are whole, or all are alike.
    """
    cdef Py_ssize_t width = len(lags), n = 0, first, t, i
    cdef Py_ssize_t[MOST_LAGS] back
    if not 0 < width <= MOST_LAGS or lags[0] != 0 or sorted(lags) != lags:
        raise ValueError("the lags must be few, and rise from 0")
    for i in range(width):
        back[i] = lags[i]
    first = max(back[width - 1], y.shape[0] - JUDGED_ROWS)
    cdef Scratch scratch = Scratch()
    cdef int64_t* rows = scratch.integers(y.shape[0] - first)
    cdef double* targets = scratch.floats(y.shape[0] - first)
    cdef bint is_whole
    for t in range(first, y.shape[0]):
        is_whole = True
        for i in range(width):
            is_whole &= not isnan(y[t - back[i]])
        rows[n], targets[n] = t, y[t]
        n += is_whole
    if n < 2 * width + 2 or not range_of(targets, n):
        return None

    cdef double* values = scratch.floats(y.shape[0])
    cdef double* columns = scratch.floats(n * width)
    cdef double slopes
    cdef Link link
    scores = []
    for each in links:
        link, slopes = read_link(each), 0
        for t in range(first - back[width - 1], y.shape[0]):
            values[t] = linked(&link, y[t])
        for t in range(n):
            slopes += log_slope(&link, targets[t])
            for i in range(width):
                columns[i * n + t] = values[rows[t] - back[i]]
        scores.append(sqrt(n) * (slopes / n - log(autoregression_error(columns, n, width))))
    return scores
