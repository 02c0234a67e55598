"""A forest for what the linear part leaves, such as an effect that depends on the hour."""

from collections.abc import Generator
from dataclasses import dataclass

import numpy as np

from softbct._base.codecs import FLOATS, INTEGERS, record
from softbct._base.typing import Floats, Integers
from softbct._effects.linear import LinearFit
from softbct._effects.problem import Problem
from softbct._effects.signals import INPUT, Signals
from softbct._ext.boosting import Levels, Softness
from softbct._ext.effects import mix, summarise
from softbct._forest.fitting import Growth, Rows, fit_forest
from softbct._forest.forest import FOREST, Forest

LEAST_ROWS = 50
GROWTH = Growth(
    n_rounds=5,
    trees_per_round=4,
    depth=6,
    rate=0.5,
    prior_rows=5.0,
    least_rows=10.0,
    gate_cost=-2.0,
    softnesses=(Softness.SOFT, Softness.SHARP),
)
"""Splits come cheap: boosting adds up many weak ones, and the held-out rows guard the sum. In a
node of under twice the prior's rows, that prior would leave little of any split."""
LEVEL_CYCLES = 2, 8, 32
"""The trees explain the mean of what levels leave that take so many cycles to move. So they learn
slow effects too, but more warily than fast ones."""
N_FOLDS, BLOCK_CYCLES, LEAST_BLOCKS = 3, 7, 24
"""The folds take blocks of time in turn, of up to so many cycles each."""
N_REGRESSORS = 3
"""A tree's leaves scale the whole linear effect, or that of one of this many strongest inputs."""
HELD_OUT = 0.5
"""The share of a past row's effect that comes from the trees that did not see it. They alone would
overstate the errors to come, since a forecast is the mean of all the folds' trees."""


@dataclass(frozen=True, eq=False)
class ForestInputs:
    """How the forest's features and regressors follow from the signals and the linear terms."""

    gates: Integers
    """The signals that gates read, after which come the linear effect and the calendar."""
    mixes: Floats
    shifts: Floats
    """terms @ mixes - shifts are the linear effect, and then the regressors."""

    def read(
        self, signals: Floats, columns: Floats, ranges: Floats, calendar: Floats
    ) -> tuple[Floats, Floats]:
        """The terms are kept within their `ranges`: only the linear part carries on past them."""
        mixed = mix(columns, self.mixes, ranges) - self.shifts
        return np.concatenate((signals.T[self.gates], mixed.T[:1], calendar.T)).T, mixed[:, 1:]


@dataclass(frozen=True, eq=False)
class Interactions:
    forest: Forest
    inputs: ForestInputs


INTERACTIONS = record(
    Interactions,
    forest=FOREST,
    inputs=record(ForestInputs, gates=INTEGERS, mixes=FLOATS, shifts=FLOATS),
)


def fit_interactions(
    problem: Problem, described: Signals, signals: Floats, gates: Integers, fit: LinearFit
) -> Generator[None, None, tuple[Interactions | None, Floats]]:
    """None if the trees find nothing; and their part in the effect of each row."""
    n, cycle, background = len(signals), problem.cycle, fit.background
    if not problem.forest or not len(gates) or problem.n_present < LEAST_ROWS:
        return None, np.zeros(n)
    column_of = described.columns[described.windows[:, INPUT]]
    inputs = ForestInputs(gates, *_mixes(problem, column_of[fit.linear.terms.signals], fit))
    features, regressors = inputs.read(signals, fit.columns, fit.linear.ranges, problem.calendar)
    categorical = np.zeros(features.shape[1], bool)
    categorical[: len(gates)] = problem.categorical[column_of[gates]]
    block = cycle * min(max(n // (LEAST_BLOCKS * cycle), 1), BLOCK_CYCLES)
    folds, weights = np.arange(n)[::-1] // block % N_FOLDS, problem.present * problem.recency

    slow = [min(background.drift, 1 / (k * cycle) ** 2) for k in LEVEL_CYCLES]
    # Against a slow level, trees would seem to predict a random walk from the blocks beside it.
    free = background._replace(most_drift=np.inf).fitted_to(fit.residuals).drift
    forest, past = yield from fit_forest(
        Rows(features, fit.residuals, weights, folds, categorical, regressors),
        GROWTH,
        Levels(slow, background.phases),
        # The root, since the trees also explain changes that are faster than the noise persists.
        np.sqrt((1 + background.persistence) / (1 - background.persistence)),
        Levels([free], background.phases),
        HELD_OUT,
        problem.n_threads,
    )
    return Interactions(forest, inputs) if forest else None, past


def _mixes(problem: Problem, column_of_term: Integers, fit: LinearFit) -> tuple[Floats, Floats]:
    """Those of `ForestInputs`, and its shifts."""
    gated = sorted(set(column_of_term.tolist()) & set(problem.gated.tolist()))
    by_input = fit.linear.mean[:, None] * (column_of_term[:, None] == np.array(gated))
    total = by_input.sum(axis=1, keepdims=True)
    spreads = summarise(mix(fit.columns, by_input), problem.present)[3]
    strongest = (-spreads).argsort()[: min(N_REGRESSORS, np.count_nonzero(spreads))]
    mixes = np.concatenate((total, *[total] * (len(strongest) > 1), by_input[:, strongest]), 1)
    mixed = mix(fit.columns, mixes).T.compress(problem.present, axis=1)
    mixed.sort()
    n = problem.n_present
    shifts, spans = (mixed[:, (n - 1) // 2] + mixed[:, n // 2]) / 2, mixed[:, -1] - mixed[:, 0]
    # A regressor's unit is its size where it is not zero, so that a rare flag is not made huge.
    squares = ((mixed - shifts[:, None]) / (spans[:, None] + 1e-300)) ** 2
    units = spans * np.sqrt((squares**2).sum(axis=1) / (3 * squares.sum(axis=1) + 1e-300))
    units[~(units > 0)] = 1
    return mixes / units, shifts / units
