"""The blend's trials, weights and average, against the reference."""

from dataclasses import dataclass

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from problems import assert_close, history_of, targets_of

from reference import blend as reference
from softbct import AutoSoftBCT, datasets
from softbct._ext.members import weigh
from softbct._recipe.blending import Blend, Horizon, outsiders_share
from softbct._recipe.members.member import JUDGED_LEVELS, Member, Tried
from softbct._recipe.trials import draw_trial
from softbct._results.knots import LEVELS, SCORES

rngs = st.integers(0, 2**32).map(np.random.default_rng)


@dataclass(eq=False)
class Fixed(Member):
    """At each horizon, its fit is the row of quantiles that it always forecasts."""

    kept: float = 1.0
    label = "fixed"

    def try_horizon(self, history, trial):
        raise AssertionError("every horizon is given")

    def quantiles(self, history, targets, fits):
        return sum(share[:, None] * row for row, share in fits)

    def trust(self, steps, reach):
        return self.kept


@given(rngs, st.integers(2, 5))
def test_a_forecast_mixes_the_members_at_the_horizons_on_either_side(rng, ratio):
    weights, quantiles = rng.dirichlet(np.ones(4), 3), rng.normal(size=(3, 4, 5))
    weights[rng.integers(3), 1] = 0
    quantiles[:, 3] += rng.choice([0, np.nan])
    members = [Fixed(kept) for kept in rng.random(4)]
    horizons = [Horizon(own, list(rows)) for own, rows in zip(weights, quantiles, strict=True)]
    blend = Blend(members, np.ones(4), horizons, ratio, [], 0.0)
    steps = np.append(ratio ** rng.integers(0, 3), rng.integers(1, 100, 4))[: rng.integers(1, 6)]
    reserved = rng.choice([0, 0.4, 1], len(steps))
    shares = blend.shares(None, steps, reserved)
    found = blend.quantiles(None, targets_of(steps, steps, steps), shares)
    assert_close(shares.weights.sum(axis=0), np.ones(len(steps)))
    for i, step in enumerate(steps):
        kept = np.array([member.kept for member in members]) * (1 - reserved[i])
        assert_close(found[i], reference.blended(step, ratio, weights, quantiles, kept))


@given(rngs, st.floats(2, 200))
def test_the_weights_are_a_greedy_selection_shrunk_toward_the_prior(rng, n_independent):
    errors = rng.normal(size=(4, 30, 5)) * rng.exponential(size=(4, 1, 1)) + rng.normal(size=5)
    prior = rng.dirichlet(np.ones(4))
    expected = reference.member_weights(errors, LEVELS[JUDGED_LEVELS], prior, n_independent)
    assert_close(weigh(errors, LEVELS[JUDGED_LEVELS], prior, n_independent, 0.0), expected)


@given(rngs, st.floats(2, 200), st.floats(0.05, 0.95))
def test_an_outsiders_share_follows_the_ratio_of_the_losses(rng, n_independent, prior):
    own, outsider = rng.normal(size=(2, 30, 5)) * rng.uniform(0.8, 1.2, (2, 1, 1))
    expected = reference.outsiders_share(own, outsider, LEVELS[JUDGED_LEVELS], prior, n_independent)
    errors, weights = np.array([own + 1, own - 3, outsider]), np.array([0.75, 0.25])
    assert outsiders_share(errors, weights, prior, n_independent, 0.0) == pytest.approx(expected)


@given(rngs, st.sampled_from([1, 3, 9, 27]))
def test_a_trial_forecasts_known_values_from_earlier_known_ones_within_the_fit(rng, steps):
    values = rng.normal(size=260)
    values[rng.integers(1, 260, 20)] = np.nan
    trial = draw_trial(history_of(values, n_fitted=200), [], steps, 10, 300, 0.0)
    origins, lengths, times, *_ = trial.targets
    assert (origins + lengths == times).all() and (np.diff(times) >= 0).all() and times[-1] < 200
    assert not np.isnan(values[origins]).any() and (trial.outcomes == values[times]).all()
    assert np.median(lengths) == pytest.approx(steps, rel=0.2)
    assert 0.7 * (190 - steps) / steps < trial.n_independent <= (190 - steps) / steps
    assert np.median(times) > 125  # recent rows are preferred


@dataclass(eq=False)
class Normal(Member):
    center: float
    label = "normal"

    def try_horizon(self, history, trial):
        return Tried(self.quantiles(history, trial.judged_targets, [])[:, JUDGED_LEVELS])

    def quantiles(self, history, targets, fits):
        return np.tile(self.center + SCORES, (len(targets.steps), 1))


def test_the_member_that_was_right_gets_the_weight():
    history = history_of(np.random.default_rng(0).normal(size=600))
    blend = Blend([Normal(3), Normal(0), Normal(9)], np.full(3, 1 / 3), [None], 3, [], 0.0)
    assert blend.horizon(history, 0).weights == pytest.approx([0, 1, 0], abs=0.01)


def test_a_long_forecast_is_the_same_whatever_the_size_of_its_blocks(monkeypatch):
    model = AutoSoftBCT().fit(datasets.births()[:900])
    whole = model.predict(50).marginals.values
    monkeypatch.setattr("softbct._recipe.blending.BLOCK", 7)
    np.testing.assert_array_equal(model.predict(50).marginals.values, whole)
