"""What the paper prints: the settings and the figures of its Table I."""

from dataclasses import dataclass
from typing import NamedTuple

MAX_DEPTH = 10


class Errors(NamedTuple):
    """The test MSE of `SoftBCT` and of `BCTAR`."""

    soft: float
    hard: float

    @property
    def winner(self) -> str:
        return "soft" if self.soft < self.hard else "hard"


@dataclass(frozen=True)
class Setting:
    """M, K, a and b of one series, and the relative difference at which its MSEs reproduce."""

    n_children: int
    order: int
    shape: float
    rate: float
    tolerance: float = 0.05


SETTINGS = {
    "sim1": Setting(2, 2, 0.1, 0.1),
    # Thresholds of nearly equal evidence give MSEs 10% apart, and the paper omits its own.
    "sim2": Setting(3, 1, 1, 1, tolerance=0.10),
    "sim3": Setting(2, 5, 1, 1),
    "unemp": Setting(2, 2, 0.1, 0.1),
    "gnp": Setting(2, 2, 1, 1),
    "ibm": Setting(3, 1, 0.1, 50),
}

PUBLISHED = {
    "sim1": Errors(0.137, 0.131),
    "sim2": Errors(0.0507, 0.0455),
    "sim3": Errors(1.04, 0.998),
    "unemp": Errors(0.0352, 0.0367),
    "gnp": Errors(0.378, 0.377),
    "ibm": Errors(82.4, 82.3),
    "sim_1_soft": Errors(0.121, 0.122),
    "sim_2_soft": Errors(0.190, 0.193),
}


class PairedTest(NamedTuple):
    """The 95% interval of the mean of hard MSE less soft MSE, and the two-sided p-value."""

    low: float
    high: float
    p_value: float


PUBLISHED_TESTS = {
    "sim_1_soft": PairedTest(0.0001, 0.0011, 0.0305),
    "sim_2_soft": PairedTest(0.0004, 0.0062, 0.0287),
}
