# Sums over the cycles of a season.


def other_cycles(const double[:, ::1] cycles, const double[::1] memories):
    """Per memory, for each cycle and then the next, a fading sum of all cycles but itself.

    For cycle c, an earlier cycle d counts memory^(c - d), and a later one memory^(c + d).  So the
    first cycles borrow from those after them, and the last ones know only their past.
    """
    cdef Py_ssize_t n = cycles.shape[0], width = cycles.shape[1], m, c, j
    result = np.zeros((memories.shape[0], n + 1, width))
    cdef double[:, :, ::1] out = result
    cdef double[::1] earlier = np.empty(width)
    cdef double memory, borrowed
    with nogil:
        for m in range(memories.shape[0]):
            memory, borrowed = memories[m], 1
            for c in range(n - 2, -1, -1):
                for j in range(width):
                    out[m, c, j] = memory * (out[m, c + 1, j] + cycles[c + 1, j])
            earlier[:] = 0
            for c in range(n + 1):
                for j in range(width):
                    out[m, c, j] = earlier[j] + borrowed * out[m, c, j]
                    if c < n:
                        earlier[j] = memory * (earlier[j] + cycles[c, j])
                borrowed = borrowed * memory * memory if borrowed > 1e-100 else 0
    return result
