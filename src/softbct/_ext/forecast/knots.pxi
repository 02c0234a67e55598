# A mixture of Student-t components as knots: its quantiles at given normal scores.
# Builds on isa and scores.
#
# The mixture's score is computed at points that spread out from its centre, and inverted.

from libc.math cimport NAN, sinh, sqrt
from libc.stdint cimport int64_t

import numpy as np

cdef enum:
    N_OFFSETS = 61  # the rest of the SCORE_POINTS only fill the last vector

# A component with less than this share of the weight is left out.
cdef double LEAST_SHARE = 1e-4

cdef double[SCORE_POINTS] OFFSETS  # from the centre, in widths
for point in range(N_OFFSETS):
    OFFSETS[point] = 0.8 * sinh(0.14 * (point - N_OFFSETS // 2))


cdef void find_knots(const Component* items, Py_ssize_t count, const double[::1] wanted,
                     double* out) noexcept nogil:
    """The quantiles at the rising normal scores `wanted`; NaN for an empty mixture."""
    cdef double[SCORE_POINTS] points, scores
    cdef double total = 0, centre = 0, width = 0, gap
    cdef Py_ssize_t k, j, i
    if not count:
        for j in range(wanted.shape[0]):
            out[j] = NAN
        return
    for k in range(count):
        total += items[k].weight
        centre += items[k].weight * (items[k].loc - items[0].loc)
    centre = items[0].loc + centre / total
    for k in range(count):
        gap = items[k].loc - centre
        width += items[k].weight * sqrt(items[k].scale * items[k].scale + gap * gap)
    for i in range(SCORE_POINTS):
        points[i] = centre + width / total * OFFSETS[i]
    loops.normal_scores(items, count, LEAST_SHARE * total, points, scores)
    i = 1
    for j in range(wanted.shape[0]):
        while i < N_OFFSETS - 1 and scores[i] < wanted[j]:
            i += 1
        out[j] = points[i - 1] + (points[i] - points[i - 1]) * (
            wanted[j] - scores[i - 1]) / max(scores[i] - scores[i - 1], 0.01)


def mixture_knots(const double[:, ::1] components, const int64_t[::1] ends,
                  const double[::1] wanted):
    """A row of `find_knots` for each mixture."""
    cdef const Component* items = <const Component*>&components[0, 0]
    cdef Py_ssize_t m, start = 0
    largest_mixture(components, ends)
    result = np.empty((ends.shape[0], wanted.shape[0]))
    cdef double[:, ::1] out = result
    with nogil:
        for m in range(ends.shape[0]):
            find_knots(items + start, ends[m] - start, wanted, &out[m, 0])
            start = ends[m]
    return result
