# The vectorised loops of loops.c, and the choice among their builds.

cdef extern from "loops.h" nogil:
    enum: PANEL

    ctypedef struct Map:
        int n_raw, n_values
        const ptrdiff_t* offsets
        const double* center
        const double* matrix
        const double* shift

    ctypedef struct Design:
        int n_children, max_depth, n_gate_maps, scaled
        ptrdiff_t scale_offset
        Map leaf
        const Map* gates

    ctypedef struct Pass:
        const Design* design
        const double* table
        ptrdiff_t n_channels
        const unsigned char* usable
        int n_nodes, depth
        const int* first_child
        const double* star
        const double* weights
        const double* covariance
        const double* trial
        const unsigned char* on_trial

    ctypedef struct Absorption:
        const double* weight
        const double* leverage
        const double* squared_error
        const double* shape
        const double* rate
        double* log_normaliser
        double* expected_log_density

    ctypedef struct Loops:
        const char* name
        int (*collect)(const Pass*, ptrdiff_t, ptrdiff_t, double*) noexcept nogil
        int (*score_trial)(const Pass*, ptrdiff_t, ptrdiff_t, double*) noexcept nogil
        void (*absorb)(const Absorption*, int) noexcept nogil
        void (*density)(ptrdiff_t, const double*, const double*, const double*, const double*,
                        const double*, double*) noexcept nogil
        double (*multiply_add)(ptrdiff_t, double*) noexcept nogil

    const Loops* softbct_loops(int index)


cdef const Loops* loops = softbct_loops(0)


def supported_instruction_sets():
    """The builds of the inner loops that this processor runs, slowest first."""
    names = []
    while softbct_loops(len(names)) != NULL:
        names.append(softbct_loops(len(names)).name.decode())
    return names


def instruction_set():
    """Name the build of the inner loops in use: "baseline", "avx2" or "avx512"."""
    return loops.name.decode()


def use_instruction_set(name):
    global loops
    names = supported_instruction_sets()
    if name not in names:
        raise ValueError(
            f"the instruction set {name!r} is not available on this processor; "
            f"set SOFTBCT_ISA to one of {', '.join(names)}, or unset it"
        )
    loops = softbct_loops(names.index(name))


def multiply_add(Py_ssize_t rounds):
    """Run multiply-adds at the processor's peak rate, and return how many flops that was."""
    cdef double sink = 0.5, flops
    with nogil:
        flops = loops.multiply_add(rounds, &sink)
    return flops
