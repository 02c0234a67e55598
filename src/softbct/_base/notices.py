"""Warnings that a caller can gather without touching the filters, which all threads share.

`warnings.catch_warnings` swaps the filters of the whole process, so two threads that use it lose
each other's warnings and leave the filters changed. The package warns through `warn` instead.
"""

import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeAlias

import numpy as np

Notice: TypeAlias = tuple[type[Warning], str]

_PACKAGE = os.path.dirname(os.path.dirname(__file__)) + os.sep
_GATHERED: ContextVar[list[Notice] | None] = ContextVar("gathered", default=None)


def warn(
    message: str, category: type[Warning] = UserWarning, stacklevel: int | None = None
) -> None:
    """`warnings.warn`, unless this thread is inside `collected`. By default, at the user's line."""
    gathered = _GATHERED.get()
    if gathered is None:
        warnings.warn(message, category, (stacklevel or _depth_in_package()) + 1)  # noqa: TID251
    elif (category, message) not in gathered:
        gathered.append((category, message))


def _depth_in_package() -> int:
    """The stack level, as `warn` takes it, of the nearest caller outside the package."""
    frame, level = sys._getframe(2), 1
    while frame.f_back and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    return level


@contextmanager
def collected() -> Iterator[list[Notice]]:
    """Gives a list that receives this thread's distinct warnings, and numpy's, in their place."""
    gathered: list[Notice] = []
    token = _GATHERED.set(gathered)
    modes = {fault: "call" if mode == "warn" else mode for fault, mode in np.geterr().items()}
    try:
        with np.errstate(call=_on_arithmetic_fault, **modes):  # type: ignore[arg-type]
            yield gathered
    finally:
        _GATHERED.reset(token)


def _on_arithmetic_fault(fault: str, flag: int) -> None:
    warn(f"{fault} encountered", RuntimeWarning)
