"""How each system is drawn. It has one look in all figures of a study, and each look can be told apart in grey."""

from collections import Counter
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from testbed.analysis.frames import ResultFrames
from testbed.analysis.report.drawing import COLOURS
from testbed.analysis.report.lineup import system_of_each_run

_DASHES: list[Any] = [
    "--",
    "-",
    "-.",
    ":",
    (0, (7, 1.5)),
    (0, (4, 1.2, 1, 1.2, 1, 1.2)),
    (0, (2, 2.5)),
    (0, (7, 1.5, 2, 1.5)),
]
_MARKERS = ["o", "s", "^", "D", "v", "X", "*", "<"]
_HATCHES = ["", "/////", "....", "xxxx", "\\\\\\\\\\", "+++", "oo", "**"]
_FILL_OPACITY = 0.65
"""A bar is paler than its line, so that its hatch and its interval show on the darkest colour too."""


@dataclass(frozen=True)
class Look:
    """How one series is drawn, as a line, as a point and as a bar."""

    colour: str
    dashes: Any
    marker: str
    hatch: str

    @property
    def point(self) -> dict[str, Any]:
        """Its keywords for a marker of matplotlib."""
        outline = {"markeredgecolor": "black", "markeredgewidth": 0.4}
        return {"color": self.colour, "marker": self.marker, "markersize": 5.5, **outline}

    @property
    def line(self) -> dict[str, Any]:
        """Its keywords for a line of matplotlib."""
        return self.point | {"linestyle": self.dashes, "linewidth": 1.2, "markersize": 4}

    @property
    def bar(self) -> dict[str, Any]:
        """Its keywords for a bar of matplotlib."""
        return {"facecolor": (self.colour, _FILL_OPACITY), "hatch": self.hatch, "edgecolor": "black", "linewidth": 0.5}


def look_at(position: int) -> Look:
    """Returns the look of the series at this position. Once the colours run out, they return with other shapes."""
    rounds, place = divmod(position, len(COLOURS))
    return Look(
        colour=COLOURS[place],
        dashes=_DASHES[(place + rounds) % len(_DASHES)],
        marker=_MARKERS[(place + 3 * rounds) % len(_MARKERS)],
        hatch=_HATCHES[(place + rounds) % len(_HATCHES)],
    )


class Palette:
    """The look of each of a study's systems, which follows from its place among all of them."""

    def __init__(self, results: ResultFrames) -> None:
        names = system_of_each_run(results)
        positions = {name: position for position, name in enumerate(dict.fromkeys(names.values()))}
        self.system_count = len(positions)
        self._positions = {run: positions[name] for run, name in names.items()}

    def position(self, rows: pd.DataFrame) -> int | None:
        """Returns the position of the system whose rows these are, or None if they are not of exactly one."""
        positions = {self._positions[run] for run in rows["run"].unique()}
        return positions.pop() if len(positions) == 1 else None


class Pens:
    """Hands out the looks within one figure, so that a label has the same one in each panel and no two share one."""

    def __init__(self, palette: Palette) -> None:
        self._palette = palette
        self._looks: dict[str, Look] = {}
        self._uses: Counter[int | None] = Counter()

    def look(self, label: str, rows: pd.DataFrame) -> Look:
        """Returns the look of the series with this label, which is drawn from these rows."""
        if label not in self._looks:
            self._looks[label] = self._next_look(self._palette.position(rows))
        return self._looks[label]

    def _next_look(self, position: int | None) -> Look:
        if self._palette.system_count == 1:
            # Nothing can be taken for another system, so all looks are free.
            return look_at(len(self._looks))
        earlier_uses = self._uses[position]
        self._uses[position] += 1
        if position is None:
            return look_at(self._palette.system_count + earlier_uses)
        if earlier_uses == 0:
            return look_at(position)
        # A system under a further condition keeps its colour and its marker.
        other = look_at(position + earlier_uses)
        return replace(look_at(position), dashes=other.dashes, hatch=other.hatch)
