"""Sets our versions of Sabre's three rules against Sabre's own results.

    python -m benchmarks.sabre RESULTS.csv TRACES MOVIE.json

RESULTS.csv has the columns trace, abr, abandon (on or off), bitrate_mbps, switches, stall_s and abandoned.
"""

import argparse
import json
from pathlib import Path

import pandas as pd

from benchmarks.measuring import testbed, workspace
from benchmarks.report import Check, Report, print_and_exit

_WITH_HEADERS = 1514 / 1448
"""A frame's bytes for each byte of its payload. Sabre counts payload alone, and our links count frames."""
_MARGINS_PERCENT = {"bitrate_mbps": 3, "switches": 10, "stall_s": 10}
_CASE = ["abr", "abandon"]
MEANS = "means over the traces"
"""The heading of the report's table."""


def _simulate(theirs: pd.DataFrame, traces: Path, movie: Path) -> pd.DataFrame:
    """Returns our summary for the rules and the traces that Sabre ran."""
    with workspace() as folder:
        (folder / "traces").mkdir()
        for name in theirs["trace"].unique():
            steps = json.loads((traces / name).read_text())
            scaled = [step | {"bandwidth_kbps": step["bandwidth_kbps"] * _WITH_HEADERS} for step in steps]
            (folder / "traces" / name).write_text(json.dumps(scaled))
        (folder / "sabre.toml").write_text(f"""
            video = {json.dumps(str(movie.absolute()))}
            topology = {{ kind = "direct", access = {{ trace = "traces", delay = "50ms" }} }}
            clients = [{{ buffer = "25s", startup = "1 segment" }}]
            [sweep]
            "clients.abr" = {json.dumps(list(theirs["abr"].unique()))}
            "clients.abr_options.abandon" = [true, false]
        """)
        testbed("run", folder / "sabre.toml", "--backend", "sim", "--out", folder / "out")
        ours = pd.read_csv(folder / "out" / "summary.csv")
    return ours.assign(abandon=ours["clients.abr_options.abandon"].map({True: "on", False: "off"}))


def compare(ours: pd.DataFrame, theirs: pd.DataFrame) -> Report[Check]:
    checks = [Check("every run is valid", f"{ours['valid'].sum()} of {len(ours)}", ours["valid"].all())]
    our_means = ours.groupby(_CASE)[[*_MARGINS_PERCENT, "abandoned_requests"]].mean()
    their_means = theirs.groupby(_CASE).mean(numeric_only=True)
    rows = []
    for (abr, abandon), their_row in their_means.iterrows():
        our_row = our_means.loc[abr, abandon]
        for metric, margin in _MARGINS_PERCENT.items():
            gap = 100 * (our_row[metric] - their_row[metric]) / max(their_row[metric], 1e-9)
            digits = 3 if metric == "bitrate_mbps" else 1
            agreement = Check(
                target=f"{abr}, abandonment {abandon}, {metric} within {margin} %",
                measured=f"{our_row[metric]:.{digits}f}, {their_row[metric]:.{digits}f} ({gap:+z.1f} %)",
                met=abs(gap) <= margin,
            )
            checks.append(agreement)
            case = {"abr": abr, "abandon": abandon, "metric": metric}
            rows.append(case | {"ours": our_row[metric], "sabre": their_row[metric], "gap_percent": gap})
    abandoned = pd.DataFrame({"ours": our_means["abandoned_requests"], "Sabre": their_means["abandoned"]})
    return Report(checks, {MEANS: pd.DataFrame(rows), "abandoned requests": abandoned})


def measure(results: Path, traces: Path, movie: Path) -> Report[Check]:
    theirs = pd.read_csv(results)
    return compare(_simulate(theirs, traces, movie), theirs)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    for name in "results", "traces", "movie":
        parser.add_argument(name, type=Path)
    given = parser.parse_args()
    print_and_exit(measure(given.results, given.traces, given.movie))


if __name__ == "__main__":
    main()
