"""Measures hits a second beside one nginx worker, with the server on one core and wrk on another.

The requests are those of viewers: 50 sessions with CMCD walk through a title, so the cache tracks each session,
forecasts and runs `smart` on every request. Valgrind counts the instructions of such a hit, which guards against
a slower hit path better than a rate does.
"""

import argparse
import contextlib
import itertools
import json
import os
import re
import statistics
import subprocess
import time
from collections.abc import Iterator
from pathlib import Path

import pandas as pd
import requests

from benchmarks.earlier import ROOT, check_out
from benchmarks.measuring import TESTBED, server, workspace
from benchmarks.report import Check, Report, print_and_exit
from cache_node.stock.nginx import nginx_command
from dashcore.net import programs
from dashcore.net.daemon import free_port

SEGMENTS = 40
SESSIONS = 50
STARTS = 7
"""How often both servers are started anew. A server's rate can differ by a third from one start to the next."""
ROUNDS = 3
SECONDS = 1
LARGE_BYTES = 1_000_000
SMALL_BYTES = 50_000
MIN_TIMES_NGINX = 1.5
"""For large segments. Small ones have no such target, since a Python server with no cache logic only ties nginx."""
EARLIER_COMMIT = "9030307"
"""The commit at which the hit path was profiled."""
MAX_ADDED_PERCENT = 10
"""How many more instructions a hit may take than in that commit. It is our choice."""
RATES = "hits a second, by a segment's bytes"
"""The heading of the report's table, which has a row for each start of the servers."""
SCRIPT = """
local requests, at = {}, 0
init = function()
  for segment = 1, %d do for session = 1, %d do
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


@contextlib.contextmanager
def _origin(folder: Path, segment_bytes: int) -> Iterator[str]:
    """Serves a title whose segments have this size, and yields the site's URL."""
    movie = {
        "segment_duration_ms": 1000,
        "bitrates_kbps": [segment_bytes / 125],
        "segment_sizes_bits": [[8 * segment_bytes]] * SEGMENTS,
    }
    (folder / "movie.json").write_text(json.dumps(movie))
    with server("origin", "--video", folder / "movie.json") as origin:
        yield origin.url.rpartition("/")[0]


def _median_rates(folder: Path, segment_bytes: int) -> tuple[float, float]:
    """Returns our hits a second and nginx's. Their rounds alternate, so that a slow spell of the machine hits both."""
    server_core, client_core = sorted(os.sched_getaffinity(0))[:2]
    script = folder / "walk.lua"
    script.write_text(SCRIPT % (SEGMENTS, SESSIONS, 8 * segment_bytes))
    ours = []
    theirs = []
    with (
        _origin(folder, segment_bytes) as site,
        server("cache", "--origin", site) as cache,
        _nginx(folder, site, server_core) as nginx_url,
    ):
        os.sched_setaffinity(cache.pid, [server_core])
        _fill(cache.url, segment_bytes)
        _fill(nginx_url, segment_bytes)
        for _ in range(ROUNDS):
            ours.append(_hits_per_s(cache.url, script, client_core))
            theirs.append(_hits_per_s(nginx_url, script, client_core))
        # These are wrk's sessions, and the one that filled the cache.
        assert f"testbed_cache_sessions {SESSIONS + 1}" in requests.get(f"{cache.url}/metrics", timeout=10).text
    return statistics.median(ours), statistics.median(theirs)


def _walk(cache_url: str) -> None:
    """Sends one after another the requests that wrk sends, and raises unless each is a hit."""
    with requests.Session() as connection:
        for segment, session in itertools.product(range(1, SEGMENTS + 1), range(1, SESSIONS + 1)):
            headers = {
                "CMCD-Session": f'sf=d,sid="session-{session}",st=v',
                "CMCD-Request": f"bl={segment * 700 + session * 100},mtp={9000 + segment * 100}",
                "CMCD-Object": "br=4000,d=1000,ot=v",
            }
            response = connection.get(f"{cache_url}/{8 * SMALL_BYTES}/{segment}.m4s", headers=headers, timeout=60)
            if len(response.content) != SMALL_BYTES or "hit" not in response.headers["Cache-Status"]:
                raise RuntimeError(f"{response.url} was no hit: {response.status_code} {response.headers}")


def _instructions_per_hit(source: Path, site: str) -> float:
    """Runs the cache that is in the folder `source` under Valgrind, and counts only during its second walk."""
    with workspace() as folder:
        counts = folder / "counts"
        valgrind = ["valgrind", "--quiet", "--tool=callgrind", "--instr-atstart=no", f"--callgrind-out-file={counts}"]
        command = [*valgrind, *TESTBED, "cache", "--origin", site, "--listen", "127.0.0.1:0"]
        environment = os.environ | {"PYTHONPATH": str(source), "PYTHONHASHSEED": "0"}
        with subprocess.Popen(command, cwd=source, env=environment, stdout=subprocess.PIPE, text=True) as cache:
            assert cache.stdout
            try:
                url = cache.stdout.readline().strip()
                _fill(url, SMALL_BYTES)
                _walk(url)
                subprocess.run(["callgrind_control", "--instr=on", str(cache.pid)], check=True, capture_output=True)
                _walk(url)
                subprocess.run(["callgrind_control", "--instr=off", str(cache.pid)], check=True, capture_output=True)
            finally:
                cache.terminate()
        total = int(re.findall(r"^totals: (\d+)", counts.read_text(), re.MULTILINE)[0])
    if total == 0:
        raise RuntimeError("Valgrind counted nothing, as callgrind_control did not reach it")
    return total / (SEGMENTS * SESSIONS)


def count_instructions(commit: str = EARLIER_COMMIT) -> Check:
    """Sets the instructions of a small hit beside those in another commit, on this same Python."""
    with workspace() as folder, _origin(folder, SMALL_BYTES) as site:
        check_out(commit, folder / "earlier")
        earlier = _instructions_per_hit(folder / "earlier", site)
        ours = _instructions_per_hit(ROOT, site)
    added_percent = 100 * (ours / earlier - 1)
    return Check(
        target=f"at most {MAX_ADDED_PERCENT} % more instructions for a small hit than in {commit}",
        measured=f"{round(ours, -3):,.0f} against {round(earlier, -3):,.0f}",
        met=added_percent <= MAX_ADDED_PERCENT,
    )


def measure(commit: str = EARLIER_COMMIT) -> Report[Check]:
    """Measures the rates of large and of small hits beside nginx's, and counts the instructions of a small one."""
    rows = []
    for _, segment_bytes in itertools.product(range(STARTS), (LARGE_BYTES, SMALL_BYTES)):
        with workspace() as folder:
            ours, theirs = _median_rates(folder, segment_bytes)
        rows.append({"segment_bytes": segment_bytes, "ours": ours, "nginx": theirs})
    rates = pd.DataFrame(rows).set_index("segment_bytes").sort_index()
    ratios = (rates["ours"] / rates["nginx"]).loc[LARGE_BYTES]
    large = Check(
        target=f"{LARGE_BYTES / 1000:,.0f} kB at {MIN_TIMES_NGINX} times nginx or more",
        measured=f"{ratios.median():.2f} times, from {ratios.min():.2f} to {ratios.max():.2f}",
        met=ratios.median() >= MIN_TIMES_NGINX,
    )
    return Report([large, count_instructions(commit)], {RATES: rates})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--instructions", action="store_true", help="only count; that holds on a busy machine too")
    parser.add_argument("--beside", default=EARLIER_COMMIT, metavar="COMMIT", help="whose count to compare with")
    given = parser.parse_args()
    if given.instructions:
        print_and_exit(Report([count_instructions(given.beside)]))
    print_and_exit(measure(given.beside))


if __name__ == "__main__":
    main()
