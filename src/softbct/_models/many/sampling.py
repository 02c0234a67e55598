"""The bounded sample that the shared part is fitted on. It depends on the ids alone."""

import heapq
from collections.abc import Iterable
from contextlib import ExitStack, suppress
from typing import Any

from softbct._base.settings import FEW_COLLECTIONS
from softbct._data.ids import fingerprint
from softbct._data.long_tables import LongTable
from softbct._models.estimator import Forecaster
from softbct._models.many.series import Batch, Context
from softbct._models.many.shared import Sampled, fit_shared

MAX_SERIES = 500
MAX_ROWS, MAX_LENGTH = 1_000_000, 10_000
"""In all, and of one series. Each series gives its latest rows, up to an equal share of all."""


def choose(ids: Iterable[Any]) -> list[Any]:
    """The choice among all ids is also the choice among those chosen in each part of a table."""
    return heapq.nsmallest(MAX_SERIES, ids, key=fingerprint)


def sample(
    context: Context, past: LongTable, ids: list[Any], n_chosen: int, until: Any = None
) -> list[Sampled]:
    """These series, without their rows after the time `until`. One that is unfit is left out."""
    found, most = [], min(MAX_ROWS // max(n_chosen, 1), MAX_LENGTH)
    for series in Batch.of(ids, past).series(context):
        if until is None and (data := series.data_if_regular()) and len(data.rows) <= most:
            found.append(Sampled(series.id, data, series.description))
            continue
        with suppress(ValueError):  # the series' own job reports it
            rows = series.past
            stop = len(rows.times) if until is None else int((rows.times <= until).sum())
            start = max(stop - most, 0)
            if stop - start < len(rows.times):
                series.past = rows.rows(slice(start, stop))
            if stop:
                found.append(Sampled(series.id, series.for_fit(), series.description))
    return found


def context_for(template: Forecaster, past: LongTable, pools: bool, until: Any = None) -> Context:
    """Fits the shared part on a table that this process holds."""
    context, ids = Context(template, past.roles), choose(past.readable_ids())
    with ExitStack() as stack:
        FEW_COLLECTIONS.hold(stack)
        return with_shared(context, sample(context, past, ids, len(ids), until), pools)


def with_shared(context: Context, sampled: list[Sampled], pools: bool) -> Context:
    """The one call of `fit_shared`, for one machine and for the engines."""
    return context._replace(shared=fit_shared(context.template, sampled, pools))
