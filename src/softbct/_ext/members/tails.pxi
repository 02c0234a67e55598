# Changes to the outer quantiles of forecasts, each of which is a rising row.

from libc.math cimport fabs


def stretch_tails(quantiles_, extremes_, shapes_, Py_ssize_t far, double margin, double most):
    """Adds to each row a multiple of each of two `shapes`, one for either tail.

    A tail's length is from the middle column to that `far` columns away.  The multiple is what the
    length lacks of `margin` times its extreme, which counts as one to `most` lengths.
    """
    cdef const double[:, ::1] quantiles = as_matrix(quantiles_), shapes = as_matrix(shapes_)
    cdef const double[::1] extremes = as_vector(extremes_)
    cdef Py_ssize_t width = quantiles.shape[1], middle = width // 2, i, j, side
    if not (extremes.shape[0] == shapes.shape[0] == 2 and shapes.shape[1] == width
            and 0 <= far < width - middle):
        raise ValueError("each tail needs an extreme and a shape")
    result = np.empty((quantiles.shape[0], width))
    cdef double[:, ::1] out = as_writable_matrix(result)
    cdef double[2] lacks
    cdef double length
    with nogil:
        for i in range(quantiles.shape[0]):
            for side in range(2):
                length = fabs(quantiles[i, middle + (2 * side - 1) * far] - quantiles[i, middle])
                lacks[side] = margin * min(max(extremes[side], length), most * length) - length
            for j in range(width):
                out[i, j] = quantiles[i, j] + lacks[0] * shapes[0, j] + lacks[1] * shapes[1, j]
    return result
