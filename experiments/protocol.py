"""The paper's protocol: fit on the first half, then forecast and learn each later value."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from experiments.data import Floats
from experiments.paper import MAX_DEPTH, Errors, Setting
from softbct import BCTAR, NormalGamma, SoftBCT, backtest


def with_context(y: Floats) -> Floats:
    """The series after the initial context, which the paper does not give and is taken as zero."""
    return np.concatenate((np.zeros(MAX_DEPTH), y))


def training_half(y: Floats) -> Floats:
    return y[: len(y) // 2]


def model_arguments(setting: Setting, thresholds: ArrayLike | None) -> dict[str, Any]:
    """What both models share. The library's defaults give g, mu, Lambda, C and L."""
    return {
        "order": setting.order,
        "n_children": setting.n_children,
        "max_depth": MAX_DEPTH,
        "thresholds": thresholds,
        "leaf_prior": NormalGamma(shape=setting.shape, rate=setting.rate),
        "n_threads": 1,
    }


def fit_hard(y: Floats, setting: Setting, thresholds: ArrayLike | None = None) -> BCTAR:
    return BCTAR(**model_arguments(setting, thresholds)).fit(with_context(y), progress=False)


def choose_thresholds(y: Floats, setting: Setting) -> Floats:
    """The thresholds with the highest evidence on the training half."""
    return fit_hard(training_half(y), setting).thresholds_


def second_half_mse(model: BCTAR | SoftBCT, y: Floats) -> float:
    start = MAX_DEPTH + len(training_half(y))
    return backtest(model, with_context(y), start=start, progress=False).mse


def score(y: Floats, setting: Setting, thresholds: ArrayLike, gate_precision: float = 1) -> Errors:
    """Both models' test MSE, from the same thresholds."""
    shared = model_arguments(setting, thresholds)
    return Errors(
        soft=second_half_mse(SoftBCT(gate_precision=gate_precision, **shared), y),
        hard=second_half_mse(BCTAR(**shared), y),
    )
