# The soft tree's state as one array, for extrapolating the sweeps.  Builds on leaves, nodes and
# posterior.  A row is a node's block: its sums, mass, factor, gate weights and their covariance.

from libc.math cimport sqrt
from libc.string cimport memcpy

import numpy as np


def read_state(Posterior posterior not None):
    cdef const Nodes* nodes = &posterior.soft
    if not nodes.count:
        raise ValueError("the soft tree has not been started")
    return copy_out(nodes.blocks, <Py_ssize_t>nodes.count * nodes.width).reshape(nodes.count, -1)


def extrapolate(Posterior posterior not None, const double[:, ::1] first,
                const double[:, ::1] second, const double[:, ::1] third, double cap):
    """The length of the leap from three states in a row, and where it leads.

    See _fitting/acceleration.py.  A gate's covariance stays as it is, since it could stop being
    positive definite, and so does a node that has only just opened.
    """
    cdef const Spec* spec = posterior.spec
    cdef Py_ssize_t s, i, count = third.shape[0]
    cdef double steps = 0, bends = 0, step, bend
    if not (first.shape[0] == second.shape[0] == count
            and first.shape[1] == second.shape[1] == third.shape[1] == spec.width):
        raise ValueError("the states do not have one shape")
    for s in range(count):
        for i in range(spec.weights_at, spec.covariance_at):
            step, bend = second[s, i] - first[s, i], third[s, i] - 2 * second[s, i] + first[s, i]
            steps, bends = steps + step * step, bends + bend * bend
    cdef double length = min(sqrt(steps) / sqrt(bends), cap) if bends else 1
    result = np.empty((count, spec.width))
    cdef double[:, ::1] out = result
    for s in range(count):
        memcpy(&out[s, 0], &third[s, 0], spec.width * sizeof(double))
        for i in range(spec.covariance_at if first[s, spec.mass_at] else 0):
            step, bend = second[s, i] - first[s, i], third[s, i] - 2 * second[s, i] + first[s, i]
            out[s, i] = first[s, i] + 2 * length * step + length * length * bend
    return length, result


cdef bint could_be_data(const Spec* spec, const double* block) noexcept nogil:
    """Whether the mass is positive and every pivot above the prior's, as with any real rows."""
    cdef const double* row = block + spec.factor_at
    cdef int i
    for i in range(spec.n_coefs):
        if not row[0] > 1:
            return False
        row += spec.n_values - i
    return block[spec.mass_at] > 0 and row[0] >= 2 * spec.rate * (1 + 1e-9)


def write_state(Posterior posterior not None, const double[:, ::1] state, bint extrapolated):
    """Set the state.  If `extrapolated`, a node whose statistics are impossible keeps its own.

    Such a state's factors are taken from its sums, unless those lose digits, and an inner node gets
    its children's total: had they seen different amounts of data, the odds of its split would
    depend on the series' units.
    """
    cdef const Spec* spec = posterior.spec
    cdef Nodes* nodes = &posterior.soft
    cdef bint from_sums = extrapolated and not posterior.whitens
    cdef double* proposed = <double*>posterior.workspace(spec.width * sizeof(double))
    cdef int s, start
    if state.shape[0] != nodes.count or state.shape[1] != spec.width:
        raise ValueError("the state does not have the soft tree's shape")
    if proposed == NULL:
        raise tree_is_full()
    with nogil:
        for s in range(nodes.count - 1, -1, -1):
            memcpy(proposed, &state[s, 0], spec.width * sizeof(double))
            if from_sums and nodes.node[s].first_child >= 0:
                sum_children(spec, nodes, s)
                factor_from_sums(spec, block_of(nodes, s))
                start = spec.weights_at
            else:
                if from_sums:
                    factor_from_sums(spec, proposed)
                start = spec.weights_at if extrapolated and not could_be_data(spec, proposed) else 0
            memcpy(block_of(nodes, s) + start, proposed + start,
                   (spec.width - start) * sizeof(double))
            refresh_node(spec, nodes, s)
