"""Every term that the regression may choose, and how unlikely each is beforehand.

Costs are in nats: the log evidence that a term must add to be chosen.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from softbct._base.typing import Floats, Integers
from softbct._effects.problem import Problem
from softbct._effects.signals import LOW, UNIT, USUAL, Signals
from softbct._effects.terms import Terms
from softbct._ext.effects import Shape, describe_inputs

LOG_COST, CURVE_COST, LAG_COST = 1.0, 2.0, 2.5
"""Beyond the cost of naming the input. An input most often acts at once and in a straight line."""
NAME_COST = 0.3
"""Times the log of the number of inputs."""
KNOT_QUANTILES = np.array([0.05, 0.15, 0.3, 0.5, 0.7, 0.85, 0.95])
MOST_LAGS, MOST_LEADS, ROWS_PER_LAG = 7, 14, 10
"""Single lags are tried up to the first number; for a past input, up to the second."""
MOST_LEVELS = 500
"""A category's commonest levels get an effect of their own, and any others the average one."""
SHORT_CYCLE = 12
"""In a cycle shorter than this, such as a week of days, gates may read a flag's last value."""
LAG_COSTS = [LAG_COST + math.log(lag) / 2 for lag in range(1, MOST_LAGS + 1)]
LINE, ABOVE, BELOW, LOG, LEVEL = map(int, Shape)


@dataclass(eq=False)
class Candidates:
    columns: list[int]
    scales: list[list[float]]
    windows: list[int]
    """Three numbers for each signal, as in `Signals`."""
    terms: list[float] = field(default_factory=list)
    """Five numbers for each: its signal, shape and knot, and its cost and group for `Selection`."""
    gates: list[int] = field(default_factory=list)
    """The signals that the forest's gates may read."""

    def as_signals(self) -> Signals:
        windows = np.array(self.windows).reshape(-1, 3)
        return Signals(np.array(self.columns), np.array(self.scales), windows)

    def as_terms(self) -> tuple[Terms, Floats, Integers]:
        """Also their costs and groups, with one more of each for a trend."""
        table = np.array([*self.terms, 0, 0, 0, 0, -1], float).reshape(-1, 5).T.copy()
        whole, costs = table.astype(np.int64), table[3]
        costs[:-1] += NAME_COST * math.log(len(self.columns))
        return Terms(whole[0, :-1], whole[1, :-1], table[2, :-1]), costs, whole[4]

    def _add_lags(self, i: int, lags: list[tuple[int, int]], costs: list[float]) -> int:
        """A signal and a line for each first and last lag. Returns the first of those signals."""
        first = len(self.windows) // 3
        for signal, (own, cost) in enumerate(zip(lags, costs, strict=False), first):
            self.windows += i, *own
            self.terms += signal, LINE, 0, cost, -1
        return first

    def add_category(self, i: int, values: Floats, gated: bool) -> None:
        levels, counts = np.unique(values, return_counts=True)
        if len(levels) > 1:  # the effect of a lone level would be fitted to rounding errors
            for level in levels[np.argsort(-counts, kind="stable")[:MOST_LEVELS]].tolist():
                self.terms += i, LEVEL, level, 0, i
        self.gates += [i] * gated

    def add_number(
        self, i: int, knots: list[float] | None, n_rows: int, cycle: int, gated: bool
    ) -> None:
        """An input of two values, which is a flag, has no `knots`."""
        scales, gates, curved, is_flag = self.scales[i], [i], [i], knots is None
        self.terms += i, LINE, 0, 0, -1
        lags = [(lag, lag) for lag in range(1, min(MOST_LAGS, n_rows // ROWS_PER_LAG) + 1)]
        first = self._add_lags(i, lags, LAG_COSTS)
        gates += [first] * bool(lags and is_flag and cycle < SHORT_CYCLE)
        # An effect that builds up or lingers is that of a mean over the last rows.
        widths = [x for x in sorted({max(cycle // 4, 2), cycle, 3 * cycle}) if 4 * x < n_rows]
        first = self._add_lags(i, [(0, width - 1) for width in widths], [LAG_COST] * 3)
        for signal, width in enumerate(widths, first):
            gates += [signal] * (width > 2 and (width == cycle or not is_flag))
            curved += [signal] * (2 < width <= cycle)
        self.gates += gates * gated
        if knots is None:
            return
        for signal in curved:
            cost = CURVE_COST * (1 + (signal != i))
            for knot in knots:
                self.terms += signal, ABOVE if knot >= 0 else BELOW, knot, cost, -1
        zero = -scales[USUAL] / scales[UNIT]
        if zero < scales[LOW] - 1e-9:
            self.terms += i, LOG, zero, LOG_COST, -1

    def add_leader(self, i: int, n_rows: int) -> None:
        lags = [(lag, lag) for lag in range(1, lags_of_leaders(n_rows) + 1)]
        self._add_lags(i, lags, [LAG_COST] * len(lags))


def lags_of_leaders(n_rows: int) -> int:
    return min(MOST_LEADS, n_rows // (2 * ROWS_PER_LAG))


def list_candidates(problem: Problem) -> Candidates | None:
    """None if no column varies. A past input gets no term here: see `add_leader`."""
    inputs, categorical = np.ascontiguousarray(problem.X.T), problem.categorical
    varied = describe_inputs(inputs, np.sort(inputs), categorical, KNOT_QUANTILES)
    if not varied:
        return None
    columns, scales, _ = map(list, zip(*varied, strict=True))
    found = Candidates(columns, scales, [x for i in range(len(varied)) for x in (i, 0, 0)])
    gated, cycle = set(problem.gated.tolist()), problem.cycle
    for i, (j, own, knots) in enumerate(varied):
        if problem.past[j]:
            continue
        if categorical[j]:
            seen = inputs[j, problem.present & ~np.isnan(inputs[j])]
            found.add_category(i, seen - own[USUAL], j in gated)
        else:
            found.add_number(i, knots, len(problem.X), cycle, j in gated)
    return found
