"""The days of each event, and the rules of the calendar that a fit tries as events.

A day is its number since 1 January 1970. A *key* sorts days into *cells*: the key "date" has a
cell for 25 December, and the key "Easter" one for each distance from Easter Sunday.
"""

from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from softbct._base.codecs import INTEGERS, TEXT, choice, record
from softbct._base.typing import Integers
from softbct._ext.preparing import Days
from softbct._recipe.clock import MONTHS, ORDINALS, WEEKDAYS, cell_name

EASTER, THANKSGIVING = 49, 3
"""The cells of these days themselves. The cells before them are for the days that lead up."""
PAYDAYS = 10, 15, 20, 25
YEARLY = {
    "date": 12 * 31,
    "nth weekday": 12 * 5 * 7,
    "last weekday": 12 * 7,
    "Easter": EASTER + 62,
    "Orthodox Easter": EASTER + 62,
    "Thanksgiving": THANKSGIVING + 5,
}
MONTHLY = {
    "day of the month": 31,
    "days left": 3,
    "working day": 3,
    "working days left": 3,
    "payday": len(PAYDAYS),
    "weekday of the month": 5 * 7,
    "fortnight": 14,
}
KEYS = YEARLY | MONTHLY
"""Each key's number of cells. A *rule* is one cell of one key, numbered through all the keys."""
FIRST_RULE = dict(zip(KEYS, np.cumsum([0, *KEYS.values()]).tolist(), strict=False))
N_RULES = sum(KEYS.values())
_ROW_AND_FIRST_RULE = {key: (row, FIRST_RULE[key]) for row, key in enumerate(KEYS)}
LISTED = "listed"
"""The key of an event whose cells are its days themselves."""
EASTER_NAMES = {
    -48: "Carnival Monday",
    -47: "Shrove Tuesday",
    -46: "Ash Wednesday",
    -7: "Palm Sunday",
    -3: "Maundy Thursday",
    -2: "Good Friday",
    -1: "Easter Saturday",
    0: "Easter Sunday",
    1: "Easter Monday",
    39: "Ascension Day",
    49: "Whit Sunday",
    50: "Whit Monday",
    60: "Corpus Christi",
}
BLOCK = 1024
"""The rules are worked out for whole blocks of days, so that many series can share the work."""


class Event(NamedTuple):
    name: str
    key: str
    cells: Integers


EVENT = record(Event, name=TEXT, key=choice(LISTED, *KEYS), cells=INTEGERS)


@cache
def event_of(rule: int) -> Event:
    key = next(key for key in reversed(KEYS) if FIRST_RULE[key] <= rule)
    cell = rule - FIRST_RULE[key]
    return Event(_name(key, cell), key, np.array([cell]))


@cache
def week_around(date: int) -> Event:
    """The seven dates of which this cell of the key "date" is the middle one."""
    in_a_leap_year = np.unique(rules_on(730, 1096)[0])
    cells = in_a_leap_year.take(in_a_leap_year.searchsorted(date) + np.arange(-3, 4), mode="wrap")
    return Event(" to ".join(cell_name("date", cell) for cell in cells[[0, -1]]), "date", cells)


def days_between(firsts: Integers, stops: Integers) -> Days:
    """Of rows that each cover the days from a first one up to a stop."""
    first, stop = firsts.item(firsts.argmin()), stops.item(stops.argmax())
    return Days(firsts, stops, rules_on(first, stop), first, _ROW_AND_FIRST_RULE, N_RULES)


def rules_on(first: int, stop: int) -> Integers:
    """A row for each key, with the rule that each of these days meets, or `N_RULES` for none."""
    start = first // BLOCK * BLOCK
    return _rules_on_blocks(start, -(-stop // BLOCK) * BLOCK)[:, first - start : stop - start]


@lru_cache(16)
def _rules_on_blocks(start: int, stop: int) -> Integers:
    days = np.arange(start, stop)
    dates = days.view("M8[D]")
    months, years = dates.astype("M8[M]"), dates.astype("M8[Y]").view(np.int64) + 1970
    first, following = months.astype("M8[D]"), (months + 1).astype("M8[D]")
    month, weekday = months.view(np.int64) % 12, (days + 3) % 7
    gone, left = (dates - first).view(np.int64), (following - dates).view(np.int64) - 1
    november = _first_day(years, 11)
    # A payday that falls on a weekend is brought forward to the Friday.
    until_payday = np.array(PAYDAYS)[:, None] - 1 - gone
    is_payday = (weekday < 5) & (until_payday >= 0) & (until_payday <= 2 * (weekday == 4))
    cells = {
        "date": 31 * month + gone,
        "nth weekday": 7 * (5 * month + gone // 7) + weekday,
        "last weekday": np.where(left < 7, 7 * month + weekday, -1),
        "Easter": days - easter(years) + EASTER,
        "Orthodox Easter": days - orthodox_easter(years) + EASTER,
        "Thanksgiving": days - (november + -november % 7 + 21) + THANKSGIVING,
        "day of the month": gone,
        "days left": left,
        "working day": np.where(weekday < 5, np.busday_count(first, dates), -1),
        "working days left": np.where(weekday < 5, np.busday_count(dates, following) - 1, -1),
        "payday": np.where(is_payday.any(axis=0), is_payday.argmax(axis=0), -1),
        "weekday of the month": 7 * np.where(left < 7, 4, gone // 7) + weekday,
        "fortnight": (days + 3) % 14,
    }
    return np.array(
        [
            np.where((cells[key] >= 0) & (cells[key] < size), FIRST_RULE[key] + cells[key], N_RULES)
            for key, size in KEYS.items()
        ]
    )


def _first_day(years: Integers, month: int) -> Integers:
    return np.asarray(
        (12 * (years - 1970) + month - 1).view("M8[M]").astype("M8[D]").view(np.int64)
    )


def easter(years: Integers) -> Integers:
    """The first Sunday after the Gregorian calendar's full moon of spring."""
    golden, century = years % 19, years // 100
    moon = (19 * golden + 15 + century - century // 4 - (8 * century + 13) // 25) % 30
    moon -= (moon == 29) | ((moon == 28) & (golden > 10))
    return _sunday_after(_first_day(years, 3) + 20 + moon)


def orthodox_easter(years: Integers) -> Integers:
    """The same by the Julian calendar, which falls three days further behind in 400 years."""
    behind = years // 100 - years // 400 - 2
    return _sunday_after(_first_day(years, 3) + 20 + behind + (19 * (years % 19) + 15) % 30)


def _sunday_after(days: Integers) -> Integers:
    return days + 7 - (days + 4) % 7


def ordinal(number: int) -> str:
    ending = {1: "st", 2: "nd", 3: "rd"}.get(0 if 10 < number < 14 else number % 10, "th")
    return f"{number}{ending}"


def days_from(name: str, distance: int) -> str:
    """Such as "the day before Easter"."""
    count = "the day" if abs(distance) == 1 else f"{abs(distance)} days"
    return f"{count} {'before' if distance < 0 else 'after'} {name}" if distance else name


def _name(key: str, cell: int) -> str:
    match key:
        case "date" | "nth weekday":
            return cell_name(key, cell)
        case "last weekday":
            return f"the last {WEEKDAYS[cell % 7]} of {MONTHS[cell // 7]}"
        case "Easter":
            return EASTER_NAMES.get(cell - EASTER) or days_from(key, cell - EASTER)
        case "Orthodox Easter":
            return days_from(key, cell - EASTER)
        case "Thanksgiving":
            return days_from("the fourth Thursday of November", cell - THANKSGIVING)
        case "day of the month":
            return f"the {ordinal(cell + 1)} of the month"
        case "days left" | "working days left":
            which = f"{ORDINALS[cell]} last" if cell else "last"
            return f"the {which} {key.removesuffix('s left')} of the month"
        case "working day":
            return f"the {ORDINALS[cell]} working day of the month"
        case "payday":
            return f"the last working day up to the {ordinal(PAYDAYS[cell])}"
        case "weekday of the month":
            return f"the {(*ORDINALS[:4], 'last')[cell // 7]} {WEEKDAYS[cell % 7]} of the month"
    return f"every other {WEEKDAYS[cell % 7]}"
