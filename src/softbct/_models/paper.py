"""The paper's two models."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, Literal, TypeAlias, cast

import numpy as np
from numpy.typing import ArrayLike

from softbct._base import checks
from softbct._base.notices import warn
from softbct._base.progress import progress_bar
from softbct._base.typing import Floats, Path
from softbct._data.dates import Timeline
from softbct._data.inputs import Exogenous
from softbct._display import plots
from softbct._ext import kernels
from softbct._fitting.inference import Schedule, fit_hard, fit_soft
from softbct._fitting.moves import Fit, improve
from softbct._fitting.passes import thread_count
from softbct._fitting.reweighting import hard_noise, row_terms, settle_noise, start_noise
from softbct._fitting.search import search_thresholds
from softbct._models.estimator import ConvergenceWarning
from softbct._models.lagged import (
    context_length,
    freedom_to_move,
    gated_columns,
    hard_layout,
    units_for,
    with_gates,
)
from softbct._models.leaves import noise_for, remembered_rows
from softbct._models.regimes import TreeModel
from softbct._spec.basis import Levels
from softbct._spec.conflict import PriorWarning, prior_conflict
from softbct._spec.layout import Channels, Column, Layout
from softbct._spec.priors import NormalGamma, expand_split_prior
from softbct._state.band import Guards
from softbct._state.ensemble import Ensemble, Member
from softbct._state.interface import State
from softbct._state.recursive import EnsembleState, SoftState

if TYPE_CHECKING:
    from matplotlib.axes import Axes

SplitProb: TypeAlias = ArrayLike | Callable[[Path], float] | None
UNIT_PRIOR = NormalGamma()


class PaperModel(TreeModel):
    """What `BCTAR` and `SoftBCT` share."""

    def __init__(
        self,
        *,
        order: int = 2,
        n_children: int = 2,
        max_depth: int = 10,
        thresholds: ArrayLike | None = None,
        split_prob: SplitProb = None,
        leaf_prior: NormalGamma = UNIT_PRIOR,
        intercept: bool = True,
        predict_with: Literal["posterior", "map"] = "posterior",
        gate_exog: bool | Sequence[str | int] = False,
        scale: Literal["auto"] | None = None,
        noise: Literal["gaussian", "student"] = "gaussian",
        volatility: Literal["garch"] | None = None,
        forgetting: float | None = None,
        n_threads: int | None = None,
    ) -> None:
        super().__init__()
        self.order = order
        self.n_children = n_children
        self.max_depth = max_depth
        self.thresholds = thresholds
        self.split_prob = split_prob
        self.leaf_prior = leaf_prior
        self.intercept = intercept
        self.predict_with = predict_with
        self.gate_exog = gate_exog
        self.scale = scale
        self.noise = noise
        self.volatility = volatility
        self.forgetting = forgetting
        self.n_threads = n_threads

    @property
    def thresholds_(self) -> Floats:
        """The hard thresholds on the lags, as given or found; a soft fit starts from them."""
        return self._ensemble.members[0].layout.thresholds[-1:].flatten()

    def _uses_map(self) -> bool:
        return checks.choice("predict_with", self.predict_with, ("posterior", "map")) == "map"

    def _check_state(self, state: State) -> None:
        members, soft = self._ensemble.members, isinstance(self, SoftBCT)
        if (
            type(state) is not (SoftState if soft else EnsembleState)
            or len(members) != 1
            or bool(members[0].layout.gate_maps) != (soft and len(members[0].layout.thresholds) > 0)
            or (isinstance(state, SoftState) and not len(state.objective_history))
        ):
            raise ValueError(f"its trees are not those of a {type(self).__name__}")

    def _prepare_forecast(self, state: Any) -> None:
        state.ensemble.predict_with_map(self._uses_map())

    def _params_to_save(self) -> dict[str, Any]:
        """A function cannot be saved, so its table stands in for it."""
        params = self.get_params()
        if callable(params.get("split_prob")) and self._fitted:
            table = expand_split_prior(self.split_prob, self.n_children, self.max_depth)
            params["split_prob"] = table
        return params

    def _fit(
        self, rows: Floats, exogenous: Exogenous, timeline: Timeline | None, progress: bool | None
    ) -> State:
        noise, gated = noise_for(vars(self)), gated_columns(self.gate_exog, exogenous)
        kept = remembered_rows(rows, noise, context_length(vars(self), len(gated)))
        state = self._fit_rows(kept, exogenous, progress)
        state.n_forgotten, state.n_fitted = len(rows) - len(kept), len(kept)
        state.settings = self._copied_params()
        if callable(self.split_prob):
            table = expand_split_prior(self.split_prob, self.n_children, self.max_depth)
            state.settings = {**state.settings, "split_prob": table}
        return state

    @abstractmethod
    def _fit_rows(self, rows: Floats, exogenous: Exogenous, progress: bool | None) -> State: ...

    def _refit(self, state: State) -> State:
        rows = state.inputs(state.n_kept)
        return self._fit_again(state, rows, state.n_values, state.exogenous, None)

    def _fit_again(
        self, state: State, rows: Floats, stop: int, exogenous: Exogenous, dates: Timeline | None
    ) -> State:
        as_fitted = type(self)(**state.settings) if state.settings else self  # old files have none
        fresh = as_fitted._fit(rows, exogenous, None, False)
        fresh.n_forgotten += stop - len(rows)
        self._prepare_forecast(fresh)
        return fresh

    def _start(
        self,
        layout: Layout,
        rows: Floats,
        exogenous: Exogenous,
        gated: list[Column],
        progress: bool | None,
    ) -> tuple[Layout, Channels, kernels.Table]:
        """Load the table, and search for the thresholds that were not given."""
        self._uses_map()
        thread_count(self.n_threads)
        channels = Channels(["y", *exogenous.names], np.empty((0, rows.shape[1])))
        if noise := noise_for(vars(self)):
            layout = layout.with_noise(replace(noise, n_fitted=len(rows)))
            channels = channels.with_noise()
        table = kernels.Table(channels)
        table.append(rows)
        has_gaps = np.count_nonzero(np.isnan(rows))
        if has_gaps and not kernels.CompiledLayout(layout).usable(table).any():
            raise ValueError(
                f"y has no {layout.context + 1} values in a row without a gap (NaN) in it or in X, "
                "so nothing can be learned; pass a smaller max_depth or order, or fill the gaps"
            )
        if self.scale is None and (harm := prior_conflict(layout, table)):
            cure = 'pass scale="auto", or a leaf_prior in the units of y'
            warn(f"the prior does not suit the data: {harm}; {cure}", PriorWarning, 5)
        layout = self._search(start_noise(layout, table), table, rows, gated, progress)
        if noise and noise.is_estimated and fit_hard(layout, table)[0].node(0)["split"] > 0.5:
            # The regimes change which rows are outliers, and that can move the thresholds.
            layout = replace(layout, noise=hard_noise(layout, table))
            layout = self._search(layout, table, rows, gated, progress)
        return layout, channels, table

    def _search(
        self,
        layout: Layout,
        table: kernels.Table,
        rows: Floats,
        gated: list[Column],
        progress: bool | None,
    ) -> Layout:
        for d, (channel, _) in enumerate(gated):
            layout = search_thresholds(layout, table, rows[:, channel], range(d, d + 1), progress)
        lag_depths = range(len(gated), len(layout.thresholds))
        if self.thresholds is None and lag_depths:
            layout = search_thresholds(layout, table, rows[:, 0], lag_depths, progress)
        return layout


def _check_finite(objective: float) -> None:
    if not np.isfinite(objective):
        raise ValueError(
            "the evidence overflowed, because y or X is far out of scale with the priors; "
            "rescale the data or the priors"
        )


class BCTAR(PaperModel):
    """The Bayesian context tree with hard splits and autoregressive leaves, inferred exactly.

    A node at depth d sends a value to the child picked by comparing lag d + 1 with the thresholds.
    Forecasts average over every tree up to `max_depth`. The default priors suit values of about
    unit size; for any others pass ``scale="auto"``.

    Parameters
    ----------
    order : int
        The leaves' number of lags (the paper's K).
    n_children : int
        Children per split (M).
    max_depth : int
        The deepest tree; 0 gives a plain Bayesian autoregression.
    thresholds : array, optional
        ``n_children - 1`` rising values; a lag equal to one goes to the lower child. By default,
        those with the highest evidence: the search is exhaustive up to 5,000 candidates and
        100,000 combinations, and coarse to fine beyond.
    split_prob : float, array or function, optional
        The prior probability that a node splits (g): one number, one per depth, or a function of
        the node's path. By default ``2 ** -n_children``.
    leaf_prior : NormalGamma
        The prior of each leaf.
    intercept : bool
        Whether the leaves have one.
    predict_with : {"posterior", "map"}
        Average over all trees, or use the most probable alone. A change needs no refit.
    gate_exog : bool or list
        Which columns of X the tree may split on: none, all, or those listed by name or position.
        They take the top levels, one each, with searched thresholds, and the lags follow.
    scale : {None, "auto"}
        The units of the priors: those of the data as given, or standard deviations from the mean
        of y and of each column of X, as `fit` finds them. Then the forecast of ``a * y + b`` is
        ``a * forecast + b``. `thresholds` and all results are in the data's units either way.
    noise : {"gaussian", "student"}
        With "student", outliers count for little and forecasts have heavy tails. The degrees of
        freedom are estimated, and so is a skew if the errors clearly have one.
    volatility : {None, "garch"}
        With "garch", each leaf's own noise is multiplied by a running scale, which answers to the
        size and the sign of the errors at two speeds.
    forgetting : float, optional
        The share of its weight that the past keeps at each step, such as 0.995. `update` then also
        refits now and then, on a bounded stretch of the latest values.
    n_threads : int, optional
        Accepted for symmetry with `SoftBCT`: this model's one pass runs on one thread.

    Examples
    --------
    >>> from softbct import BCTAR, datasets
    >>> model = BCTAR(order=2, max_depth=3).fit(datasets.sunspots() / 100)
    >>> model.predict().mean.shape
    (1,)
    """

    def _fit_rows(self, rows: Floats, exogenous: Exogenous, progress: bool | None) -> State:
        gated = gated_columns(self.gate_exog, exogenous)
        units = units_for(self.scale, rows)
        layout = hard_layout(vars(self), rows, gated, Levels.of(rows), units)
        layout, channels, table = self._start(layout, rows, exogenous, gated, progress)
        posterior, _ = fit_hard(layout, table)
        _check_finite(posterior.log_evidence)
        if layout.noise and layout.noise.is_estimated:
            layout, posterior, *_ = settle_noise(layout, posterior, None)
        return EnsembleState(Ensemble(channels, [Member(layout)], [posterior]), Guards())

    @property
    def log_evidence_(self) -> float:
        """The exact log marginal likelihood of all the values learned, updates included.

        It is given the fitted volatility, and for Student-t noise it is a lower bound. With
        `forgetting`, each value's likelihood is raised to the power of its weight.
        Models of other depths or orders score other values; `softbct.compare` ranks them fairly.
        """
        with self._lock:
            layout, posterior = self._ensemble.members[0].layout, self._ensemble.posteriors[0]
            return posterior.log_evidence + row_terms(layout, posterior)

    def _headline(self) -> str:
        return f"BCTAR on {self.n_values_:,} values, log evidence {self.log_evidence_:.6g}"


class SoftBCT(PaperModel):
    """The Soft Bayesian Context Tree: softmax gates pick among autoregressive leaves.

    Variational inference averages over every tree, starting from the `BCTAR` posterior. The default
    priors suit values of about unit size; for any others pass ``scale="auto"``.

    Parameters
    ----------
    order, n_children, max_depth, thresholds, split_prob, leaf_prior, intercept, predict_with
        As for `BCTAR`. The thresholds give the start, and the gates' prior mean.
    gate_exog : bool or list
        As for `BCTAR`. A full gate sees those columns at every depth, after the lags.
    scale : {None, "auto"}
        As for `BCTAR`. It also sets the units of `steepness`, `gate_mean` and `gate_precision`.
    noise, volatility, forgetting
        As for `BCTAR`.
    gate : {"lag", "full"}
        Whether the gate at depth d sees lag d + 1 alone, or all `gate_order` lags.
    gate_order : int, optional
        The gates' number of lags (J); by default `max_depth`. Deeper levels start again at lag 1.
    steepness : float
        The prior slope of the log odds of adjacent children, per unit of the series (C).
    gate_mean : array, optional
        The gates' prior mean (eta) outright: a row per child, with the intercept and then the
        slopes; or one such matrix per depth.
    gate_precision : float or array
        The prior precision of each row (L): a number, a diagonal or a matrix.
    gate_posterior : {"map", "gaussian"}
        Point estimates, as in the paper; or, for two children, a Gaussian posterior by the
        Jaakkola-Jordan bound. That makes `objective_` a lower bound on the evidence, and the tree
        print each `Split.threshold_interval`. Forecasts use the posterior mean. Every stored gate
        pays for the bound's slack, so compare `objective_` only between fits of the same depth and
        `prune`.
    prune : float
        A node has children only where the probability that the tree reaches it, times its share of
        one observation, is above this. 0 computes every node, as the paper does.
    max_iter : int
        The most sweeps.
    tol : float
        Stop when a sweep gains less than this per observation. 0 runs exactly `max_iter` plain
        sweeps.
    accelerate : bool
        Extrapolate between sweeps, and undo a leap that lowers the objective. False runs the
        paper's plain iteration.
    moves : {"auto", True, False}
        After the sweeps, look for a higher objective by pruning, growing, moving thresholds and
        changing the lag that a level reads. "auto" does, unless `thresholds`, `gate_mean`,
        ``tol=0`` or ``accelerate=False`` asks for the paper's own run.
    n_threads : int, optional
        By default the usable cores. Results do not depend on it.

    Examples
    --------
    >>> from softbct import SoftBCT, datasets
    >>> model = SoftBCT(order=2, max_depth=3).fit(datasets.sunspots() / 100)
    >>> model.converged_
    True
    """

    def __init__(
        self,
        *,
        order: int = 2,
        n_children: int = 2,
        max_depth: int = 10,
        thresholds: ArrayLike | None = None,
        split_prob: SplitProb = None,
        leaf_prior: NormalGamma = UNIT_PRIOR,
        intercept: bool = True,
        predict_with: Literal["posterior", "map"] = "posterior",
        gate_exog: bool | Sequence[str | int] = False,
        scale: Literal["auto"] | None = None,
        noise: Literal["gaussian", "student"] = "gaussian",
        volatility: Literal["garch"] | None = None,
        forgetting: float | None = None,
        gate: Literal["lag", "full"] = "lag",
        gate_order: int | None = None,
        steepness: float = 10,
        gate_mean: ArrayLike | None = None,
        gate_precision: ArrayLike = 1,
        gate_posterior: Literal["map", "gaussian"] = "map",
        prune: float = 1e-6,
        max_iter: int = 1000,
        tol: float = 1e-8,
        accelerate: bool = True,
        moves: Literal["auto"] | bool = "auto",
        n_threads: int | None = None,
    ) -> None:
        super().__init__(
            order=order,
            n_children=n_children,
            max_depth=max_depth,
            thresholds=thresholds,
            split_prob=split_prob,
            leaf_prior=leaf_prior,
            intercept=intercept,
            predict_with=predict_with,
            gate_exog=gate_exog,
            scale=scale,
            noise=noise,
            volatility=volatility,
            forgetting=forgetting,
            n_threads=n_threads,
        )
        self.gate = gate
        self.gate_order = gate_order
        self.steepness = steepness
        self.gate_mean = gate_mean
        self.gate_precision = gate_precision
        self.gate_posterior = gate_posterior
        self.prune = prune
        self.max_iter = max_iter
        self.tol = tol
        self.accelerate = accelerate
        self.moves = moves

    def _fit_rows(self, rows: Floats, exogenous: Exogenous, progress: bool | None) -> State:
        schedule = Schedule(
            checks.integer("max_iter", self.max_iter, 1, 100_000_000),
            checks.number("tol", self.tol, 0),
            checks.flag("accelerate", self.accelerate),
            thread_count(self.n_threads),
        )
        checks.choice("gate", self.gate, ("lag", "full"))
        gated, levels = gated_columns(self.gate_exog, exogenous), Levels.of(rows)
        units = units_for(self.scale, rows)
        start = hard_layout(vars(self), rows, gated, levels, units)
        # Built before the search too, so that a bad gate is refused at once.
        gates = partial(with_gates, params=vars(self), gated=gated, levels=levels, units=units)
        start = gates(start)
        freedom = freedom_to_move(vars(self), start, gates)
        layout, channels, table = self._start(start, rows, exogenous, gated, progress)
        if layout is not start:
            layout = gates(layout)
        posterior, usable = fit_hard(layout, table)
        _check_finite(posterior.log_evidence)
        total = None if schedule.tol or freedom else schedule.max_iter
        with progress_bar(progress, "fit", "sweep", total) as advance:
            fit = Fit(layout, posterior, *fit_soft(layout, posterior, usable, schedule, advance))
            _check_finite(fit.history[-1])
            if freedom:
                fit = improve(fit, usable, freedom, schedule, advance)
            if layout.noise and layout.noise.is_estimated:
                fit = Fit(*settle_noise(fit.layout, fit.posterior, schedule, advance))
        if schedule.tol and not fit.converged:
            warn(
                f"max_iter={self.max_iter} sweeps ran out before the gain fell under "
                f"tol={self.tol}; pass a larger max_iter or tol",
                ConvergenceWarning,
                stacklevel=4,
            )
        ensemble = Ensemble(channels, [Member(fit.layout)], [fit.posterior])
        return SoftState(ensemble, Guards(), np.array(fit.history), bool(fit.converged))

    @property
    def objective_history_(self) -> Floats:
        """The objective after each sweep of the fit; after moves, of its run from the new tree."""
        return cast(SoftState, self._state).objective_history.copy()

    @property
    def objective_(self) -> float:
        """The fit's variational lower bound plus ln p(W) - ln p(eta): an unused gate adds zero.

        Models of other depths or orders score other values; `softbct.compare` ranks them fairly.
        """
        return float(self.objective_history_[-1])

    @property
    def n_iter_(self) -> int:
        """How many sweeps the fit took."""
        return len(self.objective_history_)

    @property
    def converged_(self) -> bool:
        """Whether the gain fell under `tol` before `max_iter` ran out."""
        return cast(SoftState, self._state).converged

    def plot_objective(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the objective after each sweep, and return the axes."""
        return plots.objective_trace(self.objective_history_, ax)

    def _headline(self) -> str:
        outcome = "converged" if self.converged_ else "stopped"
        return (
            f"SoftBCT on {self.n_values_:,} values; the fit {outcome} after {self.n_iter_} sweeps "
            f"at the objective {self.objective_:.6g}"
        )
