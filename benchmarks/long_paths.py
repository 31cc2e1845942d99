"""Sets our player's first and later segments beside curl's, over the same links, on either clock."""

import argparse
import re
import subprocess
from itertools import product
from pathlib import Path

from benchmarks.measuring import TESTBED, testbed, workspace
from benchmarks.report import Check, Report, print_and_exit
from testbed import load_results

RATES_MBPS = (10, 100, 500)
ROUND_TRIPS_MS = (10, 50, 200)
SEGMENTS = 3
SEGMENT_BITS = 80_000_000
SCENARIO = """
video = {{ ladder = ["{bits}bit"], segment = "1s", duration = "{segments}s" }}
topology = {{ kind = "direct", access = {{ rate = "{rate}Mbit", delay = "{delay}ms", queue = "{queue} packets" }} }}
"""
_TITLE_URL = "http://10.0.0.1:8080/video1"
"""Where the origin serves the title, inside the run's own network."""
_PACKET_KBIT = 12


def _curl_times_s(scenario: Path, options: list[str]) -> list[float]:
    """Returns curl's time for each segment. It asks for our player's files in the same order, on one connection."""
    before = ["manifest.mpd", f"{SEGMENT_BITS}/init.mp4"]
    segments = [f"{SEGMENT_BITS}/{number}.m4s" for number in range(1, SEGMENTS + 1)]
    urls = " ".join(f"-o /dev/null {_TITLE_URL}/{name}" for name in before + segments)
    line = f"client1 curl -sf --noproxy '*' -w 'took %{{time_total}}\\n' {urls}\n"
    shell = subprocess.run([*TESTBED, "shell", str(scenario), *options], input=line, capture_output=True, text=True)
    times_s = [float(each) for each in re.findall(r"took ([\d.]+)", shell.stderr)]
    return times_s[len(before) :]


def _check_path(rate_mbps: int, round_trip_ms: int, clock: str) -> Check:
    options = ["--clock", clock, "--speed", "1"]
    # The queue holds a round trip's packets, as is usual for a router.
    queue = max(rate_mbps * round_trip_ms // _PACKET_KBIT, 100)
    text = SCENARIO.format(bits=SEGMENT_BITS, segments=SEGMENTS, rate=rate_mbps, delay=round_trip_ms / 2, queue=queue)
    with workspace() as folder:
        scenario = folder / "path.toml"
        scenario.write_text(text)
        testbed("run", scenario, *options, "--out", folder / "ours")
        ours_s = load_results(folder / "ours").segments["latency_s"].tolist()
        curl_s = _curl_times_s(scenario, options)
    pairs = list(zip(ours_s, curl_s, strict=True))
    measured = ", ".join(f"{ours:.2f} against {curl:.2f} s ({ours / curl - 1:+.1%})" for ours, curl in pairs)
    close = all(abs(ours / curl - 1) <= 0.1 for ours, curl in pairs)
    return Check(f"{rate_mbps} Mbit/s, {round_trip_ms} ms", measured, close)


def measure(clock: str = "virtual") -> Report[Check]:
    return Report([_check_path(rate, round_trip, clock) for rate, round_trip in product(RATES_MBPS, ROUND_TRIPS_MS)])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--clock", default="virtual")
    print_and_exit(measure(parser.parse_args().clock))


if __name__ == "__main__":
    main()
