"""Measures `lookahead` against its targets, also on real packets; what each part gains; and its cost a request."""

import argparse
from pathlib import Path

from benchmarks.prefetching import cost, packets, parts, targets
from benchmarks.prefetching.cases import DRAWS, HALVES
from benchmarks.report import print_and_exit


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["targets", "parts", "packets", "cost"])
    parser.add_argument("--traces", type=Path, help="a folder of them; the part cost needs none")
    parser.add_argument("--half", choices=list(HALVES), default="design", help="keep test for the very end")
    parser.add_argument("--draws", type=int, default=DRAWS)
    parser.add_argument("--out", type=Path, help="a folder to keep the rows in; empty it after changing a policy")
    given = parser.parse_args()
    if given.part == "cost":
        print_and_exit(cost.measure())
    elif not given.traces or given.draws < 2:
        parser.error("this part needs --traces, and two draws or more")
    elif given.part == "packets":
        print_and_exit(packets.measure(given.half, given.traces, given.draws, given.out))
    elif given.part == "parts":
        print_and_exit(parts.measure(given.half, given.traces, given.draws, given.out))
    else:
        rows = targets.measure(given.half, given.traces, given.draws, given.out)
        print_and_exit(targets.judge(rows, given.half))


if __name__ == "__main__":
    main()
