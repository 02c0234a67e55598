"""The series that a pool is fitted to, and the columns that describe them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from softbct._base.codecs import TEXT, list_of, record, require
from softbct._base.typing import Floats
from softbct._data.dates import Timeline
from softbct._data.inputs import Exogenous
from softbct._recipe.clock import Clock
from softbct._recipe.known import Known
from softbct._recipe.settings import Settings

Description: TypeAlias = Mapping[str, float | str]
"""A series' values in the describing columns, without those that it lacks."""


class SampleSeries(NamedTuple):
    """A series of the sample."""

    rows: Floats
    exogenous: Exogenous
    timeline: Timeline
    settings: Settings
    description: Description

    @property
    def known(self) -> Known:
        X = self.rows[:, 1:]
        return Known(Clock(self.timeline, 0, len(X)), X, X[:0])


def frequency_of(timeline: Timeline | None) -> list[float]:
    """The step, and then the natural seasons. Only series that agree in these share anything."""
    if timeline is None or timeline.grid is None:
        return []
    return [float(timeline.step_seconds or timeline.grid.step), *map(float, timeline.seasons())]


@dataclass(frozen=True)
class StaticFeatures:
    """The describing columns that differ between the series of the sample."""

    names: list[str]
    levels: list[list[str]]
    """The levels of each column of text; empty for one of numbers."""

    @classmethod
    def of(cls, descriptions: Sequence[Description]) -> "StaticFeatures":
        found: dict[str, set[float | str]] = {}
        for description in descriptions:
            for name, value in description.items():
                found.setdefault(name, set()).add(value)
        names = sorted(name for name, values in found.items() if len(values) > 1)
        return cls(names, [sorted(v for v in found[name] if isinstance(v, str)) for name in names])

    @property
    def categorical(self) -> NDArray[np.bool_]:
        return np.array([bool(each) for each in self.levels], bool)

    def encode(self, description: Description) -> Floats:
        """A text becomes its level's number. One that is missing or new becomes NaN."""
        codes = np.full(len(self.names), np.nan)
        for i, (name, levels) in enumerate(zip(self.names, self.levels, strict=True)):
            value = description.get(name, np.nan)
            if not isinstance(value, str):
                codes[i] = value
            elif value in levels:
                codes[i] = levels.index(value)
        return codes


STATIC_FEATURES = record(
    StaticFeatures,
    lambda own: require(len(own.names) == len(own.levels), "each column needs its levels"),
    names=list_of(TEXT),
    levels=list_of(list_of(TEXT)),
)


def on_additive_scale(y: Floats, multiplies: bool) -> Floats:
    """The scale on which a shared effect adds: the log if effects multiply, or else y itself.

    Occasional zeros are closures, and become gaps. If there are many, a constant is added instead.
    """
    if not multiplies:
        return y
    if not np.count_nonzero(y <= 0):
        return np.log(y)
    present = y[~np.isnan(y)]
    if not (present > 0).any():
        return np.full(len(y), np.nan)
    if (zeros := np.mean(present <= 0)) > 0.2:
        return np.asarray(np.log(np.maximum(y, 0) + zeros * present.mean()))
    return np.log(np.where(y > 0, y, np.nan))
