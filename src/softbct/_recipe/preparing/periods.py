"""The periods to try as seasons: those stated, those that the dates suggest, or spectral lines."""

import math

import numpy as np

from softbct._base.typing import Floats
from softbct._data.inputs import Exogenous
from softbct._ext.preparing import over_background, period_gains, repeat_ratio
from softbct._recipe.arrays import interpolated
from softbct._recipe.clock import Clock
from softbct._recipe.known import Known
from softbct._recipe.preparing.inputs import less_inputs

CYCLES_TO_FIND = 1.9
"""A season that the user did not state needs this many cycles."""
LONGEST, PADDING = 2100, 8
"""The longest period sought, and the spectrum's points per frequency."""
FRACTION_COST = 0.2
"""A period that is not whole must beat the whole one beside it by MARGIN and this share."""
MARGIN = 5.0
"""The log odds that a period must gain, beyond the cost of naming it."""
BLOCKS, LEAST_BLOCKS = 12, 3
"""A young season is tested on this many blocks to a cycle, of which so many must have recurred."""


def candidate_periods(
    y: Floats, known: Known, exogenous: Exogenous, stated: list[float] | None
) -> list[float]:
    """Shortest first."""
    n, clock = len(y), known.clock
    if stated is not None:
        return [each for each in stated if _has_come_round(each, n)]
    natural = clock.seasons
    if natural or math.isfinite(clock.step):
        return [each for each in natural if 2 <= each <= n / CYCLES_TO_FIND]
    # Flagged events at even intervals must not be taken for a season.
    return find_periods(less_inputs(y, known, exogenous) if exogenous.names else y)


def _has_come_round(period: float, n: int) -> bool:
    """Some phases must have come round again, to show how much of a cycle is noise."""
    return n >= period + max(3, period / 4)


def young_periods(y: Floats, clock: Clock) -> list[float]:
    """Those that the dates suggest, and that have come round in `y`, but less than twice."""
    first = int(np.argmax(~np.isnan(y))) if math.isnan(y[0]) else 0
    n = len(y) - first
    return [p for p in clock.seasons if n / CYCLES_TO_FIND < p and _has_come_round(p, n)]


def chance_of_repeat(y: Floats, period: float) -> float:
    """The p-value of how well the last changes of `y` repeat those of a cycle before.

    The changes are between the means of blocks, about twelve to a cycle, less the trend. In a
    random walk their sums and their differences across the cycle are equally large: an F test.
    """
    from scipy.special import fdtrc

    ratio, n_changes = repeat_ratio(y, round(period), max(round(period / BLOCKS), 1))
    freedom = float(n_changes)
    return float(fdtrc(freedom, freedom, ratio)) if n_changes + 1 >= LEAST_BLOCKS else 1.0


def find_periods(y: Floats) -> list[float]:
    """Up to two sharp lines of the spectrum. A cycle whose length wanders makes none."""
    values = interpolated(y)[-4 * LONGEST :]
    n = len(values)
    if n < 12 or not (span := values.item(values.argmax()) - values.item(values.argmin())):
        return []
    lines = _over_background(values / span)
    per_cycle = 2 * (len(lines) - 1)

    # The whole periods are followed by a place for that of the highest line.
    periods = np.arange(2.0, min(n // 3, LONGEST) + 2)
    found: list[float] = []
    for _ in range(2):
        peak = 3 * per_cycle // n + int(lines[3 * per_cycle // n :].argmax())
        periods[-1] = round(per_cycle / peak, 2)
        scores = period_gains(lines, periods) - np.log(periods) * 2
        scores[-1] -= MARGIN + FRACTION_COST * abs(scores[-1])
        best, score = (each.item(scores.argmax()) for each in (periods, scores))
        if score < MARGIN or best in found:
            break
        found.append(best)
        # A short period within this one, as a day is in a week, may hold a third of its score.
        divisors = [float(each) for each in range(5, int(best / 4) + 1) if best % each == 0]
        if divisors and (gains := period_gains(lines, np.array(divisors))).max() > score / 3:
            return [divisors[gains.argmax()], best]
        harmonics = np.arange(len(lines)) * best / per_cycle
        lines[np.abs(harmonics - np.rint(harmonics)) < 2 * best / n] = 0.5
    found.sort()
    # The shorter is a mere harmonic of the longer if it is under 5, or fits in it under 4 times.
    is_harmonic = (
        len(found) > 1 and found[1] % found[0] == 0 and min(found[0] - 1, found[1] / found[0]) < 4
    )
    return found[is_harmonic:]


def _over_background(values: Floats) -> Floats:
    """The periodogram, on a fine grid, over the level of the frequencies around each one."""
    centred = values - values.sum() / len(values)
    persistence = min(max(centred[1:] @ centred[:-1] / (centred @ centred), 0), 1)
    even = centred[1:] - persistence * centred[:-1]
    even -= even.sum() / len(even)
    spectrum = np.fft.rfft(even, PADDING << (len(even) - 1).bit_length())
    power = spectrum.real**2 + spectrum.imag**2
    return over_background(power, max(round(2 * len(power) / len(even)), 1))
