# A series' smoothers as Python calls them: run, tried on the past, and asked for quantiles.
# Builds on recursion and projection.

cimport cython
from libc.math cimport INFINITY, exp, fabs, log, pow, sqrt
from libc.stdint cimport int64_t

import numpy as np

# At a horizon, a smoother's weight is its prior over its mean absolute error to the power of this
# times the root of the sample size.
cdef double HORIZON_SHARPNESS = 1
# Added to the one-step weights for that prior: a smoother that is hopeless there may be the best
# far ahead.
cdef double LEAST_PRIOR = 0.02
# Sample size at which the past errors and the smoothers' own spread weigh equally.
cdef double CALIBRATION_ROWS = 10


cdef int mix_into(list horizons, Py_ssize_t count, Py_ssize_t n_smoothers, double* out) except -1:
    """Add up a row for each forecast: the smoothers' weights, and then the calibration.

    A horizon is its weights, its calibration, and its share in each forecast.
    """
    cdef const double[:] weights, shares
    cdef double calibration
    cdef Py_ssize_t i, m
    for weights_, calibration, shares_ in horizons:
        weights, shares = as_strided_vector(weights_), as_strided_vector(shares_)
        if weights.shape[0] != n_smoothers or shares.shape[0] != count:
            raise ValueError("a horizon needs a weight per smoother and a share per forecast")
        for i in range(count):
            for m in range(n_smoothers):
                out[i * (n_smoothers + 1) + m] += shares[i] * weights[m]
            out[i * (n_smoothers + 1) + n_smoothers] += shares[i] * calibration
    return 0


# The trees and the calibration both learn errors over their expected size.  In a series that seldom
# moves those ratios are huge, and so would be the forecast after a move.  So neither may take it
# further than this many times the smoothers' own spread, or than the largest errors of the past.
cdef double CREDIBLE = 3


cdef int move_toward(double[:, ::1] rows, const int64_t[::1] which, const double[:, :] others,
                     double share, double error_limit) except -1:
    """Moves these rows of the smoothers' quantiles a share of the way to the trees'.

    Past what is credible for about an 80% interval, the share falls with the square of the excess.
    """
    cdef Py_ssize_t middle = rows.shape[1] // 2, side = rows.shape[1] // 9, i, k
    cdef double reach, limit, own
    cdef double* row
    check_rows(which, others.shape[0], 0, rows.shape[0])
    if not others.shape[1] == rows.shape[1] > 0:
        raise ValueError("the trees' quantiles are on another grid")
    for i in range(which.shape[0]):
        row = &rows[which[i], 0]
        reach = max(others[i, middle + side] - row[middle], row[middle] - others[i, middle - side])
        limit = CREDIBLE * max(error_limit, row[middle + side] - row[middle])
        own = share * (limit / reach) * (limit / reach) if reach > limit else share
        for k in range(rows.shape[1]):
            row[k] += own * (others[i, k] - row[k])
    return 0


@cython.final
cdef class Bank:
    """The smoothers of one series.  The arguments are the fields of `Smoothers`.

    `sizes`, where a method takes it, is None or the size of the shocks for each forecast.
    """

    cdef Py_ssize_t count, longest
    cdef Smoother* smoothers
    cdef double* weights
    cdef Noise noise
    cdef Scratch memory
    cdef tuple arguments

    def __cinit__(self, *arguments):
        cdef const double[:, :] dynamics, coefs
        cdef const double[:] weights, memories
        cdef Py_ssize_t m, j, order, n_rows
        self.arguments = arguments
        (dynamics, coefs, weights, memories, self.noise.share, self.noise.least, n_rows,
         self.noise.trend_variance) = arguments
        if (dynamics.shape[1] * sizeof(double) != sizeof(Dynamics) or memories.shape[0] != 3
                or not 0 < dynamics.shape[0] == coefs.shape[0] == weights.shape[0]):
            raise ValueError("the smoothers' dynamics, coefficients and weights do not match")
        self.noise.drift_variance = 1.0 / (n_rows + 2)
        for j in range(3):
            self.noise.memories[j] = memories[j]
        self.count, self.longest = coefs.shape[0], coefs.shape[1]
        self.memory = Scratch()
        self.smoothers = <Smoother*>self.memory.floats(self.count * sizeof(Smoother) // 8 + 1)
        self.weights = self.memory.floats(self.count * (1 + 2 * self.longest))
        cdef double* own = self.weights + self.count
        for m in range(self.count):
            self.weights[m], order = weights[m], self.longest
            while order and coefs[m, order - 1] == 0:
                order -= 1
            for j in range(order):
                own[j] = own[2 * order - 1 - j] = coefs[m, j]
            for j in range(dynamics.shape[1]):
                (<double*>&self.smoothers[m].dynamics)[j] = dynamics[m, j]
            self.smoothers[m].order, self.smoothers[m].coefs = order, own
            self.smoothers[m].backward = own + order
            own += 2 * order

    def __reduce__(self):
        return Bank, self.arguments

    cdef int check_states(self, Py_ssize_t n_smoothers, Py_ssize_t n_columns) except -1:
        if n_smoothers != self.count or n_columns != N_COLUMNS:
            raise ValueError("the smoothers and their states do not match")
        return 0

    def run(self, values_, states_, Py_ssize_t start, Py_ssize_t stop):
        """Fill in these rows of the states, from the same rows of the values."""
        cdef const double[::1] values = as_vector(values_)
        cdef double[:, :, ::1] states = as_writable_cube(states_)
        cdef Py_ssize_t m
        self.check_states(states.shape[1], states.shape[2])
        if not 0 <= start <= stop <= min(states.shape[0], values.shape[0]):
            raise ValueError("the values or the states lack these rows")
        cdef Scratch scratch = Scratch()
        cdef double* residuals = scratch.floats(self.longest + stop - start)
        with nogil:
            for m in range(self.count):
                run_smoother(self.smoothers + m, &self.noise, &values[0], start, stop,
                             &states[0, m, 0], self.count * N_COLUMNS, residuals)

    cdef Projected* projections(self, const double[:, :, ::1] states, const int64_t[::1] origins,
                                const int64_t[::1] steps, Scratch scratch) except NULL:
        """A `Projected` for each forecast and smoother."""
        cdef Pairs pairs = Pairs(origins.shape[0], 0, &origins[0], &steps[0], NULL, NULL)
        cdef Py_ssize_t i, m
        self.check_states(states.shape[1], states.shape[2])
        if steps.shape[0] != pairs.count:
            raise ValueError("each origin needs a step")
        for i in range(pairs.count):
            if not 0 <= origins[i] < states.shape[0] or not 1 <= steps[i] < 1e15:
                raise ValueError("an origin is outside the states, or a step is under one")
            pairs.furthest = max(pairs.furthest, steps[i])
        cdef Projected* out = <Projected*>scratch.floats(3 * self.count * pairs.count)
        cdef double* on_lags = scratch.floats(self.longest + 1)
        pairs.after = scratch.integers(pairs.count + pairs.furthest + 1)
        pairs.first = pairs.after + pairs.count
        with nogil:
            list_by_step(&pairs)
            for m in range(self.count):
                project_smoother(self.smoothers + m, &states[0, m, 0], self.count, &pairs, on_lags,
                                 out + m)
        return out

    def mix(self, list horizons, Py_ssize_t count):
        """The rows of `mix_into`."""
        result = np.zeros((count, self.count + 1))
        mix_into(horizons, count, self.count, start_of(result))
        return result

    def quantiles(self, states_, targets, mixed_, standard_, double trees_share,
                  double error_limit, const double[::1] sizes=None, bint is_white=False):
        """A row for each of the `Targets`: its center, plus its calibrated spread times `standard`.

        `mixed` is from `mix`.  Of a series that `is_white`, the size is the whole spread.  The
        targets' first steps then move `trees_share` of the way to the trees' quantiles, and the
        seasons are added.
        """
        cdef const double[:, :, ::1] states = as_cube(states_)
        cdef const double[:] standard = as_strided_vector(standard_)
        cdef const int64_t[::1] origins = as_integer_vector(targets.origins)
        cdef const int64_t[::1] steps = as_integer_vector(targets.steps)
        cdef const double[:] seasonal = as_strided_vector(targets.seasonal)
        cdef Py_ssize_t i, k, count = origins.shape[0], n = self.count
        cdef const double[:, ::1] mixed = as_matrix(mixed_)
        cdef bint sized = sizes is not None
        if mixed.shape[0] != count or mixed.shape[1] != n + 1:
            raise ValueError("each forecast needs a weight per smoother and a calibration")
        if seasonal.shape[0] != count or (sizes.shape[0] != count if sized else is_white):
            raise ValueError("each forecast needs a season and any size")
        cdef Scratch scratch = Scratch()
        cdef const Projected* each = self.projections(states, origins, steps, scratch)
        cdef const double* weights = &mixed[0, 0]
        cdef Pooled pooled
        cdef double spread
        result = np.empty((count, standard.shape[0]))
        cdef double[:, ::1] out = as_writable_matrix(result)
        with nogil:
            for i in range(count):
                pooled = pool(each + i * n, weights, n, &self.noise, &states[origins[i], 0, 0],
                              steps[i], &sizes[i] if sized else NULL)
                spread = min(pooled.spread * weights[n],
                             max(pooled.spread, CREDIBLE * error_limit * steps[i]))
                spread = sizes[i] if is_white else spread
                for k in range(standard.shape[0]):
                    out[i, k] = pooled.center + spread * standard[k]
                weights += n + 1
        if trees_share:
            which, of_trees = targets.first_steps
            move_toward(out, as_integer_vector(which), as_strided_matrix(of_trees), trees_share,
                        error_limit)
        for i in range(count):
            for k in range(standard.shape[0]):
                out[i, k] += seasonal[i]
        return result

    cdef void weigh_by_errors(self, const Projected* each, const double[:] outcomes,
                              double sharpness, double least_error, double* weights) noexcept nogil:
        cdef Py_ssize_t i, m, count = outcomes.shape[0]
        cdef double least = INFINITY, total = 0, loss
        for m in range(self.count):
            loss = 0
            for i in range(count):
                loss += fabs(each[i * self.count + m].mean - outcomes[i])
            weights[m] = log(loss / count + least_error + 1e-300)
            least = min(least, weights[m])
        for m in range(self.count):
            weights[m] = (self.weights[m] + LEAST_PRIOR) * exp(sharpness * (least - weights[m]))
            total += weights[m]
        for m in range(self.count):
            weights[m] /= total

    def try_on(self, const double[:, :, ::1] states, const int64_t[::1] origins,
               const int64_t[::1] steps, const double[:] seasonal, const double[:] outcomes,
               const double[::1] sizes, const double[:] standard, double n_independent,
               double least_error):
        """Weigh and calibrate the smoothers by these past forecasts.

        Returns the forecasts' quantiles with their seasons, the weights, and the calibration: the
        size of the errors over the size expected, shrunk toward one.
        """
        cdef Py_ssize_t i, k, count = origins.shape[0], n = self.count
        cdef bint sized = sizes is not None
        if not 0 < count == seasonal.shape[0] == outcomes.shape[0] or (
                sized and sizes.shape[0] != count):
            raise ValueError("each forecast needs a season, an outcome and any size")
        cdef Scratch scratch = Scratch()
        cdef Projected* each = self.projections(states, origins, steps, scratch)
        cdef Pooled* pooled = <Pooled*>scratch.floats(3 * count)
        cdef double* weights = scratch.floats(n)
        result = np.empty((count, standard.shape[0]))
        cdef double[:, ::1] out = result
        cdef double size = 0, expected = 0, calibration
        with nogil:
            for i in range(count):
                for k in range(n):
                    each[i * n + k].mean += seasonal[i]
            self.weigh_by_errors(each, outcomes, HORIZON_SHARPNESS * sqrt(n_independent),
                                 least_error, weights)
            for i in range(count):
                pooled[i] = pool(each + i * n, weights, n, &self.noise,
                                 &states[origins[i], 0, 0], steps[i], &sizes[i] if sized else NULL)
                size += fabs(pooled[i].center - outcomes[i]) + least_error
                # The trend was fitted to these outcomes, so they do not show that it may change.
                expected += pooled[i].steady_spread
            calibration = pow(SD_PER_SIZE * size / expected,
                              n_independent / (n_independent + CALIBRATION_ROWS))
            for i in range(count):
                for k in range(standard.shape[0]):
                    out[i, k] = pooled[i].center + calibration * pooled[i].spread * standard[k]
        return result, as_array(weights, n), calibration
