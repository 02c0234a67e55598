"""What the forest may know of a row's time, so that an input's effect can depend on it."""

import numpy as np

from softbct._base.typing import Floats
from softbct._recipe.clock import DAY, Clock

YEAR = 365.25 * DAY
DATED_YEARS = 1.2
"""A gate may read the date once some dates have come round again, to test what it finds."""


def calendar_keys(clock: Clock, periods: list[int]) -> list[str]:
    """The features that suit a series, by name. A number is the period of a season."""
    keys = ["time"]
    if not np.isfinite(clock.step):
        return keys + [str(period) for period in periods]
    span = clock.step * (clock.stop - clock.start)
    keys += ["hour"] * (clock.step < DAY) + ["weekday"] * (clock.step <= DAY and span > 14 * DAY)
    keys += ["day of the month"] * (clock.step <= 7 * DAY and span > 90 * DAY)
    keys += ["date"] * (span > DATED_YEARS * YEAR and clock.step < YEAR)
    named = [DAY, 7 * DAY, YEAR]  # the hour, weekday and date give these phases
    return keys + [
        str(p) for p in periods if all(abs(p * clock.step - x) > 0.02 * x for x in named)
    ]


def calendar_features(clock: Clock, keys: list[str]) -> Floats:
    features = np.empty((len(keys), clock.stop - clock.start))
    for i, key in enumerate(keys):
        if key == "time":
            features[i] = np.arange(clock.start, clock.stop)
        elif key == "day of the month":
            features[i] = clock.cells("date") % 31
        else:
            features[i] = clock.ticks % int(key) if key.isdigit() else clock.cells(key)
    return features.T
