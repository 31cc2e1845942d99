"""Measures what a new TCP flow gets through a flood in real time, sped up and on the virtual clock."""

from collections.abc import Mapping
from pathlib import Path

import pandas as pd

from benchmarks.equivalence import Equivalence, equivalence
from benchmarks.measuring import CLOCKS, kept_folder, reproduce_in_each, sent_through_flood, speeds_of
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
    modes = {mode: [*options, "--no-report"] for mode, options in MODES.items()}
    return compare(reproduce_in_each(modes, STUDY, sent_through_flood, out))


if __name__ == "__main__":
    print_and_exit(measure(kept_folder(__doc__)))
