"""A part's working folder, and the time that all its sittings have taken.

A sitting is one call of a part, which may be interrupted. The folder's `spent.json` sums their times, so a part that is
resumed, or that only makes its tables again from finished runs, does not look quicker than it is.
"""

import contextlib
import json
import os
import shutil
import threading
import time
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from pathlib import Path

import psutil  # type: ignore[import-untyped]

from benchmarks.reference.job import FINISHED_SUFFIX

_SPENT = "spent.json"
_SAVE_EVERY_S = 15
"""A sitting that is killed loses this much of its time at most."""


@dataclass
class Spent:
    """What the work in a part's folder has taken so far."""

    code: str
    """The digest of the product's code. Runs that other code made are done again."""
    part: str = ""
    """The digest of the part's code and public files in the latest sitting."""
    wall_s: float = 0
    processor_s: float = 0
    is_whole: bool = True
    """It is false if the folder has runs whose time nobody counted."""


def _processor_s() -> float:
    """Returns the processor time of this process and all its descendants, whether they have ended or not."""
    own = os.times()
    total = own.user + own.system + own.children_user + own.children_system
    for process in psutil.Process().children(recursive=True):
        with contextlib.suppress(psutil.NoSuchProcess):
            times = process.cpu_times()
            total += times.user + times.system + times.children_user + times.children_system
    return total


def spent_in(work: Path) -> Spent | None:
    """Returns what earlier sittings in this folder took, if there were any."""
    if not (work / _SPENT).exists():
        return None
    return Spent(**json.loads((work / _SPENT).read_text()))


def _save(spent: Spent, work: Path) -> None:
    unfinished = work / f"{_SPENT}.new"
    unfinished.write_text(json.dumps(asdict(spent)))
    unfinished.replace(work / _SPENT)


def _forget_benchmarks(work: Path) -> None:
    """Deletes the reports of ended benchmarks. If the folder then has no runs either, the next sitting is the first."""
    for report in work.glob(f"*{FINISHED_SUFFIX}"):
        report.unlink()
    if [path.name for path in work.iterdir()] == [_SPENT]:
        (work / _SPENT).unlink()


def _resumed(work: Path, code: str, part: str) -> Spent:
    """Deletes from the folder what this code cannot use, and returns what the rest has taken."""
    earlier = spent_in(work)
    if earlier and earlier.code != code:
        shutil.rmtree(work)
    elif earlier and earlier.part != part:
        _forget_benchmarks(work)
    work.mkdir(parents=True, exist_ok=True)
    spent = spent_in(work) or Spent(code, is_whole=not any(work.iterdir()))
    spent.part = part
    return spent


@contextlib.contextmanager
def sitting(work: Path, code: str, part: str) -> Iterator[Spent]:
    """Adds the time of the block to that of the earlier sittings in the folder `work`, however the block ends."""
    spent = _resumed(work, code, part)
    wall_origin_s = time.monotonic() - spent.wall_s
    processor_origin_s = _processor_s() - spent.processor_s
    ended = threading.Event()

    def count() -> None:
        spent.wall_s = time.monotonic() - wall_origin_s
        # A process that outlives its parent takes its time out of the sum.
        spent.processor_s = max(spent.processor_s, _processor_s() - processor_origin_s)
        _save(spent, work)

    def count_until_ended() -> None:
        while not ended.wait(_SAVE_EVERY_S):
            count()

    count()
    counter = threading.Thread(target=count_until_ended)
    counter.start()
    try:
        yield spent
    finally:
        ended.set()
        counter.join()
        count()
    _forget_benchmarks(work)
