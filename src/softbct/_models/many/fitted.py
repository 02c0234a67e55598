"""What a fitted `ManySeries` holds, and the same as plain data. See docs/format.md."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from softbct._base import checks
from softbct._data.dates import Timeline
from softbct._data.frames import FRAMES
from softbct._data.ids import KINDS, IdType, id_from_plain, id_to_plain, sort_key
from softbct._data.long_tables import Roles, Style
from softbct._models.estimator import Forecaster
from softbct._models.many.series import Context, Series
from softbct._models.many.shared import N_ASKED, read_shared, write_shared
from softbct._models.many.stored import Stored
from softbct._persist import migrations


class Fitted(NamedTuple):
    """Replaced whole, so a call that fails or is interrupted changes nothing."""

    context: Context
    stored: dict[Any, Stored]
    unfitted: dict[Any, str]
    """Why each of these series has no model."""
    style: Style

    def ids(self) -> list[Any]:
        is_plain = set(map(type, self.stored)) in ({str}, {int})
        return sorted(self.stored, key=None if is_plain else sort_key)

    def series(self, id: Any) -> Series:
        return Series(id, self.context, stored=self.stored[id])

    def some_timelines(self) -> Iterator[Timeline | None]:
        ids = self.ids()
        for id in ids[:: len(ids) // N_ASKED + 1]:
            yield self.series(id).forecaster()._state.timeline

    def next_dates(self, count: int) -> list[Any]:
        """They settle whether a later table has the day or the month first."""
        following = [each.following(count) for each in self.some_timelines() if each]
        return [date for each in following if each is not None for date in each]

    def to_pickle(self) -> dict[str, Any]:
        """Plain values and public classes alone, so that a pickle lasts as a file does."""
        template, roles, shared = self.context
        return {
            "template": template,
            "models": {id: each.packed for id, each in self.stored.items()},
            "descriptions": [each.description for each in self.stored.values()],
            "unfitted": self.unfitted,
            "columns": list(roles.columns.items()),
            "describing": roles.describing,
            "id_types": list(map(tuple, roles.id_types)),
            "shared": write_shared(shared),
            **self.style._asdict(),
        }

    @staticmethod
    def from_pickle(plain: dict[str, Any], n_id_columns: int) -> "Fitted":
        plain = migrations.upgrade_table(plain, n_id_columns)
        columns = {name: checks.flag("columns", is_text) for name, is_text in plain["columns"]}
        id_types = [
            IdType(checks.choice("id_types", kind, KINDS), tuple(categories))
            for kind, categories in plain["id_types"]
        ]
        if len(id_types) != n_id_columns or set(plain["describing"]) - columns.keys():
            raise ValueError("its columns contradict one another")
        roles = Roles(columns, list(plain["describing"]), id_types)
        pairs = zip(plain["models"].items(), plain["descriptions"], strict=True)
        return Fitted(
            Context(plain["template"], roles, read_shared(plain["shared"])),
            {id: Stored(packed, dict(description)) for (id, packed), description in pairs},
            plain["unfitted"],
            Style(
                checks.choice("library", plain["library"], FRAMES),
                checks.flag("days", plain["days"]),
            ),
        )

    def to_file(self) -> dict[str, Any]:
        plain = self.to_pickle()
        models = plain.pop("models")
        return plain | {
            "template": plain["template"]._file_content(),
            "ids": list(map(id_to_plain, models)),
            "series": [np.frombuffer(each, np.uint8) for each in models.values()],
            "descriptions": [list(each.items()) for each in plain["descriptions"]],
            "unfitted": [(id_to_plain(id), why) for id, why in self.unfitted.items()],
            "id_types": id_to_plain(tuple(plain["id_types"])),
        }

    @staticmethod
    def from_file(saved: dict[str, Any], template: Forecaster, n_id_columns: int) -> "Fitted":
        series = saved.pop("series")[::-1]  # each array is freed as it is copied
        read = {
            "template": template,
            "models": {id_from_plain(id): series.pop().tobytes() for id in saved["ids"]},
            "unfitted": {id_from_plain(id): why for id, why in saved["unfitted"]},
            "id_types": id_from_plain(saved.get("id_types")),
        }
        return Fitted.from_pickle(saved | read, n_id_columns)
