# Least squares of a series' changes on those of its inputs, less their means at each phase.

cdef double SHARED = 1e-3  # a ridge on columns of unit size: it shares a slope between repeats


def slopes_of_changes(const double[:] z, const double[:, :] terms, phases):
    """Each term's slope and its variance, which is infinite if the series says nothing of it."""
    cdef Py_ssize_t n = max(z.shape[0] - 1, 0), width = terms.shape[1], n_rows = 0, k = 0, i, j, t
    if terms.shape[0] != z.shape[0]:
        raise ValueError("z and the terms do not match")
    estimates, variances, weights = np.zeros(width), np.full(width, INFINITY), np.zeros(n)
    design, room, phases = Design(n, width + 1), Scratch(), phases[1:]
    cdef double[::1] present = weights, slopes = estimates, unsure = variances
    cdef double* changes = room.zeros(n)
    cdef double x
    for t in range(n):
        present[t] = not isnan(z[t + 1] - z[t])
        n_rows += present[t] > 0
    for j in range(width + 1):
        for t in range(n):
            x = terms[t + 1, j] - terms[t, j] if j < width else z[t + 1] - z[t]
            changes[t] = x if present[t] and not isnan(x) else 0
        design.append(changes, sizeof(double))
    cdef Py_ssize_t stride = design.n_strips() * WIDE
    cdef double* raw = room.zeros(stride)
    cdef double* sizes = room.zeros(stride)
    cdef int64_t* varied = <int64_t*> room.zeros(width + 1)
    design.squares(raw)
    design.remove_season(weights, phases)
    for j in range(width + 1):
        for t in range(n):
            design.column(j)[t * WIDE] *= present[t]
    design.squares(sizes)
    for j in range(width):
        if sizes[j] > 1e-6 * raw[j]:
            varied[k], sizes[k], k = j, sqrt(sizes[j]), k + 1
    cdef double freedom = n_rows - np.count_nonzero(np.bincount(phases, weights)) - k
    if freedom < 3:
        return estimates, variances
    cdef double* gram = room.zeros(k * stride)
    cdef double* inverse = room.zeros(k * k)
    cdef double* coefs = room.zeros(k)
    cdef double errors = sizes[width], squares
    design.products(varied, k, room.zeros(k * CHUNK), gram)
    for i in range(k):
        for j in range(k):
            inverse[i * k + j] = gram[i * stride + varied[j]] / sizes[i] / sizes[j]
        inverse[i * k + i] += SHARED
    loops.invert(inverse, k)
    # With G + SHARED I = A, b = A^-1 c: b'Gb = b'c - SHARED b'b, and A^-1 G A^-1 likewise.
    for i in range(k):
        for j in range(k):
            coefs[i] += inverse[i * k + j] * gram[j * stride + width] / sizes[j]
        errors -= coefs[i] * (gram[i * stride + width] / sizes[i] + SHARED * coefs[i])
    cdef double noise = max(errors, 0) / freedom + 1e-12 * raw[width] + 1e-300
    for i in range(k):
        squares = 0
        for j in range(k):
            squares += inverse[i * k + j] * inverse[i * k + j]
        slopes[varied[i]] = coefs[i] / sizes[i]
        unsure[varied[i]] = (
            noise * (inverse[i * k + i] - SHARED * squares) / (sizes[i] * sizes[i]) + 1e-300)
    return estimates, variances


def change_sums(const double[:, :] additive, const double[:] shape):
    """For each row of `additive`, the sums for a regression of its changes on those of `shape`.

    They are the sum of products, each one's sum of squares, and the count, as four rows.
    """
    if additive.shape[1] != shape.shape[0]:
        raise ValueError("the series and the shape do not match")
    result = np.empty((4, additive.shape[0]))
    cdef double[:, ::1] out = result
    cdef double products, of_shape, of_series, count, change, move
    cdef Py_ssize_t i, t
    with nogil:
        for i in range(additive.shape[0]):
            products = of_shape = of_series = count = 0
            for t in range(1, shape.shape[0]):
                change, move = additive[i, t] - additive[i, t - 1], shape[t] - shape[t - 1]
                if not isnan(change):
                    products, of_shape = products + change * move, of_shape + move * move
                    of_series, count = of_series + change * change, count + 1
            out[0, i], out[1, i], out[2, i], out[3, i] = products, of_shape, of_series, count
    return result
