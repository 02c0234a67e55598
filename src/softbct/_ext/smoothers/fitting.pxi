# The fit of the smoothers: each form's gains and autoregression, then their weights and the
# memory of their shocks' size.  Builds on recursion, projection and autoregression.

from libc.math cimport INFINITY, exp, fabs, isnan, log, pow, rint, sqrt
from libc.string cimport memcpy, memset

import numpy as np

cdef enum:
    MAX_FORMS = 8
    MAX_CANDIDATES = 24
    FITTED_ROWS = 3000  # the autoregression is fitted to the last so many residuals
    SCALE_ROWS = 1500  # and the running scale to the last so many shocks
    BACKCAST_ROWS = 200  # the first level and trend come from smoothing so many values backward
    LEAST_LATE_ROWS = 6  # the series' last quarter needs these to show that a trend has stopped
    N_MEMORIES = 4
    N_SHARES = 5
    ROWS_PER_LOG = 32  # the product of so many relative scales stays within a double's range

# A smoother's log weight is this times its log evidence, over the root of the sample size.
cdef double SHARPNESS = 2
# The next shock's expected size is one of these shares of the recent mean size, which has one of
# these memories, and for the rest the usual size.
cdef double[N_MEMORIES] MEMORIES = [0.6, 0.8, 0.9, 0.95]
cdef double[N_SHARES] SHARES = [0, 0.3, 0.55, 0.75, 0.9]
# The usual size of the shocks is their mean over about that share of the rows.
cdef double USUAL_SHARE = 0.1, LEAST_USUAL_ROWS = 33
# The memory of the fastest running size, which only the trees' gates read.
cdef double BURST_MEMORY = 0.6
# A slope that has held for TREND_ROWS values may change by about its own size, and one that has
# held for longer by less.  A slope counts as at most CLEAREST times the noise: a line stays a line.
cdef double TREND_ROWS = 12, CLEAREST = 3


cdef struct Form:  # as `Form` in members/smoothers.py, where drift_rows is NaN for None
    double prior, rows_per_lag, drift_rows, n_candidates
    double[MAX_CANDIDATES] gains, trend_gains, dampings

FORM_SIZE = MAX_CANDIDATES


cdef struct Series:
    const double* values
    double* known  # the values that are no gaps
    Py_ssize_t length, n_known
    double mean, least_noise


cdef struct FormFit:
    Dynamics dynamics
    int order
    double[MAX_LAG] coefs
    double log_evidence
    Py_ssize_t n_sizes
    double[FITTED_ROWS] sizes  # of the shocks


cdef struct Fitting:
    Series series
    FormFit[MAX_FORMS] fits
    Regression regression
    double* residuals  # by time and candidate
    double* z  # with MAX_LAG zeros before it
    double* weights
    double* errors


cdef void describe(Series* series) noexcept nogil:
    """The least noise keeps a noiseless series from a variance of zero.

    A constant shows no scale at all, so its own size stands in, fading as the constant repeats.
    """
    cdef Py_ssize_t t, n = 0
    cdef double first = series.values[0], total = 0, squares = 0, least
    cdef bint varies = False
    for t in range(series.length):
        if not isnan(series.values[t]):
            series.known[n] = series.values[t]
            total += series.values[t] - first
            varies |= series.values[t] != first
            n += 1
    series.n_known, series.mean = n, first + total / n
    for t in range(n):
        squares += (series.known[t] - series.mean) * (series.known[t] - series.mean)
    if varies:
        least = 1e-7 * sqrt(squares / n)
    else:
        least = (fabs(first) if first else 1) * max(0.25 * pow(n, -3), 1e-12)
    series.least_noise = max(least, 1e-120)


cdef double trend_variance(const Series* series) noexcept nogil:
    """The variance of the change to come in the slope, in units of a shock's variance.

    It is in proportion to the slope's square, so a series without a trend gets none.
    """
    cdef Py_ssize_t t, n = series.n_known - 1
    if n < 3:
        return 0
    cdef double slope = (series.known[n] - series.known[0]) / n, variance = 0, change
    for t in range(n):
        change = series.known[t + 1] - series.known[t] - slope
        variance += change * change
    variance = variance / n + 1e-12 * slope * slope + 1e-300
    return TREND_ROWS / (series.n_known + 2) * min(slope * slope / variance, CLEAREST * CLEAREST)


cdef inline void smooth_value(const Form* form, int count, double value, double* levels,
                              double* trends, double* residuals) noexcept nogil:
    """One step of every candidate."""
    cdef double trend, level, residual
    cdef bint is_gap = isnan(value)
    cdef int i
    for i in range(count):
        trend = trends[i] * form.dampings[i]
        level = levels[i] + trend
        residuals[i] = residual = 0 if is_gap else value - level
        levels[i] = level + form.gains[i] * residual
        trends[i] = trend + form.trend_gains[i] * residual


cdef int least_absolute(const Series* series, const double* residuals, int count,
                        bint centred) noexcept nogil:
    """The candidate with the smallest residuals, apart from their mean if they are `centred`."""
    cdef double[MAX_CANDIDATES] means, losses
    cdef double least = INFINITY
    cdef Py_ssize_t t
    cdef int i, best = 0
    for i in range(count):
        means[i] = losses[i] = 0
    if centred and series.n_known > 1:
        for t in range(1, series.length):
            for i in range(count):
                means[i] += residuals[t * count + i]
        for i in range(count):
            means[i] /= series.n_known - 1
    for t in range(1, series.length):
        if not isnan(series.values[t]):
            for i in range(count):
                losses[i] += fabs(residuals[t * count + i] - means[i])
    for i in range(count):
        if losses[i] < least * (1 - 1e-9):  # so that rounding does not choose
            best, least = i, losses[i]
    return best


cdef void choose_gains(Fitting* work, const Form* form, Dynamics* out) noexcept nogil:
    """Take the form's best candidate, and leave its residuals in `z`."""
    cdef const double* values = work.series.values
    cdef double[MAX_CANDIDATES] levels, trends, first_levels, first_trends
    cdef Py_ssize_t t, head = min(<Py_ssize_t>BACKCAST_ROWS, work.series.length)
    cdef int i, count = <int>form.n_candidates
    while isnan(values[head - 1]):
        head -= 1
    for i in range(count):
        trends[i] = (values[0] - values[head - 1]) / head if form.trend_gains[i] else 0
        levels[i] = values[head - 1] - trends[i]
    for t in range(head - 1, -1, -1):
        smooth_value(form, count, values[t], levels, trends, work.residuals)
    for i in range(count):
        first_levels[i] = levels[i] = levels[i] + form.dampings[i] * trends[i]
        first_trends[i] = trends[i] = -trends[i]
    for t in range(work.series.length):
        smooth_value(form, count, values[t], levels, trends, work.residuals + t * count)
    # A drift will take up the residuals' mean.
    i = least_absolute(&work.series, work.residuals, count, not isnan(form.drift_rows))
    out.gain, out.trend_gain, out.damping = form.gains[i], form.trend_gains[i], form.dampings[i]
    out.first_level, out.first_trend = first_levels[i], first_trends[i]
    for t in range(work.series.length):
        work.z[t] = work.residuals[t * count + i]


cdef Lagged last_rows(Fitting* work) noexcept nogil:
    """The last FITTED_ROWS residuals, or all but the first."""
    cdef Py_ssize_t start = work.series.length, n_rows = 0
    while n_rows < min(<Py_ssize_t>FITTED_ROWS, work.series.n_known - 1):
        start -= 1
        work.weights[start] = not isnan(work.series.values[start])
        n_rows += not isnan(work.series.values[start])
    return Lagged(work.series.length - start, n_rows, work.z + start, work.weights + start,
                  work.errors)


cdef double slope_of(const double* values, Py_ssize_t n) noexcept nogil:
    cdef double total = 0
    cdef Py_ssize_t t
    for t in range(n):
        total += (t - (n - 1) / 2.0) * (values[t] - values[0])
    return total / (n * (<double>n * n - 1) / 12)


cdef double share_stopped(const Series* series, double gain, double noise) noexcept nogil:
    """How much of the whole series' slope its last quarter has lost, beyond what noise explains."""
    cdef Py_ssize_t n = series.n_known, n_late = n // 4
    if n_late < LEAST_LATE_ROWS:
        return 0
    cdef double whole = slope_of(series.known, n)
    cdef double late = slope_of(series.known + n - n_late, n_late)
    cdef double lost = min(max(1 - late / whole, 0.0), 1.0) if whole else 0
    # Of a slope through a level that walks, and through the noise around it.
    cdef double variance = noise * noise * (1.2 * gain * gain / n_late + 12 / pow(n_late, 3))
    cdef double power = lost * whole * lost * whole
    return lost * max(power - 2 * variance, 0.0) / (power + 1e-300)  # the James-Stein share


cdef void fit_form(Fitting* work, const Form* form, FormFit* out) noexcept nogil:
    cdef const Series* series = &work.series
    cdef const Ridge* ridge = &work.regression.ridge
    cdef Dynamics* own = &out.dynamics
    cdef bint drifts = not isnan(form.drift_rows), has_level = form.gains[0] > 0
    cdef double n = series.n_known, occam = 0, size = 0
    cdef Py_ssize_t t
    cdef int order
    memset(own, 0, sizeof(Dynamics))
    if has_level:
        choose_gains(work, form, own)
    else:
        own.first_level = series.mean
        for t in range(series.length):
            work.z[t] = 0 if isnan(series.values[t]) else series.values[t] - series.mean
    cdef Lagged data = last_rows(work)
    cdef const double* errors = data.z
    out.order = out.n_sizes = 0
    if drifts and data.n_rows > 1:
        order = <int>min(1.5 * sqrt(n), <double>MAX_LAG, n / form.rows_per_lag)
        order *= 2 * n > series.length  # lags that are mostly gaps say nothing
        regress(&data, order, form.drift_rows, series.least_noise, &work.regression)
        own.drift, out.order = ridge.coef[0], ridge.n_kept - 1
        occam, errors = ridge.occam, data.errors
        memcpy(out.coefs, &ridge.coef[1], out.order * sizeof(double))
    for t in range(data.length):
        if not isnan(series.values[series.length - data.length + t]):
            out.sizes[out.n_sizes] = fabs(errors[t])
            size += fabs(errors[t])
            out.n_sizes += 1
    size = max(size / max(out.n_sizes, 1), series.least_noise)
    # A size from a handful of errors is too small as often as not.
    own.first_size = size * (out.n_sizes + 2) / (out.n_sizes + 1)
    # A drift fades over about as long as it has lasted, and the more slowly the clearer it is.
    own.drift_decay = 1 - 1 / (2 * n * (1 + fabs(own.drift) / size))
    if drifts and has_level:
        own.drift_decay = min(own.drift_decay,
                              1 - share_stopped(series, own.gain, SD_PER_SIZE * size) / 2)
    out.log_evidence = occam - log(form.n_candidates) / 2 - out.n_sizes * log(size)


cdef void choose_scale(const FormFit* fit, Noise* noise) noexcept nogil:
    """The memory and the share under which the shocks have the least Laplace log loss.

    A shock counts as at most six scales, so that one outlier does not choose.  Sizes are in units
    of the first one.
    """
    cdef double[N_SHARES][N_MEMORIES] losses, products
    cdef double[N_MEMORIES] spreads
    cdef double usual = 1, least = INFINITY, size, scale, loss
    cdef Py_ssize_t t, start = max(fit.n_sizes - SCALE_ROWS, 0)
    cdef int i, j
    for i in range(N_MEMORIES):
        spreads[i] = 1
        for j in range(N_SHARES):
            losses[j][i], products[j][i] = j > 0, 1  # a running scale must earn its parameter
    while start < fit.n_sizes:
        for t in range(start, min(start + ROWS_PER_LOG, fit.n_sizes)):
            size = fit.sizes[t] / fit.dynamics.first_size
            for j in range(N_SHARES):
                for i in range(N_MEMORIES):
                    scale = max(SHARES[j] * spreads[i] + (1 - SHARES[j]) * usual, 1e-9)
                    losses[j][i] += min(size / scale, 6.0)
                    products[j][i] *= scale
            for i in range(N_MEMORIES):
                spreads[i] += (1 - MEMORIES[i]) * (size - spreads[i])
            usual += (1 - noise.memories[2]) * (size - usual)
        for j in range(N_SHARES):
            for i in range(N_MEMORIES):
                losses[j][i] += log(products[j][i])
                products[j][i] = 1
        start += ROWS_PER_LOG
    noise.memories[1], noise.share = MEMORIES[0], SHARES[0]
    for i in range(N_MEMORIES):
        for j in range(N_SHARES):
            loss = rint(1e6 * losses[j][i])  # so that rounding does not choose
            if loss < least:
                least, noise.memories[1], noise.share = loss, MEMORIES[i], SHARES[j]


cdef void fit_forms(Fitting* work, const Form* forms, int count, double* weights,
                    Noise* noise) noexcept nogil:
    cdef double top = -INFINITY, total = 0
    cdef int m, best = 0
    for m in range(count):
        fit_form(work, forms + m, &work.fits[m])
        weights[m] = work.fits[m].log_evidence * SHARPNESS / sqrt(work.fits[m].n_sizes + 1)
        top = max(top, weights[m])
    for m in range(count):
        weights[m] = forms[m].prior * exp(weights[m] - top)
        total += weights[m]
        best = m if weights[m] > weights[best] else best
    for m in range(count):
        weights[m] /= total
    noise.memories[0] = BURST_MEMORY
    noise.memories[2] = 1 - 1 / max(LEAST_USUAL_ROWS, work.series.n_known * USUAL_SHARE)
    noise.trend_variance = trend_variance(&work.series)
    choose_scale(&work.fits[best], noise)


cdef Fitting* start_fitting(const double[::1] values, Scratch scratch) except NULL:
    cdef Py_ssize_t n = values.shape[0]
    cdef Fitting* work = <Fitting*>scratch.floats(sizeof(Fitting) // sizeof(double) + 1)
    work.z = scratch.zeros(MAX_LAG + n) + MAX_LAG
    work.residuals = scratch.floats(MAX_CANDIDATES * n)
    work.weights, work.errors = scratch.floats(n), scratch.floats(n)
    work.series.values, work.series.length, work.series.known = &values[0], n, scratch.floats(n)
    describe(&work.series)
    return work


def fit_smoothers(const double[::1] values, const double[:, ::1] forms):
    """The fields of `Smoothers` after the names.  One or two values get the first form alone."""
    cdef const Form* form = <const Form*>&forms[0, 0]
    cdef int m, count = forms.shape[0], longest = NEAR_LAGS
    cdef double[MAX_FORMS] weights
    cdef Noise noise
    if (forms.shape[1] * sizeof(double) != sizeof(Form) or not 0 < forms.shape[0] <= MAX_FORMS
            or not values.shape[0] or isnan(values[0])):
        raise ValueError("forms has the wrong shape, or values lacks a first value")
    for m in range(count):
        if not (1 <= form[m].n_candidates <= MAX_CANDIDATES and form[m].rows_per_lag > 0):
            raise ValueError("a form has too many candidates or none, or no rows for its lags")
    cdef Scratch scratch = Scratch()
    cdef Fitting* work = start_fitting(values, scratch)
    count = count if work.series.n_known > 2 else 1
    with nogil:
        fit_forms(work, form, count, weights, &noise)
    for m in range(count):
        longest = max(longest, work.fits[m].order)
    dynamics, coefs = np.empty((count, sizeof(Dynamics) // 8)), np.zeros((count, longest))
    for m in range(count):
        (<Dynamics*>start_of(dynamics))[m] = work.fits[m].dynamics
        memcpy(start_of(coefs) + m * longest, work.fits[m].coefs,
               work.fits[m].order * sizeof(double))
    return (dynamics, coefs, as_array(weights, count), as_array(noise.memories, 3), noise.share,
            work.series.least_noise, work.series.n_known, noise.trend_variance)
