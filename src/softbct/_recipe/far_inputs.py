"""Tells a faulty input from a record one, by whether the series bears its effect out."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from softbct._base.typing import Floats
from softbct._data.inputs import Exogenous
from softbct._data.outliers import Mask, OutlierRule
from softbct._effects.signals import Inputs
from softbct._ext.effects import stand_out
from softbct._recipe.clock import Clock
from softbct._recipe.known import Known
from softbct._recipe.preparing.inputs import first_estimate
from softbct._results.knots import Knots

SUSPECT = 0.5
"""An input is examined if it lies outside its range by this share of that range's width."""
LEAST_MOVE = 3.0
"""It can be refuted only if it moves the forecast by this many standard deviations."""
LEAST_SHARE = 0.25
"""It is refuted if the series made less than this share of that move."""
ONE_SD = np.array([0.16, 0.5, 0.84])
NEARBY = 7
"""In a fit, the level at a row is the median of this many rows to either side."""


def _is_refuted(expected: float, actual: float, sd: float) -> bool:
    """Both moves are from the value that the series would have with a hole for the input."""
    return abs(expected) > LEAST_MOVE * sd and actual / expected < LEAST_SHARE


def refuted_in_row(
    row: Floats, suspect: Mask, forecast: Callable[[Floats], Knots]
) -> Floats | None:
    """A new row with holes for the `suspect` inputs that its value refutes; None if there are none.

    A zero refutes nothing, since it may be a closed day or a sale that did not come.
    """
    y, X = row[0, 0], row[:, 1:]
    if np.isnan(y) or y == 0:
        return None
    found = None
    for i in np.flatnonzero(suspect):
        without = X.copy()
        without[0, i] = np.nan
        given, (low, middle, high) = (forecast(x).quantiles(ONE_SD)[:, 0] for x in (X, without))
        if _is_refuted(given[1] - middle, y - middle, (high - low) / 2):
            X, found = without, np.column_stack((row[:, 0], without))
    return found


def refuted_in_fit(rows: Floats, clock: Clock, exogenous: Exogenous, rule: OutlierRule) -> Mask:
    """Which cells are inputs that the series refutes, by a regression that has not seen them."""
    y, X, refuted = rows[:, 0], rows[:, 1:], np.zeros(rows.shape, bool)
    unusual, far = stand_out(rows, replace(rule, ranges=SUSPECT))
    suspect = far[:, 1:] & ~(exogenous.is_category | exogenous.is_past)
    if not suspect.any() or np.count_nonzero(present := ~np.isnan(y)) < rule.least_values:
        return refuted
    suspect[~present | (y == 0) | unusual[:, 0]] = False  # if both are unusual, it is a rare event
    sound, others = np.where(suspect, np.nan, X), np.where(suspect.any(axis=1), np.nan, y)
    if not (fitted := first_estimate(others, Known(clock, sound, X[:0]), exogenous)):
        return refuted
    left, errors = others - fitted.past, y - fitted.past
    sd = float(np.nanstd(left))
    for t, i in np.argwhere(suspect).tolist():
        nearby, row = left[max(t - NEARBY, 0) : t + NEARBY + 1], sound[[t]]
        if len(nearby := nearby[~np.isnan(nearby)]):
            row[0, i] = X[t, i]
            expected = fitted.effects.effect(Inputs(row, sound[:t]), row[:, :0])[0] - fitted.past[t]
            refuted[t, i + 1] = _is_refuted(expected, errors[t] - np.median(nearby), sd)
    return refuted
