"""With a few weeks of hours, working days learn from working days."""

import numpy as np
import pandas as pd
import pytest
from problems import assert_close, history_of, targets_of

from reference.recipe import weighted_quantiles
from softbct import AutoSoftBCT
from softbct._recipe.members.like_days import MEMORY, LikeDays, fit_like_days
from softbct._recipe.recipe import Recipe
from softbct._results.knots import LEVELS, SCORES


class Without(AutoSoftBCT):
    _recipe = Recipe(members=tuple(each for each in Recipe.members if each is not fit_like_days))


@pytest.mark.parametrize("zone", [None, "Australia/Sydney"])
def test_mondays_jams_are_better_foreseen_from_working_days_than_from_all_days(zone):
    """A week of speeds, with jams of any length and depth at about eight on working days."""
    rng, losses = np.random.default_rng(0), []
    times = pd.date_range("2024-03-04", periods=8 * 96, freq="15min", tz=zone)
    hours, working = np.asarray(times.hour + times.minute / 60), times.day_of_week < 5
    for _ in range(6):
        start, length, depth = rng.uniform([7, 1, 25], [8, 3, 45], (8, 3)).repeat(96, axis=0).T
        jam = working & (hours > start) & (hours < start + length)
        y = pd.Series(66 - depth * jam - rng.gamma(2, 0.7, len(times)), times)
        forecasts = (model().fit(y[:-96]).predict(96) for model in (AutoSoftBCT, Without))
        losses.append([each.crps(y[-96:]).mean() for each in forecasts])
    with_member, without = np.mean(losses, axis=0)
    assert with_member < 0.95 * without


def test_the_quantiles_are_those_of_the_days_of_the_targets_kind():
    values, kinds = np.random.default_rng(0).normal(size=6 * 21), np.repeat([0] * 5 + [1, 2], 6)
    member = LikeDays(kinds)
    history = history_of(values, filters=member.filters, n_fitted=50)
    ticks, inner = np.array([128, 158, 164]), np.abs(SCORES) < 1.75
    found = member.quantiles(history, targets_of(np.full(3, 125), ticks - 125, ticks), [])
    for row, tick in zip(found, ticks, strict=True):
        like = [
            t for t in range(125, -1, -1) if t % 6 == tick % 6 and kinds[t % 42] == kinds[tick % 42]
        ]
        expected = weighted_quantiles(values[like], MEMORY ** np.arange(len(like)), LEVELS[inner])
        assert_close(row[inner], expected)
