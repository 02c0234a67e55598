"""Markdown's tables, and numbers as they appear in them."""

from collections.abc import Iterable, Sequence


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    head = [f"| {' | '.join(header)} |", "|" + "---|" * len(header)]
    return "\n".join([*head, *(f"| {' | '.join(map(str, row))} |" for row in rows)])


def section(title: str, *blocks: str) -> str:
    return "\n\n".join([f"### {title}", *blocks])


def numbers(values: Iterable[float], spec: str = ".4g") -> str:
    return ", ".join(format(value, spec) for value in values)
