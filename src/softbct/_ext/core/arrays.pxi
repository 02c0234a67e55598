# Between numpy's arrays and C's pointers.

from libc.stddef cimport ptrdiff_t
from libc.stdint cimport int64_t

import numpy as np

cdef object FLOAT = np.dtype(np.float64), INTEGER = np.dtype(np.int64), as_array = np.asarray


cdef class Arrays:
    """Keeps private, shape-checked copies alive while C holds pointers into them."""

    cdef list kept

    def __cinit__(self):
        self.kept = []

    cdef void* zeros(self, Py_ssize_t n_bytes) except NULL:
        cdef bytearray raw = bytearray(n_bytes + 1)
        self.kept.append(raw)
        return <char*>raw

    cdef const void* keep(self, name, array, dtype, tuple shape) except NULL:
        array = as_array(array)
        if array.shape != shape:
            raise ValueError(f"{name} has shape {array.shape}, but {shape} is needed")
        if array.dtype != dtype:
            array = array.astype(dtype, casting="same_kind")
        cdef bytes raw = array.tobytes()
        self.kept.append(raw)
        return <const char*>raw

    cdef const double* doubles(self, name, array, tuple shape) except NULL:
        return <const double*>self.keep(name, array, FLOAT, shape)

    cdef const int64_t* integers(self, name, array, tuple shape, int64_t low,
                                 int64_t high) except NULL:
        cdef const int64_t* values = <const int64_t*>self.keep(name, array, INTEGER, shape)
        cdef Py_ssize_t i
        for i in range(as_array(array).size):
            if not low <= values[i] < high:
                raise ValueError(f"{name} holds {values[i]}, outside {low} to {high - 1}")
        return values

    cdef const ptrdiff_t* offsets(self, name, columns, tuple shape, int64_t n_channels,
                                  int64_t max_lag) except NULL:
        """Offsets of (channel, lag) pairs."""
        cdef const int64_t* pairs = <const int64_t*>self.keep(name, columns, INTEGER, shape + (2,))
        cdef Py_ssize_t i, count = as_array(columns).size // 2
        cdef ptrdiff_t* offsets = <ptrdiff_t*>self.zeros(count * sizeof(ptrdiff_t))
        for i in range(count):
            if not (0 <= pairs[2 * i] < n_channels and 0 <= pairs[2 * i + 1] <= max_lag):
                raise ValueError(f"{name} names a channel or a lag that the table lacks")
            offsets[i] = pairs[2 * i] - pairs[2 * i + 1] * n_channels
        return offsets


cdef copy_out(const double* values, Py_ssize_t size):
    return np.frombuffer(bytearray((<const char*>values)[:size * sizeof(double)]))
