# The soft gates that read the codes, and rows on their way through them.

cpdef enum Softness:
    # SHARP only blurs between neighbouring knots. A SUBSET gate reads a category.
    SHARP, SOFT, SOFTER, SUBSET

cpdef enum Gate:
    # The columns of a table of nodes. A node without children has LOWER = 0; otherwise they are
    # so many rows further on, and the next. THRESHOLD is a code, or a bit for each bin of a subset.
    LOWER, FEATURE, THRESHOLD, SOFTNESS, N_GATE_COLUMNS

cdef enum:
    MOST_REACH = 3

# For each softness: the bins on each side of a threshold whose rows go both ways, one over the
# codes from the threshold to where all go one way, and the share of those bins' rows that goes up.
cdef int[3] REACH = [0, 1, MOST_REACH]
cdef double[4] STEEPNESS
cdef double[3][2 * MOST_REACH] SHARES
cdef double[3][512] CURVES  # the chance of going up, by 256 plus the code less the threshold


cdef double smooth_step(double t) noexcept:
    """The cubic that rises from 0 at -1 to 1 at 1, and is level at both (Hazimeh et al., 2020)."""
    t = min(max(t, -1), 1)
    return 0.5 + t * (0.75 - 0.25 * t * t)


cdef void draw_curves() noexcept:
    cdef int softness, i
    for softness in range(3):
        STEEPNESS[softness] = 1 / (STEP * (REACH[softness] + 0.5))
        for i in range(512):
            CURVES[softness][i] = smooth_step((i - 256.0) * STEEPNESS[softness])
        for i in range(2 * REACH[softness]):
            SHARES[softness][i] = CURVES[softness][256 + STEP * (i - REACH[softness]) + STEP // 2]


draw_curves()


cdef void divide(const int32_t* gate, double if_missing, const uint8_t* codes, Visit* visits,
                 Py_ssize_t count, Visit* upper, ptrdiff_t* counts) noexcept nogil:
    """`loops.divide` by this gate."""
    cdef double[256] of_subset
    cdef const double* curve = of_subset
    cdef int code
    if gate[<int> SOFTNESS] == SUBSET:
        for code in range(256):
            of_subset[code] = gate[<int> THRESHOLD] >> (code // STEP) & 1
    else:
        curve = &CURVES[gate[<int> SOFTNESS]][256 - gate[<int> THRESHOLD]]
    loops.divide(curve, if_missing, codes, visits, count, upper, counts)
