"""Shares out tasks among this process and its helpers."""

import sys
import threading
from collections import deque
from collections.abc import Callable, Generator, Sequence
from contextlib import ExitStack, suppress
from queue import SimpleQueue
from typing import Any, TypeVar

from softbct._base.helpers import KEPT, Fork, Helper, Hired, Interpreter
from softbct._base.notices import warn
from softbct._base.settings import ONE_BLAS_THREAD

Result = TypeVar("Result")


def start_helpers(n_processes: int) -> None:
    """Starts the interpreters of the next `share_out` now, so they load while this one works."""
    with ExitStack() as stack, suppress(OSError):  # `share_out` tries again, and warns
        for _ in range(0 if _can_fork() else n_processes - 1):
            stack.callback(KEPT.put, KEPT.take() or Interpreter())


def share_out(
    function: Callable[[Any], Result], tasks: Sequence[Callable[[], Any]], n_processes: int
) -> Generator[tuple[int, Result], None, None]:
    """Each task's number and `function(task())`, as they finish. A task is built when it is due.

    This process works too, so nothing waits for a helper to start. If a helper fails, the others
    do its task.
    """
    waiting = deque(range(len(tasks)))
    finished: SimpleQueue[tuple[int | None, Any]] = SimpleQueue()

    def feed(helper: Helper) -> None:
        sent = deque[int]()
        try:
            with helper.serving(waiting.__len__) as is_serving:
                while is_serving:
                    # It has its next task before it ends one, unless that would leave others idle.
                    most = 2 if len(waiting) > n_processes else 1
                    if len(sent) < most and (number := _take(waiting)) is not None:
                        sent.append(number)
                        helper.send(tasks[number]())
                    elif is_serving := bool(sent):
                        answer = helper.receive()
                        finished.put((sent.popleft(), answer))
        except Exception as error:
            waiting.extend(sent)
            finished.put((None, error))

    def dismiss(helper: Helper) -> None:
        helper.dismiss(feeders[helper], succeeded=not left)

    feeders: dict[Helper, threading.Thread | None] = {}
    left = len(tasks)
    with ExitStack() as stack:
        # A fork has this process's BLAS, so it needs the limit to be set here.
        forks = ONE_BLAS_THREAD.hold(stack) and _can_fork()
        try:
            for _ in range(min(n_processes, len(tasks)) - 1):
                helper: Helper = Fork(function, stack) if forks else Hired(function)
                feeders[helper] = None
                stack.callback(dismiss, helper)
        except OSError as error:
            finished.put((None, error))
        for helper in feeders:  # only now, since no thread may run during a fork
            feeder = threading.Thread(target=feed, args=[helper], daemon=True)
            feeder.start()
            feeders[helper] = feeder
        while left:
            if finished.empty() and (number := _take(waiting)) is not None:
                result: Any = function(tasks[number]())
            else:
                number, result = finished.get()
            if number is None:
                warn(f"a helper process failed, so the others did its work: {result!r}")
            else:
                left -= 1
                yield number, result


def _take(waiting: deque[int]) -> int | None:
    with suppress(IndexError):
        return waiting.popleft()
    return None


def _can_fork() -> bool:
    """Another thread could hold a lock that the fork needs; that of the progress bar does not."""
    others = [each for each in threading.enumerate() if each is not threading.current_thread()]
    return sys.platform == "linux" and all(type(each).__name__ == "TMonitor" for each in others)
