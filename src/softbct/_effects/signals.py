"""The inputs as the model reads them: standardised, with holes filled, and averaged over lags.

A *signal* is one input's mean over a window of lags, such as its value now, its value three steps
ago, or its mean over the last day.
"""

from dataclasses import dataclass
from typing import NamedTuple

from softbct._base.codecs import FLOATS, INTEGERS, record
from softbct._base.typing import Floats, Integers
from softbct._ext import effects

USUAL, UNIT, LOW, HIGH, MEAN, PERSISTENCE = range(6)
"""The columns of `Signals.scales`."""
INPUT, FIRST_LAG, LAST_LAG = range(3)
"""The columns of `Signals.windows`."""


class Inputs(NamedTuple):
    """Some rows of inputs. NaN is a hole, and a category is a code."""

    X: Floats
    earlier: Floats
    """The rows before them, since an input may act late."""


@dataclass(frozen=True, eq=False)
class Signals:
    columns: Integers
    """The columns of X that are read."""
    scales: Floats
    """For each, its usual value and unit; and in those units its range, mean and persistence."""
    windows: Integers
    """For each signal, a place in `columns` and the first and last lag. Signal i is input i now."""

    def read(self, inputs: Inputs, unknown: bool = False) -> Floats:
        """A column for each signal; or for the share of its variance that holes leave `unknown`."""
        X, earlier = inputs
        return effects.read_signals(earlier, X, self.columns, self.scales, self.windows, unknown)

    def beyond(self, X: Floats) -> Floats:
        """How far each input lies outside the range that was seen, in its units."""
        return effects.beyond(X, self.columns, self.scales)


SIGNALS = record(Signals, columns=INTEGERS, scales=FLOATS, windows=INTEGERS)
