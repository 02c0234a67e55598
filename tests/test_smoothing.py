"""The fit of the smoothers and of the trees' priors, against the reference's."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from problems import history_of

from reference import smoothers as reference
from softbct import AutoSoftBCT
from softbct._ext import smoothing
from softbct._recipe.members.smoothers import FORMS, fit_smoothers


def series(kind, n):
    rng = np.random.default_rng(n)
    noise, t = rng.standard_t(3, n), np.arange(n)
    holes = np.where(
        (rng.random(n) < (0.6 if kind == "mostly gaps" else 0.15)) & (t > 0), np.nan, 0
    )
    return {
        "walk": noise.cumsum(),
        "cycle": 5 * np.sin(t) + noise * (1 + 3 * (t % 40 < 10)),
        "gaps": 5 * np.sin(t) + noise + holes,
        "mostly gaps": noise + holes,
        "stopped trend": 3 * np.minimum(t, 0.7 * n) + noise,
        "explosive": 1.1**t + noise,
        "spike before a gap": noise
        + np.where(t == n // 2, 1e7, np.where(t == n // 2 + 1, np.nan, 0)),
        "huge": 1e90 * noise,
    }[kind]


@pytest.mark.parametrize(
    ("kind", "n"),
    [
        *(("walk", n) for n in (1, 2, 5, 30)),
        *((kind, 90) for kind in ("cycle", "gaps", "mostly gaps", "stopped trend", "explosive")),
        ("spike before a gap", 60),
        ("huge", 60),
        ("cycle", 3100),
    ],
)
def test_the_smoothers_are_fitted_as_in_plain_numpy(kind, n):
    values, forms = series(kind, n), tuple(FORMS) if n < 1000 else ("last value",)
    found, known = fit_smoothers(values, forms), values[~np.isnan(values)]
    assert found.names == list(forms if n > 2 else forms[:1])
    forms = [FORMS[name] for name in found.names]
    fits = [reference.fit_form(values, x.candidates, x.rows_per_lag, x.drift_rows) for x in forms]
    for dynamics, coefs, (own, decay, size, _, _) in zip(
        found.dynamics, found.coefs, fits, strict=True
    ):
        assert_allclose(
            dynamics[[0, 1, 2, 4]], [own.gain, own.trend_gain, own.damping, decay], 1e-6
        )
        in_units = [own.drift, own.level, own.trend, size]
        assert_allclose(dynamics[[3, 5, 6, 7]], in_units, 1e-6, 1e-9 * size)
        assert_allclose(np.trim_zeros(coefs, "b"), own.coef, atol=1e-7)

    logs = np.array([2 * fit.log_evidence / np.sqrt(len(fit.sizes) + 1) for fit in fits])
    weights = [form.prior for form in forms] * np.exp(logs - logs.max())
    assert_allclose(found.weights, weights / weights.sum(), 1e-6)
    best, usual = fits[weights.argmax()], 1 - 1 / max(33, len(known) / 10)
    memory, share = reference.best_scale(best.sizes[-1500:], best.first_size, usual)
    assert_allclose([*found.memories, found.share], [0.6, memory, usual, share])
    assert_allclose(found.least_noise, reference.least_noise(known))
    assert_allclose(found.trend_variance, reference.trend_variance(known))


@pytest.mark.parametrize("value", [0.0, 0.1, -1e50])
def test_every_smoother_of_a_constant_stays_at_it(value):
    values = np.full(50, value)
    found = fit_smoothers(values, tuple(FORMS))
    states = history_of(values).follow(found)[:50]
    assert_array_equal(states[:, :, smoothing.Column.LEVEL], value)
    assert_array_equal(states[:, :, smoothing.Column.SHOCK], 0)
    assert_allclose(found.least_noise, reference.least_noise(values))


def test_smoothers_that_have_run_still_pickle():
    values = series("cycle", 90)
    own = fit_smoothers(values, tuple(FORMS))
    states = history_of(values).follow(own)[:90]
    assert_array_equal(history_of(values).follow(pickle.loads(pickle.dumps(own)))[:90], states)


def test_a_leafs_basis_whitens_its_prior_and_takes_the_line_out_of_its_target():
    rows, times = np.random.default_rng(0).uniform(1, 2, (50, 4)), np.arange(3, 50, 2)
    columns, slopes = [(1, 1), (1, 2), (2, 0)], [0.5, -0.2, 1.0]
    center, matrix, shift = smoothing.leaf_basis(rows, times, (3, 1), columns, slopes, 0.3, 2, 10)
    raw = np.column_stack([rows[times - lag, channel] for channel, lag in [*columns, (0, 0)]])
    mapped = (raw - center) @ matrix.T + shift
    assert_allclose(mapped[:, -1], raw[:, -1] - 0.3 - raw[:, :-1] @ slopes, atol=1e-12)
    plain = np.column_stack((np.ones(len(raw)), (raw - raw.mean(axis=0))[:, :2]))
    precision = reference.leaf_precision(plain / rows[times - 1, 3:], 10)
    whitened = np.linalg.solve(np.linalg.cholesky(precision), plain.T).T
    assert_allclose(mapped[:, :-1], whitened, atol=1e-12)


def test_gates_start_between_distinct_values_and_a_constant_gets_none():
    rng, times = np.random.default_rng(0), np.arange(1, 60)
    rows = np.column_stack(
        (rng.normal(size=60), np.full(60, 0.1), rng.poisson(1, 60), times[0] < rng.random(60) * 9)
    )
    found = smoothing.gate_features(rows, times, [(0, 1), (1, 0), (2, 0), (3, 0)])
    assert [column for column, _, _ in found] == [(0, 1), (2, 0), (3, 0)]
    for (channel, lag), deviation, thresholds in found:
        values = rows[times - lag, channel]
        assert_allclose(
            [deviation, *thresholds], [values.std(), *reference.gate_thresholds(values)]
        )


@pytest.mark.parametrize("seed", range(4))
def test_questions_are_chosen_greedily_by_the_sizes_that_they_explain(seed):
    rng = np.random.default_rng(seed)
    cells, answers = rng.integers(0, 12, 400), rng.random((9, 12)) < 0.4
    shocks = rng.normal(size=400) * np.exp(0.5 * seed * rng.normal(size=12))[cells]
    expected = reference.best_questions(shocks, answers[:, cells], 3, 6)
    assert smoothing.best_questions(shocks, cells, 1.0 * answers, 3, 6) == expected
    assert bool(expected) == bool(seed)


def test_an_input_promises_by_its_correlation_unless_it_is_constant_or_mostly_holes():
    rng, times = np.random.default_rng(0), np.arange(5, 80)
    X = rng.normal(size=(80, 4))
    X[::9, 1], X[:, 2], X[:50, 3] = np.nan, 0.1, np.nan
    shocks = rng.normal(size=75) * np.exp(X[times, 0])
    expected = {i: reference.promise(X[times, i], shocks) for i in (0, 1)}
    assert smoothing.promising_inputs(X, times, [0, 1, 2, 3], shocks) == pytest.approx(expected)


def test_the_shocks_are_read_where_a_value_is_known():
    states = np.random.default_rng(0).normal(size=(12, 2, smoothing.Column.N_COLUMNS))
    values = np.array([1.0, 2, np.nan, 3, 4, np.nan, 5])
    times, shocks, deviation = smoothing.shocks_at(states, 1, values, 4, 1)
    assert times.tolist() == [1, 3, 4, 6]
    expected = states[4 + times, 1, smoothing.Column.SHOCK]
    assert_allclose([*shocks, deviation], [*expected, expected.std()])


@pytest.mark.parametrize("unit", [1e-120, 1, 1e100])
def test_the_mean_log_of_a_column_does_not_overflow(unit):
    rows, times = unit * np.random.default_rng(0).uniform(1, 9, (300, 2)), np.arange(1, 300)
    assert_allclose(smoothing.mean_log(rows, times, (1, 1)), np.log(rows[:-1, 1]).mean())


def test_the_trees_read_inputs_within_the_range_that_they_learned_and_holes_as_the_median():
    X, times, columns = (
        np.random.default_rng(0).normal(size=(30, 3)),
        np.arange(9),
        np.array([2, 0]),
    )
    X[[3, 20], 0] = np.nan
    limits, rows = smoothing.input_limits(X, times, columns), np.zeros((30, 4))
    assert_allclose(limits, np.nanquantile(X[:9, columns], [0, 0.5, 1], axis=0))
    smoothing.fill_inputs(rows, X, columns, limits)
    filled = np.where(np.isnan(X[:, columns]), limits[1], X[:, columns])
    assert_array_equal(rows, np.pad(filled.clip(limits[0], limits[2]), [(0, 0), (1, 1)]))


def test_of_six_trees_the_three_heaviest_are_kept(monkeypatch):
    def weights():
        ensemble = AutoSoftBCT(1).fit(y)._state.baseline.trees.ensemble
        return dict(zip((each.label for each in ensemble.members), ensemble.weights, strict=True))

    noise = np.random.default_rng(0).normal(size=300)
    y = np.convolve(noise, 0.8 ** np.arange(20), "valid")
    kept = weights()
    monkeypatch.setattr("softbct._recipe.members.trees.MOST_TREES", 99)
    every = weights()
    best = sorted(every, key=every.get)[-3:]
    assert len(every) == 6
    assert kept == pytest.approx({x: every[x] / sum(map(every.get, best)) for x in best})
