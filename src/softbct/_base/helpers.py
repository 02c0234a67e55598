"""A helper process, which applies a function to one task after another.

A helper is a fork where that is safe, since a fork is ready at once. Otherwise it is a fresh
interpreter that imports only what its tasks name; `multiprocessing` would run the caller's script.
An interpreter takes as long to start as hundreds of series take to fit, so it is kept for a while.
"""

import atexit
import gc
import io
import os
import pickle
import signal
import subprocess
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from types import FunctionType
from typing import IO, Any, NoReturn

ONE_THREAD = {
    f"{library}_THREADS": "1"
    for library in ("OMP_NUM", "OPENBLAS_NUM", "MKL_NUM", "VECLIB_MAXIMUM", "NUMEXPR_MAX")
}
# Ctrl-C is for this process, which then stops the rest. Windows has groups in place of sessions.
APART: dict[str, Any] = {
    "start_new_session": True,
    "creationflags": getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
}
START = f"import sys; sys.path[:] = sys.argv[1:]; from {__name__} import main; main()"
IDLE_SECONDS = 60.0
"""An interpreter that has had no work for so long ends. It is given none in the last tenth."""
LIBRARIES = {"softbct", "numpy", "pandas", *sys.stdlib_module_names}
"""Any other code may be edited and reloaded between calls, so a helper that ran it is not kept."""


class Helper:
    questions: IO[bytes]
    answers: IO[bytes]

    def kill(self) -> None:
        raise NotImplementedError

    @contextmanager
    def serving(self, is_needed: Callable[[], object]) -> Iterator[bool]:
        """Waits for the helper to start, and gives whether it is still needed then."""
        yield True

    def dismiss(self, feeder: threading.Thread | None, succeeded: bool) -> None:
        """Ends its part in a call. `feeder` is the thread that has been asking it."""
        self.kill()
        if feeder:
            feeder.join()

    def ask(self, message: object) -> Any:
        self.send(message)
        return self.receive()

    def send(self, message: object) -> None:
        _send(message, self.questions)

    def receive(self) -> Any:
        """The answer to the oldest message that has had none."""
        error, answer = pickle.load(self.answers)
        if error:
            raise ChildProcessError(error)
        return answer

    def close(self) -> None:
        for pipe in (self.questions, self.answers):
            with suppress(OSError):
                pipe.close()


class Fork(Helper):
    def __init__(self, function: Callable[[Any], Any], stack: ExitStack) -> None:
        (asked, asking), (told, telling) = os.pipe(), os.pipe()
        self.questions, self.answers = os.fdopen(asking, "wb"), os.fdopen(told, "rb")
        stack.callback(self.close)
        with open(asked, "rb") as questions, open(telling, "wb") as answers:
            pid = _fork()
            if not pid:
                gc.freeze()  # collecting would copy the parent's pages, and run its finalizers
                self.close()
                _serve(lambda: _answer(function, questions, answers), answers)
        self.pid = pid
        stack.callback(self.reap)

    def kill(self) -> None:
        with suppress(OSError):  # it may be gone already, if the program ignores SIGCHLD
            os.kill(self.pid, signal.SIGKILL)

    def reap(self) -> None:
        self.kill()
        with suppress(OSError):
            os.waitpid(self.pid, 0)


def _fork() -> int:
    """The child has none of the caller's signal handlers, which might save or delete its files."""
    handled = [each for each in signal.valid_signals() if callable(signal.getsignal(each))]
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, handled)
    try:
        # Python warns of native threads, such as those of polars, which no task uses. There is no
        # other Python thread, so the filters can be swapped safely.
        with warnings.catch_warnings(action="ignore"):  # noqa: TID251
            pid = os.fork()
        if not pid:
            signal.set_wakeup_fd(-1)
            for each in handled:
                signal.signal(each, signal.SIG_IGN if each == signal.SIGINT else signal.SIG_DFL)
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)
    return pid


class Interpreter(Helper):
    """It says when it has started. Each call then sends it a function, its tasks, and None."""

    def __init__(self) -> None:
        if getattr(sys, "frozen", False) or not sys.executable:
            raise OSError("this program has no interpreter to start; pass n_jobs=1")
        process: Any = subprocess.Popen(
            [sys.executable, "-c", START, *map(str, sys.path)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | ONE_THREAD,
            **APART,
        )
        self.questions, self.answers, self.process = process.stdin, process.stdout, process
        self.setting, self.idle_since = _setting(), time.monotonic()
        self._has_started, self.turn = False, threading.Lock()
        """Held by the thread that uses the pipes, which may be left from an earlier, short call."""

    def wait_for_start(self) -> None:
        if not self._has_started:
            pickle.load(self.answers)
            self._has_started = True

    def kill(self) -> None:
        self.process.kill()
        self.process.wait()

    def end(self) -> None:
        self.kill()
        with self.turn:
            self.close()


class Hired(Helper):
    """An interpreter, for the length of one call."""

    def __init__(self, function: Callable[[Any], Any]) -> None:
        self._function, self._own = function, KEPT.take() or Interpreter()
        self.questions, self.answers = self._own.questions, self._own.answers
        self._may_be_kept, self._has_begun = True, False

    def kill(self) -> None:
        self._own.kill()

    @contextmanager
    def serving(self, is_needed: Callable[[], object]) -> Iterator[bool]:
        own = self._own
        with own.turn:
            own.wait_for_start()
            self._has_begun = True
            if not is_needed():
                yield False
                return
            self._may_be_kept, pickler = False, _NotingPickler(buffer := io.BytesIO())
            pickler.dump(self._function)
            self.ask(buffer.getvalue())
            yield True
            _send(None, self.questions)
            self._may_be_kept, own.idle_since = pickler.packages <= LIBRARIES, time.monotonic()

    def dismiss(self, feeder: threading.Thread | None, succeeded: bool) -> None:
        if succeeded and feeder and self._has_begun:
            feeder.join()
        if succeeded and self._may_be_kept:
            KEPT.put(self._own)
        else:
            super().dismiss(feeder, succeeded)
            self._own.end()


class _NotingPickler(pickle.Pickler):
    """Notes the packages whose classes and functions it names."""

    def __init__(self, file: IO[bytes]) -> None:
        super().__init__(file, pickle.HIGHEST_PROTOCOL)
        self.packages: set[str] = set()

    def reducer_override(self, each: object) -> Any:
        if isinstance(each, type | FunctionType):
            self.packages.add(each.__module__.partition(".")[0])
        return NotImplemented


def _setting() -> tuple[Any, ...]:
    """What a new interpreter inherits."""
    with suppress(OSError):
        return sys.executable, list(sys.path), dict(os.environ), os.getcwd()
    return (object(),)


class _Kept:
    """The interpreters that wait for a call."""

    def __init__(self) -> None:
        self._by_parent: dict[int, list[Interpreter]] = {}
        atexit.register(self.end)

    @property
    def _own(self) -> list[Interpreter]:
        """A fork must leave its parent's alone."""
        return self._by_parent.setdefault(os.getpid(), [])

    def put(self, interpreter: Interpreter) -> None:
        self._own.append(interpreter)

    def take(self) -> Interpreter | None:
        """One that is as a new one would be; any other is ended."""
        while each := self._pop():
            is_fresh = time.monotonic() - each.idle_since < 0.9 * IDLE_SECONDS
            if is_fresh and each.process.poll() is None and each.setting == _setting():
                return each
            each.end()
        return None

    def end(self) -> None:
        while each := self._pop():
            each.end()

    def _pop(self) -> Interpreter | None:
        with suppress(IndexError):
            return self._own.pop()
        return None


KEPT = _Kept()


def _send(message: object, pipe: IO[bytes]) -> None:
    pipe.write(pickle.dumps(message, pickle.HIGHEST_PROTOCOL))
    pipe.flush()


def main() -> None:
    """A fresh interpreter's life."""
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # nothing that is printed may mix with the answers
    with suppress(ImportError):  # now, so that no task waits for it
        import pandas  # noqa: F401
        import scipy.special  # noqa: F401
    _serve(lambda: _answer_calls(sys.stdin.buffer, answers), answers)


def _answer_calls(questions: IO[bytes], answers: IO[bytes]) -> None:
    _send(None, answers)
    while True:
        timer = threading.Timer(IDLE_SECONDS, os._exit, [0])
        timer.start()
        function = pickle.load(questions)
        timer.cancel()
        function = pickle.loads(function)
        _send((None, None), answers)
        _answer(function, questions, answers)
        del function


def _answer(function: Callable[[Any], Any], questions: IO[bytes], answers: IO[bytes]) -> None:
    """A thread reads the next task meanwhile, or a full pipe could block both processes."""
    reader = ThreadPoolExecutor(1)
    coming = reader.submit(pickle.load, questions)
    while (task := coming.result()) is not None:
        coming = reader.submit(pickle.load, questions)
        _send((None, function(task)), answers)
    reader.shutdown()


def _serve(work: Callable[[], None], answers: IO[bytes]) -> NoReturn:
    """Works until the pipe closes, and passes on any error."""
    try:
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        work()
    except Exception as error:
        _send((repr(error), None), answers)
    finally:
        os._exit(0)
