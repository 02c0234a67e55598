"""A long series' refit is spread over several updates, and still depends on the data alone."""

import gc
import pickle
import weakref

import numpy as np
import pytest
from problems import assert_same_forecast, series

from softbct import AutoSoftBCT
from softbct._ext.smoothing import Column
from softbct._models import auto
from softbct._recipe.members import baseline, trees

Y = series(1330) + 2 * np.sin(np.arange(1330) * np.pi / 6)
DUE = 1224


def started():
    return AutoSoftBCT(refit_growth=0.02).fit(Y[:1200])


def test_no_update_does_more_than_its_share_of_a_refit(monkeypatch):
    stages, fit = [], auto.fit_recipe

    def counted(*arguments):
        work = fit(*arguments)
        while True:
            stages[-1] += 1
            try:
                yield next(work)
            except StopIteration as end:
                return end.value

    model = started()
    monkeypatch.setattr(auto, "fit_recipe", counted)
    for value in Y[1200:1270]:
        stages.append(0)
        model.update(value)
    assert max(stages) == 1 and sum(stages) > 10
    monkeypatch.undo()
    assert_same_forecast(model, AutoSoftBCT(refit_growth=0.02).fit(Y[:DUE]).update(Y[DUE:1270]))


def test_batches_forecasts_and_pickles_along_the_way_change_nothing():
    single, pickled = started(), started()
    means = []
    for value in Y[1200:]:
        means.append(single.predict(20).mean[0])
        single.update(value)
    batched = started()
    np.testing.assert_allclose(batched.predict_and_update(Y[1200:]).mean, means, atol=1e-12)
    pickled = pickle.loads(pickle.dumps(pickled.update(Y[1200 : DUE + 3])))
    for model in (batched, pickled.update(Y[DUE + 3 :])):
        assert_same_forecast(model, single, h=40)


@pytest.mark.parametrize("h", [1, 2, 10, 300])
def test_a_longer_horizon_extends_the_same_forecast(h):
    short, long = started().predict(h, n_paths=20), started().predict(700, n_paths=20)
    np.testing.assert_array_equal(short.paths, long.paths[:, :h])
    np.testing.assert_array_equal(short.mean, long.mean[:h])


def test_a_trees_first_weight_does_not_depend_on_the_size_of_its_running_scale(monkeypatch):
    """A member's objective is of the values over its scale, and so needs the Jacobian."""
    y = np.random.default_rng(0).normal(size=400)

    def weight_of_the_mean(factor):
        def fit_trees(training, smoothers, *rest):
            states = training.history.states[smoothers]
            states[: len(y), smoothers.names.index("level"), Column.SCALE] *= factor
            return trees.fit_trees(training, smoothers, *rest)

        monkeypatch.setattr(baseline, "fit_trees", fit_trees)
        ensemble = AutoSoftBCT(1).fit(y)._state.baseline.trees.ensemble
        return ensemble.weights[[each.label.startswith("mean") for each in ensemble.members]].sum()

    # Errors in units of a larger scale are smaller, which must earn the other smoother nothing.
    assert 0.2 < weight_of_the_mean(1) <= weight_of_the_mean(3) < 1


def test_a_replaced_state_is_freed_at_once_without_the_garbage_collector():
    model = started()
    first = weakref.ref(model._state)
    gc.disable()
    try:
        for value in Y[1200:1270]:
            model.update(value)
        assert first() is None
    finally:
        gc.enable()
