"""The estimator: when it refits, and what it does with a wild value."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import ClassVar

import numpy as np

from softbct import _checks as checks
from softbct._auto import outliers
from softbct._auto.members import fit_ensemble
from softbct._auto.recipe import Recipe
from softbct._auto.scope import MAX_LAG
from softbct._estimator import Fitted, Forecaster
from softbct._inputs import Exogenous
from softbct._lagged import gated_columns
from softbct._mixtures import Mixtures
from softbct._passes import thread_count
from softbct._typing import Floats

MAX_EXOGENOUS = 60
MAX_SEASON = 100_000

GLOSSARY = {
    "season": "the smoothed seasonal effect",
    "adjusted": "y less its season and the linear effect of X",
    "level": "the exponentially smoothed series",
    "surprise": "the series less the level before it",
    "change": "the series less its previous value",
    "error": "the pooled linear model's one-step error",
    "burst": "the mean size of the last few errors",
    "spread": "the running mean size of the errors",
}


class AutoSoftBCT(Forecaster):
    """A weighted average of Soft-BCTs that chooses its own lags, priors, gates and thresholds.

    Forecasts for ``a * y + b`` are ``a *`` those for y ``+ b``, for any a > 0. With few values it
    falls back on members without gates or lags. `map_tree`, `regime_probabilities` and `summary`
    show the member that has the most weight now.

    A lone value far outside the series' range (by over four times that range) is replaced by the
    value before it. Two in a row are a jump, and are learned.

    Parameters
    ----------
    season_length : int
        Values per season, such as 12 for monthly data. It is used once there are two seasons.
    gate_exog : bool or list, optional
        Which columns of X gates may read: none, all, or those listed by name or position. By
        default, all. Leaves always read every column.
    refit_growth : float or None
        `update` makes every choice afresh once the series has grown by this share of the values
        last fitted, and after a jump. With None it never does, and keeps every value.
    max_history : int
        A fit uses, and keeps, at most this many of the latest values.
    n_threads : int, optional
        By default the usable cores. Results do not depend on it.

    Examples
    --------
    >>> from softbct import AutoSoftBCT, datasets
    >>> model = AutoSoftBCT().fit(datasets.sunspots())
    >>> model.update(4.8).predict(h=12).mean.shape
    (12,)
    """

    _recipe: ClassVar[Recipe] = Recipe()

    def __init__(
        self,
        season_length: int = 1,
        *,
        gate_exog: bool | Sequence[str | int] | None = None,
        refit_growth: float | None = 0.25,
        max_history: int = 10_000,
        n_threads: int | None = None,
    ) -> None:
        super().__init__()
        self.season_length = season_length
        self.gate_exog = gate_exog
        self.refit_growth = refit_growth
        self.max_history = max_history
        self.n_threads = n_threads

    def _fit(self, rows: Floats, exogenous: Exogenous, progress: bool | None) -> Fitted:
        season = checks.integer("season_length", self.season_length, 1, MAX_SEASON)
        history = checks.integer("max_history", self.max_history, 20)
        if history < 2 * season:
            raise ValueError(
                f"max_history={history} is under two seasons of {season}; pass a larger max_history"
            )
        growth = self.refit_growth
        growth = None if growth is None else checks.positive("refit_growth", growth, 1e6)
        if len(exogenous.names) > MAX_EXOGENOUS:
            raise ValueError(
                f"X has {len(exogenous.names)} columns, past the limit of {MAX_EXOGENOUS}"
            )
        gate_exog = bool(exogenous.names) if self.gate_exog is None else self.gate_exog
        gated = gated_columns(gate_exog, exogenous)

        recent = rows[-history:]
        complete = np.flatnonzero(~np.isnan(recent).any(axis=1))
        if not len(complete):
            raise ValueError(
                f"y is empty, or each of its last {len(recent)} values is a gap (NaN) in it or in "
                "X; pass at least one complete row"
            )
        kept = recent[complete[0] :].copy()
        held = outliers.set_aside(kept[:, 0])
        names, n_threads = ["y", *exogenous.names], thread_count(self.n_threads)
        ensemble = fit_ensemble(kept, names, season, gated, self._recipe, n_threads, progress)
        facts = {
            "forgotten": len(rows) - len(kept),
            "refit_at": growth and len(kept) + math.ceil(growth * len(kept)),
            "range": [float(np.nanmin(kept[:, 0])), float(np.nanmax(kept[:, 0]))],
            "held": held,
        }
        return Fitted(ensemble, facts, exogenous)

    def _learn(self, rows: Floats, record: bool) -> Mixtures | None:
        forecasts = []
        while len(rows):
            count = self._count_routine(rows)
            if count:
                forecasts.append(self._state.ensemble.learn(rows[:count], record))
            else:
                with self._rollback_on_error():
                    forecasts.append(self._learn_with_care(rows[:1], record))
            rows = rows[count or 1 :]
        return Mixtures.join(list(filter(None, forecasts))) if record else None

    def _count_routine(self, rows: Floats) -> int:
        """How many of the next rows are not wild, do not follow one that is, and end no period."""
        facts = self._state.facts
        if facts["held"] is not None:
            return 0
        special = outliers.is_outside(rows[:, 0], *facts["range"])
        if facts["refit_at"] is not None:
            due = max(facts["refit_at"] - len(self._state.ensemble) - 1, 0)
            if due < len(rows):
                special[due:] |= ~np.isnan(rows[due:]).any(axis=1)
        return int(special.argmax()) if special.any() else len(rows)

    def _learn_with_care(self, row: Floats, record: bool) -> Mixtures | None:
        state = self._state
        ensemble, facts = state.ensemble, state.facts
        (low, high), held, value = facts["range"], facts["held"], float(row[0, 0])
        outside = bool(outliers.is_outside(row[0, 0], low, high))
        facts["held"] = None
        if outside and held is None and low < high and len(ensemble) >= outliers.LEAST_VALUES:
            recent = ensemble.inputs(MAX_LAG)[:, 0]
            last = float(np.append(low, recent[~np.isnan(recent)])[-1])
            if abs(value - last) > outliers.WILD_RANGES * (high - low):
                facts["held"] = value
                return ensemble.learn(np.array([[last, *row[0, 1:]]]), record)
        forecast = ensemble.learn(row, record)
        if outside:
            facts["range"] = [min(low, value), max(high, value)]
        due = facts["refit_at"] is not None and (outside or len(ensemble) >= facts["refit_at"])
        if due and not np.isnan(row).any():
            rows = ensemble.inputs(len(ensemble))
            if outside and held is not None:
                rows[-2, 0] = held
            fitted = self._fit(rows, state.exogenous, False)
            fitted.facts["forgotten"] += facts["forgotten"]
            self._fitted = replace(fitted, timeline=state.timeline)
        return forecast

    def _longest_context(self) -> int:
        return max(MAX_LAG, self.season_length + 1) + MAX_LAG

    def _check_facts(self) -> None:
        facts = self._state.facts
        checks.integer("forgotten", facts["forgotten"], 0)
        if facts["refit_at"] is not None:
            checks.integer("refit_at", facts["refit_at"], 1)
        low, high = checks.finite_array("range", facts["range"])
        checks.number("held", facts["held"] or 0, -checks.LARGEST_VALUE)
        checks.number("the range's width", high - low, 0, np.inf)

    @property
    def weights_(self) -> dict[str, float]:
        """Each member's current weight, by its description, heaviest first."""
        with self._lock:
            ensemble = self._state.ensemble
            weights = dict.fromkeys((member.label for member in ensemble.members), 0.0)
            for member, weight in zip(ensemble.members, ensemble.weights, strict=True):
                weights[member.label] += float(weight)
        return dict(sorted(weights.items(), key=lambda item: -item[1]))

    def _headline(self) -> str:
        ensemble, which = self._state.ensemble, self._leading_member()
        member = ensemble.members[which]
        layout = member.layout
        read = np.concatenate((layout.leaf_map.columns, layout.route_columns))[:, 0]
        used = {ensemble.channels.names[each] for each in read if each >= ensemble.table.n_inputs}
        lines = [
            f"AutoSoftBCT on {self.n_values_:,} values, averaging {len(ensemble.members)} members",
            f"Showing the member with weight {ensemble.weights[which]:.2f}: {member.label}",
            *(f"  {name}: {meaning}" for name, meaning in GLOSSARY.items() if name in used),
        ]
        if len(layout.scale_column):
            lines.append("  noise sd: as it is now; it follows the size of the recent errors")
        return "\n".join(lines)
