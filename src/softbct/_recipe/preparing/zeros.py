"""Forecasts of a series that is either zero or clearly positive, such as a slow seller's sales."""

from dataclasses import dataclass

import numpy as np

from softbct._base.codecs import number, saved_as
from softbct._base.typing import Floats
from softbct._recipe.arrays import percentile
from softbct._recipe.preparing.draft import Draft
from softbct._recipe.preparing.step import Context, Step
from softbct._results.knots import Knots

INTERMITTENT = 0.2
"""A series is intermittent if a larger share of its values are zero."""
SMALL = 0.05
"""The quantile of the positive values that counts as the smallest usual one."""


@saved_as("zero or more", smallest=number())
@dataclass(frozen=True)
class ZeroOrMore(Step):
    """Quantiles between zero and the smallest usual positive value are drawn to one of the two.

    As much is moved up as down, which keeps the mean.
    """

    smallest: float

    def inverse(self, forecast: Knots, effect: Floats, context: Context) -> Knots:
        values, smallest = forecast.values, self.smallest
        return forecast.with_values(
            np.minimum(2 * values - smallest / 2, np.maximum(values, smallest))
        )

    def without_floor(self) -> None:
        return None


def fit_zero_or_more(draft: Draft) -> None:
    values = draft.values
    if draft.low == 0 and 0 < draft.tally.n_zeros < draft.tally.size:
        draft.add(ZeroOrMore(percentile(values[values > 0], SMALL)))
