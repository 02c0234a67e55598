"""The settings that the paper leaves out: the gates' prior precision L, and the thresholds."""

from itertools import product
from typing import NamedTuple

import numpy as np

from experiments.data import Floats
from experiments.paper import Setting
from experiments.protocol import fit_hard, training_half

PRECISIONS = (0.01, 0.1, 1, 10, 100)
N_RIVALS = 5
PAIR_REACH = 12
"""With two thresholds, each moves at most this many candidates: all pairs would take a minute."""


class Rival(NamedTuple):
    log_evidence: float
    thresholds: tuple[float, ...]


def rival_thresholds(y: Floats, setting: Setting, chosen: Floats) -> list[Rival]:
    """The thresholds around `chosen` with the highest evidence on the training half, best first."""
    training = training_half(y)
    low, high = np.percentile(training, [10, 90])
    # Differencing leaves equal values apart in their last bits.
    values = np.unique(training[(low <= training) & (training <= high)].round(10))
    candidates = (values[:-1] + values[1:]) / 2
    reach = len(candidates) if len(chosen) == 1 else PAIR_REACH
    ranks = [int(np.abs(candidates - threshold).argmin()) for threshold in chosen]
    windows = [candidates[max(rank - reach, 0) : rank + reach + 1].tolist() for rank in ranks]
    rivals = [
        Rival(fit_hard(training, setting, thresholds).log_evidence_, thresholds)
        for thresholds in product(*windows)
        if (np.diff(thresholds) > 0).all()
    ]
    return sorted(rivals, reverse=True)[:N_RIVALS]
