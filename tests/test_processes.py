"""Helper processes use one thread, may fail, and are kept only while that is safe."""

import operator
import os
import signal
import subprocess
import sys
import threading
import time
from contextlib import ExitStack
from functools import partial

import pytest

from softbct._base import helpers, processes

threadpoolctl = pytest.importorskip("threadpoolctl")
LINUX = sys.platform == "linux"
ONE = {1 for _ in threadpoolctl.threadpool_info()}
"""Empty where BLAS has no threads to count, as with Apple's."""


@pytest.fixture(params=["interpreter", *["fork"] * LINUX])
def share_out(request, monkeypatch, tmp_path):
    monkeypatch.setattr(processes, "_can_fork", lambda: request.param == "fork")
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "8")
    job = partial(where, os.getpid(), tmp_path / "helper")
    with threadpoolctl.threadpool_limits(2):
        yield lambda task: processes.share_out(job, [lambda: task] * 2, 2)
    if LINUX:
        assert not os.path.exists(f"/proc/{(tmp_path / 'helper').read_text()}")


def where(parent, flag, task):
    """The first process waits until a helper has had a task."""
    if os.getpid() != parent:
        flag.with_name("part").write_text(str(os.getpid()))
        flag.with_name("part").replace(flag)
        if task == "die":
            os._exit(1)
        if task == "terminate":
            os.kill(os.getpid(), signal.SIGTERM)
        time.sleep(600 * (task == "interrupt"))
    deadline = time.monotonic() + 60
    while not flag.exists() and time.monotonic() < deadline:
        time.sleep(0.01)
    if task == "interrupt":
        raise KeyboardInterrupt
    return os.getpid(), {each["num_threads"] for each in threadpoolctl.threadpool_info()}


def test_every_process_has_one_thread(share_out):
    found = [result for _, result in share_out("")]
    assert {process for process, _ in found} - {os.getpid()}
    assert [threads for _, threads in found] == [ONE, ONE]


def test_the_task_of_a_helper_that_dies_is_done_by_the_rest(share_out):
    with pytest.warns(UserWarning, match="a helper process failed"):
        found = dict(share_out("die"))
    assert [found[number][0] for number in (0, 1)] == [os.getpid()] * 2


@pytest.mark.parametrize("forks", [False, *[True] * LINUX])
def test_tasks_and_answers_that_overfill_a_pipe_all_come_back(forks, monkeypatch):
    def take(waiting, take=processes._take):  # leaves every task to the helper
        return take(waiting) if threading.current_thread().daemon else None

    monkeypatch.setattr(processes, "_can_fork", lambda: forks)
    monkeypatch.setattr(processes, "_take", take)
    tasks = [partial(bytes, 1_000_000 + number) for number in range(8)]
    found = dict(processes.share_out(bytearray, tasks, 2))
    assert [len(found[number]) for number in range(8)] == list(range(1_000_000, 1_000_008))


def test_an_interrupt_stops_a_busy_helper(share_out):
    with pytest.raises(KeyboardInterrupt):
        list(share_out("interrupt"))


def test_a_helper_does_not_run_the_callers_signal_handler(share_out, tmp_path):
    before = signal.signal(signal.SIGTERM, lambda *_: (tmp_path / "handled").touch())
    try:
        with pytest.warns(UserWarning, match="a helper process failed"):
            list(share_out("terminate"))
        assert not (tmp_path / "handled").exists()
        signal.raise_signal(signal.SIGTERM)
        assert (tmp_path / "handled").exists()
    finally:
        signal.signal(signal.SIGTERM, before)


def test_calls_that_overlap_keep_one_thread_and_then_give_the_rest_back():
    def threads():
        return {each["num_threads"] for each in threadpoolctl.threadpool_info()}

    with threadpoolctl.threadpool_limits(2), ExitStack() as first, ExitStack() as second:
        before = threads()
        processes.ONE_BLAS_THREAD.hold(first)
        processes.ONE_BLAS_THREAD.hold(second)
        first.close()
        assert threads() == ONE
        second.close()
        assert threads() == before


@pytest.fixture
def helpers_pid(monkeypatch):
    """Leaves the tasks to a fresh interpreter, and gives the process that did them."""
    take, main = processes._take, threading.current_thread()
    monkeypatch.setattr(processes, "_can_fork", lambda: False)
    monkeypatch.setattr(
        processes, "_take", lambda left: None if threading.current_thread() is main else take(left)
    )
    yield lambda: dict(processes.share_out(operator.call, [lambda: os.getpid] * 2, 2))[0]
    helpers.KEPT.end()


def test_an_interpreter_serves_later_calls_until_it_dies_or_the_environment_changes(
    helpers_pid, monkeypatch
):
    first = helpers_pid()
    assert first == helpers_pid() != os.getpid()
    monkeypatch.setenv("TZ", "Asia/Tokyo")
    assert (second := helpers_pid()) != first
    (kept,) = helpers.KEPT._own
    kept.kill()
    assert helpers_pid() not in (first, second)


def test_a_call_that_is_over_before_its_helper_has_started_leaves_it_to_the_next(monkeypatch):
    monkeypatch.setattr(processes, "_can_fork", lambda: False)
    helpers.KEPT.end()
    kept = []
    for _ in range(3):
        assert dict(processes.share_out(abs, [lambda: -1, lambda: -2], 2)) == {0: 1, 1: 2}
        kept += helpers.KEPT._own
    helpers.KEPT.end()
    assert kept == [kept[0]] * 3


def test_an_idle_interpreter_ends_by_itself():
    code = "from softbct._base import helpers; helpers.IDLE_SECONDS = 0.01; helpers.main()"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", code], **pipes) as helper:
        assert helper.wait(60) == 0
