from collections.abc import Sequence
from enum import IntEnum

from softbct._base.typing import Floats, Integers

N_BINS: int
POOLED_COLUMNS: int
POOLED_COLUMNS_PER_SEASON: int
POOLED_REGRESSORS: int
POOLED_REGRESSORS_PER_SEASON: int
POOLED_TRAITS: int

def draw_targets(
    last_known: Integers, first: int, steps: int, spreads: Floats, ages: Floats
) -> Integers: ...
def seasons_as_known(
    seasonal: Floats, periods: Sequence[float], times: Integers, steps: Integers
) -> Floats: ...
def trial_errors(outcomes: Floats, quantiles: list[Floats], discounts: list[float]) -> Floats: ...
def weigh(
    errors: Floats, levels: Floats, prior: Floats, n_independent: float, least_error: float
) -> Floats: ...
def pinball_loss(errors: Floats, levels: Floats, weights: Floats) -> float: ...
def horizon_places(steps: Integers, ratio: float, last: int) -> tuple[Floats, float, float]: ...
def share_out(
    places: Floats, first: int, by_horizon: Floats, kept: Floats, reserved: Floats
) -> tuple[Floats, Floats, list[bool]]: ...
def average_quantiles(quantiles: list[Floats | None], weights: Floats) -> Floats: ...

class Operation(IntEnum):
    SMOOTH = 0
    RESIDUAL_OF = 1
    SIZE_OF = 2

class MeansKernel:
    def __init__(
        self, plan: Integers, gains: Floats, periods: Sequence[float], terms: Integers
    ) -> None: ...
    def run(
        self, ticks: Integers, values: Floats, states: Floats, start: int, stop: int
    ) -> None: ...
    def read(
        self,
        states: Floats,
        ticks: Integers,
        origins: Integers,
        steps: Integers,
        targets: Integers,
        n_spare: int,
    ) -> Floats: ...

def phase_quantiles(
    values: Floats,
    ticks: Integers,
    origins: Integers,
    targets: Integers,
    period: float,
    memory: float,
    reach: int,
    levels: Floats,
    tails: Floats,
    smooth: bool = True,
    kinds: Integers | None = None,
) -> Floats: ...
def fit_shapes(
    errors: Floats,
    features: Floats,
    order: Integers,
    ordered: Floats,
    levels: Floats,
    student: Floats,
    n_independent: float,
) -> tuple[Floats, Floats, Floats, Floats]: ...
def histogram_leaf_chances(counts: Floats) -> Floats: ...

class ShapeKernel:
    def __init__(self, tree: object) -> None: ...
    def at(self, features: Floats, locations: Floats, scales: Floats, wanted: slice) -> Floats: ...

def fit_location(
    features: Floats,
    first_naive: int,
    first_size: int,
    outcomes: Floats,
    n_independent: float,
    least: float,
) -> tuple[Floats, Floats, Floats, Floats]: ...
def fit_scale(
    features: Floats,
    first_naive: int,
    first_size: int,
    errors: Floats,
    n_independent: float,
    least: float,
    size_floor: float,
) -> tuple[Floats, Floats, Floats, Floats]: ...

class DirectKernel:
    def __init__(self, direct: object) -> None: ...
    def add_quantiles(
        self, features: Floats, inputs: Floats | None, shares: Floats, out: Floats
    ) -> None: ...

def run_pooled(
    periods: Floats, ticks: Integers, values: Floats, states: Floats, start: int, stop: int
) -> None: ...
def read_pooled(
    states: Floats,
    periods: Floats,
    ticks: Integers,
    origins: Integers,
    steps: Integers,
    targets: Integers,
    X: Floats,
    columns: Integers,
    description: Floats,
) -> Floats: ...
def locate(table: Floats, n_periods: int, coefs: Floats, ratio: float) -> Floats: ...
def scales_and_slopes(
    table: Floats, n_periods: int, sizes: Floats, scale_coef: Floats
) -> tuple[Floats, Floats]: ...
def pooled_quantiles(
    table: Floats, n_periods: int, scales: Floats, corrections: Floats, shape: Floats
) -> Floats: ...
def least_error_roots(
    table: Floats,
    rows: Integers,
    targets: Floats,
    scales: Floats,
    weights: Floats,
    coef: Floats,
    least_share: float,
) -> Floats: ...
def scale_rows(
    table: Floats, rows: Integers, targets: Floats, factors: Floats, out: Floats
) -> None: ...
def stretch_tails(
    quantiles: Floats, extremes: Floats, shapes: Floats, far: int, margin: float, most: float
) -> Floats: ...
