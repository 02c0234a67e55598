"""Beyond the paper: the search for level shifts, dips and closed times, as in docs/recipe.md."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from .data import Array
from .seasons import percentile

Integers = NDArray[np.int64]
MOST_SHIFTS = 4
WINDOW = 5
STANDS_OUT = 5.0
BACK = 0.3
HELD = 3 * WINDOW
YOUNG = 24
BEFORE = 3
DIP_STANDS_OUT, NEARBY = 3.0, 24
DIP_SHARE = 0.25
LONGEST, LONGEST_OPEN = 8, 3
RARE_SPELLS = 3
OCCASIONS = 20
LEAST_SHARE = 0.9
RARE_SALES = 0.01
FAINT = 0.1
MARGIN = 4.0
PRIOR = 0.02


def running_medians(values: Array) -> Array:
    """The last value stands in for one more, so that a shift is found after four."""
    windows = np.arange(len(values) + 2 - WINDOW)[:, None] + np.arange(WINDOW)
    return np.sort(values.take(windows, mode="clip"))[:, WINDOW // 2]


def have_held(level: Array, rows: Integers, sizes: Array) -> bool:
    """Whether each shift has lasted HELD values, and the last of those are still at its level.

    `level` is the series with the shifts taken out.
    """
    if np.diff(rows, append=len(level)).min() < HELD:
        return False
    spans = level[rows[:, None] + np.arange(HELD)]
    faded = np.median(spans[:, -WINDOW:], axis=1) - np.median(spans[:, :WINDOW], axis=1)
    return bool((np.abs(faded) < BACK * np.abs(sizes)).all())


def wander(values: Array) -> float:
    """The spread about a straight line, of which the slope is the usual change."""
    rest = values - np.median(np.diff(values)) * np.arange(len(values))
    return float(min(values.std(), rest.std()))


def undoing_shift(values: Array, size: float) -> tuple[int, float] | None:
    """The shift that undoes one of this size, if the last one to three values have done so."""
    times = np.flatnonzero(~np.isnan(values))
    for count in range(1, min(WINDOW - 1, len(times))):
        level = np.median(values[times[:-count][-3:]])
        is_back = np.abs(values[times[-count - 1 :]] - level + size) < BACK * abs(size)
        if is_back[1:].all() and not is_back[0]:
            return int(times[-count]), -size
    return None


def find_shifts(adjusted: Array) -> tuple[list[int], list[float], float]:
    """The shifts' first rows and sizes, and how large a later one would have to be."""
    times = np.flatnonzero(~np.isnan(adjusted))
    values = adjusted[times]
    medians = running_medians(values)
    changes = medians[WINDOW:] - medians[:-WINDOW]
    threshold = STANDS_OUT * percentile(np.abs(changes), 0.8) + 1e-9 * np.ptp(values)
    found: dict[int, float] = {}
    left = np.abs(changes)
    while left.max() > threshold:
        if len(found) == MOST_SHIFTS:
            return [], [], 2 * float(np.abs(changes).max())
        peak = int(left.argmax())
        near = np.arange(peak + 2, min(peak + 2 * WINDOW - 1, len(values)))
        at = int(near[(np.sign(changes[peak]) * (values[near] - values[near - 1])).argmax()])
        left[max(at - 2 * WINDOW, 0) : at] = 0
        if WINDOW <= at <= len(values) - WINDOW + 1:
            found[at] = float(changes[at - WINDOW] - np.median(changes) / WINDOW)
    if found:
        last = max(found)
        back = undoing_shift(values[last:], found[last])
        if back and len(values) - last <= YOUNG:
            found[last + back[0]] = back[1]
        rows, sizes = np.array(sorted(found)), np.array([found[at] for at in sorted(found)])
        # A burst that fades looks like a shift at first, but taking it out makes the series wilder.
        level = values - (np.arange(len(values))[:, None] >= rows) @ sizes
        # Once the shifts have held, lone values such as an overshoot say nothing against them.
        judged = running_medians(level) if have_held(level, rows, sizes) else level
        wildest = np.abs(judged[WINDOW:] - judged[:-WINDOW]).max()
        if wildest < np.abs(sizes).max() * 0.75 and wander(level) < wander(values):
            return times[rows].tolist(), sizes.tolist(), threshold
    largest = float(np.abs(values[WINDOW:] - values[:-WINDOW]).max())
    return [], [], max(threshold, largest)


def latest_shift(recent: Array, threshold: float) -> tuple[int, float] | None:
    """Where it began and its size, if the last four values lie far to one side of those before."""
    times = np.flatnonzero(~np.isnan(recent))[1 - 2 * WINDOW :]
    if len(times) < 2 * WINDOW - 1:
        return None
    departures = recent[times[WINDOW:]] - np.median(recent[times[:WINDOW]])
    if (departures > threshold).all() or (departures < -threshold).all():
        return int(times[WINDOW]), float(np.median(departures))
    return None


def find_dips(
    series: Array,
    adjusted: Array,
    link: Callable[[Array], Array],
    inverse: Callable[[Array], Array],
) -> tuple[list[list[int]], bool, float] | None:
    """Each dip's rows, whether the last is under way, and the depth that the next one needs."""
    times = np.flatnonzero(~np.isnan(adjusted))
    values, seasons = adjusted[times], (series - adjusted)[times]
    changes = np.abs(values[BEFORE:] - values[:-BEFORE])
    overall = DIP_STANDS_OUT * percentile(changes, 0.8) + 1e-9 * changes.max()

    def least_depth(level: float, start: int, stop: int) -> float:
        nearby = np.append(changes[: start - BEFORE][-NEARBY:], changes[stop + BEFORE :][:NEARBY])
        linked = np.array(level + seasons[min(start, len(values) - 1)])
        share = linked - link((1 - DIP_SHARE) * inverse(linked))
        return max(overall, DIP_STANDS_OUT * percentile(np.append(nearby, 0), 0.8), float(share))

    dips, stop = [], 0
    starts = BEFORE + np.flatnonzero(values[:-BEFORE] - values[BEFORE:] > overall / 2)
    for start in starts.tolist():
        level = sorted(values[start - BEFORE : start].tolist())[BEFORE // 2]
        drops = level - values[start : start + LONGEST + 1]
        if start < stop or drops[0] <= overall / 2 or drops.max() <= overall:
            continue
        is_back = np.append(drops < np.maximum.accumulate(drops) / 3, True)
        length = int(is_back.argmax())
        longest = LONGEST_OPEN if start + length == len(values) else LONGEST
        # A seasonal peak that came late is no dip: the values themselves must have fallen.
        given = values[start - 1 : start + length] + seasons[start - 1 : start + length]
        if start + length < len(values) and given[0] - given.min() < drops[:length].max() / 3:
            continue
        if length <= longest and drops[:length].max() > least_depth(level, start, start + length):
            dips.append((start, stop := start + length))
        if len(dips) > RARE_SPELLS + 1:
            return None

    is_open = stop == len(values)
    if len(dips) - is_open > RARE_SPELLS:
        return None
    end = dips[-1][0] if is_open else len(values)
    depth = least_depth(float(np.median(values[end - BEFORE : end])), end, len(values))
    return [times[start:stop].tolist() for start, stop in dips], is_open, depth


def closed_gains(zeros: Integers, seen: Integers, rate: Array | float) -> Array:
    """The log likelihood ratio of each cell's own share of zeros, if it is higher, to `rate`."""
    own = np.maximum(zeros / np.maximum(seen, 1), rate)
    of_sales = np.log(np.maximum(1 - own, 1e-300) / np.maximum(1 - rate, 1e-300))
    return np.asarray(zeros * np.log(own / rate) + (seen - zeros) * of_sales)


def closed_chances(
    y: Array, cells: Integers, n_cells: int, duration: float, of_input: bool = False
) -> Array:
    """For each closed cell, the chance of a zero in it; 0 for the other cells."""
    zero, faint = y == 0, y <= FAINT * np.median(y[y > 0]) if y.any() else y == 0
    counts, order = np.bincount(cells, minlength=n_cells), np.argsort(cells, kind="stable")
    age = np.repeat(counts.cumsum(), counts) - np.arange(len(cells))  # 1 for a cell's latest row
    recent = order[age <= OCCASIONS * duration]
    seen, zeros = (np.bincount(cells[recent], each, n_cells) for each in (None, zero[recent]))
    mostly_zero = (zeros >= LEAST_SHARE * seen) & (seen > 0)
    latest = order[age == 1]
    mostly_zero[cells[latest]] &= faint[latest]
    if of_input:  # a slow seller is not closed whenever it is not on offer
        sales = counts - np.bincount(cells, zero, n_cells)
        mostly_zero &= (2 * counts < len(cells)) | (sales <= RARE_SALES * counts)
    if not mostly_zero.any() or mostly_zero[seen > 0].all():
        return np.zeros(n_cells)

    # By chance, a cell is zero as often as the other cells are, or as the whole series lately is.
    others = ~mostly_zero[cells]
    rate_elsewhere = (zero[others].sum() + 0.5) / (others.sum() + 1)
    rate_since = np.cumsum(zero[::-1])[::-1] / np.arange(len(zero), 0, -1)
    if of_input and zero[~others].all() and zero[others].sum() <= (1 - LEAST_SHARE) * zero.sum():
        rate_since[:] = 0  # an input that changed just when the zeros began is no coincidence
    first_recent = np.full(n_cells, len(zero) - 1)
    np.minimum.at(first_recent, cells[recent], recent)
    gains = (
        closed_gains(zeros, seen, np.maximum(rate_since[first_recent], rate_elsewhere)) / duration
    )
    needed = np.log(n_cells) + MARGIN
    closed = mostly_zero & (gains > needed)
    # Cells that are closed together, as the hours of a night are, raise the whole series' rate.
    # If they pass the test jointly, each is judged against the other cells alone.
    if gains[mostly_zero].sum() > needed and zero[others].mean() < 0.5:
        own_gains = closed_gains(zeros, seen, rate_elsewhere) / duration
        closed |= mostly_zero & (own_gains > needed + np.log(n_cells))
    n_closed = np.bincount(cells[recent], faint[recent], n_cells)
    return np.asarray(closed * (n_closed + PRIOR) / (seen + 2 * PRIOR))
