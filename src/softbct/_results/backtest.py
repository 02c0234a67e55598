"""The result of `backtest`."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from itertools import product
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from softbct._base import checks
from softbct._base.threads import in_order
from softbct._base.typing import Floats
from softbct._display import notebook, plots
from softbct._results.checking import Checked, pit_values, tail_probabilities
from softbct._results.distributions import Distributions, join
from softbct._results.forecast import quantile_levels, read_only
from softbct._results.outside import OutsideForecasts
from softbct._results.scores import DECILES, Scores
from softbct._results.shortfall import shortfall_share, tail_mean

if TYPE_CHECKING:
    from matplotlib.axes import Axes

HELD_BYTES = 64_000_000
"""Forecasts are scored when a score is first asked for, or when those waiting take this much."""
GROUPS, SHARED_BYTES = 16, 8_000_000
"""They are scored in so many groups, and on threads if they take this much."""

SCORES = ("std", "logpdf", "pit", "tail", "crps")
KEPT_QUANTILES = (0.01, 0.025, 0.05, 0.25, *DECILES, 0.75, 0.95, 0.975, 0.99)


class Backtest(Scores, Checked):
    """The forecasts of `backtest`, and their scores. A gap is forecast but not scored.

    Attributes
    ----------
    observed, mean, std : array
        With an entry per forecast for h = 1, and otherwise of shape (origins, h).
    index : array or pandas index
        The position, or the date, of the first value that each origin forecasts.
    """

    # The pickles of earlier releases lack these.
    _kept_levels: Floats = np.empty(0)
    _kept_shortfalls: Mapping[tuple[float, bool], list[Floats]] = {}
    _n_threads = 1

    def __init__(
        self,
        observed: Floats,
        index: Any,
        forecasts: Iterable[Distributions],
        training: Floats = Scores._training,
        extra_levels: Floats = _kept_levels,
        n_threads: int = _n_threads,
        *,
        labels: Any = None,
        stride: int = 1,
        shortfall_shares: Sequence[float] = (),
    ) -> None:
        self._n_threads = n_threads
        self.observed, self.index, self._training = read_only(observed), index, training
        self._labels, self._stride = labels, stride
        self._kept_shortfalls = {key: [] for key in product(shortfall_shares, (False, True))}
        self._kept_levels = np.array(sorted({*KEPT_QUANTILES, *extra_levels}))
        self._kept_quantiles: list[Floats] = []
        self._scores: dict[str, list[Floats]] = {name: [] for name in SCORES}
        self._waiting: list[Distributions] = []
        self._n_released = 0
        self._scores["mean"], n_bytes = [], 0
        for batch in forecasts:
            self._waiting.append(batch)
            n_bytes += batch.nbytes
            if n_bytes > HELD_BYTES:
                for name in self._scores:
                    self._score_waiting(name)
                self._kept_quantiles.append(self._waiting_quantiles(self._kept_levels))
                for key, kept in self._kept_shortfalls.items():
                    kept.append(self._waiting_shortfalls(*key))
                self._n_released += sum(map(len, self._waiting))
                self._waiting, n_bytes = [], 0
        self.mean = read_only(self._score("mean"))
        del self._scores["mean"]

    def __repr__(self) -> str:
        return (
            f"Backtest({len(self.index)} origins, mse={self.mse:.4g}, crps={self.crps:.4g}, "
            f"log_loss={self.log_loss:.4g})"
        )

    def _repr_html_(self) -> str:
        scores = {"mse": self.mse, "crps": self.crps, "log_loss": self.log_loss}
        scores |= {f"coverage({level})": self.coverage(level) for level in (80, 95)}
        title = f"Backtest of {len(self.index):,} origins, h={self._h}"
        return notebook.card(title, body=notebook.figures(scores))

    def _over_waiting(self, work: Callable[[Distributions, int], Floats]) -> Floats:
        """`work` gets the waiting forecasts in groups, each with the position of its first."""
        waiting, starts = self._waiting, np.cumsum([self._n_released, *map(len, self._waiting)])
        size = -(-len(waiting) // GROUPS)

        def job(first: int) -> Floats:
            return work(join(waiting[first : first + size]), int(starts[first]))

        jobs = (partial(job, first) for first in range(0, len(waiting), size))
        is_shared = len(waiting) > 1 and sum(each.nbytes for each in waiting) >= SHARED_BYTES
        return np.hstack(list(in_order(jobs, self._n_threads if is_shared else 1)))

    def _waiting_quantiles(self, levels: Floats) -> Floats:
        return self._over_waiting(lambda batch, _: batch.quantiles(levels))

    def _waiting_shortfalls(self, share: float, upper: bool) -> Floats:
        return self._over_waiting(lambda batch, _: tail_mean(batch, share, upper))

    def _score_waiting(self, name: str) -> None:
        def score(batch: Distributions, start: int) -> Floats:
            y = observed[start : start + len(batch)]
            if name == "pit":
                return pit_values(batch, y, start)
            if name == "tail":
                return tail_probabilities(batch, y)
            method = getattr(batch, name)
            return np.asarray(method() if name in ("mean", "std") else method(y))

        done, observed = self._scores[name], self.observed.ravel()
        if self._waiting and sum(map(len, done)) == self._n_released:
            done.append(self._over_waiting(score))

    def _score(self, name: str) -> Floats:
        self._score_waiting(name)
        return np.concatenate(self._scores[name]).reshape(self.observed.shape)

    @property
    def std(self) -> Floats:
        """Each forecast's standard deviation."""
        return self._score("std")

    @property
    def pit(self) -> Floats:
        """Each forecast's probability of a value at most the one observed; ideally uniform."""
        return self._score("pit")

    @property
    def tail_probability(self) -> Floats:
        """Each value's anomaly score, as in `OneStepForecast`."""
        return self._score("tail")

    @property
    def crps(self) -> float:
        """The mean continuous ranked probability score."""
        return self._average(self._score("crps"))

    @property
    def log_loss(self) -> float:
        """The mean negative log density."""
        return -self._average(self._score("logpdf"))

    def coverage(self, level: float = 95) -> float:
        """The share, from 0 to 1, of the values inside their central `level` per cent interval."""
        tail, pit = checks.tail_probability(level), self.pit
        return self._average(((pit >= tail) & (pit <= 1 - tail)).astype(float))

    def quantile(self, q: ArrayLike) -> Floats:
        """Each forecast's quantiles, of shape (len(q), *mean.shape); like `mean` for a single q.

        A backtest too large to keep its distributions has only the levels named in `backtest`.
        """
        levels = quantile_levels("q", q)
        distinct, position = np.unique(levels, return_inverse=True)
        parts = []
        if self._n_released:
            same = np.abs(distinct[:, None] - self._kept_levels) < 1e-12
            if missing := distinct[~same.any(axis=1)].tolist():
                raise ValueError(
                    "this backtest was too large to keep its distributions, and has no quantiles "
                    f"at {missing}; run it with quantiles={missing}"
                )
            parts = [kept[same.argmax(axis=1)] for kept in self._kept_quantiles]
        if self._waiting:
            parts.append(self._waiting_quantiles(distinct))
        found = np.maximum.accumulate(np.hstack(parts))[position.ravel()]
        return found.reshape(levels.shape + self.observed.shape)

    def expected_shortfall(
        self, level: float = 95, tail: Literal["lower", "upper"] = "lower"
    ) -> Floats:
        """Each forecast's mean over its worst ``100 - level`` per cent, as in `Forecast`.

        A backtest too large to keep its distributions has only the levels named in `backtest`.
        """
        key = shortfall_share(level), checks.choice("tail", tail, ("lower", "upper")) == "upper"
        if self._n_released and key not in self._kept_shortfalls:
            raise ValueError(
                "this backtest was too large to keep its distributions, and has no expected "
                f"shortfall at {level:g}; run it with shortfalls=[{level:g}]"
            )
        waiting = [self._waiting_shortfalls(*key)] if self._waiting else []
        parts = self._kept_shortfalls.get(key, []) + waiting
        return np.concatenate(parts).reshape(self.observed.shape)

    def score(
        self, mean: Any = None, quantiles: Mapping[float, Any] | None = None
    ) -> OutsideForecasts:
        """Score someone else's forecasts on the same rows, to compare them by `diebold_mariano`.

        Parameters
        ----------
        mean : array or pandas Series, optional
            Point forecasts. An array is shaped like `observed`, or has a value for each row of
            `to_frame`. A Series is indexed by the date forecast, or by two levels: the origin's
            `cutoff` and that date. Its other entries are ignored.
        quantiles : dict, optional
            Such an array or Series for each level, as in ``{0.1: lower, 0.9: upper}``. They must
            not cross.

        Examples
        --------
        >>> from softbct import AutoSoftBCT, backtest, datasets
        >>> y = datasets.sunspots()
        >>> ours = backtest(AutoSoftBCT(), y, start=200)
        >>> naive = ours.score(y[ours.cutoff])
        >>> ours.mse < naive.mse, ours.diebold_mariano(naive).p_value < 0.01
        (True, True)
        """
        return OutsideForecasts(self, mean, quantiles)

    def _loss(self, name: str, q: ArrayLike) -> Floats:
        if name in ("crps", "log_loss"):
            return self._score("crps") if name == "crps" else -self._score("logpdf")
        return super()._loss(name, q)

    def quantile_frame(self, q: ArrayLike = DECILES) -> Any:
        """A pandas frame with a row per forecast: its step, the outcome, and a column per level.

        It is indexed like `to_frame`, and has the same `target_time`.
        """
        levels = quantile_levels("q", q).ravel()
        return self._frame(dict(zip(levels.tolist(), self.quantile(levels), strict=True)))

    def to_frame(self) -> Any:
        """A pandas frame with a row per forecast: its step, the outcome, and every score.

        The index is the date of each origin's first step. For h > 1, the column `target_time` has
        the date, or the position, that the row forecasts.
        """
        columns = {
            "mean": self.mean,
            "std": self.std,
            "pit": self.pit,
            "crps": self._score("crps"),
            "log_loss": -self._score("logpdf"),
        }
        return self._frame(columns)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw how often each interval held the outcome, and return the axes."""
        return plots.calibration(self.pit[~np.isnan(self.observed)], len(self.index), ax)
