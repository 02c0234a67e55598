"""What an estimator needs of whatever it has learned."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, ClassVar, NamedTuple

from softbct._base.codecs import any_saved
from softbct._base.typing import Floats, Path
from softbct._data.dates import Timeline
from softbct._data.inputs import NO_EXOGENOUS, Exogenous
from softbct._results.distributions import Distributions, join
from softbct._results.forecast import Forecast, PartSource, PathSource
from softbct._results.shocks import SharedShocks
from softbct._results.tree import Tree

N_PATHS = 2000
MAX_DRAWS = 20_000_000
NODE_BYTES = 1000
"""About what a node of a tree takes, with leaves of a few lags."""


class Outlook(NamedTuple):
    """The makings of a `Forecast`."""

    marginals: Distributions
    paths: PathSource
    parts: PartSource | None = None


class State(ABC):
    """Everything that a model has learned. A row is a value of the series, then its row of X.

    The estimator checks all input and holds a lock around every call. It also keeps the attributes
    below, and saves them.
    """

    exogenous: Exogenous = NO_EXOGENOUS
    timeline: Timeline | None = None
    """Its positions count this state's rows, skipped dates and forgotten rows included.

    It ends at the last row learned, and in `learn` already at the last of the rows to learn.
    """
    settings: Mapping[str, Any] = {}
    """The estimator's arguments at the time of `fit`."""
    shocks: SharedShocks | None = None
    """For a series of a table: what makes its paths move with those of the others."""
    n_forgotten: int = 0
    """How many rows came before those that are kept."""
    n_fitted: int | None = None
    """How many of the kept rows the last fit saw. Old files may not tell."""
    repair: Callable[[], None] | None = None
    """Left by an update that did not finish, and run before the state is next used."""
    steps_per_job: ClassVar[int] = 256
    """How many steps `learn_and_defer_forecasts` may be asked for in all: a few megabytes."""
    jobs_per_thread: ClassVar[int] = 2
    """How many such jobs a thread gets at a time. Their results are held until all have ended."""

    @property
    def n_values(self) -> int:
        return self.n_forgotten + self.n_kept

    @property
    @abstractmethod
    def n_kept(self) -> int: ...

    @property
    @abstractmethod
    def n_nodes(self) -> int: ...

    @property
    def n_bytes(self) -> int:
        """Roughly how much memory its rows and nodes take."""
        return 8 * self.n_kept * (len(self.exogenous.names) + 2) + NODE_BYTES * self.n_nodes

    @abstractmethod
    def inputs(self, count: int) -> Floats:
        """A copy of the last `count` rows as they were learned, or of all that are kept."""

    def last_values(self, count: int) -> Floats:
        """The series' own column of those rows. Later changes of the state do not reach it."""
        return self.inputs(count)[:, 0]

    def last_given(self, count: int) -> Floats:
        """Those rows as they were given, with any outliers that were set aside."""
        return self.inputs(count)

    @abstractmethod
    def batch_size(self, rows: Floats, record: bool, refit: bool) -> int:
        """How many of these rows the next `learn` should get; a lone row is not asked about.

        At least one, about a tenth of a second's work, and with `refit` none after a refit is due.
        """

    @abstractmethod
    def learn(self, rows: Floats, record: bool) -> Distributions | None:
        """Learn rows in turn; with `record`, return the one-step forecast that each had before."""

    def learn_and_defer_forecasts(
        self, rows: Floats, h: int, copy: Callable[["State"], "State"]
    ) -> Callable[[], Distributions]:
        """Learn a batch, which is all but the last h - 1 rows.

        The function gives the h-step forecast from before each of those. Any thread may call it.
        """
        job = partial(_forecast_in_turn, copy(self), rows, h)
        self.learn(rows[: len(rows) - h + 1], False)
        return job

    @property
    def refit_due(self) -> bool:
        """Whether the estimator should now replace this state by a fresh fit."""
        return False

    @abstractmethod
    def checkpoint(self, rows: Floats, refit: bool) -> Callable[[], None]:
        """A function that mends the state if learning `rows`, or a refit, stops at any point.

        It leaves the state as it is now, or with the whole update done. If it is itself
        interrupted, it is called again.
        """

    @abstractmethod
    def forecast(
        self, exogenous: Floats, n_paths: int, seed: int, timeline: Timeline | None
    ) -> Outlook:
        """A step for each row of `exogenous`. Later changes of the state must not reach them.

        `timeline` ends where the state's does, but knows any dates given for the steps.
        """

    def copy(self, shares_rows: bool = False) -> "State":
        """One that learns and forecasts as this would, and that can change without changing it.

        If it `shares_rows`, it may append to this one's arrays, past their last row. Then neither
        this state nor an earlier such copy may learn again.
        """
        codec = any_saved(State)
        twin: State = codec.read("state", codec.write(self))
        for name in "exogenous", "timeline", "settings", "shocks", "n_forgotten", "n_fitted":
            setattr(twin, name, getattr(self, name))
        return twin

    def check_forecast(self, forecast: Forecast, history: Floats, exogenous: Floats) -> None:  # noqa: B027
        """Raise ValueError if outliers have thrown the first mean far from the latest values."""

    def reuse_work_of(self, later: "State") -> None:  # noqa: B027
        """Take over work that was put off, if the later state of this model has done it since."""

    def before_saving(self) -> None:  # noqa: B027
        """Finish any work that was put off, and that a file must not leave to a later release."""

    def check_loaded(self) -> None:  # noqa: B027
        """Raise if the parts of a state that was read from a file do not work together."""

    @abstractmethod
    def in_sample(self) -> Distributions:
        """The one-step forecasts of the last rows, at most those kept, by the state as it is."""

    @abstractmethod
    def map_tree(self) -> Tree: ...

    @abstractmethod
    def regime_weights(self) -> tuple[Floats, list[Path]]:
        """The weight of each of the last rows on each leaf of `map_tree`, and the leaves' paths."""


def _forecast_in_turn(state: State, rows: Floats, h: int) -> Distributions:
    found = []
    for t in range(len(rows) - h + 1):
        found.append(state.forecast(rows[t : t + h, 1:].copy(), N_PATHS, 0, None)[0])
        state.learn(rows[t : t + 1], False)
    return join(found)
