"""An estimator's arguments, as scikit-learn expects to get and set them."""

import inspect
import threading
from collections.abc import Callable
from copy import deepcopy
from functools import cache
from typing import Any, Self

PLAIN = int, float, str, type(None)
EMPTY = ()


def _read_defaults(kind: type) -> dict[str, Any]:
    return {name: each.default for name, each in inspect.signature(kind).parameters.items()}


defaults_of: Callable[[type], dict[str, Any]] = cache(_read_defaults)


def _copied(value: Any, memo: dict[int, Any] | None) -> Any:
    """A deep copy, which is spared the plain values that most arguments are."""
    if isinstance(value, PLAIN) or value is EMPTY:
        return value
    is_flat = type(value) is list and all(isinstance(each, PLAIN) for each in value)
    return value.copy() if is_flat else deepcopy(value, memo)


class Parameters:
    """The part of `Forecaster` that holds the constructor's arguments."""

    def __init__(self) -> None:
        # The kernels run without the GIL, so two threads must not enter one model.
        self._lock = threading.RLock()

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """The constructor's arguments, as they were given, so scikit-learn's `clone` works."""
        return {name: getattr(self, name) for name in defaults_of(type(self))}

    def set_params(self, **params: Any) -> Self:
        """Change the constructor's arguments, for the next `fit`: not for a refit in `update`."""
        if unknown := set(params) - set(defaults_of(type(self))):
            raise ValueError(
                f"{type(self).__name__} has no parameter {unknown.pop()!r}; "
                f"it has {', '.join(defaults_of(type(self)))}"
            )
        with self._lock:
            vars(self).update(params)
        return self

    def __repr__(self) -> str:
        changed = (
            f"{name}={value!r}"
            for name, value in self.get_params().items()
            if repr(value) != repr(defaults_of(type(self))[name])
        )
        return f"{type(self).__name__}({', '.join(changed)})"

    def _copied_params(self, memo: dict[int, Any] | None = None) -> dict[str, Any]:
        return {name: _copied(each, memo) for name, each in self.get_params().items()}

    def _unfitted_twin(self, memo: dict[int, Any] | None = None) -> Self:
        return type(self)(**self._copied_params(memo))
