"""Measures what a new TCP flow gets through a flood in real time, sped up and on the virtual clock."""

import argparse
from collections.abc import Mapping
from pathlib import Path

import pandas as pd

from benchmarks.estimates import Equivalence, equivalence
from benchmarks.measuring import CLOCKS, sent_through_flood, speeds_of, testbed, workspace
from benchmarks.report import Report, print_and_exit

STUDY = Path(__file__).with_name("through-flood.toml")
MARGIN_KB = 100
# The speed is named, since a light flood's default is real time.
MODES = {"virtual": CLOCKS["virtual"], "sped-up": ["--speed", "6", "--jobs", "4"], "real-time": CLOCKS["real-time"]}
_RATE = "traffic.1.rate"


def compare(sent: Mapping[str, pd.DataFrame]) -> Report[Equivalence]:
    """Checks each mode's runs against those of "real-time", in pairs with the same flood and repeat."""
    sent_kb = {mode: runs.set_index([_RATE, "repeat"])["kb"] for mode, runs in sent.items()}
    real_kb = sent_kb.pop("real-time")
    real_means = real_kb.groupby(_RATE).mean().to_frame()
    checks = []
    for rate in real_means.index:
        for mode, other_kb in sent_kb.items():
            checks.append(equivalence(mode, (rate,), "kb", (other_kb - real_kb)[rate], MARGIN_KB))
    return Report(checks, {"speeds": speeds_of(sent), "real time": real_means})


def measure(out: Path | None = None) -> Report[Equivalence]:
    sent = {}
    with workspace(out) as folder:
        for mode, options in MODES.items():
            testbed("reproduce", STUDY, *options, "--no-report", "--out", folder / mode)
            sent[mode] = sent_through_flood(folder / mode)
    return compare(sent)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, help="a folder to keep the results in; it is resumed")
    print_and_exit(measure(parser.parse_args().out))


if __name__ == "__main__":
    main()
