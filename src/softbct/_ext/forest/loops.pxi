# The vectorised loops of loops.c, whose header explains these types, and the choice of their build.

from libc.stddef cimport ptrdiff_t
from libc.stdint cimport int32_t, int64_t, uint8_t, uint32_t
from libc.string cimport memcpy, memset

cdef extern from "forest/loops.h" nogil:
    enum: STEP, MISSING, TILE, MOST_DEPTH, BATCH
    const double NO_ROWS

    ctypedef struct Sums:
        double w, wx, wxx, wr, wxr

    ctypedef struct Visit:
        double chance
        ptrdiff_t row

    ctypedef struct Fork:
        int32_t lower, feature, threshold
        double steepness, if_missing, a, b, aa, ab, bb

    ctypedef struct ForestLoops:
        void (*encode)(const double*, const double*, int, int, uint8_t*) noexcept nogil
        void (*add_tree)(const Fork*, const uint8_t*, ptrdiff_t, const double*, ptrdiff_t, double*,
                         double*) noexcept nogil
        void (*divide)(const double*, double, const uint8_t*, Visit*, ptrdiff_t, Visit*,
                       ptrdiff_t*) noexcept nogil
        void (*add_visits)(const Visit*, ptrdiff_t, const Sums*, Sums*) noexcept nogil
        void (*add_up)(const Visit*, ptrdiff_t, const Sums*, const uint32_t*, int,
                       Sums*) noexcept nogil
        void (*subtract)(Sums*, const Sums*, ptrdiff_t) noexcept nogil
        void (*list_gates)(const Sums*, int, double, const double*, int, int, Sums*) noexcept nogil
        int (*best_gate)(Sums*, const double*, int, const Sums*, double, double, double,
                         double*) noexcept nogil

    const ForestLoops* forest_loops(int index)


cdef const ForestLoops* loops = forest_loops(0)


def use_build(int index):
    """`index` is a place in the list of `kernels.supported_instruction_sets`."""
    global loops
    loops = forest_loops(index)
