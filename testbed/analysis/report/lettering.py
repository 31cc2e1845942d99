"""Measures and wraps the text of figures, so that room can be made for it before anything is drawn."""

import math
import re
import warnings
from collections.abc import Sequence
from functools import lru_cache

from matplotlib.axes import Axes
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path
from matplotlib.ticker import Locator, MaxNLocator

FONT = "DejaVu Sans"
"""It comes with matplotlib, so a figure has the same letters on every machine."""
FONT_PT = 8
"""Of all text. It stays above 7 pt where a paper shrinks a figure a little to fit its column."""
POINTS_PER_INCH = 72
LINE_IN = 1.25 * FONT_PT / POINTS_PER_INCH
"""The height of a line of text."""
_MAX_INTERVALS = 8
_TICK_GAP_IN = 0.1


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


def _pieces(text: str, room_in: float) -> list[str]:
    """Cuts a text where a line may end: after a space, and in too long a word after a mark like `_`, or anywhere."""
    pieces = []
    for word in re.split(r"(?<= )", text):
        if width_in(word.rstrip()) <= room_in:
            pieces.append(word)
            continue
        for part in re.split(r"(?<=[-_./=:,])", word):
            pieces += [part] if width_in(part.rstrip()) <= room_in else list(part)
    return pieces


def wrapped(text: str, room_in: float) -> str:
    """Breaks a text into lines that are no wider than `room_in` inches. Nothing of it is left out."""
    if width_in(text) <= room_in:
        return text
    lines = []
    for paragraph in text.split("\n"):
        lines.append("")
        for piece in _pieces(paragraph, room_in):
            if lines[-1] and width_in((lines[-1] + piece).rstrip()) > room_in:
                lines.append("")
            lines[-1] += piece
    return "\n".join(line.rstrip() for line in lines)


class FittingTicks(Locator):
    """Gives a horizontal axis as many round numbers as fit side by side. Matplotlib's own choice assumes short ones."""

    def __init__(self, axes: Axes) -> None:
        self._axes = axes

    def __call__(self) -> Sequence[float]:
        low, high = self._axes.get_xlim()
        length_in = self._axes.bbox.width / self._axes.figure.dpi
        for intervals in range(_MAX_INTERVALS, 0, -1):
            ticks = MaxNLocator(intervals, steps=[1, 2, 5, 10]).tick_values(low, high)
            step = ticks[1] - ticks[0]
            decimals = max(math.ceil(-math.log10(step) - 1e-6), 0)
            # Every digit is as wide as a zero, and a minus sign is at most as wide as a plus.
            longest = max((f"{tick:.{decimals}f}" for tick in ticks), key=len)
            label_in = width_in(re.sub(r"\d", "0", longest).replace("-", "+"))
            if label_in + _TICK_GAP_IN <= length_in * step / abs(high - low):
                break
        return ticks
