# Working memory for a kernel.

from cpython.mem cimport PyMem_Free, PyMem_Malloc
from libc.string cimport memcpy, memset

cdef enum:
    CACHE_LINE = 64


cdef class Room:
    """Hands out blocks that start on a cache line, and frees them all when it goes."""

    cdef void* last  # each block starts with the address of the one before

    cdef void* take(self, size_t size) except NULL:
        cdef void** block = <void**> PyMem_Malloc(size + CACHE_LINE)
        if not block:
            raise MemoryError
        block[0], self.last = self.last, block
        return <char*> block + CACHE_LINE - <size_t> block % CACHE_LINE

    cdef double* zeros(self, size_t count) except NULL:
        return <double*> memset(self.take(count * sizeof(double)), 0, count * sizeof(double))

    def __dealloc__(self):
        cdef void* block
        while self.last:
            block, self.last = self.last, (<void**> self.last)[0]
            PyMem_Free(block)
