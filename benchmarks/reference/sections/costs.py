"""The sections on the speed and the memory of the cache and of the backends."""

from benchmarks.reference.markdown import capitalised, number
from benchmarks.reference.sections.section import Content, kept, span
from scripts.markdown_table import table


def proxy() -> Content:
    starts = kept("proxy/hits").eval("times_nginx = ours / nginx").groupby("segment_bytes")
    medians = starts.median().sort_index(ascending=False)
    times_nginx = medians["times_nginx"]
    soak = kept("proxy/soak").iloc[0]
    chunks = kept("live-costs/chunks").iloc[0]
    rows = []
    for size, row in medians.iterrows():
        ratios = starts.get_group(size)["times_nginx"]
        spread = f"{number(ratios.min())} to {number(ratios.max())}"
        rows.append([number(size / 1e3, 0), number(row["ours"], 0), number(row["nginx"], 0), spread])
    fields = {
        "large": number(times_nginx.iloc[0]),
        "small": number(times_nginx.iloc[-1]),
        "rates": table(["Segment (kB)", "Our hits a second", "nginx's hits a second", "Range of the ratio"], rows),
        "starts": number(starts.size().min(), 0),
        **{name: number(soak[name], 0) for name in ("sessions", "capacity_mb", "right", "errors", "peak_mb")},
        "viewers": number(chunks["viewers"], 0),
        "median_ms": number(chunks["median_ms"], 1),
        "max_ms": number(chunks["max_ms"], 1),
        "growth_mb": number(kept("live-costs/day")["growth_mb"].max(), 1),
    }
    findings = {
        "small hits are slower than nginx's": times_nginx.iloc[-1] < 1,
        "no segment was wrong": soak["wrong"] == 0,
        "service resumed": soak["resumed"],
    }
    return Content(fields, findings)


def simulator() -> Content:
    costs = kept("simulator-speed/costs")
    growth = kept("graphs/growth")
    abilene = kept("graphs/abilene").set_index("backend")
    busy = kept("busy-machine/times").iloc[0]
    cost_rows = [[row.scenario, number(row.segment_us, 0)] for row in costs.itertuples()]
    growth_rows = []
    for row in growth.itertuples():
        growth_rows.append([capitalised(row.caches), row.nodes, number(row.wall_s, 0), number(row.peak_mb, 0)])
    node_s = (growth["wall_s"] / growth["nodes"]).groupby(growth["caches"])
    fields = {
        "costs": table(["Scenario", "Time for a segment (µs)"], cost_rows),
        "growth": table(["Caches", "Nodes", "Wall time (s)", "Memory of the largest process (MB)"], growth_rows),
        "abilene_s": number(abilene.loc["mininet", "wall_s"], 0),
        "hit_gap": number(abs(abilene["hit_rate"].diff().iloc[-1]), 1),
        "bitrate_gap": number(abs(abilene["bitrate_mbps"].diff().iloc[-1])),
        "loops": busy["busy_loops"],
        "idle_s": number(busy["idle_s"], 0),
        "busy_s": number(busy["busy_s"], 0),
        "node_growth": span(node_s.last() / node_s.first(), 1),
    }
    findings = {
        "a busy machine changes no segment's times": busy["same_times"],
        "and makes the runs slower": busy["busy_s"] > busy["idle_s"],
    }
    return Content(fields, findings)


def request_log() -> Content:
    rows = []
    for row in kept("request-log/costs").itertuples():
        rows.append([number(row.requests, 0), number(row.processor_s, 0), number(row.peak_mb, 0)])
    return Content({"costs": table(["Requests", "Processor time (s)", "Memory of the largest process (MB)"], rows)})
