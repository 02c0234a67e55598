"""The exact change of basis under which the kernels keep their digits.

Sums of squares of a series near 1e9 lose its variation to rounding, and plain centring only moves
the loss into the prior. So the columns are first whitened, which makes the prior precision the
identity, and then reflected, which keeps it so and puts the whole level into one coordinate. The
other coordinates, and the target, are then as small as the variation.
"""

from dataclasses import dataclass

import numpy as np

from softbct._base.typing import Floats
from softbct._spec.layout import SERIES, Affine, Column, column_array


@dataclass(frozen=True)
class Levels:
    """Per channel, its median, and whether that dwarfs its variation."""

    median: Floats
    dominant: Floats

    @classmethod
    def of(cls, rows: Floats) -> "Levels":
        median, dominant = np.zeros((2, rows.shape[1]))
        for channel, values in enumerate(rows.T):
            if np.count_nonzero(gaps := np.isnan(values)):
                values = values[~gaps]
            values = np.sort(values[:: len(values) // 1024 + 1])
            if n := len(values):
                median[channel] = values[n // 2]
                dominant[channel] = abs(values[n // 2]) > 4 * (
                    values[-1 - n // 10] - values[n // 10]
                )
        return cls(median, dominant)


@dataclass(frozen=True)
class Basis:
    """Working values are ``matrix @ (columns - center) + shift``."""

    center: Floats
    matrix: Floats
    shift: Floats
    coefficients: Floats
    """Takes coefficients on (1, columns) to coefficients on the working values."""
    constant: int | None
    """The working value that carries the level, if one does."""


def working_basis(columns: list[Column], intercept: bool, root: Floats, levels: Levels) -> Basis:
    """The basis for a normal prior whose precision is ``root @ root.T``."""
    channels = [channel for channel, _ in columns]
    center = (levels.median * levels.dominant)[channels]
    is_diagonal = np.count_nonzero(root) == len(root)
    whiten = np.diag(1 / root.diagonal()) if is_diagonal else np.linalg.inv(root).astype(float)
    level = whiten @ (np.concatenate(([1.0], center)) if intercept else center)
    if not np.count_nonzero(center):
        return Basis(center, whiten[:, intercept:], level, root.T, 0 if intercept else None)
    # Reflecting onto the largest coordinate leaves the small ones small.
    pivot = int(np.abs(level).argmax())
    direction = level / abs(level[pivot])
    length = np.copysign(np.linalg.norm(direction), level[pivot])
    direction[pivot] += length
    reflect = np.eye(len(level)) - 2 * np.outer(direction, direction) / (direction @ direction)
    shift = np.zeros(len(level))
    shift[pivot] = -length * abs(level[pivot])
    return Basis(center, reflect @ whiten[:, intercept:], shift, reflect @ root.T, pivot)


def leaf_map(
    columns: list[Column], intercept: bool, mean: Floats, root: Floats, levels: Levels, n_rows: int
) -> tuple[Affine, Floats]:
    """The leaves' regressors and target, and the prior mean in their basis.

    The target is the series less the prior's forecast, and less as much of the remaining level as
    `n_rows` rows would make the posterior take up.
    """
    basis = working_basis(columns, intercept, root, levels)
    size = len(mean)
    slopes = mean[intercept:]
    offset = mean[0] if intercept else 0.0
    matrix = np.zeros((size + 1, len(columns) + 1))
    matrix[:-1, :-1], matrix[-1, :-1], matrix[-1, -1] = basis.matrix, -slopes, 1
    base = offset + slopes @ basis.center
    working_mean = np.zeros(size)
    if basis.constant is not None:
        level = basis.shift[basis.constant]
        gap = levels.median[0] - offset - slopes @ levels.median[[c for c, _ in columns]]
        taken = gap / (level + 1 / (n_rows * level))
        matrix[-1, :-1] -= taken * basis.matrix[basis.constant]
        base += taken * level
        working_mean[basis.constant] = -taken
    affine = Affine(
        column_array([*columns, SERIES]),
        np.concatenate((basis.center, [base])),
        matrix,
        np.concatenate((basis.shift, [0.0])),
    )
    return affine, working_mean
