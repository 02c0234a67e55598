"""Tells the times of the week at which a series is closed from rows that are merely missing."""

import numpy as np
from numpy.typing import NDArray

from softbct._base.typing import Integers

RARELY = 0.2
"""A time may be closed if it has a row on at most this share of its occasions."""
BY_CHANCE = 0.05
"""How likely it may be that rows missing at random make any time look closed."""
HABIT = 4
"""A time with a row in each of this many last weeks is open, whatever it was before."""


def open_cells(cells: Integers, per_day: int) -> NDArray[np.bool_]:
    """Which cells are open, of shape (7, per_day), from the rows' cells since some Monday.

    A short series shows each cell of the week too seldom, so whole weekdays and times of day are
    judged first, on the evidence of all their cells.
    """
    cells = np.unique(cells)
    days = np.unique(cells // per_day)
    in_span = (np.unique(days // 7)[:, None] * 7 + np.arange(7)).ravel()
    in_span = in_span[(in_span >= days[0]) & (in_span <= days[-1])]
    days_seen, days_due = (np.bincount(each % 7, minlength=7) for each in (days, in_span))

    seen = _by_cell(cells, per_day)
    due = np.repeat(days_seen[:, None], per_day, axis=1)
    due[days[0] % 7, : cells[0] % per_day] -= 1
    due[days[-1] % 7, cells[-1] % per_day + 1 :] -= 1

    closed_days = _is_closed(days_seen, days_due)
    closed_hours = _is_closed(seen.sum(axis=0), due.sum(axis=0))
    # Weekends are closed so often that less evidence will do.
    enough = 1 if per_day == 1 or closed_hours.any() else 2
    if not days_seen[5:].any() and days_due[5:].min() >= enough:
        closed_days[5:] = True
    closed_days[6] |= not days_seen[6] and days_due[6] >= 2

    closed = closed_days[:, None] | closed_hours
    closed &= (seen < 2) | (seen < due / 2) | closed_days[:, None]  # one weekday may close late
    closed[~closed] = _is_closed(seen[~closed], due[~closed])
    lately = _by_cell(cells[cells > cells[-1] - HABIT * 7 * per_day], per_day)
    return np.asarray(~closed | (lately == HABIT))


def _by_cell(cells: Integers, per_day: int) -> Integers:
    return np.bincount(cells % (7 * per_day), minlength=7 * per_day).reshape(7, per_day)


def _is_closed(seen: Integers, due: Integers) -> NDArray[np.bool_]:
    """Which are missed far more often than the others' rate of missing rows can explain."""
    from scipy.special import bdtrc

    rare = (due >= 2) & (seen <= RARELY * due)
    usual = (due >= 2) & ~rare
    rate = ((due - seen)[usual].sum() + 0.5) / (due[usual].sum() + 1)
    chance = bdtrc((due - seen)[rare] - 1, due[rare], rate)
    rare[rare] = chance * np.count_nonzero(due >= 2) < BY_CHANCE
    return rare
