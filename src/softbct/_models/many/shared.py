"""What the series of a table share: small, fitted once on a sample, and sent to every series."""

from collections.abc import Iterable
from contextlib import AbstractContextManager, nullcontext, suppress
from typing import Any, NamedTuple

import numpy as np

from softbct._base import notices
from softbct._base.codecs import optional
from softbct._data.dates import Timeline, read_timeline, write_timeline
from softbct._data.dates.lending import ROWS_FOR_A_GRID
from softbct._data.reading import Data
from softbct._data.tables import TARGET, TIME, Table
from softbct._models.auto import AutoSoftBCT
from softbct._models.estimator import Forecaster
from softbct._pooling.fitting import fit_pool
from softbct._pooling.pool import POOL, Pool
from softbct._pooling.sample import SampleSeries

N_ASKED = 20
"""How many series are asked for their dates."""


class Sampled(NamedTuple):
    """A series of the sample."""

    id: Any
    rows: Table | Data
    """Its latest rows, oldest first, with the inputs that its own fit will have."""
    description: dict[str, float | str]

    @property
    def length(self) -> int:
        return len(self.rows.rows if isinstance(self.rows, Data) else self.rows.times)

    @property
    def timeline(self) -> Timeline | None:
        if isinstance(self.rows, Data):
            return self.rows.timeline
        with suppress(ValueError):  # the series' own fit reports it
            return Timeline.of(self.rows.times, True)
        return None


class Shared(NamedTuple):
    dates: Timeline | None = None
    """Those of a long series, whose grid is lent to a series too short to show its own."""
    pool: Pool | None = None

    def held(self) -> AbstractContextManager[None]:
        """Within it, a series' model is packed and unpacked without its own copy of the pool."""
        return self.pool.held() if self.pool else nullcontext()


def fit_shared(template: Forecaster, sample: list[Sampled], pools: bool) -> Shared:
    """Every fit, forecast and backtest calls this once, on one machine or on an engine."""
    longest = sorted(sample, key=lambda each: -each.length)[:N_ASKED]
    dates = first_with_grid(each.timeline for each in longest)
    if not (pools and isinstance(template, AutoSoftBCT)):
        return Shared(dates)
    with notices.collected():  # each series' own fit gives its warnings
        series = [one for each in sample if (one := _as_sample_series(template, each))]
        return Shared(dates, fit_pool(series, template._recipe))


def _as_sample_series(template: AutoSoftBCT, series: Sampled) -> SampleSeries | None:
    with suppress(ValueError, TypeError):  # the series' own fit reports it
        data = series.rows
        if not isinstance(data, Data):
            data = template._read_first(*data.as_arguments(), TIME, TARGET)
        rows, settings = data.with_gaps(), template._settings(data.exogenous)
        settings.check_bounds(rows[:, 0])
        if (
            data.timeline
            and data.timeline.n_rows >= ROWS_FOR_A_GRID
            and np.isfinite(rows[:, 0]).any()
        ):
            return SampleSeries(rows, data.exogenous, data.timeline, settings, series.description)
    return None


def write_shared(shared: Shared) -> dict[str, Any]:
    dates = shared.dates
    return {
        "dates": dates and {"timeline": write_timeline(dates), "size": dates.size},
        "pool": optional(POOL).write(shared.pool),
    }


def read_shared(plain: dict[str, Any]) -> Shared:
    dates = plain["dates"]
    pool = optional(POOL).read("pool", plain["pool"])
    return Shared(dates and read_timeline(dates["timeline"], dates["size"]), pool)


def first_with_grid(timelines: Iterable[Timeline | None]) -> Timeline | None:
    usable = (each for each in timelines if each and each.grid and each.n_rows >= ROWS_FOR_A_GRID)
    return next(usable, None)
