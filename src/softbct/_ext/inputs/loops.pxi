# The vectorised loops of loops.c, whose header explains these types, and the choice of their build.

from libc.stddef cimport ptrdiff_t
from libc.stdint cimport int64_t, uint8_t
from libc.string cimport memcpy, memset

cdef extern from "inputs/loops.h" nogil:
    enum: WIDE

    ctypedef struct FilterStep:
        double gain, scale, carried, fresh, kept

    ctypedef struct DriftSums:
        double* squares
        double* neighbours
        double* log_variances

    ctypedef struct InputLoops:
        void (*less_means)(double*, ptrdiff_t, const double*, const int64_t*,
                           double*) noexcept nogil
        void (*whiten)(const double*, ptrdiff_t, const FilterStep*, double*) noexcept nogil
        void (*try_drifts)(const double*, const double*, ptrdiff_t, const double*,
                           DriftSums*) noexcept nogil
        void (*add_products)(const double*, ptrdiff_t, const double*, double*) noexcept nogil
        void (*squares)(const double*, ptrdiff_t, double*) noexcept nogil
        void (*invert)(double*, ptrdiff_t) noexcept nogil

    const InputLoops* input_loops(int index)


cdef const InputLoops* loops = input_loops(0)


def use_build(int index):
    """`index` is a place in the list of `kernels.supported_instruction_sets`."""
    global loops
    loops = input_loops(index)
