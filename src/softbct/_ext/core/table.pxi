# The series as the kernels hold it: one row per time, one column per channel.
#
# Channel 0 is the series, then come the exogenous inputs, then any filters (legacy/filters.pxi).
# "Channel c at lag k" is the offset c - k * n_channels from a row.  Needs arrays.pxi.
#
# A table may end in noise channels.  No filter gives those: the one posterior that reads them
# writes them, for all rows in a batch fit and for each new row as it learns it.

cimport cython
from libc.stdlib cimport free, realloc
from libc.string cimport memcpy, memset

# The noise channels.  A row's weight multiplies its noise's precision, and its mass is how much of
# an observation it counts for.  The others are the volatility after the row.
cdef enum:
    WEIGHT, MASS, FAST, SLOW, SCALE, N_NOISE


@cython.final
cdef class Table:
    """The rows seen so far, after those of `channels.prehistory`, on which the filters start."""

    cdef Filters filters
    cdef Arrays arrays
    cdef double* data
    cdef Py_ssize_t capacity
    cdef readonly Py_ssize_t n_rows, n_prehistory
    cdef readonly int n_inputs, n_channels, n_noise

    def __cinit__(self, channels):
        cdef Arrays arrays = Arrays()
        self.arrays = arrays
        n_filters = len(channels.ends)
        self.n_prehistory, self.n_channels = as_array(channels.prehistory).shape
        self.n_noise = N_NOISE if channels.has_noise else 0
        self.n_inputs = self.n_channels - n_filters - self.n_noise
        if self.n_inputs < 1 or (n_filters and self.n_prehistory < 1):
            raise ValueError("prehistory lacks the series' channel or the filters' first row")
        read_filters(&self.filters, arrays, channels, self.n_inputs)
        self.reserve(self.n_prehistory)
        self.n_rows = self.n_prehistory
        memcpy(self.data,
               arrays.doubles("prehistory", channels.prehistory, (self.n_rows, self.n_channels)),
               self.n_rows * self.n_channels * sizeof(double))

    def __dealloc__(self):
        free(self.data)

    cdef int reserve(self, Py_ssize_t n_rows) except -1:
        if n_rows < self.capacity:
            return 0
        cdef Py_ssize_t capacity = max(n_rows, self.capacity + self.capacity // 8) + 64
        cdef void* data = realloc(self.data, capacity * self.n_channels * sizeof(double))
        if data == NULL:
            raise MemoryError(f"no memory for a series of {n_rows} values")
        self.data, self.capacity = <double*>data, capacity
        return 0

    cdef inline double* row(self, Py_ssize_t time) noexcept nogil:
        return self.data + time * self.n_channels

    cdef void push(self, const double* inputs) noexcept nogil:
        cdef double* row = self.row(self.n_rows)
        memset(row, 0, self.n_channels * sizeof(double))
        memcpy(row, inputs, self.n_inputs * sizeof(double))
        apply_filters(&self.filters, row)
        if self.n_noise:
            row += self.n_channels - N_NOISE
            row[WEIGHT] = row[MASS] = row[SCALE] = 1
        self.n_rows += 1

    cdef int reserve_for(self, const double[:, ::1] inputs) except -1:
        if inputs.shape[1] != self.n_inputs:
            raise ValueError(f"inputs has {inputs.shape[1]} columns, not {self.n_inputs}")
        return self.reserve(self.n_rows + inputs.shape[0])

    def append(self, const double[:, ::1] inputs):
        cdef Py_ssize_t t
        self.reserve_for(inputs)
        with nogil:
            for t in range(inputs.shape[0]):
                self.push(&inputs[t, 0])

    def write_noise(self, const double[:, ::1] noise):
        """Replace the noise channels of every row after the prehistory."""
        cdef Py_ssize_t t
        if noise.shape[0] != self.n_rows - self.n_prehistory or noise.shape[1] != self.n_noise:
            raise ValueError("the noise channels do not have the table's shape")
        for t in range(noise.shape[0] if self.n_noise else 0):
            memcpy(self.row(self.n_prehistory + t + 1) - N_NOISE, &noise[t, 0],
                   N_NOISE * sizeof(double))

    def truncate(self, Py_ssize_t n_rows):
        self.n_rows = min(self.n_rows, max(n_rows, self.n_prehistory))

    def read(self, Py_ssize_t start, Py_ssize_t stop):
        """A copy of these rows."""
        self.check_range(0, start, stop)
        return copy_out(self.row(start), (stop - start) * self.n_channels).reshape(
            stop - start, self.n_channels)

    cdef int check_range(self, Py_ssize_t first, Py_ssize_t start, Py_ssize_t stop) except -1:
        if not first <= start <= stop <= self.n_rows:
            raise ValueError(f"rows {start} to {stop} are not within {first} to {self.n_rows}")
        return 0
