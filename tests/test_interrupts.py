"""A call that is stopped at any point leaves the model as it was before, or as it is after."""

import copy
import itertools
import sys

import numpy as np
import pytest
from problems import series

from softbct import BCTAR, AutoSoftBCT, SoftBCT

pd = pytest.importorskip("pandas")

Y = series(40)
IRREGULAR = pd.Index(np.arange(1, 41) ** 2)
WATCHED = (
    "estimator",
    "parameters",
    "model",
    "ensemble",
    "recursive",
    "averaged",
    "timeline",
    "runs",
)
"""The files whose code changes a model. To stop in any other is to stop at the call to it."""


def stopped_at(position, event, call):
    """Raise KeyboardInterrupt at that line or opcode; return whether the call got so far."""
    counter, tracer = itertools.count(), sys.gettrace()

    def trace(frame, kind, _):
        name = frame.f_code.co_filename
        if "softbct" not in name or not name.removesuffix(".py").endswith(WATCHED):
            return None
        frame.f_trace_opcodes = event == "opcode"
        if kind == event and next(counter) == position:
            raise KeyboardInterrupt
        return trace

    sys.settrace(trace)
    try:
        call()
    except KeyboardInterrupt:
        return True
    finally:
        sys.settrace(tracer)
    return False


def content(value):
    """Everything that a file would hold, in a form that compares exactly."""
    if hasattr(value, "fit"):
        return content(value.__getstate__()), value.n_values_
    if isinstance(value, dict | list):
        return [content(each) for each in (value.values() if isinstance(value, dict) else value)]
    return value.tobytes() if isinstance(value, np.ndarray) else value


def assert_all_or_nothing(model, call, event):
    before, after = content(model), content(call(copy.deepcopy(model)))
    assert before != after
    trial, n_undone = copy.deepcopy(model), 0
    for position in itertools.count():
        if not stopped_at(position, event, lambda trial=trial: call(trial)):
            break
        found = content(trial)
        assert found in (before, after), f"stopped at {event} {position}"
        n_undone += found == before
        trial = trial if found == before else copy.deepcopy(model)
    assert n_undone > 10
    assert content(trial) == after


SMALL = [BCTAR(max_depth=2), SoftBCT(max_depth=2), AutoSoftBCT()]


@pytest.mark.parametrize("model", SMALL, ids=repr)
@pytest.mark.parametrize("index", [pd.RangeIndex(1900, 1940), IRREGULAR], ids=["years", "uneven"])
def test_one_value_stopped_at_any_opcode(model, index):
    model.fit(pd.Series(Y, index)[:14])
    assert_all_or_nothing(model, lambda model: model.update(float(Y[14])), "opcode")


@pytest.mark.parametrize("model", SMALL, ids=repr)
def test_several_values_stopped_at_any_line(model):
    y = pd.Series(Y, IRREGULAR)
    assert_all_or_nothing(model.fit(y[:14]), lambda model: model.update(y[14:17]), "line")


def test_a_value_after_a_skipped_date_stopped_at_any_line():
    y = pd.Series(Y, pd.RangeIndex(1900, 1940))
    model = AutoSoftBCT().fit(y[:14])
    assert_all_or_nothing(model, lambda model: model.update(y[15:16]), "line")


@pytest.mark.parametrize("values", [[1e6], [0.1], [1e6, 0.1]], ids=str)
def test_an_outlier_or_a_refit_stopped_at_any_line(values):
    model = AutoSoftBCT(refit_growth=0.01).fit(pd.Series(Y, IRREGULAR)[:13])
    assert_all_or_nothing(model, lambda model: model.update(values), "line")


@pytest.mark.parametrize("model", SMALL, ids=repr)
def test_a_fit_stopped_at_any_line(model):
    assert_all_or_nothing(model.fit(Y[:14]), lambda model: model.fit(Y[:8]), "line")


def test_a_repair_that_is_itself_stopped_is_done_again(monkeypatch):
    model = AutoSoftBCT().fit(pd.Series(Y, IRREGULAR)[:14])
    before = content(model)
    monkeypatch.setattr(AutoSoftBCT, "_refit", lambda *_: 1 / 0)
    for position in itertools.count():
        with pytest.raises(ZeroDivisionError):
            model.update(Y[14:])
        if not stopped_at(position, "line", model.predict):
            break
        assert content(model) == before
    assert position > 10
