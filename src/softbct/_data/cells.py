"""A column of inputs as a file or a spreadsheet leaves it: numbers, flags or categories as text."""

import re
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Any, NamedTuple, TypeAlias
from unicodedata import normalize

import numpy as np

from softbct._base.optional import require
from softbct._base.typing import Floats, Integers

Faults: TypeAlias = dict[int, str]
"""What is wrong with each row that cannot be read, by its position in the caller's table."""

MISSING = {"", "na", "n/a", "n.a.", "#n/a", "#na", "<na>", "nan", "null", "none", "missing"}
MISSING |= {"-", "--", "\u2013", "\u2014", ".", "..", "?", "#div/0!", "#value!", "#ref!", "#num!"}
FLAGS = dict.fromkeys(("true", "t", "yes", "y", "1"), 1.0)
FLAGS |= dict.fromkeys(("false", "f", "no", "n", "0"), 0.0)
INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f"))
NUMBERS = "decimal", "floating", "integer", "mixed-integer-float"
UNIT = "[%$€£¥₹]"
DRESSED = re.compile(
    rf"(?P<open>\()?(?P<sign>[-+]?)(?P<before>{UNIT}?) ?(?P<late_sign>[-+]?)"
    rf"(?P<digits>[\d.,' ]*\d[.,]?)(?P<power>e[-+]?\d+)? ?(?P<after>{UNIT}?)(?(open)\)|(?P<end>-?))"
)
DIGITS = {
    decimal: re.compile(
        rf"(\d*|[1-9]\d{{0,2}}([{group}' ]\d\d)*([{group}' ]\d{{3}})+)([{decimal}]\d*)?"
    )
    for decimal, group in (".,", ",.")
}
"""By the decimal mark. Groups of two before the last three are India's."""


class Cells(NamedTuple):
    """A column as its distinct texts, so that each is read once however long the table is."""

    texts: list[str]
    codes: Integers
    """Each row's place in `texts`. An empty cell has the text ""."""

    @staticmethod
    def of(column: Any) -> "Cells":
        codes, distinct = require("pandas", "a table").factorize(column)
        return Cells([*map(tidy, distinct), ""], codes)

    def spread(self, values: Any) -> Any:
        """A value for each row, from a value for each text."""
        return np.asarray(values)[self.codes]

    def faults(self, bad: Any, describe: Callable[[str], str]) -> Faults:
        rows = np.flatnonzero(self.spread(bad)).tolist() if np.any(bad) else []
        return {row: describe(self.texts[self.codes[row]]) for row in rows}


class Labels(NamedTuple):
    """A column of categories that has been read."""

    levels: list[str]
    """Those that it has, in order."""
    codes: Integers
    """Each row's place among them."""

    @staticmethod
    def of(categorical: Any) -> "Labels":
        """From a result of `read_input`, or some of its rows."""
        codes = categorical.codes
        present = np.bincount(codes).nonzero()[0] if codes.itemsize == 1 else np.unique(codes)
        return Labels(categorical.categories.values[present].tolist(), present.searchsorted(codes))


def tidy(cell: object) -> str:
    if isinstance(cell, float) and cell.is_integer():  # an empty cell makes floats of integers
        cell = int(cell)
    text = cell.decode(errors="replace") if isinstance(cell, bytes) else str(cell)
    return " ".join(text.translate(INVISIBLE).split())


def match_names(wanted: Iterable[str], given: Iterable[str]) -> dict[str, str]:
    """For each wanted name, the given one that is the same, or else differs in spaces or case."""
    wanted, left = list(wanted), set(given)
    found = {name: name for name in wanted if name in left}
    left -= found.keys()
    for simplify in (tidy, lambda name: tidy(name).casefold()) if left else ():
        for name in (each for each in wanted if each not in found):
            alike = [each for each in left if simplify(each) == simplify(name)]
            if len(alike) == 1:
                found[name] = alike[0]
                left.remove(alike[0])
    return found


def _holds_numbers(column: Any) -> bool:
    """By its type, or by that of every cell, as with Decimal."""
    if column.dtype.kind != "O":
        return bool(column.dtype.kind in "biuf")
    if len(column) and isinstance(column.iloc[0], str):
        return False
    return bool(require("pandas", "a table").api.types.infer_dtype(column) in NUMBERS)


def read_numbers(name: str, column: Any) -> tuple[Floats, Faults]:
    """A pandas column's numbers, with NaN for a cell that is empty or at fault."""
    if _holds_numbers(column):
        return column.to_numpy(dtype=np.float64, na_value=np.nan), {}
    cells = Cells.of(column)
    return _numbers(name, cells, *_parse(name, cells.texts))


def read_input(name: str, column: Any, categorical: bool | None) -> tuple[Any, Faults]:
    """Numbers, or a pandas Categorical. With None, the cells tell which."""
    if column.dtype.kind in "mM":
        raise TypeError(
            f"column {name!r} holds dates or durations, which cannot be an input; drop it, "
            "make numbers of it, or name it with time="
        )
    if not categorical and _holds_numbers(column):
        return read_numbers(name, column)
    cells = Cells.of(column)
    declared = column.dtype.name == "category" and column.cat.categories.inferred_type == "string"
    if categorical is False or not (categorical or declared):
        values, bad = _parse(name, cells.texts)
        if categorical is False or _are_numbers(cells, values, bad):
            return _numbers(name, cells, values, bad)
    levels, codes = np.unique(cells.texts, return_inverse=True)
    return require("pandas", "a table").Categorical.from_codes(cells.spread(codes), levels), {}


def _are_numbers(cells: Cells, values: Floats, bad: Any) -> bool:
    """If most texts are. A column of "yes" and empty cells marks events, and has no gaps."""
    words = [text.lower() for text in cells.texts if text]
    if (
        len(set(words)) == 1
        and words[0] in ("yes", "y", "true")
        and np.isnan(cells.spread(values)).any()
    ):
        return False
    return bool(bad.sum() < max(np.count_nonzero(~np.isnan(values)), 1))


def _numbers(name: str, cells: Cells, values: Floats, bad: Any) -> tuple[Floats, Faults]:
    cure = "correct the cell, or empty it to mark a gap"
    return cells.spread(values), cells.faults(
        bad,
        lambda text: f"column {name!r} has {text!r}, which is not a number like the rest; {cure}",
    )


def _parse(name: str, texts: list[str]) -> tuple[Floats, Any]:
    """Each text's number, by the decimal mark that suits the most, and whether it has none."""
    texts = [normalize("NFKC", text).lower() for text in texts]
    given = np.array([text not in MISSING for text in texts])
    _refuse_thousands_points(name, [text for text in texts if text not in MISSING])
    with suppress(ValueError):
        plain = [float(text) if text not in MISSING else np.nan for text in texts]
        return np.array(plain), np.zeros_like(given)
    if all(text in FLAGS or text in MISSING for text in texts):
        return np.array([FLAGS.get(text, np.nan) for text in texts]), np.zeros_like(given)
    marks = str.maketrans("\u2212\u2013\u2019", "--'")
    parts = [DRESSED.fullmatch(text.translate(marks)) for text in texts]
    point, comma = (np.array([_number(each, mark) for each in parts]) for mark in ".,")
    n_point, n_comma = (np.count_nonzero(~np.isnan(each)) for each in (point, comma))
    differ = [texts[i] for i in np.flatnonzero(np.abs(point - comma) > 0) if "," in texts[i]]
    if differ and n_point == n_comma:
        raise ValueError(_ambiguous(name, "comma", differ[0]))
    units = {each["before"] + each["after"] for each in parts if each}
    if len(units if "%" in units else units - {""}) > 1:
        raise ValueError(
            f"column {name!r} mixes the units {sorted(units)}; convert its numbers to one of them"
        )
    values = comma if n_comma > n_point else point
    return values, given & np.isnan(values)


def _refuse_thousands_points(name: str, texts: list[str]) -> None:
    """Decimals that were padded to three places would not stand beside whole numbers."""
    if all(re.fullmatch(r"-?(0|[1-9]\d{0,2}(\.\d{3})?)", text) for text in texts):
        pointed = [text for text in texts if "." in text]
        if pointed and set(texts) - {"0", *pointed}:
            raise ValueError(_ambiguous(name, "point", pointed[0]))


def _ambiguous(name: str, mark: str, text: str) -> str:
    sign = "," if mark == "comma" else "."
    return (
        f"column {name!r} is ambiguous: the {mark} in {text!r} could mark thousands or decimals; "
        f"read the file with thousands={sign!r} or with decimal={sign!r}"
    )


def _number(parts: re.Match[str] | None, decimal: str) -> float:
    if parts is None or not DIGITS[decimal].fullmatch(parts["digits"]):
        return np.nan
    digits = re.sub(rf"[^\d{decimal}]", "", parts["digits"]).replace(",", ".")
    negative = parts["open"] or "-" in (parts["sign"], parts["late_sign"], parts["end"])
    return float("-" * bool(negative) + digits + (parts["power"] or ""))
