"""A table as LaTeX, in which a user's text stays text."""

import re
import textwrap
import unicodedata
from collections.abc import Iterable, Iterator
from functools import reduce
from itertools import product
from pathlib import Path
from typing import NamedTuple

from testbed.folder.result_folder import write_whole

_LATEX = {
    **{mark: "\\" + mark for mark in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
    "†": r"$^\dagger$",
    "±": r"$\pm$",
    "\n": " ",
    "\r": " ",
    '"': "''",
    "`": r"\`{}",
    "\u2212": "$-$",
    "\u2013": r"\textendash{}",
    "\u2014": r"\textemdash{}",
    "\u00d7": r"$\times$",
    "\u00b5": r"$\mu$",
    "\u2264": r"$\le$",
    "\u2265": r"$\ge$",
    **{mark: rf"\{name}{{}}" for mark, name in zip("ßøØæÆłŁ", ["ss", "o", "O", "ae", "AE", "l", "L"], strict=True)},
}
_ACCENTS = dict(
    zip("\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327", "`'^~=u.\"rHvc", strict=True)
)
_GREEK = re.findall(
    r"\w+", "alpha beta gamma delta epsilon zeta eta theta kappa lamda mu nu xi pi rho sigma tau phi chi psi omega"
)
_LINE_DIGITS, _LABEL_DIGITS, _PAGE_LINES, _MAX_FLOATS = 78, 44, 42, 6


def _latex_character(character: str) -> str:
    """What plain pdflatex cannot set is spelt as its code point."""
    if character in _LATEX or " " <= character <= "~":
        return _LATEX.get(character, character)
    base, *marks = list(unicodedata.normalize("NFKD", character))
    if base.isascii() and base.isalpha() and marks and all(mark in _ACCENTS for mark in marks):
        return reduce(lambda text, mark: rf"\{_ACCENTS[mark]}{{{text}}}", marks, base)
    if (name := unicodedata.name(character, "").removeprefix("GREEK SMALL LETTER ").lower()) in _GREEK:
        return rf"$\{name.replace('lamda', 'lambda')}$"
    return " " if character.isspace() else f"{{[}}U+{ord(character):04X}{{]}}"


def latex_text(text: str) -> str:
    return "".join(map(_latex_character, unicodedata.normalize("NFC", text))).replace("--", "-{}-")


def _width(texts: Iterable[str]) -> float:
    """Of a column, in widths of a digit."""
    return 1.5 + max(sum(1.5 if each.isupper() or each in "mw%±" else 1 for each in text) for text in texts)


def _blocks(widths: list[float], labels: int) -> Iterator[list[int]]:
    """The columns of each of the tables into which one that is too wide is cut. Each has the labels again."""
    block = list(range(labels))
    for at in range(labels, len(widths)):
        if len(block) > labels and sum(widths[each] for each in [*block, at]) > _LINE_DIGITS:
            yield block
            block = list(range(labels))
        block.append(at)
    yield block


def _header_lines(word: str) -> list[str]:
    return textwrap.wrap(word, min(max([11, *map(len, word.split())]), 24)) or [""]


def _label_widths(columns: list[list[str]]) -> list[int]:
    """In characters. Those that need little have it, and the others share the rest."""
    needs, widths, left = [max(map(len, each)) for each in columns], dict[int, int](), _LABEL_DIGITS
    for done, at in enumerate(sorted(range(len(needs)), key=needs.__getitem__)):
        widths[at] = max(min(needs[at], max(left // (len(needs) - done), 8)), 1)
        left -= widths[at]
    return [widths[at] for at in range(len(needs))]


class _Cell(NamedTuple):
    latex: str
    lines: list[str]
    """About as they will be set."""


def _label(text: str, width: int) -> _Cell:
    if len(text) <= width:
        return _Cell(latex_text(text), [text])
    words = (
        r"\allowbreak{}".join(map(latex_text, textwrap.wrap(each, 4 if len(each) > width else width)))
        for each in text.split()
    )
    return _Cell(
        rf"\parbox[t]{{{0.53 * width:.1f}em}}{{\raggedright {' '.join(words)}\strut}}", textwrap.wrap(text, width)
    )


def _heading(word: str) -> _Cell:
    lines = _header_lines(word)
    stacked = r"\begin{tabular}[b]{@{}r@{}}" + r"\\".join(map(latex_text, lines)) + r"\end{tabular}"
    return _Cell(stacked if len(lines) > 1 else latex_text(word), lines)


def _pages(rows: list[list[_Cell]]) -> list[list[list[_Cell]]]:
    pages, used = [list[list[_Cell]]()], 0
    for row in rows:
        height = max(len(cell.lines) for cell in row)
        if (used := used + height) > _PAGE_LINES:
            pages, used = [*pages, []], height
        pages[-1].append(row)
    return pages


def write_latex(title: str, header: list[str], rows: list[list[str]], labels: int, path: Path) -> None:
    """The first `labels` columns are words. It needs no package, and is cut to fit a page of the article class."""
    widths, text = _label_widths([[row[at] for row in [header, *rows]] for at in range(labels)]), list[str]()
    heads = [*map(_label, header, widths), *map(_heading, header[labels:])]
    body = [[*map(_label, row, widths), *(_Cell(latex_text(each), [each]) for each in row[labels:])] for row in rows]
    needs = [_width(line for row in [heads, *body] for line in row[at].lines) for at in range(len(header))]
    for number, (block, page) in enumerate(product(_blocks(needs, labels), _pages(body))):
        sides = "".join("l" if at < labels else "r" for at in block)
        lines = [" & ".join(row[at].latex for at in block) + r" \\" for row in [heads, *page]]
        # LaTeX can hold only a few tables back for later pages.
        text += [r"\clearpage"] * (number % _MAX_FLOATS == _MAX_FLOATS - 1)
        text += [r"\begin{table}[htbp]", r"\centering\footnotesize\setlength{\tabcolsep}{3pt}"]
        text += [rf"\caption{{{latex_text(title)}{' (continued)' * bool(number)}}}"]
        text += [rf"\begin{{tabular}}{{{sides}}}", r"\hline", lines[0], r"\hline", *lines[1:], r"\hline"]
        text += [r"\end{tabular}", r"\end{table}"]
    write_whole(path, "\n".join([*text, ""]))
