"""Hits a second, beside one nginx worker: the server on one core, wrk on another.

The requests are those of viewers: 50 sessions with CMCD walk through a title, so the cache tracks each session,
forecasts and runs `smart` on every request.
"""

import json
import os
import re
import statistics
import subprocess
import sys
import time
from pathlib import Path

import requests

from benchmarks.measuring import finish, judge, server, workspace
from cache_node.stock.nginx import nginx_command
from dashcore.net import programs
from dashcore.net.daemon import free_port

SEGMENTS, ROUNDS, SECONDS = 40, 3, 4
TARGETS = {1_000_000: 1.5, 50_000: 1.0}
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


def hits_per_s(url: str, script: Path, core: int) -> float:
    command = ["taskset", "-c", str(core), programs.require("wrk"), "-t1", "-c50", f"-d{SECONDS}s", "-s", script, url]
    said = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    if "Non-2xx" in said or "Socket errors" in said:
        sys.exit(said)
    return float(re.findall(r"Requests/sec:\s*([\d.]+)", said)[0])


serving_core, asking_core = sorted(os.sched_getaffinity(0))[:2]
for size, target in TARGETS.items():
    with workspace() as folder:
        movie = {
            "segment_duration_ms": 1000,
            "bitrates_kbps": [size / 125],
            "segment_sizes_bits": [[8 * size]] * SEGMENTS,
        }
        (folder / "movie.json").write_text(json.dumps(movie))
        (folder / "walk.lua").write_text(SCRIPT % (SEGMENTS, 8 * size))
        with server("origin", "--video", folder / "movie.json") as (manifest, _):
            origin, listen = manifest.rpartition("/")[0], f"127.0.0.1:{free_port('127.0.0.1', 0)}"
            command = ["taskset", "-c", str(serving_core), *nginx_command(folder, origin, listen, 10**9, logged=False)]
            with server("cache", "--origin", origin) as (ours, pid), subprocess.Popen(command, cwd=folder) as nginx:
                try:
                    os.sched_setaffinity(pid, [serving_core])
                    time.sleep(0.5)
                    rates: dict[str, list[float]] = {ours: [], f"http://{listen}": []}
                    for url in rates:
                        for path in ["manifest.mpd", *(f"{8 * size}/{n + 1}.m4s" for n in range(SEGMENTS))]:
                            requests.get(f"{url}/{path}", timeout=10).raise_for_status()
                    for _ in range(ROUNDS):
                        for url, seen in rates.items():
                            seen.append(hits_per_s(url, folder / "walk.lua", asking_core))
                    assert "testbed_cache_sessions 51" in requests.get(f"{ours}/metrics", timeout=10).text
                finally:
                    nginx.terminate()
    mine, theirs = map(statistics.median, rates.values())
    figure = f"{mine:,.0f} against {theirs:,.0f} a second, {mine / theirs:.2f} times"
    judge(f"{size / 1000:,.0f} kB at {target} times nginx or more", figure, mine >= target * theirs)
finish()
