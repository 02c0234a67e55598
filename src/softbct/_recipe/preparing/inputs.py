"""Fits the step that takes out the effect of the inputs."""

from collections.abc import Iterator

import numpy as np

from softbct._base.stages import finish
from softbct._base.typing import Floats
from softbct._data.inputs import Exogenous
from softbct._effects.fitting import Fitted, fit_effects
from softbct._effects.problem import Problem, Scale
from softbct._recipe.known import Known
from softbct._recipe.preparing.draft import Draft
from softbct._recipe.preparing.input_calendar import calendar_features, calendar_keys
from softbct._recipe.preparing.input_rates import fit_rates, is_sporadic
from softbct._recipe.preparing.input_steps import InputEffects, InputStep
from softbct._recipe.preparing.links import Link, add_link, candidate_links

LEAST_BLOCK, BLOCKS_IN_FIT = 16, 40
"""Between fits, the effect learns from blocks of rows: a fortieth of those fitted, or 16."""
SHAPE_MARGINS = {"sqrt": 0.5, "log": 0.2}
"""Effects in life add or multiply. The root, which is the safest link for noise, does neither."""


def fit_inputs(draft: Draft, forest: bool = True) -> Iterator[None]:
    """Also chooses the link, since that is the scale on which the effects add."""
    if not draft.names:
        return
    yield
    y, clock, exogenous = draft.values, draft.known.clock, draft.exogenous
    sporadic = draft.low == 0 and is_sporadic(draft.present)
    margins = candidate_links(y, draft.low, draft.high) if not sporadic else {Link(): 0.0}
    keys = calendar_keys(clock, draft.whole_periods)
    problem = Problem(
        [
            Scale(
                link.forward(y),
                link.log_slope(y),
                margin,
                SHAPE_MARGINS.get(link.kind, 0.0),
                link.kind == "log",
            )
            for link, margin in margins.items()
        ],
        draft.known.X,
        exogenous.is_category,
        exogenous.is_past,
        np.array(draft.settings.gated_inputs, np.int64),
        calendar_features(clock, keys),
        clock.ticks,
        draft.whole_periods,
        robust=not sporadic,
        forest=forest and not sporadic,
        n_threads=draft.settings.n_threads,
    )
    if not (fitted := (yield from fit_effects(problem))):
        return
    if not sporadic:
        add_link(draft, list(margins)[fitted.scale])
        block = max(len(y) // BLOCKS_IN_FIT, LEAST_BLOCK)
        draft.add(InputEffects(fitted.effects, draft.names, keys, block), fitted.past)
    elif len(fitted.effects.columns_used):
        phases = clock.ticks % min(draft.whole_periods, default=1)
        draft.add(fit_rates(InputStep(fitted.effects, draft.names, keys), y, fitted.past, phases))


def first_estimate(y: Floats, known: Known, exogenous: Exogenous) -> Fitted | None:
    """Of the inputs' effect, made before the seasons and the link are known."""
    none, kinds = np.zeros(0, np.int64), (exogenous.is_category, exogenous.is_past)
    scales, ticks = [Scale(y, np.zeros(len(y)), 0.0)], known.clock.ticks
    problem = Problem(scales, known.X, *kinds, none, known.X[:, :0], ticks, [], forest=False)
    return finish(fit_effects(problem))


def less_inputs(y: Floats, known: Known, exogenous: Exogenous) -> Floats:
    return y - fitted.past if (fitted := first_estimate(y, known, exogenous)) else y
