# Granger's regressions: of a series on its own lags, and on those and the lags of one input.


cdef void clip_column(const double[:] column, double limit, double* out) noexcept nogil:
    """At `limit` standard deviations, and in units of that."""
    cdef Py_ssize_t n = column.shape[0], t
    cdef double mean = 0, squares = 0
    for t in range(n):
        mean += column[t]
    mean /= n
    for t in range(n):
        squares += (column[t] - mean) * (column[t] - mean)
    limit *= sqrt(squares / n)
    for t in range(n):
        out[t] = min(max(column[t], -limit), limit) / (limit + 1e-300)


cdef double unexplained(const double* gram, Py_ssize_t stride, Py_ssize_t k,
                        double* room) noexcept nogil:
    """What columns 1 to k leave of column 0's sum of squares. `room` has k k numbers."""
    cdef Py_ssize_t i, j
    for i in range(k):
        for j in range(k):
            room[i * k + j] = gram[(1 + i) * stride + 1 + j]
        room[i * k + i] += 1e-6
    loops.invert(room, k)
    return max(gram[0] - quadratic(room, gram + 1, k), 1e-12)


def unexplained_by_lags(const double[:, :] columns, Py_ssize_t n_lags, double limit):
    """The sum of squares of the first column that its lags leave, alone and beside those of each
    other column. Rows in which it is zero do not count, and all values are clipped at `limit`."""
    cdef Py_ssize_t n = columns.shape[0], n_rows = 0, width = 1 + 2 * n_lags, i, j, t
    if not (0 < n_lags < n and columns.shape[1] > 1):
        raise ValueError("the number of lags or of columns is out of range")
    room, found = Scratch(), []
    cdef int64_t* rows = <int64_t*> room.zeros(n)
    cdef int64_t* every = <int64_t*> room.zeros(width)
    for t in range(n_lags, n):
        if columns[t, 0]:
            rows[n_rows], n_rows = t, n_rows + 1
    for j in range(width):
        every[j] = j
    cdef Design design = Design(n_rows, width)
    cdef double* values = room.zeros(n)
    cdef double* scratch = <double*> room.take((n + (CHUNK + width) * width) * sizeof(double))
    cdef double* gram = room.zeros(width * (width + WIDE))
    for i in range(columns.shape[1]):
        with nogil:
            clip_column(columns[:, i], limit, values)
            design.width = 1 + n_lags if i else 0
            for j in range(i > 0, n_lags + 1):
                for t in range(n_rows):
                    scratch[t] = values[rows[t] - j]
                design.append(scratch, sizeof(double))
            if i:
                design.products(every, width, scratch, gram)
        if i == 1:
            found.append(unexplained(gram, design.n_strips() * WIDE, n_lags, scratch))
        if i:
            found.append(unexplained(gram, design.n_strips() * WIDE, 2 * n_lags, scratch))
    return found
