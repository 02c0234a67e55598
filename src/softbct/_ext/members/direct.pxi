# The direct member's forecasts.
#
#     location = level + naive @ blend + regressors @ coef
#     ln scale = ln(sizes / usual + SIZE_FLOOR) @ size_coef + a constant
#
# A row of the features is the level, the regressors, the naive forecasts and the sizes.

from libc.math cimport exp, log

cdef enum:
    SLOW_LEVEL = 3  # its place among the naive forecasts


cdef class DirectKernel:
    """The numbers of a `DirectFit`, checked once and held for its forecasts."""

    cdef const double[::1] blend, coef, usual_sizes, size_coef
    cdef const double[:, ::1] size_limits
    cdef double size_floor, scale
    cdef ShapeKernel shapes

    def __init__(self, direct):
        self.blend, self.coef, self.scale = direct.blend, direct.coef, direct.scale
        self.usual_sizes, self.size_coef = direct.usual_sizes, direct.size_coef
        self.size_limits, self.size_floor = direct.size_limits, direct.size_floor
        self.shapes = direct.shapes.kernel
        if not (self.size_limits.shape[0] == 2 and self.blend.shape[0] > SLOW_LEVEL
                and self.size_limits.shape[1] == self.size_coef.shape[0]
                and self.usual_sizes.shape[0] == self.size_coef.shape[0]):
            raise ValueError("the parts of a direct member do not match")

    cdef inline double log_scale(self, const double* sizes) noexcept nogil:
        cdef double total = 0, value
        cdef Py_ssize_t j
        for j in range(self.size_coef.shape[0]):
            value = log(sizes[j] / self.usual_sizes[j] + self.size_floor)
            value = min(max(value, self.size_limits[0, j]), self.size_limits[1, j])
            total += value * self.size_coef[j]
        return total

    def add_quantiles(self, features_, inputs_, shares_, out_):
        """Adds each row's quantiles, times its share.  The first gates read `inputs`, if any."""
        cdef const double[:, ::1] features = as_matrix(features_)
        cdef const double[:, :] inputs = as_strided_matrix(inputs_)
        cdef const double[:] shares = as_strided_vector(shares_)
        cdef double[:, ::1] out = as_writable_matrix(out_)
        cdef Py_ssize_t n = out.shape[0], depth = self.shapes.slopes.shape[0], i, j
        cdef Py_ssize_t naive = 1 + self.coef.shape[0], sizes = naive + self.blend.shape[0]
        cdef Py_ssize_t n_inputs = inputs.shape[1] if inputs is not None and depth else 0
        if not (features.shape[0] == shares.shape[0] == n and depth in (0, n_inputs + 2)
                and (not n_inputs or inputs.shape[0] == n)
                and features.shape[1] == sizes + self.size_coef.shape[0]
                and out.shape[1] == self.shapes.quantiles.shape[1]):
            raise ValueError("the features are not those of this direct member")
        cdef double[MAX_GATES] read
        cdef double shift, log_scale
        cdef const double* row
        with nogil:
            for i in range(n):
                if not shares[i]:
                    continue
                row = &features[i, 0]
                shift = inner(row + naive, &self.blend[0], sizes - naive)
                shift += inner(row + 1, &self.coef[0], naive - 1)
                log_scale = self.log_scale(row + sizes)
                for j in range(n_inputs):
                    read[j] = inputs[i, j]
                read[n_inputs], read[n_inputs + 1] = shift - row[naive + SLOW_LEVEL], log_scale
                self.shapes.add_at(read, shares[i] * (row[0] + shift),
                                   shares[i] * self.scale * exp(log_scale), 0, 1, out.shape[1],
                                   &out[i, 0])
