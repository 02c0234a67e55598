# Real Fourier transforms of the rows of a table, with numpy's conventions.
#
# The spectrum of a row of `size` values has size // 2 + 1 harmonics, each a real and an imaginary
# part.

from libc.math cimport M_PI, cos, sin

# Up to this many products, multiplying by a table of waves is quicker than a call of numpy's FFT.
cdef double MOST_DIRECT = 100_000


cdef inline double power_of(const double* spectrum, Py_ssize_t k) noexcept nogil:
    return spectrum[2 * k] * spectrum[2 * k] + spectrum[2 * k + 1] * spectrum[2 * k + 1]


cdef double* waves_for(Py_ssize_t size, Py_ssize_t n_rows, Scratch scratch) except? NULL:
    """Row j is the spectrum of a 1 at phase j.  NULL if the FFT would be quicker."""
    if (n_rows + 8.0) * size * size > MOST_DIRECT:  # making the table costs as much as eight rows
        return NULL
    cdef Py_ssize_t width = size // 2 * 2 + 2, j, k, turn
    cdef double* circle = scratch.floats(2 * size)
    cdef double* waves = scratch.floats(size * width)
    for j in range(size):
        circle[2 * j], circle[2 * j + 1] = cos(2 * M_PI * j / size), -sin(2 * M_PI * j / size)
    for j in range(size):
        turn = 0
        for k in range(j * width, (j + 1) * width, 2):
            waves[k], waves[k + 1] = circle[2 * turn], circle[2 * turn + 1]
            turn += j if turn + j < size else j - size
    return waves


cdef double* copy_of(array, Scratch scratch) except NULL:
    array = np.ascontiguousarray(array)
    cdef size_t n_bytes = array.nbytes
    return <double*>memcpy(scratch.floats(n_bytes // 8), start_of(array), n_bytes)


cdef double* to_spectra(const double* rows, Py_ssize_t n_rows, Py_ssize_t size,
                        Scratch scratch) except NULL:
    cdef Py_ssize_t width = size // 2 * 2 + 2, i, j
    cdef const double* waves = waves_for(size, n_rows, scratch)
    if not waves:
        return copy_of(np.fft.rfft(as_array(rows, n_rows * size).reshape(n_rows, size)), scratch)
    cdef double* spectra = scratch.zeros(n_rows * width)
    for i in range(n_rows):
        for j in range(size):
            add_multiple(spectra + i * width, rows[i * size + j], waves + j * width, width)
    return spectra


cdef double* from_spectra(double* spectra, Py_ssize_t n_rows, Py_ssize_t size,
                          Scratch scratch) except NULL:
    """The spectra are used up."""
    cdef Py_ssize_t width = size // 2 * 2 + 2, i, j
    cdef const double* waves = waves_for(size, n_rows, scratch)
    if not waves:
        table = as_array(spectra, n_rows * width).view(complex).reshape(n_rows, width // 2)
        return copy_of(np.fft.irfft(table, size), scratch)
    cdef double* rows = scratch.floats(n_rows * size)
    for i in range(n_rows):
        for j in range(2, size + size % 2):  # these harmonics stand for their mirror images too
            spectra[i * width + j] *= 2
        for j in range(size):
            rows[i * size + j] = inner(spectra + i * width, waves + j * width, width) / size
    return rows
