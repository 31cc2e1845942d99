"""A table as LaTeX that needs no package, cut to fit the pages of the article class in one column or in two.

The first columns of a table are labels, which are wrapped if they are long. The others are numbers. A table that is too
wide for one of two columns spans both. One that is too wide for a page is cut into blocks of columns, each with the
labels again, and one that is too long is cut into pages. Widths are estimated from the characters, in widths of a digit
of Computer Modern at 8 pt, which is 4.25 pt.
"""

import math
import re
import textwrap
from collections.abc import Iterable, Iterator
from itertools import product
from pathlib import Path
from typing import NamedTuple

from testbed.analysis.report.latex_text import latex_text
from testbed.folder.result_folder import write_whole

_LINE_WIDTH = 78
"""The article class has lines of 345 pt, which is 81 digits."""
_COLUMN_WIDTH = 53
"""With `twocolumn` its columns have 229.5 pt, which is 54 digits."""
_GAP_WIDTH = 1.42
"""The 6 pt between two columns of a table."""
_LABELS_WIDTH = 44
"""Of all label columns together."""
_MIN_LABEL_WIDTH = 8
_MIN_HEADING_WIDTH = 11
_COLUMN_HEADING_WIDTH = 7.5
_MAX_HEADING_WIDTH = 20
_MAX_CAPTION_WORD = 24
_PT_PER_DIGIT = 4.25
_WIDTHS = {
    **dict.fromkeys("ijlf.,:;!|[]'`- ", 0.67),
    **dict.fromkeys("rst()I_", 0.8),
    **dict.fromkeys("0123456789acegoz$/*", 1.0),
    **dict.fromkeys("w+=<>±#&@≤≥\N{MINUS SIGN}", 1.57),
    **dict.fromkeys("m%Mæœ", 1.85),
    **dict.fromkeys("WÆŒ\N{EM DASH}", 2.06),
}
"""The widths of Computer Modern's characters, rounded up. Other capitals have 1.57, and other characters 1.12."""
_CODE_POINT_WIDTH = 10
"""Of a character that is spelt as its code point."""
_PAGE_LINES = 42
_LINE_PT = 9.5
_ROW_GAP_PT = 2
_MAX_FLOATS = 6
"""LaTeX can hold only a few tables back for later pages, so the page is cleared after this many."""


class _Cell(NamedTuple):
    latex: str
    width: float
    height: int
    """In lines."""


_Row = list[_Cell]


def _character_width(character: str) -> float:
    if character in _WIDTHS:
        return _WIDTHS[character]
    if not character.isascii() and "U+" in latex_text(character):
        return _CODE_POINT_WIDTH
    return 1.57 if character.isupper() else 1.12


def _text_width(text: str) -> float:
    return sum(map(_character_width, text))


def _column_width(cells: Iterable[_Cell]) -> float:
    """Estimates a column's width with the gap after it."""
    return _GAP_WIDTH + max(cell.width for cell in cells)


def _label_widths(columns: list[list[str]]) -> list[float]:
    """Shares out the labels' width. Columns that need little have it, and the others share the rest."""
    needs = [max(map(_text_width, column)) for column in columns]
    widths = [0.0] * len(needs)
    left: float = _LABELS_WIDTH
    for done, column in enumerate(sorted(range(len(needs)), key=lambda column: needs[column])):
        fair_share = max(left / (len(needs) - done), _MIN_LABEL_WIDTH)
        widths[column] = min(needs[column], fair_share)
        left -= widths[column]
    return widths


def _breakable(text: str, width: float) -> str:
    """Returns a text as LaTeX, in which a word that is wider than a line may break.

    It breaks after a mark such as `_` if that is enough, and otherwise after any character.
    """
    words = []
    for word in text.split():
        pieces = [word]
        if _text_width(word) > width:
            pieces = []
            for part in filter(None, re.split(r"(?<=[-_./=:,])", word)):
                pieces += list(part) if _text_width(part) > width else [part]
        words.append(r"\allowbreak{}".join(map(latex_text, pieces)))
    return " ".join(words)


def _wrapped(text: str, width: float) -> list[str]:
    """Breaks a text into lines of at most this width."""
    for characters in range(len(text), 0, -1):
        lines = textwrap.wrap(text, characters)
        if all(_text_width(line) <= width for line in lines):
            return lines or [""]
    return list(text) or [""]


def _plain(text: str) -> _Cell:
    return _Cell(latex_text(text), _text_width(text), height=1)


def _signed(number: str) -> str:
    """Returns a number with a minus sign in place of its hyphen."""
    return re.sub(r"^-(?=\d)", "\N{MINUS SIGN}", number)


def _label(text: str, width: float) -> _Cell:
    """Returns a label's cell, which is a paragraph if the text is too long for one line."""
    if _text_width(text) <= width:
        return _plain(text)
    width = max(width, *map(_character_width, text))
    box = rf"\parbox[t]{{{_PT_PER_DIGIT * width:.1f}pt}}{{\raggedright {_breakable(text, width)}\strut}}"
    return _Cell(box, width, height=len(_wrapped(text, width)))


def _stacked(lines: list[str], anchor: str) -> _Cell:
    """Returns a cell of several lines, flush right. Its top (`t`) or bottom (`b`) line is level with its row."""
    if len(lines) == 1:
        return _plain(lines[0])
    latex = rf"\begin{{tabular}}[{anchor}]{{@{{}}r@{{}}}}" + r"\\".join(map(latex_text, lines)) + r"\end{tabular}"
    return _Cell(latex, max(map(_text_width, lines)), height=len(lines))


def _heading(text: str, width: float = _MIN_HEADING_WIDTH) -> _Cell:
    """Returns the cell above a column of numbers, with its words on several lines if they are wider than `width`."""
    width = max([width, *map(_text_width, text.split())])
    return _stacked(_wrapped(text, min(width, _MAX_HEADING_WIDTH)), "b")


def _blocks(widths: list[float], labels: int) -> Iterator[list[int]]:
    """Yields the columns of each block that fits a line. Each has the labels, and at least one other column."""
    block = list(range(labels))
    for column in range(labels, len(widths)):
        if len(block) > labels and sum(widths[each] for each in [*block, column]) > _LINE_WIDTH:
            yield block
            block = list(range(labels))
        block.append(column)
    yield block


def _pages(rows: list[_Row]) -> list[list[_Row]]:
    """Divides the rows among pages."""
    pages: list[list[_Row]] = [[]]
    used_lines = 0.0
    for row in rows:
        height = max(cell.height for cell in row) + _ROW_GAP_PT / _LINE_PT
        if used_lines + height > _PAGE_LINES:
            pages.append([])
            used_lines = 0
        pages[-1].append(row)
        used_lines += height
    return pages


def _width(rows: list[_Row]) -> float:
    """Estimates the width of a table with these rows."""
    return sum(_column_width(column) for column in zip(*rows, strict=True)) - _GAP_WIDTH


def _plain_dollar(lines: list[str]) -> list[str]:
    """Returns the line that takes a dollar sign from the text's own font, if any of these lines has one.

    LaTeX takes it from a font of symbols that a small installation has only as Type 3, which publishers refuse.
    """
    return [r"\def\${\char36\relax}"] if any(r"\$" in line.replace(r"\\", "") for line in lines) else []


def _table_lines(caption: str, rows: list[_Row], labels: int) -> list[str]:
    """Returns one floating table, whose first row is its head. In a paper of one column, `table*` is `table`."""
    environment = "table" if _width(rows) <= _COLUMN_WIDTH else "table*"
    alignment = "l" * labels + "r" * (len(rows[0]) - labels)
    head, *body = (" & ".join(cell.latex for cell in row) + r" \\" for row in rows)
    if any(cell.height > 1 for row in rows[1:] for cell in row):
        # Rows of several lines would run into each other.
        body = [rf"\noalign{{\vskip {_ROW_GAP_PT}pt}} {line}" for line in body]
    return [
        rf"\begin{{{environment}}}[htbp]",
        r"\centering",
        *_plain_dollar([caption, head, *body]),
        caption,
        rf"\smallskip\fontsize{{8}}{{{_LINE_PT}}}\selectfont\setlength{{\tabcolsep}}{{3pt}}",
        rf"\begin{{tabular}}{{@{{}}{alignment}@{{}}}}",
        r"\hline",
        head,
        r"\hline",
        *body,
        r"\hline",
        r"\end{tabular}",
        rf"\end{{{environment}}}",
    ]


def _write_parts(title: str, parts: list[list[_Row]], labels: int, path: Path) -> None:
    """Writes the parts into which a table was cut. The first has the label `tab:` and the file's name."""
    words = _breakable(title, _MAX_CAPTION_WORD)
    name = re.sub(r"[^A-Za-z0-9_.-]", "-", path.stem)
    caption = rf"\caption{{{words}}}\label{{tab:{name}}}"
    lines = []
    for number, rows in enumerate(parts, 1):
        if number % _MAX_FLOATS == 0:
            lines.append(r"\clearpage")
        lines += _table_lines(caption, rows, labels)
        caption = rf"\caption{{{words} (continued)}}"
    write_whole(path, "\n".join(lines) + "\n")


def write_latex(title: str, header: list[str], rows: list[list[str]], labels: int, path: Path) -> None:
    """Writes a table whose first `labels` columns are words."""
    label_widths = _label_widths([[row[column] for row in [header, *rows]] for column in range(labels)])
    head = [*map(_label, header, label_widths), *map(_heading, header[labels:])]
    body = [[*map(_label, row, label_widths), *(_plain(_signed(text)) for text in row[labels:])] for row in rows]
    widths = [_column_width(column) for column in zip(head, *body, strict=True)]
    parts = []
    for block, page in product(_blocks(widths, labels), _pages(body)):
        parts.append([[row[column] for column in block] for row in [head, *page]])
    _write_parts(title, parts, labels, path)


def write_column_latex(title: str, header: list[str], rows: list[list[str]], path: Path) -> None:
    """Writes a table with one column of words so that it fits one column of a paper.

    Each interval stands under its mean. If the numbers still leave the words no room, their first columns are left out.
    """
    numbers = [[_heading(text, width=_COLUMN_HEADING_WIDTH) for text in header[1:]]]
    for row in rows:
        numbers.append([_stacked(_signed(text).replace(" ± ", "\n±").split("\n"), "t") for text in row[1:]])
    while (room := _COLUMN_WIDTH - _GAP_WIDTH - _width(numbers)) < _MIN_LABEL_WIDTH and len(numbers[0]) > 1:
        numbers = [row[1:] for row in numbers]
    # Rounded down, so that the sum of the widths cannot come out a hair over the column's.
    room = math.floor(10 * room - 0.01) / 10
    head, *body = ([_label(row[0], room), *cells] for row, cells in zip([header, *rows], numbers, strict=True))
    _write_parts(title, [[head, *page] for page in _pages(body)], 1, path)
