"""Checks of scalar and array arguments, with errors that name the argument."""

import math
from collections.abc import Collection
from numbers import Integral, Real
from typing import TypeGuard

import numpy as np

from softbct._base.typing import Floats

LARGEST_VALUE = 1e100
"""Sums of squares of larger values could overflow."""
REAL = float, int, Real
"""The abstract class comes last, since a test against it is slow."""


def _is_real(value: object) -> TypeGuard[float]:
    return isinstance(value, REAL) and not isinstance(value, bool)


def integer(name: str, value: object, low: int, high: float = math.inf) -> int:
    if type(value) is int and low <= value <= high:
        return value
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise TypeError(f"{name} must be an integer, but is {value!r}")
    whole = int(value)
    if whole < low:
        raise ValueError(f"{name} is {whole}, but must be at least {low}")
    if whole > high:
        raise ValueError(f"{name} is {whole}, past the limit of {high:,}; pass a smaller {name}")
    return whole


def number(name: str, value: object, low: float, high: float = LARGEST_VALUE) -> float:
    if not _is_real(value):
        raise TypeError(f"{name} must be a number, but is {value!r}")
    if not low <= float(value) <= high:
        raise ValueError(f"{name} is {value}, but must be between {low:g} and {high:g}")
    return float(value)


def positive(name: str, value: object, high: float = LARGEST_VALUE) -> float:
    if isinstance(value, REAL) and not float(value) > 0:
        raise ValueError(f"{name} is {value}, but must be positive")
    return number(name, value, 1 / LARGEST_VALUE, high)


def flag(name: str, value: object) -> bool:
    if not isinstance(value, (bool, np.bool_)):
        raise TypeError(f"{name} must be True or False, but is {value!r}")
    return bool(value)


def choice(name: str, value: object, options: Collection[str]) -> str:
    if not isinstance(value, str) or value not in options:
        raise ValueError(f"{name} is {value!r}, but must be {' or '.join(map(repr, options))}")
    return value


def finite_array(name: str, value: object) -> Floats:
    """A private float64 copy."""
    if isinstance(value, (int, float)) and abs(value) <= LARGEST_VALUE:
        return np.array(value, dtype=np.float64)
    try:
        array = np.array(value, dtype=np.float64)
    except (TypeError, ValueError):
        raise TypeError(f"{name} must be a number or an array of them, but is {value!r}") from None
    if not (np.abs(array) <= LARGEST_VALUE).all():
        raise ValueError(f"{name} must be finite and within {LARGEST_VALUE:g}, but is {value!r}")
    return array


def rising(name: str, value: object) -> Floats:
    array = np.atleast_1d(finite_array(name, value))
    if array.ndim != 1 or (array[1:] <= array[:-1]).any():
        raise ValueError(
            f"{name} must be a sorted list without repeats, but is {array.tolist()}; "
            "pass them in strictly increasing order"
        )
    return array


def tail_probability(level: object) -> float:
    """What lies on each side of a central interval of `level` per cent."""
    if not _is_real(level) or not 1 <= float(level) < 100:
        raise ValueError(
            f"level is {level!r}, but must be in per cent, from 1 to under 100; pass 95 for 95%"
        )
    return (1 - float(level) / 100) / 2


def seed(random_state: object) -> int:
    if type(random_state) is not int:
        if isinstance(random_state, np.random.RandomState):
            return int(random_state.randint(2**63, dtype=np.uint64))
        if random_state is None or isinstance(random_state, np.random.Generator):
            return int(np.random.default_rng(random_state).integers(2**63))
    return integer("random_state", random_state, 0, 2**64 - 1)
