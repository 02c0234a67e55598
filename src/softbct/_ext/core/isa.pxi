# The vectorised loops of loops/, whose header explains these types, and the choice of their build.

from libc.stddef cimport ptrdiff_t

cdef extern from "loops/loops.h" nogil:
    enum: PANEL, SPARE_ROWS, SERIES_TERMS, SCORE_POINTS

    ctypedef struct Span:
        int start, stop

    ctypedef struct Map:
        int n_raw, n_values
        const ptrdiff_t* offsets
        const double* center
        const double* matrix
        const Span* spans
        const double* shift

    ctypedef struct Design:
        int n_children, max_depth, n_gate_maps, scaled, weighted
        ptrdiff_t scale_offset, noise_offset
        Map leaf
        const Map* gates

    ctypedef struct Rows:
        const double* table
        ptrdiff_t n_channels
        const unsigned char* usable

    ctypedef struct PassGate:
        int index, on_trial, relevant
        double* weights
        double* covariance
        double* trial
        double* step

    ctypedef struct PassNode:
        int first_child, parent
        ptrdiff_t sums_at
        double* star
        double* whitener
        double star_bound
        PassGate gate

    ctypedef struct Pass:
        const Design* design
        Rows rows
        const PassNode* nodes
        int n_nodes, depth, collecting, gaussian_gates, whitens
        ptrdiff_t n_sums
        double* kept

    ctypedef struct LeafRow:
        double weight, leverage, squared_error, shape, rate, log_normaliser, log_density

    ctypedef struct Component:
        double weight, loc, scale, dof

    ctypedef struct Shrink:
        double determinant, pivot

    ctypedef struct Loops:
        const char* name
        int (*run_pass)(const Pass*, ptrdiff_t, ptrdiff_t, double*) noexcept nogil
        Shrink (*update_factor)(double*, int, const double*, double, double*) noexcept nogil
        void (*absorb)(LeafRow*, int) noexcept nogil
        void (*density)(const Component*, ptrdiff_t, const double*, double*) noexcept nogil
        void (*expand_cdf)(const Component*, ptrdiff_t, double, double, double,
                           double*) noexcept nogil
        void (*normal_scores)(const Component*, ptrdiff_t, double, const double*,
                              double*) noexcept nogil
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
    """Name the build of the inner loops in use: "baseline", "avx2" or "avx512".

    It is the widest that the processor has, unless the variable SOFTBCT_ISA names one at import.
    """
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
