"""A model's scores set against the peers', per series and over a collection."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from . import model_scores, peer_scores
from .model_scores import Factory
from .peers import PEERS
from .protocol import LEVEL, Scores, geometric_mean
from .series import Series

BEST_PEER_CANDIDATES = ("auto_arima", "ar", "setar", "ar_garch")


@dataclass(frozen=True)
class Comparison:
    """One series. `horizon_ratio` is the CRPS at horizons 1 to 12 over AutoARIMA's, or NaN."""

    name: str
    model: Scores
    peers: dict[str, Scores]
    horizon_ratio: float

    @property
    def best_peer(self) -> str:
        """The candidate with the least CRPS, chosen after the fact."""
        return min(BEST_PEER_CANDIDATES, key=lambda peer: self.peers[peer].crps)

    def crps_ratio(self, peer: str = "auto_arima") -> float:
        return self.model.crps / self.peers[peer].crps

    @property
    def best_peer_ratio(self) -> float:
        return self.crps_ratio(self.best_peer)

    @property
    def mse_ratio(self) -> float:
        return self.model.mse / self.peers["auto_arima"].mse

    @property
    def log_loss_difference(self) -> float:
        return self.model.log_loss - self.peers["auto_arima"].log_loss


@dataclass(frozen=True)
class Summary:
    """A collection of series. Figures are against AutoARIMA unless their name says otherwise.

    Ratios are geometric means. `coverage_error` is the mean distance of the 90% interval's
    coverage from 90%, in points, and `fit_seconds` the model's median.
    """

    crps_ratio: float
    mse_ratio: float
    log_loss_difference: float
    best_peer_ratio: float
    worst_best_peer_ratio: float
    coverage_error: float
    horizon_ratio: float
    fit_seconds: float
    rows: tuple[Comparison, ...]


def compare(
    factory: Factory, series: Series, *, horizons: bool = True, fresh: bool = False
) -> Comparison:
    """Score the model and every peer on one series."""
    model = model_scores.one_step_scores(factory, series)
    peers = {peer: peer_scores.score(peer, series, fresh=fresh) for peer in PEERS}
    arima_crps = peers["auto_arima"].horizon_crps
    horizon_ratio = np.nan
    if horizons and arima_crps is not None:
        horizon_ratio = model_scores.horizon_crps(factory, series) / arima_crps
    one_step = {peer: scores.one_step for peer, scores in peers.items()}
    return Comparison(series.name, model, one_step, horizon_ratio)


def summarize(
    factory: Factory, collection: Iterable[Series], *, horizons: bool = True, fresh: bool = False
) -> Summary:
    """The benchmark's figures for the models that `factory(season_length)` makes.

    `horizons=False` skips the multi-step forecasts, and `fresh=True` scores the peers again.
    """
    rows = tuple(compare(factory, series, horizons=horizons, fresh=fresh) for series in collection)
    best_peer_ratios = [row.best_peer_ratio for row in rows]
    return Summary(
        crps_ratio=geometric_mean([row.crps_ratio() for row in rows]),
        mse_ratio=geometric_mean([row.mse_ratio for row in rows]),
        log_loss_difference=float(np.mean([row.log_loss_difference for row in rows])),
        best_peer_ratio=geometric_mean(best_peer_ratios),
        worst_best_peer_ratio=float(np.max(best_peer_ratios)),
        coverage_error=float(np.mean([abs(100 * row.model.cover90 - LEVEL) for row in rows])),
        horizon_ratio=geometric_mean([row.horizon_ratio for row in rows]),
        fit_seconds=float(np.median([row.model.seconds for row in rows])),
        rows=rows,
    )


def fit_speedup(factory: Factory, collection: Sequence[Series]) -> float:
    """The median of AutoARIMA's time over the model's, for one fit on each series' first half.

    Both are timed now, in turn, because a cached time may come from another machine or load.
    """
    ratios = [
        peer_scores.arima_fit_seconds(series)
        / model_scores.fit_seconds(factory, series, len(series.values) // 2)
        for series in collection
    ]
    return float(np.median(ratios))
