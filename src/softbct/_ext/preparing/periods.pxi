# The lines of a spectrum, and the odds that they give to a period.

cdef enum:
    HARMONICS = 24  # of a period that are scored
    BACKGROUND_REACH = 8  # the spectrum's level comes from so many frequencies to either side

# Noise's power is exponential, so its mean is their 63rd percentile, which has the rank of this
# many times the reach.
cdef double BACKGROUND_RANK = 1.26
# A harmonic of a true season, if it shows at all, is taken to have this many times its neighbours'
# power.
cdef double LINE = 30


def over_background(const double[::1] power, Py_ssize_t stride):
    """A periodogram on a fine grid, over the level of the frequencies around each one.

    Every `stride`-th frequency is independent.  The level is itself estimated, which makes large
    ratios likelier than they seem, so those are drawn in.
    """
    cdef Py_ssize_t n = power.shape[0], n_coarse = (n - 1) // max(stride, 1) + 1, i, j, k
    if stride < 1 or n_coarse < 3:
        raise ValueError("the spectrum needs three independent frequencies")
    cdef Py_ssize_t reach = min(<Py_ssize_t>BACKGROUND_REACH, (n_coarse - 1) // 2)
    cdef Scratch scratch = Scratch()
    cdef double* level = scratch.floats(n_coarse)
    cdef double[2 * BACKGROUND_REACH + 1] window
    cdef double least = 1e-12 * largest_of(&power[0], n) + 1e-300, place, around
    result = np.empty(n)
    cdef double* out = start_of(result)
    with nogil:
        for i in range(n_coarse):
            for j in range(2 * reach + 1):
                k = max(i + j - reach, reach - i - j)  # the spectrum is mirrored at its ends
                window[j] = power[min(k, 2 * (n_coarse - 1) - k) * stride]
            level[i] = least + of_rank(window, 2 * reach + 1, <Py_ssize_t>(BACKGROUND_RANK * reach))
        for i in range(n):
            place = i * ((n_coarse - 1.0) / (n - 1))
            k = min(<Py_ssize_t>place, n_coarse - 2)
            around = level[k] + (level[k + 1] - level[k]) * min(place - k, 1)
            out[i] = 1.5 * reach * log(1 + power[i] / (max(around, least) * 1.5 * reach))
    return result


def period_gains(const double[::1] lines, const double[:] periods):
    """The log odds of each period against none, with half of its harmonics expected to show.

    `lines` are those of `over_background`, from frequency 0 to one half.
    """
    cdef Py_ssize_t n = lines.shape[0], i, k
    cdef double place, odds
    result = np.zeros(periods.shape[0])
    cdef double* gains = start_of(result)
    with nogil:
        for i in range(periods.shape[0]):
            odds = 1
            for k in range(1, HARMONICS + 1):
                place = k * (2 * (n - 1) / periods[i])
                if not 0 <= place < n:
                    break
                # A line is under 330, so the product takes one more before it is moved to the sum.
                odds *= (1 + exp(lines[min(<Py_ssize_t>rint(place), n - 1)] * (1 - 1 / LINE))
                         / LINE) / 2
                if odds > 1e100:
                    gains[i], odds = gains[i] + log(odds), 1
            gains[i] += log(odds)
    return result
