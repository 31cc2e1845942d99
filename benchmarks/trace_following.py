"""A bulk transfer over a Mininet link that follows a trace, against that trace, in windows of 10 s."""

import argparse
import json
import re
import subprocess
import sys
from itertools import pairwise, takewhile
from pathlib import Path

from benchmarks.measuring import TESTBED, finish, judge, workspace
from topologies.links import FRAME_BYTES, TCP_PAYLOAD_BYTES
from topologies.traces import read_trace

SECONDS = 100
PROBE = Path(__file__).parent.parent / "tests/emulation/probe.py"

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("trace", type=Path)
trace = parser.parse_args().trace.absolute()
with workspace() as folder:
    (folder / "s.toml").write_text(
        'video = { ladder = ["100Mbit"], segment = "60s", duration = "60s" }\n'
        f'topology = {{ kind = "direct", access = {{ trace = {json.dumps(str(trace))} }} }}\n'
    )
    line = f"client1 {sys.executable} {PROBE} fetch http://10.0.0.1:8080/video1/100000000/1.m4s {SECONDS}\n"
    said = subprocess.run(
        [*TESTBED, "shell", folder / "s.toml"], input=line, capture_output=True, text=True, check=True
    )
tenths = json.loads(re.findall(r"\[[\d, ]+\]", said.stderr)[0])
steps = [*takewhile(lambda step: step[0] < SECONDS, read_trace(trace).steps()), (SECONDS, 0.0)]
errors = []
for start in range(0, SECONDS, 10):
    bits = sum(rate * max(min(end, start + 10) - max(begin, start), 0) for (begin, rate), (end, _) in pairwise(steps))
    if bits:
        errors.append(
            100 * (8 * sum(tenths[10 * start : 10 * start + 100]) / (bits * TCP_PAYLOAD_BYTES / FRAME_BYTES) - 1)
        )
judge("each window within 10 %", " ".join(f"{error:+.1f}" for error in errors), max(map(abs, errors)) <= 10)
finish()
