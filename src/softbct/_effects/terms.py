"""The columns of the regression: each is a signal as it is, or a simple function of one."""

from dataclasses import dataclass

from softbct._base.codecs import FLOATS, INTEGERS, record
from softbct._base.typing import Floats, Integers
from softbct._ext.effects import TermsKernel


@dataclass(frozen=True, eq=False)
class Terms:
    signals: Integers
    shapes: Integers
    """Each is an `effects.Shape`, which says what its knot is."""
    knots: Floats

    def take(self, which: Integers) -> "Terms":
        return Terms(self.signals[which], self.shapes[which], self.knots[which])

    def read(self, signals: Floats) -> Floats:
        return TermsKernel(self, signals).read()


TERMS = record(Terms, signals=INTEGERS, shapes=INTEGERS, knots=FLOATS)
