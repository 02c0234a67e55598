"""Quicker forms of two tools of the standard library, for the calls that a stream repeats."""

from collections.abc import Callable
from typing import Any, Generic, TypeVar

Value = TypeVar("Value")


class lazy(Generic[Value]):
    """As `functools.cached_property`, without the lock that costs Python 3.11 a microsecond.

    Two threads may both work the value out, so that must do no harm.
    """

    def __init__(self, function: Callable[[Any], Value]) -> None:
        self._function, self._name, self.__doc__ = function, function.__name__, function.__doc__

    def __get__(self, instance: Any, owner: type | None = None) -> Value:
        if instance is None:
            return self  # type: ignore[return-value]
        value = self._function(instance)
        object.__setattr__(instance, self._name, value)  # asking for `__dict__` slows every read
        return value


def shallow_copy(original: Value) -> Value:
    """As `copy.copy` for an object that has only a `__dict__`, and several times quicker."""
    twin = object.__new__(type(original))
    twin.__dict__ = original.__dict__.copy()
    return twin
