"""What a series does apart from its inputs, which must not be mistaken for their effect.

It has a fixed season, a level that drifts as a random walk, and noise that persists a little. The
regression is fitted to the one-step errors of that model, which is generalised least squares.
"""

from typing import NamedTuple

from softbct._base.typing import Floats, Integers
from softbct._ext.effects import Design, likeliest_drift

DRIFTS = [10.0**k for k in range(-5, 2)]
"""The variances of the level's steps that are tried, over that of the noise."""
MOST_PERSISTENCE = 0.5
"""Taking out more would leave only the changes from row to row, and forecasts reach further."""


class Background(NamedTuple):
    weights: Floats
    """The weight of each row's value: 0 for a gap, and under 1 for an outlier."""
    phases: Integers
    most_drift: float
    drift: float = 0.0
    persistence: float = 0.0
    """The correlation between neighbouring errors of the level."""

    def whiten(self, design: Design, recency: Floats | None = None) -> Design:
        """Whitens columns without their season. A row's squares then count by its `recency`."""
        return design.whitened(self.weights, self.drift, self.taken_out, recency)

    @property
    def taken_out(self) -> float:
        return min(self.persistence, MOST_PERSISTENCE)

    @property
    def overlap(self) -> float:
        """How many whitened rows say as much as one independent row."""
        whole, part = self.persistence, self.taken_out
        left = (whole * (1 + part**2) - part * (1 + whole**2)) / (1 + part**2 - 2 * part * whole)
        return (1 + left) / (1 - left)

    def fitted_to(self, residuals: Floats) -> "Background":
        """With the likeliest drift for these values, which are without their season."""
        drifts = [min(each, self.most_drift) for each in DRIFTS]
        drift, correlation = likeliest_drift(residuals, self.weights, drifts)
        persistence = min(max(correlation, 0.0), 0.99)
        return Background(self.weights, self.phases, self.most_drift, drift, persistence)


def as_design(*parts: Floats) -> Design:
    """These matrices side by side."""
    design = Design(len(parts[0]), sum(part.shape[1] for part in parts))
    for part in parts:
        design.add(part)
    return design
