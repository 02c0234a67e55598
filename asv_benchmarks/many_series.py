"""Time and accuracy on M3's monthly series through StatsForecast, beside AutoARIMA.

Run ``python -m asv_benchmarks.many_series [--series N] [--arima-series A] [--jobs J]``.
"""

import argparse
import os
import time
from typing import Any

import numpy as np

from .accuracy.protocol import mase
from .accuracy.series import Array, SplitSeries, m3

HORIZON = 18
SEASON_LENGTH = 12


def load(count: int) -> list[SplitSeries]:
    """`count` series, spread evenly over M3's categories."""
    entries = m3("monthly", SEASON_LENGTH)
    if not 1 <= count <= len(entries):
        raise SystemExit(f"--series is {count}; pass a number from 1 to {len(entries)}")
    return [entries[i * len(entries) // count] for i in range(count)]


def run(model: Any, train: list[Array], n_jobs: int) -> tuple[float, Array]:
    """The wall time of forecasting every series, starting the workers included, and the means."""
    import pandas as pd
    from statsforecast import StatsForecast

    table = pd.concat(
        pd.DataFrame({"unique_id": i, "ds": range(len(y)), "y": y}) for i, y in enumerate(train)
    )
    engine = StatsForecast([model], freq=1, n_jobs=n_jobs)
    start = time.perf_counter()
    result = engine.forecast(df=table, h=HORIZON)
    seconds = time.perf_counter() - start
    return seconds, result[repr(model)].to_numpy().reshape(len(train), HORIZON)


def main() -> None:
    from statsforecast.models import AutoARIMA

    from softbct.adapters.statsforecast import AutoSoftBCT

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--series", type=int, default=1000, help="how many series (1000)")
    parser.add_argument("--jobs", type=int, default=os.cpu_count(), help="n_jobs (every core)")
    parser.add_argument("--arima-series", type=int, help="a smaller sample for the comparison")
    args = parser.parse_args()
    print(f"Monthly series of M3, h = {HORIZON}, n_jobs = {args.jobs}")
    print(f"{'model':<12} {'series':>6} {'wall time':>11} {'mean MASE':>10}")
    compared = args.arima_series or args.series
    runs = [(AutoSoftBCT, args.series), (AutoSoftBCT, compared), (AutoARIMA, compared)]
    times = []
    for kind, count in dict.fromkeys(runs):
        model, sample = kind(season_length=SEASON_LENGTH), load(count)
        seconds, forecasts = run(model, [each.train for each in sample], args.jobs)
        times.append(seconds)
        score = np.mean([mase(each, mean) for each, mean in zip(sample, forecasts, strict=True)])
        print(f"{model!r:<12} {count:>6} {seconds:>9.1f} s {score:>10.3f}", flush=True)
    print(f"wall time of AutoARIMA / AutoSoftBCT on the same series: {times[-1] / times[-2]:.3g}")


if __name__ == "__main__":
    main()
