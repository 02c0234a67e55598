"""A softbct model under the protocol, through the public interface alone."""

from collections.abc import Callable, Sequence
from time import perf_counter
from typing import Any

import numpy as np

from .protocol import HORIZON, LEVEL, Scores, blocks, geometric_mean, mase, origins, pool
from .series import PAPER_MSE, Series, SplitSeries

# Takes the season length and returns an unfitted model.
Factory = Callable[[int], Any]


def auto_model(season_length: int) -> Any:
    """The model that the benchmark is about: no tuning, one thread."""
    import softbct

    return softbct.AutoSoftBCT(season_length=season_length, n_threads=1)


def one_step_scores(factory: Factory, series: Series) -> Scores:
    """One-step scores on the second half, with a refit before each block and updates within it."""
    import softbct

    y = series.values
    per_block = []
    for start, stop in blocks(len(y)):
        model = factory(series.season_length)
        result = softbct.backtest(model, y[:stop], start=start, progress=False)
        seconds = fit_seconds(factory, series, start)
        per_block.append(
            Scores(result.mse, result.crps, result.log_loss, result.coverage(LEVEL), seconds)
        )
    return pool(per_block, len(y))


def horizon_crps(factory: Factory, series: Series) -> float:
    """The CRPS, averaged over origins and over horizons 1 to 12."""
    y = series.values
    crps = []
    for start, stop in blocks(len(y)):
        model = factory(series.season_length).fit(y[:start])
        seen = start
        for origin in origins(start, stop, len(y)):
            if origin > seen:
                model.update(y[seen:origin])
                seen = origin
            crps.append(model.predict(HORIZON).crps(y[origin : origin + HORIZON]))
    return float(np.mean(crps))


def mean_mase(factory: Factory, collection: Sequence[SplitSeries]) -> float:
    """The mean MASE of the forecast means over each series' test part."""
    scores = []
    for series in collection:
        model = factory(series.season_length).fit(series.train)
        scores.append(mase(series, model.predict(len(series.test)).mean))
    return float(np.mean(scores))


def paper_mse_ratio(factory: Factory, collection: Sequence[Series]) -> float:
    """MSE after one fit on the first half over the paper's Table I, as a geometric mean."""
    import softbct

    ratios = []
    for series in collection:
        model, y = factory(series.season_length).set_params(refit_growth=None), series.values
        result = softbct.backtest(model, y, start=len(y) // 2, progress=False)
        ratios.append(result.mse / PAPER_MSE[series.name])
    return geometric_mean(ratios)


def fit_seconds(factory: Factory, series: Series, stop: int) -> float:
    """The time of one fit on the first `stop` values."""
    model = factory(series.season_length)
    began = perf_counter()
    model.fit(series.values[:stop])
    return perf_counter() - began
