# The rows that trees learn from, laid out for each loop that reads them.


cdef class Sample:
    """`codes` have a row for each feature, and `regressors` a column for each regressor.

    Nothing changes it, so threads may share it.
    """

    cdef Scratch room
    cdef const int64_t[::1] n_bins, categorical
    cdef Py_ssize_t n, width, n_regressors, padded
    cdef uint8_t* codes  # each feature and each regressor has `padded` rows, in whole tiles
    cdef double* regressors
    cdef uint32_t* first_cells  # where each feature's bins start among the histograms' cells
    cdef uint32_t* cells  # by row, then by feature

    def __init__(self, binning, const uint8_t[:, ::1] codes, const double[:, :] regressors):
        self.n_bins, self.categorical = binning.n_knots, binning.categorical
        cdef Py_ssize_t width = codes.shape[0], n = codes.shape[1], f, t
        if not (n and width and self.n_bins.shape[0] == self.categorical.shape[0] == width
                and (regressors is None or regressors.shape[0] == n)):
            raise ValueError("the binning, the codes and the regressors do not match")
        self.n, self.width, self.padded = n, width, (n + TILE - 1) // TILE * TILE
        cdef Py_ssize_t n_given = 0 if regressors is None else regressors.shape[1]
        self.room = Scratch()
        self.n_regressors = max(n_given, 1)  # without any, a leaf is a constant
        self.regressors = self.room.zeros(self.n_regressors * self.padded)
        self.codes = <uint8_t*> self.room.take(self.padded * width)
        self.cells = <uint32_t*> self.room.take(n * width * sizeof(uint32_t))
        self.first_cells = <uint32_t*> self.room.zeros(width + 1)
        for f in range(width):
            if not 2 <= self.n_bins[f] <= MOST_BINS:
                raise ValueError("a number of bins is out of range")
            self.first_cells[f + 1] = self.first_cells[f] + self.n_bins[f] + 1
        with nogil:
            for f in range(width):
                self.lay_out(f, &codes[f, 0])
            for f in range(n_given):
                for t in range(n):
                    self.regressors[f * self.padded + t] = regressors[t, f]

    cdef void lay_out(self, Py_ssize_t f, const uint8_t* codes) noexcept nogil:
        cdef uint32_t* cells = self.cells + f
        cdef Py_ssize_t n = self.n, width = self.width, t
        cdef uint32_t first_cell = self.first_cells[f], missing = self.n_bins[f]
        memcpy(self.codes + f * self.padded, codes, n)
        memset(self.codes + f * self.padded + n, codes[n - 1], self.padded - n)
        for t in range(n):
            cells[t * width] = first_cell + min(<uint32_t> codes[t] // STEP, missing)

    cdef inline const uint8_t* codes_for(self, const int32_t* gate) noexcept nogil:
        return self.codes + gate[<int> FEATURE] * self.padded

    cdef void add_tree(self, const Fork* root, const double* x, double* fitted) noexcept nogil:
        loops.add_tree(root, self.codes, self.padded, x, self.n, fitted, NULL)
