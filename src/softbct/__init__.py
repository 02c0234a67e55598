"""Soft Bayesian Context Tree models: forecasts of series with regimes, readable as a tree."""

from softbct import datasets
from softbct._auto import AutoSoftBCT
from softbct._backtest import Backtest, backtest
from softbct._estimator import ConvergenceWarning, NotFittedError
from softbct._ext.kernels import instruction_set
from softbct._forecast import Forecast
from softbct._models import BCTAR, SoftBCT
from softbct._priors import NormalGamma
from softbct._storage import load
from softbct._tree import Leaf, Split, Tree

__version__ = "0.1.0"

__all__ = [
    "BCTAR",
    "AutoSoftBCT",
    "Backtest",
    "ConvergenceWarning",
    "Forecast",
    "Leaf",
    "NormalGamma",
    "NotFittedError",
    "SoftBCT",
    "Split",
    "Tree",
    "backtest",
    "datasets",
    "instruction_set",
    "load",
]
