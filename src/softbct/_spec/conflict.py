"""Whether a leaf prior is at odds with the data, judged against least squares on one leaf.

docs/checking.md derives the three figures.
"""

import math

from softbct._ext import kernels
from softbct._spec.layout import Layout

SAMPLED_ROWS = 1024
LEAST_DEGREES_OF_FREEDOM = 5
MAX_INFLATION = 2
"""The largest ratio of the noise variance to an upper confidence limit of the data's own."""
MAX_ADDED_ERROR = 0.2
"""As a share of the noise variance, beyond what chance explains."""
LEAST_PRIOR_TAIL = 1e-3


class PriorWarning(UserWarning):
    """Warns that the priors do not suit the units of the data."""


def prior_conflict(layout: Layout, table: kernels.Table) -> str | None:
    """What the prior does to a fit of the table, in words; None if it does no harm."""
    stride, size = (table.n_rows - layout.context) // SAMPLED_ROWS + 1, len(layout.leaf_mean)
    values, plain, shrunk, penalised = kernels.least_squares(
        kernels.CompiledLayout(layout), table, stride
    )
    values.sort()
    if (dof := len(values) - size) < LEAST_DEGREES_OF_FREEDOM or values[0] == values[-1]:
        return None

    noise, added = plain / dof, shrunk - plain
    # Each sampled row stands for `stride` rows.
    fitted = (2 * layout.rate + stride * penalised) / (2 * layout.shape + stride * len(values))
    if fitted > MAX_INFLATION * noise * (1 + 3 * math.sqrt(2 / dof)):
        return (
            f"it puts the noise's standard deviation at {math.sqrt(fitted):.3g}, where least "
            f"squares finds {math.sqrt(noise):.3g}"
        )
    if added > noise * (MAX_ADDED_ERROR * len(values) + 3 * size):
        return f"it shrinks the coefficients until squared errors grow by {added / noise / dof:.0%}"
    # An outlier is no fault of the units, and cannot widen the central values' range.
    tenth = len(values) // 10
    typical = min(noise, float(values[-1 - tenth] - values[tenth]) ** 2)
    if typical * layout.shape > 10 * layout.rate and _tail(layout, typical) < LEAST_PRIOR_TAIL:
        return (
            f"it expects noise of size {math.sqrt(layout.rate / layout.shape):.3g}, where least "
            f"squares finds {math.sqrt(noise):.3g}, so leaves that fit a few values exactly can win"
        )
    return None


def _tail(layout: Layout, variance: float) -> float:
    """The prior probability of a larger noise variance."""
    from scipy.special import gammainc

    return float(gammainc(layout.shape, layout.rate / variance))
