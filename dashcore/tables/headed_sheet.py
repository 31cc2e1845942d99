"""A sheet that is found by its header, since its rows may hold any text."""

import re
from collections.abc import Callable, Iterator
from itertools import islice

from dashcore.errors import InputError
from dashcore.tables.sheet import MAX_ROWS_ABOVE, Row, Sheet, is_comment, lines_of, split


class HeadedSheet(Sheet):
    """`header` is empty if no line satisfies `is_header`."""

    def __init__(self, text: str, max_rows: int, is_header: Callable[[Row], bool]) -> None:
        self._text, self._max_rows = text, max_rows
        self._grouped, self._decimal_comma = "", False
        self.header: Row = []
        head = list(islice(lines_of(text[:1_000_000]), MAX_ROWS_ABOVE))
        found = [
            (len(row), -number, mark is not None, mark, row)
            for number, line in head
            for mark in (";", "\t", "|", ",", None)
            if (mark is None or mark in line) and is_header(row := split(re.sub(r"^\s*#+ *", "", line), mark))
            # A title above the table may hold the same words, but the next line does not fit it.
            if self._fits(row, mark, [each for at, each in head if at > number])
        ]
        if found:
            *_, self.separator, self.header = best = max(found, key=lambda each: (each[2], each[0], each[1]))
            self._header_line = -best[1]
            self.sample = [row for _, row in self.rows()]
            if not self.sample:
                raise InputError("has a header, but no rows")

    @staticmethod
    def _fits(header: Row, mark: str | None, below: list[str]) -> bool:
        row = next((line for line in below if re.search(r"\d", line) and not is_comment(line)), None)
        if row is None:
            return True
        if mark is None:
            return not re.search(r"[;|\t]|,(?!\d)", row) and len(split(row, None)) <= len(header)
        return mark in row or not re.search(r"[;|\t,]", row)

    def rows(self) -> Iterator[tuple[int, Row]]:
        """Each row with its line, and with as many cells as the header."""
        width, count = len(self.header), 0
        for number, line in lines_of(self._text):
            row = split(line, self.separator)
            if number <= self._header_line or row == self.header or not line.strip("-=+|:_ \t\n"):
                continue
            if is_comment(line) and (len(row) < max(width, 2) or re.match(r"\s*(#+|%|//)\s", line)):
                continue
            if len(row) > width:
                raise InputError(
                    f"line {number} has {len(row)} cells, but the header {width}; put a cell that holds "
                    f"{self.separator or ' '!r} in quotes"
                )
            if (count := count + 1) > self._max_rows:
                raise InputError(f"has more than the limit of {self._max_rows:,} rows")
            yield number, row + [""] * (width - len(row))
