"""A series' model between calls. Open, it is quick to use; packed, it is small and can travel."""

from typing import Any, TypeAlias

from softbct._models.estimator import Forecaster
from softbct._models.many.shared import Shared
from softbct._models.rewinding import NO_COPIES
from softbct._persist import schema
from softbct._persist.packing import pack, unpack

Description: TypeAlias = dict[str, float | str]
"""A series' values in the describing columns, without those that it lacks."""

OPEN_BYTES = 1.5e9
"""The most that a table's open models take: enough for 10,000 series of twelve years by month.
A model stays open if it needs no more than an equal share."""
OBJECT_BYTES = 15_000
"""About what a model takes besides its arrays."""


class Stored:
    """The model that it stands for never changes: a call that learns does so on a copy."""

    __slots__ = "_form", "_is_checked", "description"

    def __init__(self, packed: bytes, description: Description, is_checked: bool = False) -> None:
        """Bytes from a file are checked when they are unpacked; this program's own need not be."""
        self._form: bytes | tuple[Forecaster, Shared] = packed
        self.description, self._is_checked = description, is_checked

    @staticmethod
    def of(model: Forecaster, description: Description, shared: Shared, n_series: int) -> "Stored":
        """Open if a table of so many series has room. The model must not be used again."""
        model._copies = NO_COPIES
        model._state.before_saving()  # here, where the processes share the work
        stored = Stored(b"", description, True)
        stored._form = (model, shared) if _has_room(model, n_series) else _pack(model, shared)
        return stored

    @property
    def is_open(self) -> bool:
        return not isinstance(self._form, bytes)

    @property
    def packed(self) -> bytes:
        form = self._form
        return form if isinstance(form, bytes) else _pack(*form)

    def model(
        self, kind: type[Forecaster], shared: Shared, n_series: int, to_update: bool
    ) -> Forecaster:
        """Only one `to_update` may be changed, and it must take this one's place or be dropped."""
        form = self._form
        if not isinstance(form, bytes):
            return form[0]._copy(shares_rows=True) if to_update else form[0]
        model, saved = kind.__new__(kind), unpack(form)
        with shared.held():
            if self._is_checked:
                model.__setstate__(saved | {"fitted": None})
                model._fitted = schema.read_state(saved["fitted"])
            else:
                model.__setstate__(saved)
        model._copies = NO_COPIES
        if to_update or not _has_room(model, n_series):
            return model
        self._form, self._is_checked = (model, shared), True
        return model

    def __reduce__(self) -> tuple[Any, ...]:
        return Stored, (self.packed, self.description, self._is_checked)


def _has_room(model: Forecaster, n_series: int) -> bool:
    return 0 < n_series * (model._state.n_bytes + OBJECT_BYTES) <= OPEN_BYTES


def _pack(model: Forecaster, shared: Shared) -> bytes:
    with shared.held():
        return pack(model.__getstate__())
