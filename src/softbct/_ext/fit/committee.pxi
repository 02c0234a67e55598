# Posteriors that read one table, learn each new row together, and forecast as one mixture.
# Builds on table, posterior, predictive, shocks, scores, knots and sequential.
#
# A member's weight is the softmax of its score.  After a value whose log densities were l,
#     score <- memory * score + rate * max(l - max(l), -worst).
# A gap, or a value that no member expected at all, changes no score.

cimport cython
from cpython.object cimport PyObject
from libc.math cimport INFINITY, exp, isfinite, isnan
from libc.stdint cimport int64_t
from libc.stdlib cimport calloc, free
from libc.string cimport memcmp, memset

import numpy as np


cdef struct Seat:
    PyObject* posterior
    double score, weight, log_density
    Py_ssize_t end  # of its components in the latest forecast


cdef struct Weighting:  # as the class of that name
    double rate, memory, worst
    int rounds


@cython.final
cdef class Committee:
    """Nothing else may change the posteriors or their table."""

    cdef readonly list posteriors
    cdef Table table
    cdef Seat* seats
    cdef Py_ssize_t count
    cdef Weighting weighting
    cdef Components forecast  # each member's in turn, not yet weighted
    cdef Components scratch
    # A stream forecasts a row and then learns it, which needs the same forecast again.  It is that
    # of the row `forecast_time`, given the first `n_given` inputs in the table's spare row.
    cdef Py_ssize_t forecast_time, n_given

    def __cinit__(self, list posteriors not None, scores, double rate, double memory, double worst,
                  int rounds):
        cdef Posterior posterior
        cdef Py_ssize_t m
        if not 0 < len(posteriors) == len(scores):
            raise ValueError("there must be a score for each posterior")
        self.posteriors, self.count, self.forecast_time = list(posteriors), len(posteriors), -1
        self.table = (<Posterior?>posteriors[0]).table
        self.weighting = Weighting(rate, memory, worst, rounds)
        self.seats = <Seat*>calloc(self.count, sizeof(Seat))
        if self.seats == NULL:
            raise MemoryError()
        for m, posterior in enumerate(self.posteriors):
            if posterior is None or posterior.table is not self.table:
                raise ValueError("the posteriors do not share one table")
            self.seats[m].posterior, self.seats[m].score = <PyObject*>posterior, scores[m]
        self.find_weights()

    def __dealloc__(self):
        free(self.seats)
        free(self.forecast.items)
        free(self.scratch.items)

    @property
    def scores(self):
        return np.array([self.seats[m].score for m in range(self.count)])

    @property
    def weights(self):
        return np.array([self.seats[m].weight for m in range(self.count)])

    def copy(self):
        """With posteriors of its own, on the same table."""
        return Committee(
            [posterior.copy() for posterior in self.posteriors],
            [self.seats[m].score for m in range(self.count)], self.weighting.rate,
            self.weighting.memory, self.weighting.worst, self.weighting.rounds)

    cdef int check_table(self) except -1:
        cdef Py_ssize_t m
        for m in range(self.count):
            (<Posterior>self.seats[m].posterior).compiled.check_table(self.table)
        return 0

    cdef void find_weights(self) noexcept nogil:
        cdef double best = -INFINITY, total = 0
        cdef Py_ssize_t m
        for m in range(self.count):
            best = max(best, self.seats[m].score)
        for m in range(self.count):
            self.seats[m].weight = exp(self.seats[m].score - best)
            total += self.seats[m].weight
        for m in range(self.count):
            self.seats[m].weight /= total

    cdef int predict_row(self, Py_ssize_t time) noexcept nogil:
        """Set `forecast`.  It is empty if any member has a gap in its context."""
        cdef const double* row = self.table.row(time)
        cdef const Spec* spec
        cdef Py_ssize_t m
        self.forecast.count, self.forecast_time = 0, -1
        for m in range(self.count):
            spec = (<Posterior>self.seats[m].posterior).spec
            if time < spec.context or not has_context(spec, row):
                self.forecast.count = 0
                return 0
            if predict(<Posterior>self.seats[m].posterior, row, &self.forecast) == FULL:
                return FULL
            self.seats[m].end = self.forecast.count
        return 0

    cdef int add_weighted(self, Components* out) noexcept nogil:
        """Append `forecast`, with each member's components times its weight."""
        cdef Py_ssize_t k, m = 0
        if reserve_components(out, self.forecast.count) == FULL:
            return FULL
        for k in range(self.forecast.count):
            while k >= self.seats[m].end:
                m += 1
            out.items[out.count] = self.forecast.items[k]
            out.items[out.count].weight *= self.seats[m].weight
            out.count += 1
        return 0

    cdef void score_members(self, double value) noexcept nogil:
        cdef double best = -INFINITY
        cdef Py_ssize_t m, start = 0
        cdef Seat* seat
        for m in range(self.count):
            seat = self.seats + m
            seat.log_density = mixture_log_density(
                self.forecast.items + start, seat.end - start, value)
            if isnan(seat.log_density):
                return
            best, start = max(best, seat.log_density), seat.end
        if isfinite(best):
            for m in range(self.count):
                seat = self.seats + m
                seat.score = self.weighting.memory * seat.score + self.weighting.rate * max(
                    seat.log_density - best, -self.weighting.worst)
            self.find_weights()

    cdef int learn_at(self, Py_ssize_t time, Components* record) noexcept nogil:
        cdef Py_ssize_t m
        if record != NULL or self.count > 1:
            if self.forecast_time != time and self.predict_row(time) == FULL:
                return FULL
            if record != NULL and self.add_weighted(record) == FULL:
                return FULL
        self.forecast_time = -1
        for m in range(self.count):
            if take_row(<Posterior>self.seats[m].posterior, time, self.weighting.rounds,
                        &self.scratch) == FULL:
                return FULL
        if self.count > 1 and self.forecast.count:
            self.score_members(self.table.row(time)[0])
        return 0

    def learn(self, inputs_, bint record):
        """Append rows to the table and learn them in turn.

        With `record`, returns the mixture that each row had beforehand, as the components and where
        each row's end.
        """
        cdef const double[:, ::1] inputs = as_matrix(inputs_)
        cdef Components out = Components(NULL, 0, 0)
        cdef Py_ssize_t i, start = self.table.n_rows, count = inputs.shape[0]
        cdef int64_t[::1] ends
        cdef int status = 0
        self.check_table()
        self.table.reserve_for(inputs)
        if record:
            ends = ends_array = np.empty(count, dtype=np.int64)
        if record or not count or self.forecast_time != start or memcmp(
                &inputs[0, 0] + 1, self.table.row(start) + 1, self.n_given * sizeof(double)):
            self.forecast_time = -1
        try:
            with nogil:
                for i in range(count):
                    self.table.push(&inputs[i, 0])
                    status = self.learn_at(start + i, &out if record else NULL)
                    if status == FULL:
                        break
                    if record:
                        ends[i] = out.count
            if status == FULL:
                self.table.truncate(start)
                raise tree_is_full()
            return (components_array(&out), ends_array) if record else None
        finally:
            free(out.items)

    cdef int predict_next(self, const double[:] inputs) except -1:
        """Leave the next row's mixture in `scratch`, and return its size."""
        cdef double* row = self.table.row(self.table.n_rows)  # the table always has a spare row
        cdef Py_ssize_t i
        self.check_table()
        if inputs.shape[0] >= self.table.n_inputs:
            raise ValueError("the table has fewer inputs than were given")
        memset(row, 0, self.table.n_channels * sizeof(double))
        for i in range(inputs.shape[0]):
            row[1 + i] = inputs[i]
        self.scratch.count = 0
        if self.predict_row(self.table.n_rows) == FULL or self.add_weighted(&self.scratch) == FULL:
            raise tree_is_full()
        self.forecast_time, self.n_given = self.table.n_rows, inputs.shape[0]
        return self.scratch.count

    def next_mixture(self, inputs):
        """The next value's mixture, or None if a gap is in its context.

        `inputs` are the channels after the series, as far as a row's own forecast reads them.  Each
        row of the result is a component's weight, location, scale and degrees of freedom.
        """
        return components_array(&self.scratch) if self.predict_next(inputs) else None

    def next_knots(self, inputs, wanted_):
        """The same as one row of `mixture_knots`."""
        cdef const double[::1] wanted = as_vector(wanted_)
        if not self.predict_next(as_strided_vector(inputs)):
            return None
        result = np.empty((1, wanted.shape[0]))
        cdef double[:, ::1] out = as_writable_matrix(result)
        find_knots(self.scratch.items, self.scratch.count, wanted, &out[0, 0])
        return result

    def past_mixtures(self, Py_ssize_t start, Py_ssize_t stop):
        """The mixtures of these rows under the current posteriors, and where each ends."""
        cdef Components out = Components(NULL, 0, 0)
        cdef Py_ssize_t t
        self.table.check_range(0, start, stop)
        result = np.empty(stop - start, dtype=np.int64)
        cdef int64_t[::1] ends = result
        try:
            for t in range(start, stop):
                if self.predict_row(t) == FULL or self.add_weighted(&out) == FULL:
                    raise tree_is_full()
                ends[t - start] = out.count
            return components_array(&out), result
        finally:
            free(out.items)
