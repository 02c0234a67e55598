from collections.abc import Sequence
from enum import IntEnum
from typing import Any

import numpy as np
from numpy.typing import NDArray

from softbct._base.typing import Floats, Integers

_Bytes = NDArray[np.uint8]

MOST_BINS: int

class Softness(IntEnum):
    SHARP = 0
    SOFT = 1
    SOFTER = 2
    SUBSET = 3

class Gate(IntEnum):
    LOWER = 0
    FEATURE = 1
    THRESHOLD = 2
    SOFTNESS = 3
    N_GATE_COLUMNS = 4

class Node(IntEnum):
    W = 0
    WX = 1
    WXX = 2
    WR = 3
    WXR = 4
    IF_MISSING = 5
    LOG_ODDS = 6
    N_NODE_COLUMNS = 7

class Encoder:
    def __init__(self, binning: Any) -> None: ...
    def encode(self, features: Floats) -> _Bytes: ...

class Sample:
    def __init__(self, binning: Any, codes: _Bytes, regressors: Floats | None) -> None: ...

class TreesKernel:
    log_evidences: list[float]
    def __init__(self, trees: Any) -> None: ...
    def learn(self, sample: Sample, targets: Floats, weights: Floats) -> Floats: ...

class ForestKernel:
    def __init__(self, binning: Any, folds: Sequence[TreesKernel], share: float) -> None: ...
    def predict(
        self, features: Floats, regressors: Floats | None, with_variance: bool
    ) -> Floats: ...

class Levels:
    def __init__(self, drifts: Sequence[float] = (), phases: Integers | None = None) -> None: ...
    def residuals(self, values: Floats, weights: Floats) -> Floats: ...

class Booster:
    def __init__(
        self,
        sample: Sample,
        targets: Floats,
        weights: Floats,
        growth: Any,
        levels: Levels,
    ) -> None: ...
    def draw(self, turn: int, rows_per_independent: float) -> float: ...
    def grow(self, regressor: int, softness: int, noise: float) -> float: ...
    def tables(self) -> tuple[NDArray[np.int32], Floats, Integers, Integers, Floats]: ...
    def predictions(self) -> Floats: ...

def use_build(index: int) -> None: ...
def place_knots(ordered: Floats, categorical: Integers) -> tuple[Floats, Integers]: ...
def robust_weights(errors: Floats, weights: Floats) -> Floats: ...
