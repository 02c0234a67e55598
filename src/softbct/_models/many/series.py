"""One series as a job sees it, and the one place where what the table shares reaches its model."""

from collections.abc import Generator, Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from softbct._base.quick import lazy
from softbct._base.typing import Floats
from softbct._data.dates import Timeline
from softbct._data.dates.lending import date_before, lend_grid
from softbct._data.exogenous import _past_names
from softbct._data.ids import fingerprint
from softbct._data.long_tables import LongTable, Roles
from softbct._data.pieces import Piece
from softbct._data.reading import Data
from softbct._data.tables import TARGET, TIME, Table
from softbct._models.auto import AutoSoftBCT
from softbct._models.estimator import Forecaster
from softbct._models.many.residuals import Residuals
from softbct._models.many.shared import Shared
from softbct._models.many.stored import Description, Stored
from softbct._models.parameters import EMPTY
from softbct._pooling.pool import Pooling
from softbct._results.shocks import SharedShocks
from softbct._state.interface import State


class Context(NamedTuple):
    """What is the same for every series. Each process or worker gets it once."""

    template: Forecaster
    roles: Roles
    shared: Shared = Shared()

    @property
    def past_inputs(self) -> list[str]:
        """The columns that are known only up to the last value."""
        named = getattr(self.template, "past_inputs", ())
        return [] if named is EMPTY else _past_names(named, list(self.roles.columns))

    @property
    def has_inputs(self) -> bool:
        """Whether a fit may read any column; a describing text is only a label."""
        columns, describing, _ = self.roles
        only_labels = len(columns) == len(describing) and all(columns.values())
        return not only_labels or getattr(self.template, "past_inputs", ()) is not EMPTY

    @property
    def future_roles(self) -> Roles:
        """The roles in a table of future inputs."""
        past = self.past_inputs
        columns = {name: each for name, each in self.roles.columns.items() if name not in past}
        return self.roles._replace(columns=columns)


@dataclass(eq=False)
class Series:
    id: Any
    context: Context
    stored: Stored | None = None
    n_series: int = 0
    """How many the table keeps models of; 0 leaves a packed model packed."""
    past_piece: Piece | None = None
    number: int = 0
    """Its place in that piece."""
    future_rows: Table | None = None

    @lazy
    def past_rows(self) -> Table | None:
        return self.past_piece.rows(self.number) if self.past_piece else None

    @lazy
    def past(self) -> Table:
        """The rows that this call brings, oldest first."""
        return self._before_future() if self.past_rows is None else self.past_rows.in_order()

    def _before_future(self) -> Table:
        """For a series that only X has: a row without a value, a step before X's first."""
        assert self.future_rows is not None
        first = self.future_rows.in_order().rows(slice(1))
        times = date_before(first.times, self.context.shared.dates)
        inputs = dict.fromkeys(self.context.past_inputs, np.full(1, np.nan)) | first.inputs
        return first._replace(times=times, values=np.full(1, np.nan), inputs=inputs)

    @lazy
    def description(self) -> Description:
        """The latest value given in each describing column."""
        found, names = self.stored.description if self.stored else {}, self.context.roles.describing
        if not names or (self.stored and self.past_rows is None):
            return found
        inputs = self.past.inputs
        latest = {name: _latest_given(inputs[name]) for name in names if name in inputs}
        return found | {name: each for name, each in latest.items() if each is not None}

    @lazy
    def _numbers(self) -> dict[str, float]:
        return {name: each for name, each in self.description.items() if not isinstance(each, str)}

    def new_model(self) -> Forecaster:
        """An unfitted model for this series."""
        model, pool = self.context.template._copy(), self.context.shared.pool
        model._grid_lender = self.context.shared.dates
        if pool and isinstance(model, AutoSoftBCT):
            model._pooling = Pooling(pool, pool.static.encode(self.description))
        return model

    def restored_model(self, to_update: bool = False) -> Forecaster:
        assert self.stored is not None
        template, _, shared = self.context
        return self.stored.model(type(template), shared, self.n_series, to_update)

    def fitted_model(self) -> Forecaster:
        return self.new_model().fit(*self.for_fit().as_arguments(), progress=False)

    def fit_in_stages(self) -> Generator[None, None, Forecaster]:
        """The same, for the rows as the call brought them."""
        if type(self.context.template).fit is not Forecaster.fit:  # a subclass has its own
            return self.fitted_model()
        model = self.new_model()
        data = self.data_if_regular() or model._read_first(
            *self.for_fit().as_arguments(), TIME, TARGET
        )
        yield
        state = yield from model._fit_in_stages(data.with_gaps(), data.exogenous, data.timeline)
        model._keep(state, data)
        yield
        return model

    def data_if_regular(self) -> Data | None:
        """What a fit would read from the rows, if they have nothing left to check."""
        if self.context.has_inputs or not self.past_piece:
            return None
        return self.past_piece.data_if_regular(self.number)

    def rows_if_due(self, state: State) -> tuple[Floats, Timeline] | None:
        """The rows to learn, and the timeline after them, if they have nothing left to check."""
        roles = self.context.roles
        has_inputs = state.exogenous.names or len(roles.columns) > len(roles.describing)
        if has_inputs or not (self.past_piece and state.timeline):
            return None
        return self.past_piece.rows_if_due(self.number, state.timeline)

    def forecaster(self, fitted: Forecaster | None = None) -> Forecaster:
        """The stored model or a fresh fit, to forecast as the table does. It must not learn."""
        model = fitted or (self.restored_model() if self.stored else self.fitted_model())
        state = model._state
        timeline, exogenous = lend_grid(state.timeline, self.context.shared.dates), state.exogenous
        if exogenous.names:
            constants = {k: each for k, each in self._numbers.items() if k in exogenous.names}
            exogenous = replace(exogenous, constants=constants) if constants else exogenous
        if timeline is not state.timeline or exogenous is not state.exogenous:
            model = model._view()
            model._state.timeline, model._state.exogenous = timeline, exogenous
        return model

    def with_shocks(self, model: Forecaster) -> Forecaster:
        """A view whose paths move with the other series' as far as its residuals have."""
        model = model._view()
        model._state.shocks = SharedShocks(fingerprint(self.id), *Residuals.of(model))
        return model

    def store(self, model: Forecaster) -> Stored:
        return Stored.of(model, self.description, self.context.shared, self.n_series)

    def for_fit(self) -> Table:
        """The past, with the inputs of a first fit.

        A describing number stays among them. It has no effect while it is constant, and is learned
        if it later moves, as a price may. A describing text only labels the series.
        """
        roles = self.context.roles
        if not roles.columns:
            return self.past
        takes_holes = self.context.template.takes_inputs_as_given
        labels = {
            name
            for name in set(roles.describing) - set(self.context.past_inputs)
            if roles.columns[name] or not (takes_holes or name in self.description)
        }
        return self._with_inputs(self.past, [name for name in roles.columns if name not in labels])

    def for_model(self, table: Table, model: Forecaster) -> Table:
        """Later rows, with the inputs that the model was fitted with."""
        roles, used = self.context.roles, model._state.exogenous.sources()
        names = [name for name in roles.columns if name not in roles.describing or name in used]
        return self._with_inputs(table, names)

    def future_inputs(self, model: Forecaster, h: int) -> Any:
        """The X of the model's `predict`."""
        if self.future_rows is None:
            return None
        table = self.for_model(self.future_rows.in_order(), model)
        return table.as_future(h, model._state.timeline)

    def _with_inputs(self, table: Table, names: list[str]) -> Table:
        """A describing number that the table leaves out or empty keeps its latest value."""
        inputs: dict[str, Any] = {name: table.inputs.get(name) for name in names}
        for name in inputs.keys() & self._numbers.keys():
            given = np.full(len(table.times), np.nan) if inputs[name] is None else inputs[name]
            inputs[name] = np.where(np.isnan(given), self._numbers[name], given)
        return table._replace(inputs={k: each for k, each in inputs.items() if each is not None})


def _latest_given(column: Any) -> float | str | None:
    """The last cell that is not empty, in a column of numbers or of categories."""
    if (last := column[-1]) != "" and last == last:
        return str(last) if isinstance(last, str) else float(last)
    values = np.asarray(column)
    given = values[values != "" if values.dtype.kind in "OU" else ~np.isnan(values)]
    return _latest_given(given) if len(given) else None


class Batch(NamedTuple):
    """Some series as they travel to another process. A table comes with its series' lengths."""

    ids: list[Any]
    past: tuple[Table, list[int]] | None
    future: tuple[Table, list[int]] | None
    stored: list[Stored | None]

    @staticmethod
    def of(
        ids: list[Any],
        past: LongTable | None,
        future: LongTable | None = None,
        stored: dict[Any, Stored] | None = None,
    ) -> "Batch":
        kept = list(map((stored or {}).get, ids))
        rows, ahead = (each.part(ids) if each else None for each in (past, future))
        return Batch(ids, rows, ahead, kept)

    def series(self, context: Context, n_series: int = 0) -> Iterator[Series]:
        past, future = (each and Piece(*each) for each in (self.past, self.future))
        for number, (id, stored) in enumerate(zip(self.ids, self.stored, strict=True)):
            ahead = future.rows(number) if future else None
            yield Series(id, context, stored, n_series, past, number, ahead)
