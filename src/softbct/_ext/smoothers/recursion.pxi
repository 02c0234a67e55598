# Exponential smoothers, each with an autoregression of its residuals.
#
#     smoothed = level + damping * trend           residual = value - smoothed
#     level    = smoothed + gain * residual        trend = damping * trend + trend_gain * residual
#     shock    = residual - drift - sum_j coef_j residual[t - j]
#
# A gap has a shock of zero.  `states` is an array (time, smoother, the columns below), and its
# row t holds the state after the value t.

from libc.math cimport exp, fabs, isnan, sqrt

from enum import IntEnum

cdef enum:
    LEVEL, TREND, RESIDUAL, SHOCK
    OLDER  # the part of the next expected residual that is from lags past NEAR_LAGS
    BURST, SPREAD, USUAL  # running means of |shock|, from the fastest to the slowest
    SCALE  # the expected size of the next shock
    N_COLUMNS

Column = IntEnum("Column", {
    "LEVEL": LEVEL, "TREND": TREND, "RESIDUAL": RESIDUAL, "SHOCK": SHOCK, "OLDER": OLDER,
    "BURST": BURST, "SPREAD": SPREAD, "USUAL": USUAL, "SCALE": SCALE, "N_COLUMNS": N_COLUMNS,
}, module=__name__)

cpdef enum:
    NEAR_LAGS = 3


cdef struct Dynamics:  # one row of the array `dynamics`
    double gain, trend_gain, damping, drift, drift_decay, first_level, first_trend, first_size


cdef struct Smoother:
    Dynamics dynamics
    Py_ssize_t order
    const double* coefs  # from the first lag on
    const double* backward  # the same, from the last lag to the first


cdef struct Noise:  # what a series' smoothers share about the size of their shocks
    double[3] memories  # of BURST, SPREAD and USUAL
    double share  # of SPREAD in SCALE; USUAL has the rest
    double least  # the smallest SCALE
    # In units of a shock's variance: that of the drift's estimate, and that of the change of the
    # drift after the first step.
    double drift_variance, trend_variance


cdef void run_smoother(const Smoother* smoother, const Noise* noise, const double* values,
                       Py_ssize_t start, Py_ssize_t stop, double* states, Py_ssize_t stride,
                       double* residuals) noexcept nogil:
    """Fill in one smoother's states, whose rows lie `stride` apart, from values[start:stop].

    `residuals` is room for these rows and `order` more, where the lags lie side by side.
    """
    cdef Dynamics own = smoother.dynamics
    cdef Py_ssize_t t, j, order = smoother.order, n_near = min(order, <Py_ssize_t>NEAR_LAGS)
    cdef double level = own.first_level, trend = own.first_trend, older = 0, expected, residual
    cdef double[3] sizes = [own.first_size, own.first_size, own.first_size]
    cdef double* row
    for t in range(start - order, start):
        residuals[t - start + order] = states[t * stride + RESIDUAL] if t >= 0 else 0
    residuals += order
    if start:
        row = states + (start - 1) * stride
        level, trend, older = row[LEVEL], row[TREND], row[OLDER]
        for j in range(3):
            sizes[j] = row[BURST + j]
    for t in range(start, stop):
        row, expected = states + t * stride, own.drift + older
        for j in range(n_near):
            expected += smoother.coefs[j] * residuals[-1 - j]
        trend *= own.damping
        level += trend
        residuals[0] = residual = expected if isnan(values[t]) else values[t] - level
        residuals += 1
        level += own.gain * residual
        trend += own.trend_gain * residual
        older = inner(smoother.backward, residuals - order, order - n_near)
        row[LEVEL], row[TREND], row[OLDER] = level, trend, older
        row[RESIDUAL], row[SHOCK] = residual, residual - expected
        for j in range(3):
            if t and not isnan(values[t]):
                sizes[j] += (1 - noise.memories[j]) * (fabs(residual - expected) - sizes[j])
            row[BURST + j] = sizes[j]
        row[SCALE] = max(noise.share * sizes[1] + (1 - noise.share) * sizes[2], noise.least)


def run_parts(const double[::1] numbers, double bound, double usual, double most,
              const double[:] shocks, double[:, ::1] states, Py_ssize_t start):
    """Fill in a volatility's fast and slow part from row `start`, with a row for each shock.

    `numbers` are each part's memory, size and sign, then the gain and the offset.  Over a gap the
    parts only fade.  `core/volatility.pxi` has the formula, and the other three numbers in it.
    """
    if (numbers.shape[0] != 8 or states.shape[1] != 2
            or not 0 <= start <= states.shape[0] - shocks.shape[0]):
        raise ValueError("numbers needs eight entries, and the states room for the shocks")
    cdef Py_ssize_t t, k
    cdef double v, log_scale
    with nogil:
        for t in range(start, start + shocks.shape[0]):
            log_scale = min(max(states[t - 1, 0] + states[t - 1, 1], -most), most) if t else 0
            v = numbers[6] * shocks[t - start] * exp(numbers[7] - log_scale)
            v /= sqrt(1 + v * v / bound)
            for k in range(2):
                states[t, k] = numbers[3 * k] * states[t - 1, k] if t else 0
                if not isnan(v):
                    states[t, k] += (numbers[3 * k + 1] * (v * v - usual) / 2
                                     + numbers[3 * k + 2] * v)
