from enum import IntEnum
from typing import TypeAlias

from softbct._base.typing import Floats, Integers

NEAR_LAGS: int
FORM_SIZE: int
SIZE_TO_SD: float

_Column: TypeAlias = tuple[int, int]
_Horizons: TypeAlias = list[tuple[Floats, float, Floats]]

class Column(IntEnum):
    LEVEL = 0
    TREND = 1
    RESIDUAL = 2
    SHOCK = 3
    OLDER = 4
    BURST = 5
    SPREAD = 6
    USUAL = 7
    SCALE = 8
    N_COLUMNS = 9

class Bank:
    def __init__(
        self,
        dynamics: Floats,
        coefs: Floats,
        weights: Floats,
        memories: Floats,
        share: float,
        least_noise: float,
        n_rows: int,
        trend_variance: float,
        /,
    ) -> None: ...
    def run(self, values: Floats, states: Floats, start: int, stop: int) -> None: ...
    def mix(self, horizons: _Horizons, count: int) -> Floats: ...
    def quantiles(
        self,
        states: Floats,
        targets: object,
        mixed: Floats,
        standard: Floats,
        trees_share: float,
        error_limit: float,
        sizes: Floats | None = None,
        is_white: bool = False,
    ) -> Floats: ...
    def try_on(
        self,
        states: Floats,
        origins: Integers,
        steps: Integers,
        seasonal: Floats,
        outcomes: Floats,
        sizes: Floats | None,
        standard: Floats,
        n_independent: float,
        least_error: float,
    ) -> tuple[Floats, Floats, float]: ...

def fit_smoothers(
    values: Floats, forms: Floats
) -> tuple[Floats, Floats, Floats, Floats, float, float, int, float]: ...
def shocks_at(
    states: Floats, smoother: int, values: Floats, start: int, skipped: int
) -> tuple[Integers, Floats, float]: ...
def mean_log(rows: Floats, times: Integers, column: _Column) -> float: ...
def run_parts(
    numbers: Floats,
    bound: float,
    usual: float,
    most: float,
    shocks: Floats,
    states: Floats,
    start: int,
) -> None: ...
def leaf_basis(
    rows: Floats,
    times: Integers,
    scale: _Column,
    columns: list[_Column],
    slopes: list[float],
    constant: float,
    n_free: int,
    prior_rows: float,
) -> tuple[Floats, Floats, Floats]: ...
def gate_features(
    rows: Floats, times: Integers, columns: list[_Column]
) -> list[tuple[_Column, float, list[float]]]: ...
def input_limits(X: Floats, times: Integers, columns: Integers) -> Floats: ...
def fill_inputs(rows: Floats, X: Floats, columns: Integers, limits: Floats | None) -> None: ...
def fill_rows(
    rows: Floats, values: Floats, states: Floats, start: int, smoothers: Integers
) -> None: ...
def best_questions(
    shocks: Floats, cells: Integers, answers: Floats, most: int, margin: float
) -> list[int]: ...
def promising_inputs(
    X: Floats, times: Integers, columns: list[int], shocks: Floats
) -> dict[int, float]: ...
