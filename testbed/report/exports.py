"""CSV and LaTeX, in which a user's text stays text."""

import re
import textwrap
import unicodedata
from collections.abc import Iterable, Iterator
from functools import reduce
from itertools import product
from pathlib import Path

import pandas as pd

from testbed.report.csv_text import csv_bytes
from testbed.running.folder import write_whole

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
_LINE_DIGITS, _LABEL_DIGITS, _PAGE_LINES, _MOST_FLOATS = 78, 44, 42, 6


def write_csv(frame: pd.DataFrame, path: Path) -> None:
    write_whole(path, csv_bytes(frame))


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


def _blocks(header: list[str], rows: list[list[str]], labels: int) -> Iterator[list[int]]:
    """The columns of each of the tables into which one that is too wide is cut. Each has the labels again."""
    widths = [_width([*_header_lines(word), *(row[at] for row in rows)]) for at, word in enumerate(header)]
    block = list(range(labels))
    for at in range(labels, len(header)):
        if len(block) > labels and sum(widths[each] for each in [*block, at]) > _LINE_DIGITS:
            yield block
            block = list(range(labels))
        block.append(at)
    yield block


def _header_lines(word: str) -> list[str]:
    return textwrap.wrap(word, min(max([11, *map(len, word.split())]), 24)) or [""]


def _folded(lines: list[str], side: str) -> str:
    texts = r"\\".join(map(latex_text, lines))
    return rf"\begin{{tabular}}[b]{{@{{}}{side}@{{}}}}{texts}\end{{tabular}}" if len(lines) > 1 else texts


def write_latex(title: str, header: list[str], rows: list[list[str]], labels: int, path: Path) -> None:
    """The first `labels` columns are words. It needs no package, and is cut to fit a page of the article class."""
    label_width, text = max(_LABEL_DIGITS // max(labels, 1), 8), list[str]()
    folded = [
        [textwrap.wrap(cell, label_width) or [""] if at < labels else [cell] for at, cell in enumerate(row)]
        for row in rows
    ]
    heads = [
        textwrap.wrap(word, label_width) or [""] if at < labels else _header_lines(word)
        for at, word in enumerate(header)
    ]
    widest = [[max(cell, key=len) for cell in row] for row in [heads, *folded]]
    pages, used = [list[list[list[str]]]()], 0
    for row in folded:
        if (used := used + max(map(len, row))) > _PAGE_LINES:
            pages, used = [*pages, []], max(map(len, row))
        pages[-1].append(row)
    for number, (block, page) in enumerate(product(_blocks(widest[0], widest[1:], labels), pages)):
        sides = ["l" if at < labels else "r" for at in block]
        lines = [
            " & ".join(_folded(row[at], side) for at, side in zip(block, sides, strict=True)) + r" \\"
            for row in [heads, *page]
        ]
        # LaTeX can hold only a few tables back for later pages.
        text += [r"\clearpage"] * (number % _MOST_FLOATS == _MOST_FLOATS - 1)
        text += [r"\begin{table}[htbp]", r"\centering\footnotesize\setlength{\tabcolsep}{3pt}"]
        text += [rf"\caption{{{latex_text(title)}{' (continued)' * bool(number)}}}"]
        text += [rf"\begin{{tabular}}{{{''.join(sides)}}}", r"\hline", lines[0], r"\hline", *lines[1:], r"\hline"]
        text += [r"\end{tabular}", r"\end{table}"]
    write_whole(path, "\n".join([*text, ""]))
