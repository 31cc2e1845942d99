"""CSV and LaTeX, in which a user's text stays text."""

import re
from pathlib import Path

import pandas as pd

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
}


def inert(cell: object) -> object:
    """A spreadsheet would run a text that starts like a formula; after an apostrophe it shows it."""
    return "'" + cell if isinstance(cell, str) and re.match(r"\s*[=+\-@]|[\t\r]", cell) else cell


def write_csv(frame: pd.DataFrame, path: Path) -> None:
    frame = frame.round(6)
    for column in frame.select_dtypes(exclude=["number", "bool"]):
        if any(inert(cell) is not cell for cell in frame[column].unique()):
            frame[column] = frame[column].map(inert)
    write_whole(path, frame.rename(columns=inert).to_csv(index=False, lineterminator="\n"))


def latex_text(text: str) -> str:
    return "".join(_LATEX.get(character, character) for character in text)


def write_latex(title: str, header: list[str], rows: list[list[str]], labels: int, path: Path) -> None:
    """The first `labels` columns are words. It needs no package."""
    lines = [" & ".join(map(latex_text, row)) + r" \\" for row in [header, *rows]]
    alignment = "l" * labels + "r" * (len(header) - labels)
    body = [
        rf"\begin{{tabular}}{{{alignment}}}",
        r"\hline",
        lines[0],
        r"\hline",
        *lines[1:],
        r"\hline",
        r"\end{tabular}",
    ]
    caption = rf"\caption{{{latex_text(title)}}}"
    write_whole(path, "\n".join([r"\begin{table}", r"\centering", caption, *body, r"\end{table}", ""]))
