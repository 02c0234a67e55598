"""The screen that keeps a stream's outliers from the model, and remembers them as given."""

from dataclasses import dataclass, replace

import numpy as np

from softbct._base.codecs import FLOATS, INTEGERS, VALUES, integer, record, require
from softbct._base.notices import warn
from softbct._base.quick import lazy
from softbct._base.typing import Floats, Integers
from softbct._data.dates import Timeline
from softbct._data.inputs import Exogenous
from softbct._data.outliers import Cleaned, Excuse, Mask, OutlierRule, is_outside, replace_outliers
from softbct._recipe.clock import Clock
from softbct._recipe.far_inputs import SUSPECT
from softbct._recipe.preparing.preparation import Preparation
from softbct._recipe.preparing.tally import Tally
from softbct._recipe.words import when
from softbct._state.records import OUTLIER_RULE


@dataclass(frozen=True, eq=False)
class OutlierScreen:
    rule: OutlierRule
    ranges: Floats
    """The lowest and the highest value of the series and of each input, outliers aside."""
    period: int
    """A far value is no outlier if there was another this many rows away."""
    times: Integers
    """Which of the kept rows had an outlier replaced."""
    rows: Floats
    """Those rows as they were given."""

    @classmethod
    def of(cls, rule: OutlierRule, given: Floats, cleaned: Cleaned, period: int) -> "OutlierScreen":
        """After a jump, the range is drawn in around the last value, so a return is examined."""
        rows, replaced, jump = cleaned
        ranges, times = _ranges(rows), replaced.nonzero()[0]
        if jump and jump < len(rows):
            (low, high), last = _ranges(rows[:-jump]), rows[-1]
            width = np.abs(last - (low + high) / 2) / 2 / (rule.ranges + 0.5)
            around = last + np.array([[-0.5], [0.5]]) * width
            ranges = np.where(is_outside(last, low, high, rule.ranges), around, ranges)
        return cls(rule, ranges, period, times, given[times])

    @lazy
    def _middle_and_reach(self) -> tuple[Floats, Floats]:
        low, high = self.ranges
        return (low + high) / 2, (self.rule.ranges + 0.5) * (high - low)

    def far_out(self, rows: Floats) -> Mask:
        """Which cells are far enough outside their range to be examined."""
        middle, reach = self._middle_and_reach
        return np.asarray(np.abs(rows - middle) > reach)

    @lazy
    def _limits(self) -> list[tuple[float, float]]:
        middle, reach = self._middle_and_reach
        return list(zip(middle.tolist(), reach.tolist(), strict=True))

    def is_far_out(self, row: list[float]) -> bool:
        """Whether any cell of one row is `far_out`."""
        for column, (middle, reach) in enumerate(self._limits):
            if abs(row[column] - middle) > reach:
                return True
        return False

    def suspect_inputs(self, X: Floats, exogenous: Exogenous) -> Mask:
        """Which cells of X lie far enough outside their range that y must bear them out."""
        low, high = self.ranges[:, 1:]
        return np.asarray(is_outside(X, low, high, SUSPECT) & (low < high) & ~exogenous.is_category)

    def warn_of_far_inputs(self, X: Floats, exogenous: Exogenous, widths: float = 1) -> None:
        """Names each input that lies outside the range seen by so many widths of that range."""
        low, high = self.ranges[:, 1:]
        far = np.abs(X - (low + high) / 2) > (widths + 0.5) * (high - low) + 1e-9 * np.abs(high)
        for i in np.flatnonzero(far.any(axis=0) & ~exogenous.is_category):
            where = f"far outside the range seen so far, {low[i]:g} to {high[i]:g}"
            where = where if low[i] < high[i] else "that differ, though it has never varied"
            warn(
                f"X's column {exogenous.names[i]!r} has values {where}. Their effect is not "
                "known; check the values and their units"
            )

    def put_back(self, rows: Floats, start: int) -> Floats:
        """Writes the outliers into a copy of the kept rows from `start` on."""
        recent = self.times >= start
        rows[self.times[recent] - start] = self.rows[recent]
        return rows

    def examine(
        self, given: Floats, time: int, excuse: Excuse
    ) -> tuple["OutlierScreen", Floats | None]:
        """Judge the last of the `given` rows, which is far out and is to be kept as row `time`.

        Returns the next screen, and the row to learn in its place. That is None if the row stands:
        it is a jump to a new level, or an event that X, the season or the calendar explains.
        """
        cleaned, row = replace_outliers(given, self.rule, self.period, excuse), given[-1:]
        if cleaned.replaced[-1]:
            return self.remembering(row, time), cleaned.rows[-1:]
        ranges = np.array([np.fmin(self.ranges[0], row[0]), np.fmax(self.ranges[1], row[0])])
        return replace(self, ranges=ranges), None

    def remembering(self, row: Floats, time: int) -> "OutlierScreen":
        """With a row as it was given, in place of which another is kept as row `time`."""
        times, rows = np.append(self.times, time), np.concatenate((self.rows, row))
        return replace(self, times=times, rows=rows)

    def check(self, n_rows: int, width: int) -> None:
        require(
            self.ranges.shape == (2, width)
            and (self.ranges[0] <= self.ranges[1]).all()
            and self.rows.shape == (self.times.size, width)
            and self.times.ndim == 1
            and ((self.times >= 0) & (self.times < n_rows)).all(),
            "its ranges or its outliers do not match the series",
        )


def warn_of_drop(preparation: Preparation, timeline: Timeline | None, n_known: int) -> None:
    """If a forecast follows a drop that may well be a fault of the data."""
    if (began := preparation.unexplained_drop(n_known)) is not None:
        first, last = (when(Clock(timeline, 0, 0), each) for each in (began, n_known - 1))
        since = f" and was still low at {last}" * (first != last)
        warn(
            f"y fell sharply at {first}{since}, and no such drop has ended before, so the "
            "forecast follows it; if a period is unfinished or stock ran out, pass NaN there"
        )


def _ranges(rows: Floats) -> Floats:
    """Zero for a column that has only gaps."""
    ranges = np.empty((2, rows.shape[1]))
    for column, values in enumerate(rows.T):
        tally = Tally.of(values)
        ranges[:, column] = (tally.least, tally.most) if tally.size else 0
    return ranges


OUTLIER_SCREEN = record(
    OutlierScreen, rule=OUTLIER_RULE, ranges=FLOATS, period=integer(1), times=INTEGERS, rows=VALUES
)
