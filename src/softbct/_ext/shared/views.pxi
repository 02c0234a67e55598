# Typed views of numpy arrays, for the kernels that a stream or a table calls at every step.
#
# A memoryview argument costs more than a short forecast's arithmetic, since Cython makes an object
# for it and parses the buffer's format.  These functions check the same things in the array's own
# header, and point a view at its data.  Anything but a plain array of the right kind is converted
# in the usual way, with the usual errors.
#
# Such a view does not keep its array alive, so it must not outlast the call.  A kernel takes the
# array as `values_`, and names its view `values`.

from cpython.object cimport PyObject
from libc.stdint cimport int64_t

import numpy as np

# These begin as PyArray_Descr and PyArrayObject do, in numpy 1 and 2 alike.
cdef struct TypeHeader:
    PyObject head
    void* scalar_type
    char kind, letter, byte_order

cdef struct ArrayHeader:
    PyObject head
    char* data
    int ndim
    Py_ssize_t* shape
    Py_ssize_t* strides
    void* base
    TypeHeader* dtype
    int flags

cdef enum:  # numpy's flags, each with that of alignment
    STRIDED = 0x100
    CONTIGUOUS = 0x101
    WRITABLE = 0x501  # and contiguous

cdef object NDARRAY = np.ndarray
cdef char FLOAT64 = ord(np.dtype(np.float64).char), INT64 = ord(np.dtype(np.int64).char)
# A view starts as a copy of one of these.
cdef double[::1] ANY_VECTOR = np.empty(1)
cdef double[:, ::1] ANY_MATRIX = np.empty((1, 1))
cdef double[:, :, ::1] ANY_CUBE = np.empty((1, 1, 1))
cdef int64_t[::1] ANY_INTEGERS = np.empty(1, np.int64)


cdef bint point_at(array, char letter, int ndim, int flags, char** data, Py_ssize_t* shape,
                   Py_ssize_t* strides) noexcept:
    """Fills in a view's last three arguments, if the array is of the kind that the others give."""
    cdef const ArrayHeader* own = <const ArrayHeader*><PyObject*>array
    cdef int axis
    if not (type(array) is NDARRAY and own.ndim == ndim and own.flags & flags == flags
            and own.dtype.letter == letter and own.dtype.byte_order == c'='):
        return False
    data[0] = own.data
    for axis in range(ndim):
        shape[axis], strides[axis] = own.shape[axis], own.strides[axis]
    return True


cdef inline const double[::1] as_vector(array):
    cdef const double[::1] view = ANY_VECTOR
    if not point_at(array, FLOAT64, 1, CONTIGUOUS, &view._data, view.shape, view.strides):
        view = array
    return view


cdef inline const double[:] as_strided_vector(array):
    cdef const double[:] view = ANY_VECTOR
    if not point_at(array, FLOAT64, 1, STRIDED, &view._data, view.shape, view.strides):
        view = array
    return view


cdef inline double[::1] as_writable_vector(array):
    cdef double[::1] view = ANY_VECTOR
    if not point_at(array, FLOAT64, 1, WRITABLE, &view._data, view.shape, view.strides):
        view = array
    return view


cdef inline const int64_t[::1] as_integer_vector(array):
    cdef const int64_t[::1] view = ANY_INTEGERS
    if not point_at(array, INT64, 1, CONTIGUOUS, &view._data, view.shape, view.strides):
        view = array
    return view


cdef inline const int64_t[:] as_strided_integers(array):
    cdef const int64_t[:] view = ANY_INTEGERS
    if not point_at(array, INT64, 1, STRIDED, &view._data, view.shape, view.strides):
        view = array
    return view


cdef inline const double[:, ::1] as_matrix(array):
    cdef const double[:, ::1] view = ANY_MATRIX
    if not point_at(array, FLOAT64, 2, CONTIGUOUS, &view._data, view.shape, view.strides):
        view = array
    return view


cdef inline const double[:, :] as_strided_matrix(array):
    cdef const double[:, :] view = ANY_MATRIX
    if not point_at(array, FLOAT64, 2, STRIDED, &view._data, view.shape, view.strides):
        view = array
    return view


cdef inline double[:, ::1] as_writable_matrix(array):
    cdef double[:, ::1] view = ANY_MATRIX
    if not point_at(array, FLOAT64, 2, WRITABLE, &view._data, view.shape, view.strides):
        view = array
    return view


cdef inline const double[:, :, ::1] as_cube(array):
    cdef const double[:, :, ::1] view = ANY_CUBE
    if not point_at(array, FLOAT64, 3, CONTIGUOUS, &view._data, view.shape, view.strides):
        view = array
    return view


cdef inline double[:, :, ::1] as_writable_cube(array):
    cdef double[:, :, ::1] view = ANY_CUBE
    if not point_at(array, FLOAT64, 3, WRITABLE, &view._data, view.shape, view.strides):
        view = array
    return view
