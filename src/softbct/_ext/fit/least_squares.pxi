# One leaf fitted by least squares and under its prior, for _spec/conflict.py to compare.
# Builds on isa, table, factors and spec.
#
# Rows are rotated into a factor one by one, so the sum of squared errors, which is the last pivot,
# keeps its digits.

from libc.math cimport isnan
from libc.string cimport memset

import numpy as np

# The pivots start here, since one of zero could not take a row that is zero in its column.
cdef double NO_PRIOR = 1e-280


cdef bint read_plain_row(const Spec* spec, const double* row, double* values) noexcept nogil:
    """The regressors, and the target less the prior's forecast; false if any is a gap."""
    cdef int i
    for i in range(spec.design.leaf.n_raw):
        if isnan(row[spec.design.leaf.offsets[i]]):
            return False
    apply_map(&spec.design.leaf, row, spec.design.leaf.n_raw, values)
    values[spec.n_coefs] -= dot(values, spec.leaf_mean, spec.n_coefs)
    return True


def least_squares(CompiledLayout compiled not None, Table table not None, Py_ssize_t stride):
    """Of every `stride`-th row, each standing for that many: the values, and three sums of squares.

    The sums are of the errors under least squares; of those under the prior; and of the latter with
    the prior's penalty on the coefficients.
    """
    cdef const Spec* spec = &compiled.spec
    cdef double[MAX_VALUES] values, scratch
    cdef Py_ssize_t t = spec.context, count = 0
    cdef int i, size = spec.n_values
    compiled.check_table(table)
    if stride < 1:
        raise ValueError("stride must be at least one")
    result = np.empty(table.n_rows // stride + 1)
    cdef double[::1] series = result, factor = np.zeros(spec.triangle)
    cdef double plain, penalised
    with nogil:
        for i in range(size):
            factor[spec.triangle - packed(size - i)] = NO_PRIOR
        while t < table.n_rows:
            if read_plain_row(spec, table.row(t), values):
                loops.update_factor(&factor[0], size, values, 1, scratch)
                series[count] = table.row(t)[0]
                count += 1
            t += stride
        plain = factor[spec.triangle - 1] - NO_PRIOR
        memset(values, 0, size * sizeof(double))
        for i in range(spec.n_coefs):
            values[i] = 1
            loops.update_factor(&factor[0], size, values, 1.0 / stride, scratch)
            values[i] = 0
        penalised, values[spec.n_coefs] = factor[spec.triangle - 1], -1
        solve_upper(&factor[0], size, values)
    return result[:count], plain, penalised - dot(values, values, spec.n_coefs) / stride, penalised
