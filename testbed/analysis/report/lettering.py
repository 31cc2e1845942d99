"""Measures and wraps the text of figures, so that room can be made for it before anything is drawn."""

import textwrap
import warnings
from functools import lru_cache

from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path

FONT = "DejaVu Sans"
"""It comes with matplotlib, so a figure has the same letters on every machine."""
FONT_PT = 8
"""Of all text. It stays above 7 pt where a paper shrinks a figure a little to fit its column."""
POINTS_PER_INCH = 72
LINE_IN = 1.25 * FONT_PT / POINTS_PER_INCH
"""The height of a line of text."""


@lru_cache(maxsize=4096)
def width_in(text: str) -> float:
    """Returns the width of a text's longest line, in inches."""
    font = FontProperties(family=[FONT], style="normal", weight="normal", size=FONT_PT)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")
        widths_pt = [text_to_path.get_text_width_height_descent(line, font, False)[0] for line in text.split("\n")]
    return max(widths_pt) / POINTS_PER_INCH


def line_count(text: str) -> int:
    """Returns how many lines a wrapped text has."""
    return text.count("\n") + 1


def wrapped(text: str, room_in: float) -> str:
    """Breaks a text into lines that are no wider than `room_in` inches. Nothing of it is left out."""
    if width_in(text) <= room_in:
        return text
    characters = max(int(len(text) * room_in / width_in(text)) + 2, 1)
    while characters > 1 and width_in(textwrap.fill(text, characters)) > room_in:
        characters -= 1
    return textwrap.fill(text, characters)
