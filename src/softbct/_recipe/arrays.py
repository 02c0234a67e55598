"""Small operations on series with gaps, which several stages share."""

import numpy as np

from softbct._base.typing import Floats


def interpolated(values: Floats) -> Floats:
    present = np.flatnonzero(~np.isnan(values))
    if len(present) == len(values):
        return values
    return np.interp(np.arange(len(values)), present, values[present])


def zero_at_gaps(values: Floats) -> Floats:
    return np.where(np.isnan(values), 0.0, values)


def dot(rows: Floats, other: Floats) -> Floats:
    """``rows @ other``, but to the last bit the same however many rows there are, unlike BLAS's."""
    subscripts = "ij,j->i" if other.ndim == 1 else "ij,jk->ik"
    return np.einsum(subscripts, np.ascontiguousarray(rows), other)  # type: ignore[no-any-return]


def percentile(values: Floats, share: float) -> float:
    """The value that this share of them is under, without interpolation."""
    rank, values = int(share * len(values)), values.flatten()
    values.partition(rank)
    return float(values[rank])


def shrinkage_factor(power: Floats | float, noise: Floats | float) -> Floats:
    """The James-Stein share of an estimate to keep, given its square and its variance."""
    return np.asarray(np.maximum(power - noise, 0) / (power + 1e-300))
