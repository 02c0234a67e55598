"""Pruning and the acceleration, against the reference's plain versions of them."""

import numpy as np
import pytest
from hypothesis import assume, given, reject, settings
from hypothesis import strategies as st
from problems import assert_close, assert_same_mixture, problems, series, stored_nodes

import reference
from reference.acceleration import ImpossibleLeapError, accelerated_fit
from reference.pruning import importance, on_opening, pruned_fit
from softbct import SoftBCT
from softbct._ext import kernels


def open_nodes(model):
    return {path for path, node in stored_nodes(model).items() if node["first_child"] >= 0}


@given(problems(children=(2, 3)), st.sampled_from([1e-2, 0.2, 1e-4]), st.sampled_from([4, 1, 2]))
def test_a_pruned_fit_has_the_references_nodes_objectives_and_forecast(problem, prune, sweeps):
    assume(problem.shared["max_depth"] > 1)
    (y, X), future = problem.rows(stop=-1), problem.rows(-1)[1]
    model = problem.soft(sweeps).set_params(prune=prune).fit(y, X)
    state, history, nodes = pruned_fit(problem.model, problem.data[:-1], problem.h, sweeps, prune)
    assert open_nodes(model) == nodes
    assert_close(model.objective_history_, history, 1e-8)
    expected = reference.predictive(state.belief, state.gates, problem.data[-1])
    assert_same_mixture(model.predict(1, future), expected, 1e-7)


def plain_problem(y, depth, thresholds, steepness=10, precision=1):
    M, lags = len(thresholds) + 1, reference.Lags(K=2, D=depth)
    prior = reference.make_prior(M, depth, 2.0**-M, reference.normal_gamma(3))
    L = precision * np.array([[1, 0.3], [0.3, 2]])
    model = SoftBCT(n_children=M, max_depth=depth, thresholds=thresholds, steepness=steepness)
    problem = reference.Model(prior, lags.eta(thresholds, steepness), L)
    return model.set_params(gate_precision=L), (problem, lags.data(y), thresholds)


def test_nodes_open_between_sweeps_as_in_the_reference():
    y = series(300, seed=2)
    model, problem = plain_problem(y, 4, [0.0])
    _, history, nodes = pruned_fit(*problem, 8, 0.01)
    assert nodes > pruned_fit(*problem, 1, 0.01)[2]
    model.set_params(prune=0.01, tol=0, max_iter=8).fit(y)
    assert open_nodes(model) == nodes
    assert_close(model.objective_history_, history)


def test_a_stream_keeps_the_nodes_that_matter_and_drops_them_a_hundred_times_lower():
    """On noise, splits that a few values allowed lose their support."""
    y, prune = np.random.default_rng(0).normal(size=400), 0.01
    model, (problem, data, h) = plain_problem(y, 4, [0.0])
    model.set_params(prune=prune).fit(y[:10])
    hard, _ = reference.hard_fit(problem.prior, data[:6], h)
    closed, kept = 0, []
    for t in range(10, len(y)):
        before, hard = open_nodes(model), reference.hard_update(hard, data[t - 4], h)[0]
        nodes, after = stored_nodes(model.update(y[t])), open_nodes(model)
        closed += len(before - after)
        if after != before:
            continue  # the choice has itself changed the odds that it was made by
        for s in (s for s in nodes if len(s) < 4):
            soft = np.prod([nodes[s[:d]]["split"] for d in range(len(s))]) * min(
                nodes[s]["mass"], 1
            )
            weight = max(soft, importance(hard, problem.prior, s))
            kept += [weight] * (s in after)
            assert s in after or weight <= prune
    assert closed
    assert prune / 100 <= min(kept) < prune / 80


@pytest.mark.filterwarnings("ignore::softbct.ConvergenceWarning")
@settings(max_examples=20)
@given(
    st.integers(0, 1000),
    st.sampled_from([(2, [0.3]), (1, [-0.5]), (1, [-0.3, 0.4])]),
    st.sampled_from([10, 3]),
    st.sampled_from([1, 0.05]),
)
def test_accelerated_sweeps_have_the_references_objectives(seed, shape, steepness, precision):
    y = series(400, seed)
    model, problem = plain_problem(y, *shape, steepness, precision)
    try:
        _, history = accelerated_fit(*problem, 18)
    except ImpossibleLeapError:
        reject()
    found = model.set_params(prune=0, tol=1e-11, max_iter=18).fit(y).objective_history_
    assume(len(found) > 6)  # the first leap
    assert_close(found, history[: len(found)], 1e-8)


@pytest.mark.filterwarnings("ignore::softbct.ConvergenceWarning")
def test_a_leap_that_lowers_the_objective_is_undone_as_in_the_reference():
    undone = 0
    for seed in range(4):
        y = series(400, seed)
        model, problem = plain_problem(y, 2, [0.3], precision=0.05)
        _, history = accelerated_fit(*problem, 24)
        model.set_params(prune=0, tol=1e-14, max_iter=24).fit(y)
        assert_close(model.objective_history_, history, 1e-8)
        undone += np.sum(np.diff(history) == 0)
    assert undone


def test_a_node_whose_extrapolated_statistics_are_impossible_keeps_its_own():
    posterior = SoftBCT(max_depth=2, prune=0).fit(series())._state.ensemble.posteriors[0]
    before = posterior.log_evidence
    kernels.write_state(posterior, -kernels.read_state(posterior), True)
    assert posterior.log_evidence == pytest.approx(before, abs=1e-9)


def test_a_node_that_opens_in_an_update_starts_with_the_hard_trees_odds():
    y = series(300)
    model, (problem, data, h) = plain_problem(y, 4, [0.0], steepness=3)
    model.set_params(prune=0.05).fit(y[:20])
    checked = 0
    for t in range(20, len(y)):
        before, after = open_nodes(model), open_nodes(model.update(y[t]))
        for s in after - before - {path[:-1] for path in after}:
            hard, _ = reference.hard_fit(problem.prior, data[: t - 3], h)
            assert_close(stored_nodes(model)[s]["split"], on_opening(problem.prior, hard).tree.g(s))
            checked += 1
    assert checked


@pytest.mark.parametrize("tol", [1e-4, 1e-6])
def test_plain_sweeps_stop_at_the_first_gain_under_tol_per_value(tol):
    y = series(402)
    model, problem = plain_problem(y, 2, [0.3])
    gains = np.diff(reference.fit(*problem, 100)[1])
    model.set_params(prune=0, accelerate=False, tol=tol).fit(y)
    assert model.n_iter_ == 2 + np.flatnonzero(gains < tol * 400)[0]


def test_a_fit_does_not_stop_on_a_sweep_before_which_a_node_that_matters_opened():
    """The hard start sends every value one way, so only the sweeps find the other child."""
    y = series(300)
    model, (problem, _, _) = plain_problem(y, 2, [0.0])
    model.set_params(gate_mean=problem.eta, thresholds=[y.max() + 1], split_prob=0.9, tol=1e3)
    assert model.set_params(prune=0).fit(y).n_iter_ == 2
    assert model.set_params(prune=1e-6).fit(y).n_iter_ > 2


@pytest.mark.parametrize("options", [{}, {"n_children": 3}, {"gate": "full"}])
def test_a_small_sweep_in_one_call_equals_one_in_chunks(options, monkeypatch):
    model = SoftBCT(max_depth=3, tol=0, max_iter=6, moves=False, n_threads=1, **options)
    whole = model.fit(series(300)).objective_history_
    monkeypatch.setattr("softbct._fitting.passes.Passes.is_small", lambda *_: False)
    assert_close(model.fit(series(300)).objective_history_, whole)
