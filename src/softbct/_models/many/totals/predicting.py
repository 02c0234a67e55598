"""Forecasts of the series and their totals, which add up."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from softbct._base.notices import warn
from softbct._base.typing import Floats, Integers
from softbct._data.ids import sort_key
from softbct._data.long_tables import LongTable
from softbct._data.tables import Table
from softbct._models.estimator import Forecaster
from softbct._models.many.jobs import Prediction, next_times
from softbct._models.many.residuals import N_DATES, Residuals, stamps_of
from softbct._models.many.results import Columns, join_indexes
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

FURTHEST = 10_000
"""The most steps by which a series may end before the table does."""


class _Ahead(NamedTuple):
    """A series' own forecast."""

    columns: Columns
    """As they would be without totals, and so perhaps of running sums."""
    stamps: Integers
    steps: Own
    whole: bool
    is_new: bool
    """Whether it has had no value yet, so that its totals' own forecasts leave it out."""


class _Behind(NamedTuple):
    """What the totals need of a part besides its forecast."""

    history: Table
    has_forgotten: bool
    due: int
    """The stamp of its next date."""
    residuals: Residuals
    future: Table | None


class _End(NamedTuple):
    due: int
    n_rows: int
    last: Floats
    """What its last row added to its totals."""


@dataclass(frozen=True)
class _Job:
    prediction: Prediction
    inputs: list[str] | None = None
    """Those of the totals. If given, the result also has the series' history."""
    times: Any = None
    """If given, those of these dates that the series has are forecast, in place of its next h."""

    def __call__(self, series: Series) -> tuple[_Ahead | None, _Behind | None]:
        model, job = series.forecaster(), self.prediction
        if (following := next_times(model._state.timeline, 1)) is None:
            raise ValueError("its next dates are not known, so it cannot be added to others")
        if self.times is not None:
            if not len(times := _among_next(model, self.times)):
                return None, None
            series.future_rows, job = Table(times, None, {}, {}), replace(job, h=len(times))
        forecast = job.forecast(series, model, series.future_inputs(model, job.h))
        columns = job.columns(forecast, model._state.timeline)
        low, high, whole = read_probes(forecast.quantile(PROBES))
        steps = Own(forecast.mean, forecast.std, low, high)
        is_new = bool(np.isnan(model._state.inputs(model._state.n_kept)[:, 0]).all())
        ahead = _Ahead(columns, stamps_of(columns["time"]), steps, whole, is_new)
        if self.inputs is None:
            return ahead, None
        due, future = int(stamps_of(following)[0]), series.future_rows
        state, history = model._state, history_of(model, self.inputs)
        # A model also drops the gaps before its first value, but those add nothing to a total.
        forgets = state.n_forgotten > 0 and 2 * state.n_kept > getattr(model, "max_history", 0)
        future = None if future is None else future.in_order()
        return ahead, _Behind(history, forgets, due, Residuals.of(model), future)


def history_of(model: Forecaster, inputs: list[str]) -> Table:
    """The rows that a model keeps, with these of its inputs."""
    state = model._state
    assert state.timeline is not None
    rows, names = state.inputs(state.n_kept), state.exogenous.names
    columns = {name: rows[:, 1 + names.index(name)] for name in inputs if name in names}
    return Table(
        state.timeline.past(state.n_kept), state.last_given(state.n_kept)[:, 0], columns, {}
    )


def _among_next(model: Forecaster, times: Any) -> Any:
    timeline, wanted, count = model._state.timeline, stamps_of(times), len(times)
    while (own := stamps_of(next_times(timeline, count)))[-1] < wanted[-1]:
        if count > FURTHEST:
            raise ValueError(f"it ends over {FURTHEST:,} steps before the table does")
        count *= 2
    return times[np.isin(wanted, own)]


class Forecasts(NamedTuple):
    columns: dict[Any, Columns]
    """The columns of the totals and the parts, by id, in order."""
    histories: LongTable
    """The totals', by their places in `Grouping.ids`."""


def predict_with_totals(
    runner: Runner, job: Prediction, source: Source, ids: list[Any], levels: list[Any]
) -> Forecasts:
    grouping, inputs = Grouping(levels, ids), inputs_of_totals(source.context)
    past, future = (Sums(len(grouping.ids), inputs) for _ in range(2))
    parts, residuals, ends, since = {}, {}, {}, None
    for id, (ahead, behind) in runner.stream(_Job(job, inputs), source, ids):
        parts[id], residuals[id] = ahead, behind.residuals
        size = size_of(behind.history.values)
        if not ahead.is_new:
            last = past.add(grouping.totals_of[id], behind.history, size)
            ends[id] = _End(behind.due, len(behind.history.times), last)
        if behind.future is not None:
            future.add(grouping.totals_of[id], behind.future, size)
        if behind.has_forgotten:
            first = int(stamps_of(behind.history.times[:1])[0])
            since = first if since is None else max(since, first)
    runner.check_any_succeeded()
    for id in _settle_absences(past, grouping, ends):
        del parts[id]

    times = _common_times(parts, past.stamps[-1], job.h)
    stamps = stamps_of(times)
    if others := [id for id, each in parts.items() if not np.array_equal(each.stamps, stamps)]:
        if source.future:
            raise ValueError(
                f"with totals, X needs the same {job.h} dates for every series, all after the "
                f"table's last, {past.times[-1]}; those of {others[0]!r} differ"
            )
        again = runner.run(_Job(job, times=times), source, others)
        parts |= {id: again.get(id, [None])[0] for id in others}
        parts = {id: each for id, each in parts.items() if each is not None}

    histories, members = past.table(since), grouping.matrix(list(parts))
    if future.times is None:
        future.add(np.arange(len(grouping.ids)), Table(times, None, {}, {}), 0)
    context = context_for(template_of_totals(source.context.template), histories, False)
    numbers = np.flatnonzero(members.sum(axis=1)).tolist()
    # A total whose own model fails is the plain sum of its parts, so nothing is reported.
    found = runner.aside("totals").run(
        _Job(job), Source(context, histories, future.table()), numbers
    )
    totals = [found.get(number, [None])[0] for number in range(len(grouping.ids))]

    by_date = _by_date([residuals[id] for id in parts], past.stamps[-N_DATES:])
    moves = _moves(
        members,
        list(parts.values()),
        totals,
        stamps,
        by_date,
        job.cumulative,
        parts_have_inputs(source.context),
    )
    columns = {id: _moved(moves[0], i, parts[id], times, job) for i, id in enumerate(parts)} | {
        grouping.ids[i]: _moved(moves[1], i, totals[i], times, job) for i in numbers
    }
    return Forecasts({id: columns[id] for id in sorted(columns, key=sort_key)}, histories)


def _common_times(parts: dict[Any, _Ahead], last: int, h: int) -> Any:
    """The first h dates after the table's last that any series has."""
    distinct = {each.stamps.tobytes(): each.columns["time"] for each in parts.values()}
    times = join_indexes(list(distinct.values())).unique().sort_values()
    return times[stamps_of(times) > last][:h]


def _settle_absences(past: Sums, grouping: Grouping, ends: dict[Any, _End]) -> list[Any]:
    """Among the series that end before the table, fills in the late ones and returns the
    stopped."""
    late, stopped = [], []
    for id, end in ends.items():
        n_absent = len(past.stamps) - int(np.searchsorted(past.stamps, end.due))
        if has_stopped(n_absent, end.n_rows):
            stopped.append(id)
        elif n_absent:
            late.append(id)
            past.carry_on(grouping.totals_of[id], end.last, n_absent)
    if late:
        warn(
            f"{len(late):,} series, such as {late[0]!r}, end before the table does, at "
            f"{past.times[-1]}. They are forecast for the same dates as the rest, and count in the "
            "totals; if they have stopped, give them rows of 0 or leave them out"
        )
    if stopped:
        warn(
            f"{len(stopped):,} series, such as {stopped[0]!r}, ended long before the table's last "
            f"date, {past.times[-1]}, so they count as stopped and are not forecast; if they go "
            "on, give each a row at that date, with NaN as its value"
        )
    return stopped


def _by_date(residuals: list[Residuals], stamps: Integers) -> Floats:
    found = np.zeros((len(residuals), len(stamps)))
    for row, each in zip(found, residuals, strict=True):
        recent = (each.stamps >= stamps[0]) & (each.values != 0)
        row[np.searchsorted(stamps, each.stamps[recent])] = each.values[recent]
    return found


def _moves(
    members: Any,
    parts: list[Any],
    totals: list[Any],
    stamps: Integers,
    residuals: Floats,
    cumulative: bool,
    have_inputs: bool,
) -> tuple[Move, Move]:
    """Those of the parts and of the totals."""
    of_parts, of_totals = _stacked(parts, stamps, 0), _stacked(totals, stamps, np.nan)
    new = members.multiply(np.array([each.is_new for each in parts])).tocsr()

    def with_new(own: Own) -> Own:
        std = np.sqrt(own.std**2 + new @ of_parts.std**2)
        return own._replace(mean=own.mean + new @ of_parts.mean, std=std)

    means = reconciled_means(members, of_parts, with_new(of_totals), residuals, have_inputs)
    if cumulative:
        means = means.cumsum(axis=1)
        of_parts, of_totals = _running(of_parts, parts, stamps), _running(of_totals, totals, stamps)
    std = std_of_totals(members, of_parts, with_new(of_totals), residuals)
    of_totals = of_totals._replace(
        low=np.fmax(np.minimum(of_totals.low, members @ means), members @ of_parts.low),
        high=members @ of_parts.high,
    )
    return Move.of_parts(of_parts, means), Move.of_totals(of_totals, members @ means, std)


def _stacked(forecasts: list[_Ahead | None], stamps: Integers, absent: float) -> Own:
    arrays = np.full((len(Own._fields), len(forecasts), len(stamps)), absent, np.float64)
    for i, each in enumerate(forecasts):
        if each is not None:
            arrays[:, i, np.searchsorted(stamps, each.stamps)] = each.steps
    return Own(*arrays)


def _running(steps: Own, forecasts: list[_Ahead | None], stamps: Integers) -> Own:
    """The forecasts of the running sums, which stay as they are over a date that a series lacks."""
    std = steps.std.copy()
    for row, each in zip(std, forecasts, strict=True):
        if each is not None:
            row[:] = np.append(0, each.columns["std"])[each.stamps.searchsorted(stamps, "right")]
    mean, low, high = (each.cumsum(axis=1) for each in (steps.mean, steps.low, steps.high))
    return Own(mean, std, low, high)


def _moved(moves: Move, i: int, own: _Ahead | None, times: Any, job: Prediction) -> Columns:
    steps = np.arange(len(times))
    if own is not None and len(own.stamps) < len(times):
        steps = np.searchsorted(stamps_of(times), own.stamps)
        times = times[steps]
    move = moves.row(i, steps)
    columns = {"time": times, "step": steps + 1, "mean": move.mean, "std": move.std}
    for name, level in job.levels.items():
        found = move.quantile(own.columns.pop(name) if own else move.own.mean, level)
        columns[name] = np.round(found) if own and own.whole else found
    return columns
