# The smoothers' forecasts some steps ahead, each alone and then pooled.  Builds on recursion.
#
# A forecast is linear in the state at its origin.  So one row of weights on that state is carried
# forward through the steps, and each forecast costs one product with it.

from libc.math cimport M_PI, fabs, pow, sqrt
from libc.stdint cimport int64_t
from libc.string cimport memset

# A normal's standard deviation, over its mean absolute value.
cdef double SD_PER_SIZE = sqrt(M_PI / 2)
SIZE_TO_SD = SD_PER_SIZE


cdef struct Projected:  # one smoother's forecast of one target
    double mean
    double squares  # the sum of the squared responses to each shock up to then
    double drifted  # the response to a drift of one


cdef struct Pairs:  # the forecasts wanted
    Py_ssize_t count, furthest
    const int64_t* origins
    const int64_t* steps
    # Those of each step form a list: first[step], then after[that one], and so on until -1.
    int64_t* first
    int64_t* after


cdef struct Pooled:
    double center, spread
    double steady_spread  # if the trend were sure not to change


cdef void list_by_step(Pairs* pairs) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(pairs.furthest + 1):
        pairs.first[i] = -1
    for i in range(pairs.count):
        pairs.after[i], pairs.first[pairs.steps[i]] = pairs.first[pairs.steps[i]], i


cdef inline double lagged_sum(const double* weights, const double* latest, Py_ssize_t stride,
                              Py_ssize_t count) noexcept nogil:
    """In two sums that do not wait for each other."""
    cdef double even = 0, odd = 0
    cdef Py_ssize_t j
    for j in range(0, count - 1, 2):
        even += weights[j] * latest[-j * stride]
        odd += weights[j + 1] * latest[-(j + 1) * stride]
    return even + odd + (weights[count - 1] * latest[-(count - 1) * stride] if count % 2 else 0)


cdef void project_smoother(const Smoother* smoother, const double* states, Py_ssize_t n_smoothers,
                           const Pairs* pairs, double* on_lags, Projected* out) noexcept nogil:
    """Forecast i goes to out[i * n_smoothers].  `on_lags` is room for `order` + 1 weights."""
    cdef Dynamics own = smoother.dynamics
    cdef Py_ssize_t step, i, j, order = smoother.order, stride = n_smoothers * N_COLUMNS
    cdef double response = 1, on_trend = 0, squares = 0, drifted = 0, undamped = 0, mean
    cdef const double* state
    memset(on_lags, 0, (order + 1) * sizeof(double))
    for step in range(1, pairs.furthest + 1):
        squares += response * response
        drifted = own.drift_decay * drifted + response
        undamped += response
        on_trend = own.damping * (1 + on_trend)
        for j in range(order):
            on_lags[j] = on_lags[j + 1] + response * smoother.coefs[j]
        response = own.gain + own.trend_gain * on_trend + on_lags[0]
        if fabs(response) < 1e-100:  # subnormal numbers are slow
            response = 0
        i = pairs.first[step]
        while i >= 0:
            state = states + pairs.origins[i] * stride
            mean = state[LEVEL] + on_trend * state[TREND] + drifted * own.drift
            mean += lagged_sum(on_lags, state + RESIDUAL, stride, min(order, pairs.origins[i] + 1))
            out[i * n_smoothers] = Projected(mean, squares, undamped)
            i = pairs.after[i]


cdef Pooled pool(const Projected* each, const double* weights, Py_ssize_t n_smoothers,
                 const Noise* noise, const double* state, int64_t steps,
                 const double* given_size) noexcept nogil:
    """The smoothers' weighted mean, and a standard deviation that counts their disagreement.

    The size of the shocks fades from that in `state` to the usual one, unless a size is given.
    """
    cdef double fading = 1 - (1 - noise.memories[1]) * (1 - noise.share)
    cdef double present = (1 - pow(fading, <double>steps)) / (steps * (1 - fading))
    cdef double center = 0, within = 0, steady = 0, between = 0, usual, size, variance, later
    cdef Py_ssize_t m
    for m in range(n_smoothers):
        usual = state[m * N_COLUMNS + USUAL] if given_size == NULL else given_size[0]
        size = state[m * N_COLUMNS + SCALE] if given_size == NULL else given_size[0]
        usual = max(usual, noise.least)
        size = weights[m] * SD_PER_SIZE * (usual + present * (size - usual))
        variance = each[m].squares + noise.drift_variance * each[m].drifted * each[m].drifted
        later = each[m].drifted - 1
        steady += size * sqrt(variance)
        within += size * sqrt(variance + noise.trend_variance * later * later)
        center += weights[m] * (each[m].mean - each[0].mean)
    center += each[0].mean
    for m in range(n_smoothers):
        between += weights[m] * (each[m].mean - center) * (each[m].mean - center)
    return Pooled(center, sqrt(within * within + between), sqrt(steady * steady + between))
