"""Sets a bulk transfer over a Mininet link that follows a trace against that trace, in windows of 10 s."""

import argparse
import json
import re
import subprocess
import sys
from itertools import pairwise, takewhile
from pathlib import Path

from benchmarks.measuring import TESTBED, workspace
from benchmarks.report import Check, Report, print_and_exit
from topologies.links import FRAME_BYTES, TCP_PAYLOAD_BYTES
from topologies.traces import read_trace

SECONDS = 100
WINDOW_S = 10
PROBE = Path(__file__).parent.parent / "tests/emulation/probe.py"
_BINS_A_SECOND = 10
_SEGMENT_URL = "http://10.0.0.1:8080/video1/100000000/1.m4s"
"""Where the origin serves the one segment, inside the run's own network."""


def _received_bytes(trace: Path) -> list[int]:
    """Downloads over a link that follows the trace, and returns the bytes of each tenth of a second."""
    with workspace() as folder:
        scenario = folder / "s.toml"
        scenario.write_text(
            'video = { ladder = ["100Mbit"], segment = "60s", duration = "60s" }\n'
            'topology.kind = "direct"\n'
            f'topology.access = {{ trace = {json.dumps(str(trace.absolute()))}, delay = "0ms" }}\n'
        )
        line = f"client1 {sys.executable} {PROBE} fetch {_SEGMENT_URL} {SECONDS}\n"
        shell = subprocess.run([*TESTBED, "shell", scenario], input=line, capture_output=True, text=True, check=True)
    bins: list[int] = json.loads(re.findall(r"\[[\d, ]+\]", shell.stderr)[0])
    return bins


def _offered_bits(steps: list[tuple[float, float]], start_s: float, end_s: float) -> float:
    """Returns what the trace lets through between two times. A step is a time, and the rate from then on."""
    bits = 0.0
    for (from_s, rate_bps), (until_s, _) in pairwise(steps):
        bits += rate_bps * max(min(until_s, end_s) - max(from_s, start_s), 0)
    return bits


def measure(trace: Path) -> Report[Check]:
    bins = _received_bytes(trace)
    steps = [*takewhile(lambda step: step[0] < SECONDS, read_trace(trace.absolute()).steps()), (SECONDS, 0.0)]
    errors_percent = []
    for start_s in range(0, SECONDS, WINDOW_S):
        end_s = start_s + WINDOW_S
        payload_bits = _offered_bits(steps, start_s, end_s) * TCP_PAYLOAD_BYTES / FRAME_BYTES
        if payload_bits:
            received_bits = 8 * sum(bins[_BINS_A_SECOND * start_s : _BINS_A_SECOND * end_s])
            errors_percent.append(100 * (received_bits / payload_bits - 1))
    measured = " ".join(f"{error:+.1f}" for error in errors_percent)
    return Report([Check("each window within 10 %", measured, max(map(abs, errors_percent)) <= 10)])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("trace", type=Path)
    print_and_exit(measure(parser.parse_args().trace))


if __name__ == "__main__":
    main()
