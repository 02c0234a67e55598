"""The paper's Soft-BCTs at the first step: trees whose leaves refine a smoother in each regime.

Every leaf's prior is centred on the smoother, so a split is cheap and a useless one does no harm.
The trees read a table whose channels are, in order: the value to forecast; the inputs and the
calendar's questions; the series with its gaps filled; and the state of each smoother with trees.
"""

import math
from collections.abc import Generator
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np

from softbct._base.codecs import FLAG, FLOATS, INTEGERS, integer, list_of, number, optional, record
from softbct._base.stages import in_stages
from softbct._base.typing import Floats, Integers
from softbct._ext import kernels
from softbct._ext.smoothing import (
    NEAR_LAGS,
    fill_inputs,
    fill_rows,
    input_limits,
    mean_log,
    shocks_at,
)
from softbct._fitting.inference import Schedule, fit_hard, soft_sweeps
from softbct._recipe.clock import QUESTION, Question
from softbct._recipe.known import Known
from softbct._recipe.members.smoothers import Smoothers
from softbct._recipe.members.training import Training
from softbct._recipe.members.tree_inputs import inputs_for_trees
from softbct._recipe.members.tree_priors import lone_root, with_gates
from softbct._recipe.members.tree_questions import find_questions
from softbct._spec.layout import Channels
from softbct._state.ensemble import Ensemble, Member, Weighting
from softbct._state.records import ENSEMBLE

GateSets: TypeAlias = tuple[tuple[str, ...], ...]
GATE_SETS: GateSets = ("lag 1", "lag 2", "lag 3"), ("error", "burst", "lag 1")
"""A smoother gets a tree for each set, whose gates read these features from the root down."""
DEPTH = 3
REFINED_FORMS = "mean", "level", "last value"
LEAST_WEIGHT = 0.02
"""A smoother with less than this share of the leading one's weight gets no trees."""
FITTED_ROWS = 3000
LEAST_ROWS, ROWS_PER_PHASE, MOST_PHASES = 40, 10, 12
"""Gates need this many values, and more for each phase of a season, since it is fitted to them."""
SWEEPS, SWEEPS_PER_STAGE = Schedule(12, 3e-3, True, 1), 3
SHARPNESS = 2.0
"""A tree's first log weight is this times its objective, over the root of the sample size."""
MOST_TREES = 3
"""Only the best so many are kept. Each costs time at every new value, and more add no accuracy."""
WEIGHTING = Weighting(rate=0.3, memory=0.98, worst=5.0, rounds=1)
"""One value hardly moves leaves that are shrunk this firmly, so one round is enough."""
STATE_CHANNELS = "level", "surprise", "older lags", "error", "burst", "scale"
"""The parts of a smoother's state that `fill_rows` writes, by their names in a printed tree."""
_NO_INPUTS = np.empty(0)


@dataclass(frozen=True, eq=False)
class Trees:
    ensemble: Ensemble
    smoothers: Integers
    """Which of the smoothers have trees."""
    inputs: Integers
    """Which columns of X the gates may read."""
    questions: list[Question]
    first: int
    """The row of the history at which the table starts."""
    bridges_gaps: bool = False
    """Whether they also learn and forecast the value after a gap, since lags say little of it."""
    share: float = 0.9
    """Their share of the baseline's forecast at the first step. The smoothers keep the rest."""
    reserved: float = 0.4
    """The share that the other members give up there, since the trials are run without trees."""
    input_limits: Floats | None = None
    """The lowest, median and highest value of each of `inputs`."""

    def first_inputs(self, known: Known) -> Floats:
        """The channels after the value that are known before it comes, for the first row."""
        count = len(self.inputs) + len(self.questions)
        if not count:
            return _NO_INPUTS
        rows = np.empty((len(known.X), 1 + count))
        _fill_known(rows, known, 0, self.inputs, self.input_limits, self.questions)
        return np.asarray(rows[0, 1:])

    def table_rows(self, values: Floats, states: Floats, start: int, known: Known) -> Floats:
        """`start` is the row of `states` that belongs to the first value."""
        rows = np.empty((len(values), self.ensemble.table.n_inputs))
        _fill_known(rows, known, 0, self.inputs, self.input_limits, self.questions)
        fill_rows(rows, values, states, start, self.smoothers)
        return rows

    def best_few(self) -> "Trees":
        ensemble = self.ensemble
        if len(ensemble.members) <= MOST_TREES:
            return self
        scores = ensemble.committee.scores
        kept = np.sort(np.argsort(-scores.round(6), kind="stable")[:MOST_TREES])
        members, posteriors = (
            [ensemble.members[i] for i in kept],
            [ensemble.posteriors[i] for i in kept],
        )
        few = Ensemble(ensemble.channels, members, posteriors, scores[kept], ensemble.weighting)
        return replace(self, ensemble=few)


TREES = record(
    Trees,
    ensemble=ENSEMBLE,
    smoothers=INTEGERS,
    inputs=INTEGERS,
    questions=list_of(QUESTION),
    first=integer(),
    bridges_gaps=FLAG,
    share=number(0, 1),
    reserved=number(0, 1),
    input_limits=optional(FLOATS),
)


def _fill_known(
    rows: Floats,
    known: Known,
    first: int,
    inputs: Integers,
    limits: Floats | None,
    questions: list[Question],
) -> None:
    """The channels of the inputs and the questions, from the row `first` of `known` on."""
    if len(inputs):
        fill_inputs(rows, known.X[first:], inputs, limits)
    for channel, question in enumerate(questions, 1 + len(inputs)):
        rows[:, channel] = question.ask(known.clock, known.X)[first:]


def fit_trees(
    training: Training,
    smoothers: Smoothers,
    series_name: str,
    period: float,
    gate_sets: GateSets,
    calendar_gates: bool,
) -> Generator[None, None, tuple[Trees | None, float]]:
    """The trees, and the log likelihood per value by which the best beats the best lone leaf."""
    history, n = training.history, training.history.size
    first = max(n - FITTED_ROWS, 0)
    values, states = history.one_step_targets(first, n), history.states[smoothers]
    learned, shocks, deviation = shocks_at(states, smoothers.leader, values, first, NEAR_LAGS)
    needed = LEAST_ROWS + ROWS_PER_PHASE * min(period, MOST_PHASES) * (period > 1)
    if len(learned) < needed or deviation < 100 * smoothers.least_noise:
        return None, 0.0

    clock, X = training.known.clock, training.known.X
    refined = _smoothers_to_refine(smoothers)[: 1 if period > 1 else None]
    questions = find_questions(shocks, first + learned, clock) if calendar_gates else []
    inputs = inputs_for_trees(training, X[first:], learned, shocks)
    known = [training.names[i] for i in inputs] + [question.words for question in questions]
    labels = [series_name, *known, series_name, *STATE_CHANNELS * len(refined)]
    series, rows = 1 + len(known), np.empty((len(values), len(labels)))
    with_trees, columns = np.array(refined, np.int64), np.array(inputs, np.int64)
    limits = input_limits(X[first:], learned, columns) if inputs else None
    _fill_known(rows, training.known, first, columns, limits, questions)
    fill_rows(rows, values, states, first, with_trees)
    channels = Channels(labels, np.empty((0, len(labels))))
    table = kernels.Table(channels)
    table.append(rows)

    members, posteriors, objectives, of_roots = [], [], [], []
    for rank, which in enumerate(refined):
        own = {x: series + 1 + len(STATE_CHANNELS) * rank + i for i, x in enumerate(STATE_CHANNELS)}
        features = {f"lag {lag}": (series, lag) for lag in (1, 2, 3)}
        features |= {name: (channel, 1) for name, channel in own.items()}
        gates = [[features[name] for name in each] for each in gate_sets]
        if not rank:
            if period > 1:  # the season and the direct member leave the lags little to say
                gates = gates[-1:]
            outside = [(channel, 0) for channel in range(1, series)]
            gates += [outside[i : i + DEPTH] for i in range(0, len(outside), DEPTH)]
        # An objective is of the values over their scale, so comparing two takes the Jacobian.
        log_scale = mean_log(rows, learned, (own["scale"], 1))
        for read in gates:
            regressors = [column for column in read if not column[1]]
            layout = lone_root(smoothers, which, own, series, regressors, rows, learned)
            layout = with_gates(layout, read, rows, learned, table)
            posterior, usable = fit_hard(layout, table)
            sweeps = soft_sweeps(layout, posterior, usable, SWEEPS)
            objective = (yield from in_stages(sweeps, SWEEPS_PER_STAGE))[0][-1]
            seen = ", ".join(
                channels.name(channel, lag) if lag else labels[channel]
                for channel, lag in layout.route_columns.tolist()
            )
            label = f"{smoothers.names[which]}, gates on {seen or 'nothing'}"
            members.append(Member(layout, label))
            posteriors.append(posterior)
            of_roots.append(posterior.root_log_evidence / len(learned) - log_scale)
            objectives.append(objective / len(learned) - log_scale)
            yield
    scores = np.array(
        [SHARPNESS * math.sqrt(len(learned)) * (x - max(objectives)) for x in objectives]
    )
    ensemble = Ensemble(channels, members, posteriors, scores, WEIGHTING)
    trees = Trees(ensemble, with_trees, columns, questions, first, input_limits=limits)
    return trees, max(max(objectives) - max(of_roots), 0)


def _smoothers_to_refine(smoothers: Smoothers) -> list[int]:
    """The heaviest first."""
    named = zip(smoothers.names, smoothers.weights.tolist(), strict=True)
    weights = [weight * (name in REFINED_FORMS) for name, weight in named]
    heavy = [i for i, weight in enumerate(weights) if weight >= LEAST_WEIGHT * max(weights)]
    return sorted(heavy, key=lambda i: -round(weights[i], 9))
