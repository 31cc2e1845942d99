"""Tables for the generated pages, both those of the manual and those of the measurements."""

from collections.abc import Iterable, Sequence


def _cell(value: object) -> str:
    """Returns a value on one line, with no bar that would end its cell."""
    return " ".join(str(value).split()).replace("|", r"\|")


def _line(cells: Sequence[object]) -> str:
    return "| " + " | ".join(map(_cell, cells)) + " |\n"


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    rule = "|---" * len(header) + "|\n"
    return _line(header) + rule + "".join(map(_line, rows))
