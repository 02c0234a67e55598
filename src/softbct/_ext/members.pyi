from enum import IntEnum

from softbct._base.typing import Floats, Integers

POOLED_COLUMNS: int
POOLED_COLUMNS_PER_SEASON: int
POOLED_REGRESSORS: int
POOLED_REGRESSORS_PER_SEASON: int
POOLED_TRAITS: int

class Operation(IntEnum):
    SMOOTH = 0
    RESIDUAL_OF = 1
    SIZE_OF = 2

def run_means(
    plan: Integers,
    gains: Floats,
    periods: Floats,
    ticks: Integers,
    values: Floats,
    states: Floats,
    start: int,
) -> None: ...
def read_features(
    states: Floats,
    ticks: Integers,
    origins: Integers,
    targets: Integers,
    periods: Floats,
    terms: Integers,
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
) -> Floats: ...
def run_pooled(
    periods: Floats, ticks: Integers, values: Floats, states: Floats, start: int
) -> None: ...
def read_pooled(
    states: Floats,
    periods: Floats,
    ticks: Integers,
    origins: Integers,
    steps: Integers,
    targets: Integers,
    largest: float,
) -> Floats: ...
def solve_ridges(grams: Floats, penalty: Floats, weights: Floats) -> Floats: ...
def fit_log_scale(
    sizes: Floats, centred: Floats, inverse: Floats, largest: float, n_steps: int
) -> Floats: ...
def select_members(errors: Floats, levels: Floats, n_rounds: int) -> Floats: ...

class DirectKernel:
    def __init__(self, direct: object) -> None: ...
    def quantiles(
        self,
        level: Floats,
        columns: Floats,
        simple: Floats,
        sizes: Floats,
        inputs: Floats,
        shares: Floats,
    ) -> Floats: ...

def give_share(knots: Floats, giver: Floats, taker: Floats, shares: Floats) -> None: ...
def count_in_nodes(
    features: Floats, centers: Floats, slopes: Floats, order: Integers, n_bins: int
) -> Floats: ...
def histogram_leaf_chances(counts: Floats, prior_rows: float, split_prob: float) -> Floats: ...
def mix_horizons(regressors: Floats, coefs: Floats, steps: Floats, ratio: float) -> Floats: ...
