"""The same seeds on the virtual clock, on an idle machine and beside four busy loops."""

import contextlib
import subprocess
import sys

from benchmarks.measuring import finish, judge, testbed, workspace
from testbed import load_results

METRICS = ["hit_rate", "bitrate_mbps", "latency_s", "throughput_mbps", "stall_s", "qoe_lin"]
LOOP = "import time\nend = time.monotonic() + 600\nwhile time.monotonic() < end: pass"

with workspace() as folder:
    results, times_s = {}, []
    for name, loops in ("idle", 0), ("busy", 4):
        with contextlib.ExitStack() as stack:
            for _ in range(loops):
                stack.callback(stack.enter_context(subprocess.Popen([sys.executable, "-c", LOOP])).kill)
            time_s = testbed("run", "double-10s-traffic", "--clock", "virtual", "--repeats", 1, "--out", folder / name)
        results[name] = load_results(folder / name)
        times_s.append(f"{time_s:.0f} s {name}")
idle, busy = (each.means()[METRICS] for each in results.values())
for metric in METRICS:
    gaps = (busy[metric] - idle[metric]).abs()
    judge(f"{metric} within 1 %", f"at most {gaps.max():.3g} apart", (gaps <= 0.01 * idle[metric].abs()).all())
same = results["idle"].segments.equals(results["busy"].segments)
judge("every segment has the same times", f"the runs took {' and '.join(times_s)}", same)
finish()
