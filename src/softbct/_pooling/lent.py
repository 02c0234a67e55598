"""The step by which a series borrows the table's seasons, calendar and effects of inputs.

It borrows only what it has seen too little of. The recipe's own steps then fit whatever is left.
"""

from dataclasses import dataclass

import numpy as np

from softbct._base.codecs import (
    FLAG,
    REAL,
    TEXT,
    any_saved,
    integer,
    list_of,
    number,
    record,
    saved_as,
)
from softbct._base.typing import Floats
from softbct._data.inputs import Exogenous
from softbct._ext.effects import change_sums
from softbct._pooling.index import Index, total_effect
from softbct._pooling.slopes import FOUND_ALONE, KINDS, Term, own_slopes, read_term
from softbct._recipe.arrays import zero_at_gaps
from softbct._recipe.clock import DAY, Clock
from softbct._recipe.known import Known
from softbct._recipe.preparing.step import Context, Parts, Seasonal, Step
from softbct._results.knots import Knots

OWN_CYCLES = 3
"""A series with this many cycles of a season, or years of the calendar, does not borrow it."""
YEAR = 365.25 * DAY
REACH = 6.0
"""A number's effect stops growing this many of its standard deviations from its usual value."""
PRIOR_CHANGES = 4
"""Sample size at which a series' own noise and the table's usual one weigh equally."""


@dataclass(frozen=True)
class LentInput:
    column: int
    kind: str
    code: int
    """As for `read_term`."""
    usual: float
    slope: float
    reach: float
    words: str

    def effect(self, X: Floats) -> Floats:
        departure = zero_at_gaps(read_term(self.kind, X[:, self.column], self.code) - self.usual)
        return np.asarray(self.slope * departure.clip(-self.reach, self.reach))


@saved_as(
    "lent effects",
    multiplies=FLAG,
    steps=list_of(any_saved(Step)),
    loading=REAL,
    inputs=list_of(
        record(
            LentInput,
            column=integer(),
            kind=KINDS,
            code=integer(-1),
            usual=REAL,
            slope=REAL,
            reach=number(),
            words=TEXT,
        )
    ),
)
@dataclass(frozen=True, eq=False)
class LentEffects(Step):
    """The effect is the log of a factor if it `multiplies`, and otherwise it adds."""

    multiplies: bool
    steps: list[Step]
    """The steps of the table's index. They stay as they are between the table's fits."""
    loading: float
    """The slope of this series on their effect."""
    inputs: list[LentInput]

    def effect(self, known: Known) -> Floats:
        total = self.loading * total_effect(self.steps, known)
        return sum((each.effect(known.X) for each in self.inputs), total)

    def parts(self, known: Known) -> Parts:
        each = [(name, self.loading * x) for s in self.steps for name, x in s.parts(known).items()]
        parts: Parts = {}
        for name, part in each + [(own.column, own.effect(known.X)) for own in self.inputs]:
            parts[name] = part + parts.get(name, 0)
        return parts

    def forward(self, values: Floats, effect: Floats) -> Floats:
        return values / np.exp(effect) if self.multiplies else values - effect

    def forward_one(self, value: float, effect: float) -> float:
        return value / float(np.exp(effect)) if self.multiplies else value - effect

    def inverse(self, forecast: Knots, effect: Floats, context: Context) -> Knots:
        values, effect = forecast.values, effect[:, None]
        return forecast.with_values(values * np.exp(effect) if self.multiplies else values + effect)

    def inputs_named(self) -> set[int]:
        return {each.column for each in self.inputs}

    def findings(self, clock: Clock) -> list[str]:
        names = [*names_of(self.steps), *(each.words for each in self.inputs)]
        return [f"Learned from the other series: {', '.join(names)}"]


def names_of(steps: list[Step]) -> list[str]:
    each = (
        f"the season of {s.period:g}" if isinstance(s, Seasonal) else "the calendar" for s in steps
    )
    return list(dict.fromkeys(each))


def lend_inputs(
    terms: list[Term],
    additive: Floats,
    known: Known,
    exogenous: Exogenous,
    multiplies: bool,
    period: int,
) -> list[LentInput]:
    """Those of the table's terms that the series could not have found alone."""
    terms = [term for term in terms if term.column in exogenous.names]
    if not terms:
        return []
    read = np.array([term.read(known.X, exogenous) for term in terms]).T
    variances = own_slopes(additive, read, known.clock.ticks % period).variances.tolist()
    return [
        as_lent(term, own, exogenous, multiplies)
        for term, own, variance in zip(terms, read.T, variances, strict=True)
        if term.slope**2 < FOUND_ALONE**2 * variance
    ]


def as_lent(term: Term, own: Floats, exogenous: Exogenous, multiplies: bool) -> LentInput:
    """`own` are the term's values in the series. A number is measured from their mean."""
    levels, own = exogenous.levels.get(term.column, []), own[~np.isnan(own)]
    code = levels.index(term.level) if term.level in levels else -1
    is_number = term.kind in ("number", "log")
    usual = float(own.mean()) if is_number and len(own) else term.usual
    column, reach = exogenous.names.index(term.column), REACH * term.spread if is_number else 1.0
    return LentInput(column, term.kind, code, usual, term.slope, reach, term.in_words(multiplies))


def lend_seasons(index: Index, additive: Floats, known: Known) -> tuple[list[Step], float]:
    """The index's steps that the series has seen too little of, and its slope on them.

    The slope is the posterior mean, under the table's distribution of slopes as the prior.
    """
    if not index.steps:
        return [], 0.0
    (present,) = (~np.isnan(additive)).nonzero()
    span = present.item(-1) - present.item(0) + 1 if len(present) else 0
    steps = [
        step
        for step in index.steps
        if span
        < OWN_CYCLES * (step.period if isinstance(step, Seasonal) else YEAR / known.clock.step)
    ]
    if not steps:
        return [], 0.0
    sums = change_sums(additive[None], total_effect(index.steps, known))
    product, squares, total_squares, count = sums.ravel().tolist()
    own_noise = max(total_squares - product**2 / (squares + 1e-300), 0)
    noise = (own_noise + PRIOR_CHANGES * index.noise) / (max(count - 1, 0) + PRIOR_CHANGES) + 1e-300
    slope = (index.loading * noise + product * index.variance) / (noise + squares * index.variance)
    return steps, float(slope)
