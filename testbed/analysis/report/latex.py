"""A table as LaTeX that needs no package, cut to fit the pages of the article class.

The first columns of a table are labels, which are wrapped if they are long. The others are numbers. A table that is too
wide is cut into blocks of columns, each with the labels again, and one that is too long is cut into pages. Widths are
estimated by counting characters, and the limits are our choices for the article class at footnote size.
"""

import textwrap
from collections.abc import Iterable, Iterator
from itertools import product
from pathlib import Path
from typing import NamedTuple

from testbed.analysis.report.latex_text import latex_text
from testbed.folder.result_folder import write_whole

_LINE_WIDTH = 78
"""In widths of a digit."""
_LABELS_WIDTH = 44
"""Of all label columns together, in characters."""
_MIN_LABEL_WIDTH = 8
_MIN_HEADING_WIDTH = 11
_MAX_HEADING_WIDTH = 24
_EM_PER_CHARACTER = 0.53
_PAGE_LINES = 42
_MAX_FLOATS = 6
"""LaTeX can hold only a few tables back for later pages, so the page is cleared after this many."""


class _Cell(NamedTuple):
    latex: str
    lines: list[str]
    """Its text, about as it will be set."""


_Row = list[_Cell]


def _text_width(text: str) -> float:
    """Estimates a text's width, in widths of a digit."""
    return sum(1.5 if character.isupper() or character in "mw%±" else 1 for character in text)


def _column_width(cells: Iterable[_Cell]) -> float:
    """Estimates a column's width with the space around it, in widths of a digit."""
    return 1.5 + max(_text_width(line) for cell in cells for line in cell.lines)


def _label_widths(columns: list[list[str]]) -> list[int]:
    """Shares out the labels' width, in characters. Columns that need little have it, and the others share the rest."""
    needs = [max(map(len, column)) for column in columns]
    widths = [0] * len(needs)
    left = _LABELS_WIDTH
    for done, column in enumerate(sorted(range(len(needs)), key=lambda column: needs[column])):
        fair_share = max(left // (len(needs) - done), _MIN_LABEL_WIDTH)
        widths[column] = max(min(needs[column], fair_share), 1)
        left -= widths[column]
    return widths


def _label(text: str, width: int) -> _Cell:
    """Returns a label's cell, which is a paragraph if the text is too long for one line."""
    if len(text) <= width:
        return _Cell(latex_text(text), [text])
    words = []
    for word in text.split():
        # A word that is longer than a line may break after every fourth character.
        pieces = textwrap.wrap(word, 4 if len(word) > width else width)
        words.append(r"\allowbreak{}".join(map(latex_text, pieces)))
    box = rf"\parbox[t]{{{_EM_PER_CHARACTER * width:.1f}em}}{{\raggedright {' '.join(words)}\strut}}"
    return _Cell(box, textwrap.wrap(text, width))


def _heading(text: str) -> _Cell:
    """Returns the cell above a column of numbers, with its words on several lines if they are long."""
    width = max([_MIN_HEADING_WIDTH, *map(len, text.split())])
    lines = textwrap.wrap(text, min(width, _MAX_HEADING_WIDTH)) or [""]
    if len(lines) == 1:
        return _Cell(latex_text(text), lines)
    return _Cell(r"\begin{tabular}[b]{@{}r@{}}" + r"\\".join(map(latex_text, lines)) + r"\end{tabular}", lines)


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
    used_lines = 0
    for row in rows:
        height = max(len(cell.lines) for cell in row)
        if used_lines + height > _PAGE_LINES:
            pages.append([])
            used_lines = 0
        pages[-1].append(row)
        used_lines += height
    return pages


def _table_lines(caption: str, rows: list[_Row], block: list[int], labels: int) -> list[str]:
    """Returns one `table` environment with the block's columns. The first row is its head."""
    alignment = "".join("l" if column < labels else "r" for column in block)
    lines = [" & ".join(row[column].latex for column in block) + r" \\" for row in rows]
    return [
        r"\begin{table}[htbp]",
        r"\centering\footnotesize\setlength{\tabcolsep}{3pt}",
        rf"\caption{{{caption}}}",
        rf"\begin{{tabular}}{{{alignment}}}",
        r"\hline",
        lines[0],
        r"\hline",
        *lines[1:],
        r"\hline",
        r"\end{tabular}",
        r"\end{table}",
    ]


def write_latex(title: str, header: list[str], rows: list[list[str]], labels: int, path: Path) -> None:
    """Writes a table whose first `labels` columns are words."""
    label_widths = _label_widths([[row[column] for row in [header, *rows]] for column in range(labels)])
    head = [*map(_label, header, label_widths), *map(_heading, header[labels:])]
    body = []
    for row in rows:
        numbers = [_Cell(latex_text(text), [text]) for text in row[labels:]]
        body.append([*map(_label, row, label_widths), *numbers])
    widths = [_column_width(column) for column in zip(head, *body, strict=True)]

    lines = []
    for number, (block, page) in enumerate(product(_blocks(widths, labels), _pages(body)), 1):
        if number % _MAX_FLOATS == 0:
            lines.append(r"\clearpage")
        caption = latex_text(title)
        if number > 1:
            caption += " (continued)"
        lines += _table_lines(caption, [head, *page], block, labels)
    write_whole(path, "\n".join(lines) + "\n")
