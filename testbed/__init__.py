"""The harness. Its public surface is the `testbed` command and `load_results`."""

from os import PathLike
from typing import TYPE_CHECKING

import dashcore.released_paths  # noqa: F401

if TYPE_CHECKING:
    from testbed.analysis.results import Results

__all__ = ["load_results"]


def load_results(folder: str | PathLike[str]) -> "Results":
    """A result folder as data frames: `.summary`, `.segments` and `.means()`. See docs/results.md."""
    from testbed.analysis import results

    return results.load_results(folder)
