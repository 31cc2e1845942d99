"""Measures hits a second beside one nginx worker, with the server on one core and wrk on another.

The requests are those of viewers: 50 sessions with CMCD walk through a title, so the cache tracks each session,
forecasts and runs `smart` on every request.
"""

import contextlib
import json
import os
import re
import statistics
import subprocess
import time
from collections.abc import Iterator
from pathlib import Path

import requests

from benchmarks.measuring import server, workspace
from benchmarks.report import Check, Report, print_and_exit
from cache_node.stock.nginx import nginx_command
from dashcore.net import programs
from dashcore.net.daemon import free_port

SEGMENTS = 40
ROUNDS = 3
SECONDS = 4
TARGETS = {1_000_000: 1.5, 50_000: 1.0}
"""By a segment's bytes, how many times nginx's rate ours is to be."""
SCRIPT = """
local requests, at = {}, 0
init = function()
  for segment = 1, %d do for session = 1, 50 do
    requests[#requests + 1] = wrk.format("GET", "/%d/" .. segment .. ".m4s", {
      ["CMCD-Session"] = 'sf=d,sid="session-' .. session .. '",st=v',
      ["CMCD-Request"] = "bl=" .. (segment * 700 + session * 100) .. ",mtp=" .. (9000 + segment * 100),
      ["CMCD-Object"] = "br=4000,d=1000,ot=v"})
  end end
end
request = function() at = at %% #requests + 1; return requests[at] end
"""


def _hits_per_s(url: str, script: Path, core: int) -> float:
    wrk = [programs.require("wrk"), "-t1", "-c50", f"-d{SECONDS}s", "-s", str(script), url]
    output = subprocess.run(["taskset", "-c", str(core), *wrk], capture_output=True, text=True, check=True).stdout
    if "Non-2xx" in output or "Socket errors" in output:
        raise RuntimeError(output)
    return float(re.findall(r"Requests/sec:\s*([\d.]+)", output)[0])


@contextlib.contextmanager
def _nginx(folder: Path, origin: str, core: int) -> Iterator[str]:
    """Runs nginx on that core as a cache of the origin, and yields its URL."""
    listen = f"127.0.0.1:{free_port('127.0.0.1', 0)}"
    command = ["taskset", "-c", str(core), *nginx_command(folder, origin, listen, 10**9, logged=False)]
    with subprocess.Popen(command, cwd=folder) as process:
        try:
            time.sleep(0.5)
            yield f"http://{listen}"
        finally:
            process.terminate()


def _fill(cache_url: str, segment_bytes: int) -> None:
    """Asks for the whole title, so that each later request is a hit."""
    segments = [f"{8 * segment_bytes}/{number}.m4s" for number in range(1, SEGMENTS + 1)]
    for path in ["manifest.mpd", *segments]:
        requests.get(f"{cache_url}/{path}", timeout=10).raise_for_status()


def _median_rates(folder: Path, segment_bytes: int) -> tuple[float, float]:
    """Returns our hits a second and nginx's. Their rounds alternate, so that a slow spell of the machine hits both."""
    server_core, client_core = sorted(os.sched_getaffinity(0))[:2]
    movie = {
        "segment_duration_ms": 1000,
        "bitrates_kbps": [segment_bytes / 125],
        "segment_sizes_bits": [[8 * segment_bytes]] * SEGMENTS,
    }
    (folder / "movie.json").write_text(json.dumps(movie))
    script = folder / "walk.lua"
    script.write_text(SCRIPT % (SEGMENTS, 8 * segment_bytes))
    ours = []
    theirs = []
    with server("origin", "--video", folder / "movie.json") as origin:
        site = origin.url.rpartition("/")[0]
        with server("cache", "--origin", site) as cache, _nginx(folder, site, server_core) as nginx_url:
            os.sched_setaffinity(cache.pid, [server_core])
            _fill(cache.url, segment_bytes)
            _fill(nginx_url, segment_bytes)
            for _ in range(ROUNDS):
                ours.append(_hits_per_s(cache.url, script, client_core))
                theirs.append(_hits_per_s(nginx_url, script, client_core))
            # These are wrk's 50 sessions, and the one that filled the cache.
            assert "testbed_cache_sessions 51" in requests.get(f"{cache.url}/metrics", timeout=10).text
    return statistics.median(ours), statistics.median(theirs)


def measure() -> Report[Check]:
    checks = []
    for segment_bytes, factor in TARGETS.items():
        with workspace() as folder:
            ours, theirs = _median_rates(folder, segment_bytes)
        target = f"{segment_bytes / 1000:,.0f} kB at {factor} times nginx or more"
        measured = f"{ours:,.0f} against {theirs:,.0f} a second, {ours / theirs:.2f} times"
        checks.append(Check(target, measured, ours >= factor * theirs))
    return Report(checks)


if __name__ == "__main__":
    print_and_exit(measure())
