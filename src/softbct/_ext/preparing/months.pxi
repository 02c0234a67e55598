# The regression of a monthly series on each month's length, working days and share of Easter.

cdef enum:
    N_MAKEUP = 3  # the columns; the series is the next
    EASTER = 2
    APRIL = 3
    LEAST_CHANGES = 17  # from one month to the next: a year and a half
    N_SPENT = 14  # the degrees of freedom that the season and the slopes take

# An effect is kept where its square is over this many times its variance.  Easter rests on the few
# years in which it comes early, so it must stand out more.
cdef double[3] MAKEUP_NOISES = [6, 6, 9]
# Apart from leap years, a month's length cannot be told from its season.  So the season is taken
# out all but a tenth, which lets it speak for the length where the series is otherwise smooth.
cdef double[4] SEASON_TAKEN = [0.9, 0.9, 1, 0.9]
# A lone early Easter gives one change about two thirds of the evidence, and two give a third.
cdef double MOST_LEVERAGE = 0.4
# With only two years, each mirrors the other about their mean, so a lone one would pass for two.
cdef Py_ssize_t LEAST_APRILS = 3


cdef void take_out_months(double* changes, const int64_t* months, Py_ssize_t n,
                          double share) noexcept nogil:
    """Takes out the mean, and then this share of each month's mean."""
    cdef double[12] sums, counts
    cdef double mean = sum_of(changes, n) / n
    cdef Py_ssize_t t
    for t in range(12):
        sums[t] = counts[t] = 0
    for t in range(n):
        changes[t] -= mean
        sums[months[t]] += changes[t]
        counts[months[t]] += 1
    for t in range(n):
        changes[t] -= share * sums[months[t]] / counts[months[t]]


def month_slopes(const double[:] values, const double[:, :] columns, const int64_t[::1] months):
    """The shrunk slopes and their standard errors, by changes from month to month; None if no
    slope stands out."""
    cdef Py_ssize_t size = values.shape[0], n = 0, n_aprils = 0, t, i, j, k
    if columns.shape[0] != size or columns.shape[1] != N_MAKEUP:
        raise ValueError("each value needs its three columns")
    check_rows(months, size, 0, 12)
    cdef Scratch scratch = Scratch()
    cdef double* changes = scratch.floats((N_MAKEUP + 1) * size)
    cdef int64_t* own_months = scratch.integers(size)
    for t in range(1, size):
        for i in range(N_MAKEUP):
            changes[i * size + n] = columns[t, i] - columns[t - 1, i]
        changes[N_MAKEUP * size + n], own_months[n] = values[t] - values[t - 1], months[t]
        n += not isnan(values[t] - values[t - 1])
    if n < LEAST_CHANGES:
        return None

    cdef double[N_MAKEUP + 1][N_MAKEUP + 1] gram
    cdef double pivot, variance, slope, easter = 0
    for i in range(N_MAKEUP + 1):
        take_out_months(changes + i * size, own_months, n, SEASON_TAKEN[i])
        for j in range(i + 1):
            gram[i][j] = gram[j][i] = inner(changes + i * size, changes + j * size, n)
    for t in range(n):
        easter = max(easter, changes[EASTER * size + t] ** 2)
        n_aprils += own_months[t] == APRIL
    # One odd March or April must not pass for Easter, so no one change may tell too much of it.
    cdef bint shows_easter = easter < MOST_LEVERAGE * gram[EASTER][EASTER]
    shows_easter &= n_aprils >= LEAST_APRILS
    # The sweep operator leaves the inverse, the slopes, and in the corner the squared error.
    for k in range(N_MAKEUP):
        pivot, gram[k][k] = gram[k][k] + 1e-9, 1
        for j in range(N_MAKEUP + 1):
            gram[k][j] /= pivot
        for i in range(N_MAKEUP + 1):
            if i != k:
                slope, gram[i][k] = gram[i][k], 0
                for j in range(N_MAKEUP + 1):
                    gram[i][j] -= slope * gram[k][j]

    cdef double[N_MAKEUP] slopes, sds
    for i in range(N_MAKEUP):
        variance = gram[i][i] * max(gram[N_MAKEUP][N_MAKEUP], 0) / (n - N_SPENT)
        variance *= 1.5 if i == EASTER else 1  # a value is in two changes, which are dependent
        slope, slopes[i], sds[i] = gram[i][N_MAKEUP], 0, sqrt(max(variance, 0))
        if slope * slope > MAKEUP_NOISES[i] * variance and (shows_easter or i != EASTER):
            slopes[i] = slope * shrinkage_factor(slope * slope, variance)
    if not (slopes[0] or slopes[1] or slopes[2]):
        return None
    return as_array(slopes, N_MAKEUP), as_array(sds, N_MAKEUP)


def month_effect(table_, months_, slopes_):
    """`table` has the columns of each month of a cycle, which repeats."""
    cdef const double[:, :] table = as_strided_matrix(table_)
    cdef const int64_t[:] months = as_strided_integers(months_)
    cdef const double[:] slopes = as_strided_vector(slopes_)
    cdef Py_ssize_t n = table.shape[0], t, row, i
    if not n or table.shape[1] != slopes.shape[0]:
        raise ValueError("each column needs a slope")
    result = np.zeros(months.shape[0])
    cdef double* out = start_of(result)
    for t in range(months.shape[0]):
        row = months[t] if 0 <= months[t] < n else (months[t] % n + n) % n
        for i in range(slopes.shape[0]):
            out[t] += table[row, i] * slopes[i]
    return result
