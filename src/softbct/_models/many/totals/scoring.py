"""The backtest of the series and their totals, from origins that they all share.

Each series is backtested twice. The first pass gives the means and variances to reconcile. The
second scores the moved distributions where they are made, since all together may not fit memory.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from softbct._base import checks
from softbct._base.typing import Floats, Integers
from softbct._data.dates import Timeline
from softbct._data.ids import sort_key
from softbct._data.long_tables import LongTable
from softbct._data.tables import Table
from softbct._models.estimator import Forecaster
from softbct._models.many.jobs import Scoring, next_times
from softbct._models.many.residuals import N_DATES, Residuals, stamps_of, standardised
from softbct._models.many.results import Columns
from softbct._models.many.running import Runner, Source
from softbct._models.many.sampling import context_for
from softbct._models.many.series import Series
from softbct._models.many.totals.grouping import Grouping
from softbct._models.many.totals.moving import PROBES, Move, read_probes
from softbct._models.many.totals.reconciling import Own, reconciled_means, std_of_totals
from softbct._models.many.totals.sums import (
    Sums,
    has_stopped,
    inputs_of_totals,
    parts_have_inputs,
    size_of,
    template_of_totals,
)

SCORES = "pit", "crps", "log_loss"


class _Pass(NamedTuple):
    """A series' own forecasts, by origin and step. It may lack the first origins."""

    own: Own
    whole: bool
    observed: Floats
    counted: Floats
    """The values observed as totals count them: 0 after a series has stopped."""
    n_stopped: int
    """At how many of the last origins it is known to have stopped. Its forecasts there are 0."""
    residuals: Floats
    """At each of the table's dates; from the first origin on, those of the latest origin."""
    history: Table | None


@dataclass(frozen=True)
class _Job:
    scoring: Scoring
    times: Any
    """The table's dates."""
    cutoffs: Integers
    """The last of them that each origin knows."""
    outcomes: dict[Any, Floats] | None = None
    """In the second pass: the values to score in place of those observed."""

    def __call__(self, series: Series) -> Any:
        given = series.for_fit()
        table = _on_dates(given, self.times)
        born = len(self.times) - len(table.times)
        if born > self.cutoffs[-1]:
            raise ValueError(f"it starts after the last cutoff, {self.times[self.cutoffs[-1]]}")
        cutoffs = self.cutoffs[self.cutoffs >= born]
        scoring = replace(self.scoring, start=int(cutoffs[0]) + 1 - born)
        if self.outcomes is not None:
            frame = scoring.backtest(series, table, outcomes=self.outcomes[series.id]).to_frame()
            return {name: frame[name].to_numpy().reshape(-1, scoring.h) for name in SCORES}
        result = scoring.backtest(series, table, quantiles=PROBES)
        low, high, whole = read_probes(result.quantile(PROBES))
        arrays = result.mean, result.std, low, high, result.observed
        *own, observed = (each.reshape(-1, scoring.h) for each in arrays)
        series.past = series.past.rows(series.past.times < table.times[scoring.start])
        early, residuals = Residuals.of(series.fitted_model()), np.zeros(len(self.times))
        residuals[np.searchsorted(stamps_of(self.times), early.stamps)] = early.values
        later = standardised(observed, *own[:2])[:, : scoring.stride]
        residuals[cutoffs[:, None] + 1 + np.arange(later.shape[1])] = later
        last, counted, n_stopped = self.times.searchsorted(given.times[-1]), observed, 0
        if has_stopped(len(self.times) - 1 - last, last + 1 - born):
            known = has_stopped(cutoffs - last, last + 1 - born)
            own, n_stopped = [np.where(known[:, None], 0, each) for each in own], known.sum()
            counted = np.where(cutoffs[:, None] + np.arange(scoring.h) >= last, 0, observed)
            values = np.where(table.times > given.times[-1], 0, np.asarray(table.values))
            table = table._replace(values=values)
        return _Pass(Own(*own), whole, observed, counted, n_stopped, residuals, table)


def _on_dates(table: Table, times: Any) -> Table:
    """From the series' first date to the table's last. A new row is a gap, with the last inputs."""
    times = times[times.searchsorted(table.times[0]) :]
    if len(times) == len(table.times):
        return table
    latest = table.rows(table.times.searchsorted(times, "right") - 1)
    assert latest.values is not None
    return latest._replace(
        times=times, values=np.where(latest.times == times, latest.values, np.nan)
    )


def backtest_with_totals(
    runner: Runner,
    scoring: Scoring,
    past: LongTable,
    template: Forecaster,
    pools: bool,
    levels: list[Any],
) -> dict[Any, Columns]:
    times, h = past.distinct_times(), checks.integer("h", scoring.h, 1)
    timeline = Timeline.of(times, True)
    if timeline and next_times(timeline, 1) is None:
        raise ValueError(
            "the table's dates lie on no regular grid, so its series cannot share their origins; "
            "round the dates to one step, or leave out the series that are irregular"
        )
    first = scoring.n_before(times)
    source = Source(context_for(template, past, pools, times[first - 1]), past)
    cutoffs = scoring.cutoffs(first, len(times))
    n_origins, job = len(cutoffs), _Job(scoring, times, cutoffs)
    grouping = Grouping(levels, past.spans)
    sums, parts = Sums(len(grouping.ids), inputs_of_totals(source.context)), {}
    for id, found in runner.stream(job, source, past.spans):
        n_early = first - len(times) + len(found.history.times)
        size = size_of(found.history.values[: max(n_early, 0)])
        sums.add(grouping.totals_of[id], found.history, size)
        residuals = found.residuals[max(first - N_DATES, 0) :].copy()
        parts[id] = found._replace(history=None, residuals=residuals)
    runner.check_any_succeeded()

    histories, members = sums.table(), grouping.matrix(list(parts))
    template, aside = template_of_totals(source.context.template), runner.aside("totals")
    above = Source(context_for(template, histories, False, times[first - 1]), histories)
    numbers = np.flatnonzero(members.sum(axis=1)).tolist()
    totals = aside.run(job, above, numbers)

    of_parts, observed, counted = _stacked(list(parts.values()), n_origins, h, 0)
    of_totals = _stacked([totals.get(i) for i in range(len(grouping.ids))], n_origins, h, np.nan)[0]
    residuals = np.array([each.residuals for each in parts.values()])
    means, std = np.empty_like(of_parts.mean), np.empty_like(of_totals.mean)
    have_inputs = parts_have_inputs(source.context)
    for origin in range(n_origins):
        own = [Own(*(each[:, origin] for each in both)) for both in (of_parts, of_totals)]
        known = residuals[:, : min(first, N_DATES) + origin * scoring.stride][:, -N_DATES:]
        means[:, origin] = reconciled_means(members, own[0], own[1], known, have_inputs)
        std[:, origin] = std_of_totals(members, own[0], own[1], known)

    def summed(values: Floats) -> Floats:
        return np.asarray(members @ values.reshape(len(parts), -1)).reshape(std.shape)

    counts = np.array([len(each.observed) for each in parts.values()])
    counts_above = members.multiply(counts).max(axis=1).toarray().ravel().astype(np.int64)
    columns = _scored(
        runner,
        job,
        source,
        parts,
        Move.of_parts(of_parts, means),
        observed,
        {id: (i, counts[i]) for i, id in enumerate(parts)},
    )
    columns_above = _scored(
        aside,
        job,
        above,
        totals,
        Move.of_totals(of_totals, summed(means), std),
        summed(counted),
        {i: (i, counts_above[i]) for i in numbers},
    )
    columns |= {grouping.ids[i]: each for i, each in columns_above.items()}
    return {id: columns[id] for id in sorted(columns, key=sort_key)}


def _stacked(
    passes: list[Any], n_origins: int, h: int, absent: float
) -> tuple[Own, Floats, Floats]:
    """The forecasts, and the values as observed and as counted, by series, origin and step."""
    arrays = np.full((len(Own._fields) + 2, len(passes), n_origins, h), absent, np.float64)
    for i, each in enumerate(passes):
        if each is not None:
            arrays[:, i, -len(each.observed) :] = [*each.own, each.observed, each.counted]
    return Own(*arrays[:-2]), arrays[-2], arrays[-1]


def _scored(
    runner: Runner,
    job: _Job,
    source: Source,
    passes: dict[Any, _Pass],
    moves: Move,
    observed: Floats,
    places: dict[Any, tuple[int, int]],
) -> dict[Any, Columns]:
    """`places` has each series' row in the arrays, and how many of the last origins it has."""
    back, outcomes = moves.moved_back(observed), {}
    for id, each in passes.items():
        values = back[places[id][0], -len(each.observed) :]
        outcomes[id] = np.round(values) if each.whole else values
    scores, columns = runner.run(replace(job, outcomes=outcomes), source, passes), {}
    h, n_origins = job.scoring.h, observed.shape[1]
    for id, (i, count) in places.items():
        own = {name: np.full((n_origins, h), np.nan) for name in SCORES}
        for name, values in scores.get(id, {}).items():
            own[name][-len(values) :] = values
        move, y = moves.row(i, slice(-count, None)), observed[i, -count:]
        found = {"observed": y, "mean": move.mean, "std": move.std}
        found |= move.scores(y, {name: each[-count:] for name, each in own.items()})
        cutoffs = job.cutoffs[-count:].repeat(h)
        steps = np.tile(np.arange(1, h + 1), count)
        columns[id] = {"time": job.times[cutoffs + steps], "cutoff": job.times[cutoffs]}
        columns[id] |= {"step": steps} | {name: each.ravel() for name, each in found.items()}
        if id in passes and (n_stopped := passes[id].n_stopped):
            columns[id] = {name: each[: -n_stopped * h] for name, each in columns[id].items()}
    return columns
