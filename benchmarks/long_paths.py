"""Our player's first and later segments beside curl's, over the same links, on either clock."""

import argparse
import re
import subprocess
from itertools import product

from benchmarks.measuring import TESTBED, finish, judge, testbed, workspace
from testbed import load_results

RATES_MBPS, ROUND_TRIPS_MS, SEGMENTS, SEGMENT_BITS = (10, 100, 500), (10, 50, 200), 3, 80_000_000
SCENARIO = """
video = {{ ladder = ["{bits}bit"], segment = "1s", duration = "{segments}s" }}
topology = {{ kind = "direct", access = {{ rate = "{rate}Mbit", delay = "{delay}ms", queue = "{queue} packets" }} }}
"""

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--clock", default="virtual")
clock = ["--clock", parser.parse_args().clock, "--speed", "1"]

for rate, trip_ms in product(RATES_MBPS, ROUND_TRIPS_MS):
    with workspace() as folder:
        # The queue holds a round trip's packets, as is usual for a router.
        settings = {"rate": rate, "delay": trip_ms / 2, "queue": max(rate * trip_ms // 12, 100)}
        (path := folder / "path.toml").write_text(SCENARIO.format(bits=SEGMENT_BITS, segments=SEGMENTS, **settings))
        testbed("run", path, *clock, "--out", folder / "ours")
        ours_s = load_results(folder / "ours").segments["latency_s"].tolist()
        # curl asks for the same files in the same order, on one connection.
        names = ["manifest.mpd", f"{SEGMENT_BITS}/init.mp4", *(f"{SEGMENT_BITS}/{n + 1}.m4s" for n in range(SEGMENTS))]
        urls = " ".join(f"-o /dev/null http://10.0.0.1:8080/video1/{name}" for name in names)
        command = f"client1 curl -sf --noproxy '*' -w 'took %{{time_total}}\\n' {urls}\n"
        said = subprocess.run([*TESTBED, "shell", path, *clock], input=command, capture_output=True, text=True).stderr
        curl_s = [float(each) for each in re.findall(r"took ([\d.]+)", said)][2:]
    pairs = list(zip(ours_s, curl_s, strict=True))
    figure = ", ".join(f"{ours:.2f} against {curl:.2f} s ({ours / curl - 1:+.1%})" for ours, curl in pairs)
    judge(f"{rate} Mbit/s, {trip_ms} ms", figure, all(abs(ours / curl - 1) <= 0.1 for ours, curl in pairs))
finish()
