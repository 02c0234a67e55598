"""The effects of inputs that the series of a table agree on, by a random-effects meta-analysis.

Each series' changes are regressed on those of its inputs. A slope that is clear across the table is
lent to any series whose own data could not have found it, such as a shop that has had no promotion.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from softbct._base.codecs import REAL, TEXT, choice, number, record
from softbct._base.typing import Floats, Integers
from softbct._data.inputs import Exogenous
from softbct._ext.effects import slopes_of_changes
from softbct._pooling.sample import SampleSeries, on_additive_scale
from softbct._recipe.arrays import shrinkage_factor, zero_at_gaps

MOST_LEVELS = 12
"""In a category, only the commonest levels get a slope."""
LEAST_SERIES = 3
CLEAR = 3.0
"""The table's slope must be this many standard errors from zero."""
FOUND_ALONE = 3.0
"""A series is left to itself if that slope is this many of its own standard errors."""


@dataclass(frozen=True)
class Term:
    """A number that is read from a column of X."""

    column: str
    kind: str
    """One of "flag", "number", "log" for a number's log, and "level" for a category's flag."""
    level: str = ""
    usual: float = 0.0
    """Its mean over the table, or 0 for a flag."""
    slope: float = 0.0
    spread: float = 0.0
    """Its standard deviation within a series."""

    def read(self, X: Floats, exogenous: Exogenous) -> Floats:
        if self.column not in exogenous.names:
            return np.full(len(X), np.nan)
        levels = exogenous.levels.get(self.column, [])
        code = levels.index(self.level) if self.level in levels else -1
        return read_term(self.kind, X[:, exogenous.names.index(self.column)], code)

    def in_words(self, multiplies: bool) -> str:
        if self.kind == "log":
            return f"{self.column} (elasticity {self.slope:.2g})"
        size = (
            f"\N{MULTIPLICATION SIGN}{np.exp(self.slope):.3g}"
            if multiplies
            else f"{self.slope:+.3g}"
        )
        name = f"{self.column}={self.level}" if self.kind == "level" else self.column
        return f"{name} ({size}{' per unit' * (self.kind == 'number')})"


KINDS = choice("flag", "number", "log", "level")
TERM = record(Term, column=TEXT, kind=KINDS, level=TEXT, usual=REAL, slope=REAL, spread=number())


def read_term(kind: str, values: Floats, code: int) -> Floats:
    if kind == "level":
        return np.asarray(values == code, float)
    return np.log(np.where(values > 0, values, np.nan)) if kind == "log" else values


class Slopes(NamedTuple):
    estimates: Floats
    variances: Floats
    """Infinite for a slope that the series says nothing about."""


def own_slopes(z: Floats, terms: Floats, phases: Integers) -> Slopes:
    """Least squares on the changes from row to row, less their mean at each phase of the season."""
    return Slopes(*slopes_of_changes(z, terms, phases))


def meta_analysis(estimates: Floats, variances: Floats) -> tuple[float, float, float]:
    """The mean slope, its variance, and that between series (DerSimonian and Laird, 1986)."""
    weights = variances.min() / variances
    fixed = weights @ estimates / weights.sum()
    excess = weights @ (estimates - fixed) ** 2 - (len(weights) - 1) * variances.min()
    between = max(excess, 0) / (weights.sum() - weights @ weights / weights.sum() + 1e-12)
    weights = 1 / (variances + between)
    return float(weights @ estimates / weights.sum()), float(1 / weights.sum()), float(between)


def fit_terms(series: Sequence[SampleSeries], multiplies: bool, period: int) -> list[Term]:
    """The terms with a clear slope. `period` is the shortest season's, or 1."""
    terms = _candidates(series, multiplies)
    if not terms:
        return []
    each, means, spreads = [], [], []
    for one in series:
        read = np.array([term.read(one.rows[:, 1:], one.exogenous) for term in terms]).T
        z = on_additive_scale(one.rows[:, 0], multiplies)
        each.append(own_slopes(z, read, one.known.clock.ticks % period))
        counts = np.maximum(np.count_nonzero(~np.isnan(read), axis=0), 1)
        means.append(zero_at_gaps(read).sum(axis=0) / counts)
        spreads.append(np.sqrt(zero_at_gaps((read - means[-1]) ** 2).sum(axis=0) / counts))
    clear = []
    for i, (term, (estimates, variances)) in enumerate(zip(terms, np.array(each).T, strict=True)):
        informative = np.isfinite(variances)
        if informative.sum() < LEAST_SERIES:
            continue
        slope, variance, between = meta_analysis(estimates[informative], variances[informative])
        if slope**2 > max(CLEAR**2 * variance, between):
            usual = np.array(means)[informative, i].mean() * (term.kind in ("number", "log"))
            slope *= float(shrinkage_factor(slope**2, variance))
            spread = float(np.array(spreads)[informative, i].mean())
            clear.append(Term(term.column, term.kind, term.level, float(usual), slope, spread))
    return clear


def _candidates(series: Sequence[SampleSeries], multiplies: bool) -> list[Term]:
    columns: dict[str, list[Floats]] = {}
    counts: dict[str, Counter[str]] = {}
    for rows, exogenous, *_ in series:
        for name, values in zip(exogenous.names, rows.T[1:], strict=True):
            values = values[~np.isnan(values)]
            if name in exogenous.levels:
                own = zip(exogenous.levels[name], np.bincount(values.astype(int)), strict=False)
                counts.setdefault(name, Counter()).update(dict(own))
            elif name not in exogenous.past:
                columns.setdefault(name, []).append(values)
    terms = []
    for name in sorted(columns):
        if not any(np.count_nonzero(each != each[:1]) for each in columns[name]):
            continue  # it only describes the series, so none has a slope on it
        values = np.concatenate(columns[name])
        is_flag, is_positive = ((values == 0) | (values == 1)).all(), (values > 0).all()
        terms.append(
            Term(name, "flag" if is_flag else "log" if is_positive and multiplies else "number")
        )
    for name in sorted(counts.keys() - set(series[0].exogenous.past)):
        commonest = sorted(counts[name], key=lambda level: (-counts[name][level], level))
        terms += [Term(name, "level", level) for level in commonest[1:MOST_LEVELS]]
    return terms
