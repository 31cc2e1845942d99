"""Words for the work that a study has ahead."""

from collections.abc import Iterator
from pathlib import Path

from testbed.folder.earlier_defaults import MOVED_DEFAULTS
from testbed.folder.result_folder import OLD_RUNS
from testbed.running.harness import Attempt, expected_s


def expected(attempts: list[Attempt], total: int) -> str:
    time_s = expected_s(attempts)
    words = f"{len(attempts)} run{'' if len(attempts) == 1 else 's'}"
    if len(attempts) < total:
        words += f" to do ({total - len(attempts)} already done)"
    if speeds := sorted({attempt.speed for attempt in attempts if attempt.speed}):
        words += f" at speed {speeds[0]:g}" + (f" to {speeds[-1]:g}" if len(speeds) > 1 else "")
    return f"{words}, expected to take about " + (f"{time_s:.0f} s" if time_s < 120 else f"{time_s / 60:.0f} min")


def runs(attempts: list[Attempt], total: int) -> Iterator[str]:
    for attempt in attempts:
        swept = "".join(f"  {key}={value}" for key, value in attempt.run.point.swept.items())
        yield f"{attempt.run.id}  seed={attempt.run.seed}{swept}"
    yield expected(attempts, total)


def outdated(changes: dict[str, str], folder: Path, verb: str) -> Iterator[str]:
    if changes:
        what = ", ".join(list(dict.fromkeys(changes.values()))[:3])
        choice = "" if MOVED_DEFAULTS in changes.values() else "; --keep-old-runs resumes with them instead"
        yield (
            f"Since {len(changes)} of these runs were made, {what} has changed. The old runs {verb} set aside in "
            f"{folder / OLD_RUNS}, and done again{choice}."
        )
