from softbct._base.typing import Floats, Integers

POINTS_PER_SEGMENT: int

def read_lines(
    values: Floats, lows: Floats, highs: Floats, scores: Floats, first: float, spacing: float
) -> Floats: ...
def integrate_counts(
    values: Floats, lows: Floats, highs: Floats, origins: Floats, first: float, spacing: float
) -> Floats: ...
def keep_means(
    values: Floats, lows: Floats, highs: Floats, means: Floats, first: float, spacing: float
) -> Floats: ...
def smooth_knots(values: Floats, lows: Floats, n_passes: int) -> Floats: ...
def integrate_lines(
    values: Floats, lows: Floats, highs: Floats, origins: Floats, weights: Floats
) -> Floats: ...
def stretch_tails(
    quantiles: Floats, extremes: Floats, shapes: Floats, far: int, margin: float, most: float
) -> Floats: ...
