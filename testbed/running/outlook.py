"""The sentences that tell the user what work a study has ahead."""

from collections.abc import Iterator
from pathlib import Path

from testbed.folder.earlier_defaults import MOVED_DEFAULTS
from testbed.folder.result_folder import OLD_RUNS
from testbed.running.pacing import Attempt, expected_s

_MAX_NAMED_CHANGES = 3


def expected(attempts: list[Attempt], total: int) -> str:
    """Says how many of the study's `total` runs are to be done, at what speed, and how long that will take."""
    words = "1 run" if len(attempts) == 1 else f"{len(attempts)} runs"
    if len(attempts) < total:
        words += f" to do ({total - len(attempts)} already done)"
    speeds = sorted({attempt.speed for attempt in attempts if attempt.speed})
    if speeds:
        words += f" at speed {speeds[0]:g}"
    if len(speeds) > 1:
        words += f" to {speeds[-1]:g}"
    time_s = expected_s(attempts)
    duration = f"{time_s:.0f} s" if time_s < 120 else f"{time_s / 60:.0f} min"
    return f"{words}, expected to take about {duration}"


def runs(attempts: list[Attempt], total: int) -> Iterator[str]:
    """Yields the lines of a dry run: one for each run, and then the expected time."""
    for attempt in attempts:
        swept = "".join(f"  {key}={value}" for key, value in attempt.run.point.swept.items())
        yield f"{attempt.run.id}  seed={attempt.run.seed}{swept}"
    yield expected(attempts, total)


def outdated(changes: dict[str, str], folder: Path, verb: str) -> Iterator[str]:
    """Yields a sentence on the runs that "are" or "would be" set aside, if there are any."""
    if not changes:
        return
    distinct = list(dict.fromkeys(changes.values()))
    what = ", ".join(distinct[:_MAX_NAMED_CHANGES])
    choice = "" if MOVED_DEFAULTS in distinct else "; --keep-old-runs resumes with them instead"
    yield (
        f"Since {len(changes)} of these runs were made, {what} has changed. The old runs {verb} set aside in "
        f"{folder / OLD_RUNS}, and done again{choice}."
    )
