# What trees need not explain: a mean for each phase of a season, and a level that drifts.
#
# A value is the level plus noise of variance 1 / weight, and the level's steps have the variance
# `drift`. A Kalman filter and its smoother give the level from the rows on both sides.

cdef enum:
    MOST_DRIFTS = 4


cdef inline void take_out_levels(double* values, const double* weights, Py_ssize_t n,
                                 const double* drifts, int count, double* room) noexcept nogil:
    """Takes out the mean of the levels under `count` drifts. `room` has 2 n numbers for each.

    The filters go in step, so that none waits for its own last division.
    """
    cdef double[MOST_DRIFTS] level, precision, kept
    cdef double total, weight, value
    cdef Py_ssize_t t
    cdef int k
    for k in range(count):
        level[k], precision[k], kept[k] = 0, 0, 1
    for t in range(n):
        weight, value = weights[t], values[t]
        for k in range(count):
            precision[k] = precision[k] * kept[k] + weight
            kept[k] = 1 / (1 + drifts[k] * precision[k])
            if weight > 0:
                level[k] += weight / precision[k] * (value - level[k])
            room[2 * count * t + k], room[(2 * t + 1) * count + k] = level[k], kept[k]
    for t in range(n - 1, -1, -1):
        total = 0
        for k in range(count):
            value = room[2 * count * t + k]
            level[k] = value + (level[k] - value) * room[(2 * t + 1) * count + k]
            total += level[k]
        values[t] -= total / count


cdef class Levels:
    """The season of these `phases`, if any, and then the mean of the levels with these `drifts`."""

    cdef const int64_t[::1] phases
    cdef double[MOST_DRIFTS] drifts
    cdef int n_drifts
    cdef Py_ssize_t period

    def __init__(self, drifts=(), const int64_t[::1] phases=None):
        cdef Py_ssize_t t
        if len(drifts) > MOST_DRIFTS:
            raise ValueError("there are too many drifts")
        self.phases, self.n_drifts = phases, len(drifts)
        for t in range(self.n_drifts):
            self.drifts[t] = drifts[t]
        for t in range(0 if phases is None else phases.shape[0]):
            if phases[t] < 0:
                raise ValueError("a phase is negative")
            self.period = max(self.period, phases[t] + 1)

    cdef double* room_for(self, Py_ssize_t n, Scratch room) except NULL:
        if self.period and self.phases.shape[0] != n:
            raise ValueError("there must be a phase for each row")
        return <double*> room.take(2 * max(self.period, n * self.n_drifts) * sizeof(double))

    cdef void take_out(self, double* values, const double* weights, Py_ssize_t n,
                       double* room) noexcept nogil:
        cdef Py_ssize_t t
        if self.period:
            memset(room, 0, 2 * self.period * sizeof(double))
            for t in range(n):
                room[2 * self.phases[t]] += weights[t] * values[t]
                room[2 * self.phases[t] + 1] += weights[t]
            for t in range(self.period):
                room[2 * t] /= room[2 * t + 1] + 1e-300
            for t in range(n):
                values[t] -= room[2 * self.phases[t]]
        if self.n_drifts == 1:  # the commonest case gets a loop of its own
            take_out_levels(values, weights, n, self.drifts, 1, room)
        elif self.n_drifts:
            take_out_levels(values, weights, n, self.drifts, self.n_drifts, room)

    def residuals(self, values, const double[::1] weights):
        """The values less their season and level, in which each row counts by its weight."""
        result, room = np.array(values, float), Scratch()
        cdef double[::1] out = result
        if out.shape[0] != weights.shape[0]:
            raise ValueError("there must be a weight for each row")
        cdef double* own = self.room_for(out.shape[0], room)
        with nogil:
            self.take_out(&out[0], &weights[0], out.shape[0], own)
        return result
