"""The arguments of `AutoSoftBCT`, once they have been checked."""

from dataclasses import dataclass

import numpy as np

from softbct._base.codecs import FLAG, PERIOD, REAL, integer, list_of, number, optional, record
from softbct._base.typing import Floats
from softbct._data.holidays import HolidayTable
from softbct._data.outliers import OutlierRule
from softbct._state.records import OUTLIER_RULE


@dataclass(frozen=True)
class Settings:
    periods: list[float] | None
    """The seasons that the user stated, shortest first; None to find them."""
    low: float | None
    high: float | None
    """The bounds that the user stated."""
    guesses_floor: bool
    """Whether a series that has never been negative is kept from going so."""
    gated_inputs: list[int]
    """The columns of X that gates may read."""
    refit_growth: float | None
    max_history: int
    outliers: OutlierRule
    holidays: str | HolidayTable | None = None
    """Only a fit reads them, so they are not saved here."""
    counts: bool | None = None
    """Whether the values are counts; None to tell from the values."""
    n_threads: int = 1
    """For the forest. No result depends on it, so it is not saved."""

    def check_bounds(self, y: Floats) -> None:
        if self.counts and (wrong := (y % 1 > 0) | (y < 0)).any():
            raise ValueError(
                f"y has the value {y[wrong][0]:.12g}, but counts=True needs whole numbers of zero "
                'or more; correct it, pass NaN in its place, or fit with counts="auto"'
            )
        if self.low is None and self.high is None:
            return
        for bound, outside in (self.low, np.less), (self.high, np.greater):
            if bound is not None and outside(y, bound).any():
                raise ValueError(
                    f"y has the value {y[outside(y, bound)][0]:g}, outside bounds=({self.low}, "
                    f"{self.high}); correct it, pass NaN in its place, or fit with wider bounds"
                )


SETTINGS = record(
    Settings,
    periods=optional(list_of(PERIOD)),
    low=optional(REAL),
    high=optional(REAL),
    guesses_floor=FLAG,
    gated_inputs=list_of(integer()),
    refit_growth=optional(number()),
    max_history=integer(1),
    outliers=OUTLIER_RULE,
    counts=optional(FLAG),
)
