"""Settings of the whole process that a call on many series changes for as long as it runs."""

import gc
import sys
import threading
from collections.abc import Callable
from contextlib import ExitStack
from functools import lru_cache, wraps
from typing import Any, ParamSpec, TypeVar

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

YOUNG_OBJECTS = 200_000
"""How many new objects start a garbage collection. At Python's own 700, the collector reads every
model of a table at each update, which takes as long as the update itself."""


class Held:
    """A setting that calls share, so the last one to end puts it back."""

    def __init__(self, change: Callable[[ExitStack], None]) -> None:
        """`change` leaves on the stack whatever undoes it."""
        self._change, self._undoing = change, ExitStack()
        self._lock, self._n_calls = threading.Lock(), 0

    def hold(self, stack: ExitStack) -> bool:
        """Until the stack closes; False if that needs a package that is not installed."""
        with self._lock:
            try:
                if not self._n_calls:
                    self._change(self._undoing)
            except ImportError:
                return False
            self._n_calls += 1
            stack.callback(self._release)
        return True

    def _release(self) -> None:
        with self._lock:
            self._n_calls -= 1
            if not self._n_calls:
                self._undoing.close()


def _limit_blas(undoing: ExitStack) -> None:
    undoing.enter_context(_thread_pools(len(sys.modules)).limit(limits=1))


@lru_cache(1)
def _thread_pools(n_modules: int) -> Any:
    """Finding them takes milliseconds, and only an import adds to them."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def _collect_seldom(undoing: ExitStack) -> None:
    young, *older = gc.get_threshold()
    if 0 < young < YOUNG_OBJECTS:
        undoing.callback(gc.set_threshold, young, *older)
        gc.set_threshold(YOUNG_OBJECTS, *older)


ONE_BLAS_THREAD, FEW_COLLECTIONS = Held(_limit_blas), Held(_collect_seldom)


def with_few_collections(method: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """It lasts until the call has freed the models that it replaced. Those make up for the new ones
    in the collector's count, so that it need not run at all."""

    @wraps(method)
    def wrapper(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        with ExitStack() as stack:
            FEW_COLLECTIONS.hold(stack)
            return method(*args, **kwargs)

    return wrapper
