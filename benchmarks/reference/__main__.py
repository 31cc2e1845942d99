"""Measures the parts that are named, or all, and writes the docs' tables and plots. Run nothing else meanwhile.

A part that is already measured with this code is skipped, and one that was interrupted goes on where it stopped.
"""

import argparse
import shlex
import signal
import sys
from pathlib import Path

from benchmarks.reference.job import MissingFile
from benchmarks.reference.pages import write_pages
from benchmarks.reference.parts import FILES, PARTS
from benchmarks.reference.records import KEPT, ROOT
from benchmarks.reference.runner import Runner

_WORK = ROOT / "results" / "reference-work"


def _arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.reference", description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"{', '.join(PARTS)}; or pages, to measure nothing")
    for name, words in FILES.items():
        parser.add_argument(f"--{name}", dest=name, type=Path, help=words)
    parser.add_argument("--list", action="store_true", help="only say what each part takes, and which are current")
    parser.add_argument("--force", action="store_true", help="measure current parts too; finished runs are used again")
    parser.add_argument("--trial", metavar="OPTIONS", help="add these to each testbed command, print, and keep nothing")
    parser.add_argument("--out", type=Path, default=_WORK, help="the folder for the runs (results/reference-work)")
    given = parser.parse_args()
    unknown = set(given.parts) - {*PARTS, "pages"}
    if unknown:
        parser.error(f"there is no part {min(unknown)}")
    for name in FILES:
        path = vars(given)[name]
        if path and not path.exists():
            parser.error(f"--{name}: {path} does not exist")
    return given


def main() -> None:
    given = _arguments()
    names = [name for name in given.parts or PARTS if name != "pages"]
    runner = Runner(PARTS, given.out.absolute(), KEPT, {option: vars(given)[option] for option in FILES})
    if given.trial is not None:
        try:
            for name in names:
                runner.try_out(name, shlex.split(given.trial))
        except MissingFile as option:
            sys.exit(f"{name} needs {option}")
        return
    if names:
        print(runner.plan(names), flush=True)
    if given.list:
        return
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        faults = runner.measure_each(names, given.force)
    except KeyboardInterrupt:
        faults = ["Interrupted. The same command goes on with what is missing."]
    faults += write_pages()
    if faults:
        sys.exit("\n".join(faults))


if __name__ == "__main__":
    main()
