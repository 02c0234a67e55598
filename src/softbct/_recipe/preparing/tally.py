"""The plain facts about a series, from which most steps can tell that they have nothing to do."""

from typing import NamedTuple

from softbct._base.typing import Floats
from softbct._ext.preparing import tally


class Tally(NamedTuple):
    """Of the values that are not gaps."""

    size: int
    n_zeros: int
    n_rises: int
    n_falls: int
    least: float
    most: float
    total: float
    first: float
    last: float
    is_whole: bool

    @classmethod
    def of(cls, values: Floats) -> "Tally":
        return cls._make(tally(values))
