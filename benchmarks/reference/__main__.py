"""Measures the parts that are named, or all, which takes about six hours on two cores. Run nothing else meanwhile."""

import argparse
import json
import shlex
import shutil
import subprocess
import sys
import time
from pathlib import Path

from benchmarks.measuring import workspace
from benchmarks.reference import fidelity, own, papers
from benchmarks.reference.job import Job, Lacking, Part
from benchmarks.reference.own import of_benchmarks
from benchmarks.reference.pages import KEPT, ROOT, fill_pages, table

PARTS: dict[str, Part] = {
    "smart-cache": papers.smart_cache,
    "floods": papers.floods,
    "jit": papers.jit,
    "jit-packets": papers.jit_packets,
    "dsmc": papers.dsmc,
    "dsmc-assumptions": own.edge_assumptions,
    "dsmc-packets": of_benchmarks("edge_group mininet"),
    "lfbm-placed": papers.lfbm_placed,
    "lfbm-map": papers.lfbm_map,
    "lfbm-training": papers.lfbm_training,
    "lookahead": own.lookahead,
    "lookahead-parts": own.lookahead_parts,
    "lookahead-packets": own.lookahead_packets,
    "lookahead-cost": of_benchmarks("prefetching cost"),
    "lookahead-dashjs": of_benchmarks("prefetching.dashjs"),
    "hierarchy": own.hierarchy,
    "viewers": own.viewers,
    "live": own.live,
    "live-costs": of_benchmarks("live chunks", "live day"),
    "proxy": of_benchmarks("hits", "soak"),
    "sabre": own.sabre,
    "simulator-speed": of_benchmarks("sim_speed {hsdpa}"),
    "graphs": of_benchmarks("graphs abilene", "graphs growth"),
    "busy-machine": of_benchmarks("busy_machine", only="same times"),
    "fidelity": fidelity.fidelity,
    "through-flood": fidelity.through_flood,
    "flood-phase": fidelity.flood_phase,
}
FILES = {
    "traces": "a folder with two folders in it: the FCC traces, and then the 3G traces",
    "hsdpa": "the folder of the 3G traces",
    "sabre-movie": "Sabre's bbb.json",
    "sabre-results": "Sabre's results on those; see benchmarks/sabre.py",
}
_RECORD = KEPT / "measured.json"


def _commit() -> str:
    """With a plus if the code differs from it."""

    def git(*arguments: str) -> str:
        return subprocess.run(
            ["git", "-C", ROOT, *arguments], capture_output=True, text=True, check=False
        ).stdout.strip()

    changed = git("status", "--porcelain", "--", ".", ":!docs", ":!results", ":!tests", ":!*.md")
    return (git("rev-parse", "--short", "HEAD") or "unknown") + "+" * bool(changed)


def _keep(name: str, files: Path, commit: str, minutes: float) -> None:
    shutil.rmtree(KEPT / name, ignore_errors=True)
    shutil.copytree(files, KEPT / name)
    record = json.loads(_RECORD.read_text()) | {name: {"commit": commit, "minutes": round(minutes, 1)}}
    _RECORD.write_text(json.dumps(dict(sorted(record.items())), indent=1) + "\n")


def _index() -> str:
    record = json.loads(_RECORD.read_text())
    rows = [[f"`{name}`", *(record[name].values() if name in record else ["not measured", ""])] for name in PARTS]
    return table(["Part", "Measured at commit", "Minutes"], rows)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.reference", description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"{', '.join(PARTS)}; or pages, to measure nothing")
    for name, words in FILES.items():
        parser.add_argument(f"--{name}", dest=name, type=Path, help=words)
    parser.add_argument("--trial", metavar="OPTIONS", help="add these to each testbed command, print, and keep nothing")
    parser.add_argument("--out", type=Path, help="a folder to keep the result folders in")
    given, skipped = parser.parse_args(), []
    if unknown := set(given.parts) - {*PARTS, "pages"}:
        parser.error(f"there is no part {min(unknown)}")
    for name in [each for each in given.parts or PARTS if each != "pages"]:
        with workspace(given.out) as work, workspace() as files:
            (work := work / name).mkdir(parents=True, exist_ok=True)
            job = Job(work, files, {each: vars(given)[each] for each in FILES}, shlex.split(given.trial or ""))
            commit, start = _commit(), time.monotonic()
            try:
                tables = PARTS[name](job)
            except Lacking as lack:
                skipped.append(f"{name} needs {lack}")
                continue
            for each, text in tables.items():
                print(f"\n{name}/{each}\n{text}", flush=True)
                (files / f"{each}.md").write_text(text)
            if not given.trial:
                _keep(name, files, commit, (time.monotonic() - start) / 60)
    (KEPT / "parts.md").write_text(_index())
    fill_pages()
    sys.exit(f"not measured: {'; '.join(skipped)}" if skipped else 0)


if __name__ == "__main__":
    main()
