"""Turns features into the bytes that the trees' gates read."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from softbct._base.codecs import FLOATS, INTEGERS, record
from softbct._base.typing import Floats, Integers
from softbct._ext import boosting

Codes = NDArray[np.uint8]
"""A row for each feature."""


@dataclass(frozen=True, eq=False)
class Binning:
    """The features that vary, in an order that depends on their values alone."""

    columns: Integers
    knots: Floats
    """A row for each of those features: rising numbers, or the commonest levels of a category."""
    n_knots: Integers
    categorical: Integers
    """1 for a category, and 0 for a number."""

    def encode(self, features: Floats) -> Codes:
        return boosting.Encoder(self).encode(features)


BINNING = record(Binning, columns=INTEGERS, knots=FLOATS, n_knots=INTEGERS, categorical=INTEGERS)


def fit_binning(features: Floats, categorical: NDArray[np.bool_]) -> tuple[Binning, Codes]:
    """The binning, and the features' codes. Of features with the same codes, one is kept."""
    ordered, kinds = features.T.copy(), categorical.astype(np.int64)
    ordered.sort()
    knots, n_knots = boosting.place_knots(ordered, kinds)

    def binning_of(columns: Integers) -> Binning:
        return Binning(columns, knots[columns], n_knots[columns], kinds[columns])

    (varied,) = (n_knots > 1).nonzero()
    codes = binning_of(varied).encode(features)
    places = {codes[i].tobytes(): i for i in reversed(range(len(codes)))}
    order = np.array([places[key] for key in sorted(places)], np.int64)
    return binning_of(varied[order]), codes[order]
