# Which cells of a key are closed: nearly always zero, and far more often than chance would have it.

# A cell is judged by this many of its latest occasions, so that opening hours may change.
cdef double OCCASIONS = 20
# The share of those on which it must have been zero.
cdef double CLOSED_SHARE = 0.9
# An input's usual value closes the series only if no larger share of its rows were ever open.
cdef double RARE_SALES = 0.01
# A value under this share of the usual one, such as a stray sale, is no sign of being open.
cdef double FAINT = 0.1
# The log likelihood that a closure must gain, beyond the cost of naming its cell.
cdef double CLOSED_MARGIN = 4
# The chance of a zero has a Beta prior with this for both counts: what has always been closed
# stays so.
cdef double CLOSED_PRIOR = 0.02


cdef struct Cell:
    double count, n_zeros
    double seen, zeros, faint  # its latest occasions' rows, and how many were zero or faint
    double latest  # its last value
    double rate_since  # the whole series' share of zeros since the first of those rows
    bint mostly_zero


cdef Cell* count_cells(const double[:] y, const int64_t[::1] cells, Py_ssize_t n_cells,
                       double most_rows, double faint, Scratch scratch) except NULL:
    """Gaps and the rows of cell -1 are passed over."""
    check_rows(cells, y.shape[0], -1, n_cells)
    cdef Cell* found = <Cell*>scratch.zeros(n_cells * (sizeof(Cell) // 8 + 1))
    cdef Cell* cell
    cdef double count = 0, n_zeros = 0
    cdef Py_ssize_t t
    for t in range(y.shape[0] - 1, -1, -1):
        if isnan(y[t]) or cells[t] < 0:
            continue
        cell = found + cells[t]
        count, n_zeros = count + 1, n_zeros + (y[t] == 0)
        cell.count += 1
        cell.n_zeros += y[t] == 0
        if cell.count == 1:
            cell.latest = y[t]
        if cell.count <= most_rows:
            cell.seen, cell.zeros, cell.rate_since = cell.count, cell.n_zeros, n_zeros / count
            cell.faint += y[t] <= faint
    return found


cdef double closed_gain(const Cell* cell, double rate) noexcept nogil:
    """The log likelihood ratio of the cell's own share of zeros, if it is higher, to `rate`."""
    cdef double own = max(cell.zeros / cell.seen, rate)
    cdef double of_sales = log(max(1 - own, 1e-300) / max(1 - rate, 1e-300))
    return cell.zeros * log(own / rate) + (cell.seen - cell.zeros) * of_sales


cdef double usual_sale(const double[:] y, const int64_t[::1] cells, Scratch scratch) except? -1:
    cdef double* sales = scratch.floats(y.shape[0])
    cdef Py_ssize_t n = 0, t
    for t in range(y.shape[0]):
        sales[n] = y[t]
        n += (y[t] > 0) & (cells[t] >= 0)
    return median_of(sales, n) if n else 0


def zeros_explained(const double[:] y, const int64_t[::1] cells, Py_ssize_t n_cells):
    """How many zeros fall in the cells in which nearly all values are zero."""
    cdef Scratch scratch = Scratch()
    cdef Cell* found = count_cells(y, cells, n_cells, 0, 0, scratch)
    cdef double total = 0
    cdef Py_ssize_t c
    for c in range(n_cells):
        total += found[c].n_zeros * (found[c].n_zeros >= CLOSED_SHARE * found[c].count)
    return total


def closed_chances(const double[:] y, const int64_t[::1] cells, Py_ssize_t n_cells,
                   double duration, bint of_input=False):
    """For each closed cell the chance of a zero in it, and 0 for the other cells.

    One occasion lasts `duration` rows.  Gaps and the rows of cell -1 are passed over.
    """
    cdef Scratch scratch = Scratch()
    cdef Cell* found = count_cells(y, cells, n_cells, OCCASIONS * duration, 0, scratch)
    cdef Cell* cell
    cdef double count = 0, n_zeros = 0, n_others = 0, zeros_elsewhere = 0
    cdef bint has_candidate = False, has_open = False
    cdef Py_ssize_t c
    result = np.zeros(n_cells)
    for c in range(n_cells):
        count, n_zeros = count + found[c].count, n_zeros + found[c].n_zeros
        has_candidate |= found[c].zeros >= CLOSED_SHARE * found[c].seen > 0
    if not has_candidate:
        return result

    cdef double faint = FAINT * usual_sale(y, cells, scratch)
    found = count_cells(y, cells, n_cells, OCCASIONS * duration, faint, scratch)
    for c in range(n_cells):
        cell = found + c
        cell.mostly_zero = cell.zeros >= CLOSED_SHARE * cell.seen > 0 and cell.latest <= faint
        if of_input and 2 * cell.count >= count:  # a slow seller is not closed when not on offer
            cell.mostly_zero &= cell.count - cell.n_zeros <= RARE_SALES * cell.count
        if not cell.mostly_zero:
            has_open |= cell.seen > 0
            n_others, zeros_elsewhere = n_others + cell.count, zeros_elsewhere + cell.n_zeros
    if not has_open:
        return result

    # By chance, a cell is zero as often as the other cells are, or as the whole series lately is.
    cdef double rate_elsewhere = (zeros_elsewhere + 0.5) / (n_others + 1), total = 0
    # An input that changed just when the zeros began is no coincidence.
    cdef bint is_cause = (of_input and n_zeros - zeros_elsewhere == count - n_others
                          and zeros_elsewhere <= (1 - CLOSED_SHARE) * n_zeros)
    cdef double* gains = scratch.zeros(n_cells)
    for c in range(n_cells):
        if found[c].mostly_zero:
            gains[c] = closed_gain(
                found + c, max(0 if is_cause else found[c].rate_since, rate_elsewhere)) / duration
            total += gains[c]
    # Cells that are closed together, as the hours of a night are, raise the whole series' rate.
    # If they pass the test jointly, each is judged against the other cells alone.
    cdef double needed = log(n_cells) + CLOSED_MARGIN
    cdef bint jointly = total > needed and zeros_elsewhere < 0.5 * n_others
    cdef double* chances = start_of(result)
    for c in range(n_cells):
        cell = found + c
        if cell.mostly_zero and (gains[c] > needed or jointly and (
                closed_gain(cell, rate_elsewhere) / duration > needed + log(n_cells))):
            chances[c] = (cell.faint + CLOSED_PRIOR) / (cell.seen + 2 * CLOSED_PRIOR)
    return result
