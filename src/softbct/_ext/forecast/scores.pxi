# The log density and the CRPS of mixtures of Student-t and normal (infinite dof) components.
# Builds on isa, predictive and simulate.
#
# Mixture i has the rows ends[i - 1] to ends[i] of `components`: weight, location, scale, dof.

from libc.math cimport INFINITY, M_PI, NAN, exp, expm1, fabs, isinf, isnan, lgamma, log, log1p, sqrt
from libc.stdint cimport int64_t

import numpy as np

cdef double[PANEL] panel_points, panel_weights
cdef double[PANEL][PANEL] panel_integral  # from the panel's start to each point


cdef int prepare_panel() except -1:
    """Gauss-Legendre on [0, 1], and the integrals of the polynomial through its points."""
    points, weights = np.polynomial.legendre.leggauss(PANEL)
    powers = np.arange(1, PANEL + 1)
    integral = ((points[:, None] ** powers - (-1.0) ** powers) / powers
                @ np.linalg.inv(points[:, None] ** (powers - 1)))
    for i in range(PANEL):
        panel_points[i], panel_weights[i] = (points[i] + 1) / 2, weights[i] / 2
        for j in range(PANEL):
            panel_integral[i][j] = integral[i, j] / 2
    return 0


prepare_panel()


cdef inline double log_peak(double dof) noexcept nogil:
    """The log density at the centre, for unit scale."""
    cdef double r = 1 / dof, s = r * r
    if dof > 40:  # the series has converged, and the difference of ln Gamma starts to lose digits
        return -0.5 * LOG_2PI - r * (
            1.0 / 4 - s * (1.0 / 24 - s * (1.0 / 20 - s * (17.0 / 112 - s * (31.0 / 36)))))
    return lgamma(0.5 * (dof + 1)) - lgamma(0.5 * dof) - 0.5 * log(dof * M_PI)


cdef double mixture_log_density(const Component* items, Py_ssize_t count, double y) noexcept nogil:
    cdef double top = -INFINITY, total = 0, z, term
    cdef Py_ssize_t k
    if isnan(y) or not count:
        return NAN
    for k in range(count):
        z = (y - items[k].loc) / items[k].scale
        term = z * z if isinf(items[k].dof) else (items[k].dof + 1) * log1p(z * z / items[k].dof)
        term = log(items[k].weight / items[k].scale) + log_peak(items[k].dof) - 0.5 * term
        if term > top:
            total, top = total * exp(top - term) + 1, term
        elif term > -INFINITY:
            total += exp(term - top)
    return top + log(total)


cdef double integrate_squared_cdf(const Component* items, Py_ssize_t count, double start,
                                  double stop) noexcept nogil:
    """The integral of F^2 from `start`, where F is taken as zero, to `stop`.

    A panel is no wider than the density can change in: 1.5 scales near a component, and 0.4 of the
    distance to it farther out.
    """
    cdef double[PANEL] points, density
    cdef double total = 0, cdf = 0, width, value
    cdef Py_ssize_t k
    cdef int i
    while start < stop:
        width = stop - start
        for k in range(count):
            width = min(width, max(1.5 * items[k].scale, 0.4 * fabs(start - items[k].loc)))
        width = max(width, 1e-15 * fabs(start), 1e-300)
        for i in range(PANEL):
            points[i] = start + width * panel_points[i]
        loops.density(items, count, points, density)
        for i in range(PANEL):
            value = cdf + width * dot(panel_integral[i], density, PANEL)
            total += width * panel_weights[i] * value * value
        cdf = min(cdf + width * dot(panel_weights, density, PANEL), 1.0)
        start += width
    return total


cdef double mixture_crps(const Component* items, Py_ssize_t count, double y,
                         Component* peaks) noexcept nogil:
    """The integral of F^2 below y, plus its mirror image above; good to about 1e-7."""
    cdef double low = INFINITY, high = -INFINITY, loc, scale, dof, extent
    cdef Py_ssize_t k, kept = 0, heaviest = 0
    if isnan(y) or not count:
        return NAN
    if isinf(y):
        return INFINITY
    for k in range(count):
        if items[k].weight > items[heaviest].weight:
            heaviest = k
    cdef double origin = items[heaviest].loc
    for k in range(count):
        if items[k].weight > 1e-10:
            loc, scale, dof = items[k].loc - origin, items[k].scale, max(items[k].dof, MIN_DOF)
            peaks[kept] = Component(items[k].weight / scale * exp(log_peak(dof)), loc, scale, dof)
            # Under 1e-9 of the component lies farther out than this.
            extent = scale * (6.2 if isinf(dof) else sqrt(dof * expm1(40 / dof)))
            low, high = min(low, loc - extent), max(high, loc + extent)
            kept += 1
    if not -INFINITY < low <= high < INFINITY:
        return NAN
    y -= origin
    cdef double total = max(y - high, low - y, 0.0)
    y = min(max(y, low), high)
    total += integrate_squared_cdf(peaks, kept, low, y)
    for k in range(kept):
        peaks[k].loc = -peaks[k].loc
    return total + integrate_squared_cdf(peaks, kept, -high, -y)


cdef Py_ssize_t largest_mixture(const double[:, ::1] components, const int64_t[::1] ends) except -1:
    """The most components in one mixture; refuses arrays that are not mixtures."""
    cdef Py_ssize_t i, start = 0, largest = 0
    if components.shape[1] != 4:
        raise ValueError("components needs four columns")
    for i in range(ends.shape[0]):
        if not start <= ends[i] <= components.shape[0]:
            raise ValueError("ends does not divide the components")
        largest, start = max(largest, ends[i] - start), ends[i]
    return largest


def score(const double[:, ::1] components, const int64_t[::1] ends, const double[::1] y, bint crps):
    """Each mixture's log density at its y or, with `crps`, its CRPS; NaN for an empty mixture."""
    cdef Py_ssize_t i, start = 0, largest = largest_mixture(components, ends)
    if y.shape[0] != ends.shape[0]:
        raise ValueError("y needs one value per mixture")
    result = np.empty(ends.shape[0])
    cdef double[::1] out = result
    cdef double[::1] work = np.empty(4 * largest) if crps else out
    cdef const Component* items = <const Component*>&components[0, 0]
    with nogil:
        for i in range(ends.shape[0]):
            if crps:
                out[i] = mixture_crps(items + start, ends[i] - start, y[i], <Component*>&work[0])
            else:
                out[i] = mixture_log_density(items + start, ends[i] - start, y[i])
            start = ends[i]
    return result
