from enum import IntEnum

from softbct._base.typing import Floats, Integers

NEAR_LAGS: int
POINTS_PER_SEGMENT: int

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

def best_smoother(
    values: Floats, trials: Floats, centred: bool, head: int
) -> tuple[int, float, float, Floats]: ...
def run_smoothers(
    dynamics: Floats,
    coefs: Floats,
    memories: Floats,
    share: float,
    least: float,
    values: Floats,
    states: Floats,
    start: int,
) -> None: ...
def project(
    dynamics: Floats, coefs: Floats, states: Floats, origins: Integers, steps: Integers
) -> Floats: ...
def scale_losses(
    sizes: Floats, first: float, memories: Floats, shares: Floats, usual_memory: float
) -> Floats: ...
def choose_ridge(
    gram: Floats,
    n_rows: float,
    firmness: Floats,
    shrinkages: Floats,
    costs: Floats,
    column_cost: float,
) -> tuple[Floats, float]: ...
def is_stable(coef: Floats, radius: float) -> bool: ...
def other_cycles(cycles: Floats, memories: Floats) -> Floats: ...
def mixture_knots(components: Floats, ends: Integers, wanted: Floats) -> Floats: ...
def run_parts(
    numbers: Floats,
    bound: float,
    usual: float,
    most: float,
    shocks: Floats,
    states: Floats,
    start: int,
) -> None: ...
def pool_smoothers(
    projected: Floats,
    states: Floats,
    origins: Integers,
    steps: Integers,
    weights: Floats,
    fading: float,
    least: float,
    size_to_sd: float,
    drift_variance: float,
    trend_variance: float,
) -> Floats: ...
def follow_scores(
    scores: Floats, log_densities: Floats, rate: float, memory: float, worst: float
) -> tuple[Floats, Floats]: ...
def read_lines(
    values: Floats, lows: Floats, highs: Floats, scores: Floats, first: float, spacing: float
) -> Floats: ...
def integrate_counts(
    values: Floats, lows: Floats, highs: Floats, origins: Floats, first: float, spacing: float
) -> Floats: ...
def integrate_lines(
    values: Floats, lows: Floats, highs: Floats, origins: Floats, weights: Floats
) -> Floats: ...
def lag_rows(values: Floats, times: Integers, order: int) -> Floats: ...
def huber_rows(
    rows: Floats, errors: Floats, n_first: int, mean_errors: float, least: float
) -> Floats: ...
def less_habit(
    columns: Floats, firsts: Integers, stops: Integers, places: Integers, n_places: int
) -> Floats: ...
def invert_positive(matrix: Floats) -> Floats: ...
def autoregression_error(values: Floats, rows: Integers) -> float: ...
def compress_above(values: Floats, tops: Floats, rooms: Floats) -> None: ...
def stretch_tails(
    quantiles: Floats, extremes: Floats, shapes: Floats, far: int, margin: float, most: float
) -> Floats: ...
