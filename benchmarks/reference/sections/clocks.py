"""The sections that set the default speed and the virtual clock beside real time."""

from matplotlib.figure import Figure

from benchmarks import fidelity
from benchmarks.reference.markdown import estimate, number, with_units
from benchmarks.reference.plots import dot_plot
from benchmarks.reference.sections.section import Content, clear_sign, kept, listed, span
from scripts.markdown_table import table

_MODES = {"default": "Default speed", "virtual": "Virtual clock"}
_LOADS = {"idle": "Idle links", "flood": "A flood"}
_METRICS = {
    "hit_rate": "Hits (points)",
    "bitrate_mbps": "Bitrate (%)",
    "latency_s": "Wait for a segment (%)",
    "throughput_mbps": "Throughput (%)",
}
_LIGHT = "15Mbit"


def _speeds(part: str, mode: str) -> str:
    speeds = kept(f"{part}/speeds")
    return listed(f"{speed:g}" for speed in speeds.loc[speeds["mode"] == mode, "speed"])


def beside_real_time() -> Content:
    gaps = kept("fidelity/gaps")
    pooled = gaps[gaps["case"].isin(_LOADS)]
    reach = (pooled["gap"].abs() + pooled["gap_ci"]).groupby(pooled["case"]).max()
    largest = pooled["gap"].abs().groupby(pooled["metric"] == "hit_rate").max()

    virtual = gaps[gaps["mode"] == "virtual"].set_index(["case", "metric"])
    idle_throughput = virtual.loc["idle", "throughput_mbps"]
    smart_hits = virtual.loc["double-10s-traffic smart", "hit_rate"]

    def plot() -> Figure:
        wide = pooled.pivot_table(["gap", "gap_ci"], ["case", "mode"], "metric", sort=False)
        frame = wide["gap"].join(wide["gap_ci"].add_suffix("_ci")).reset_index()
        frame = frame.assign(case=frame["case"].map(_LOADS), mode=frame["mode"].map(_MODES))
        return dot_plot(frame, "case", _METRICS, series="mode", zero=True)

    fields = {
        "hits": number(largest[True], 1),
        "others": number(largest[False], 1),
        "idle_reach": number(reach["idle"], 1),
        "flood_reach": number(reach["flood"], 1),
        "idle_throughput": estimate(idle_throughput, "gap", 1),
        "smart_hits": estimate(smart_hits, "gap", 1),
        "speeds": _speeds("fidelity", "default"),
    }
    findings = {
        "the clocks agree on idle links": reach["idle"] <= max(fidelity.IDLE_MARGINS.values()),
        "and under a flood": reach["flood"] <= max(fidelity.FLOOD_MARGINS.values()),
        "the virtual clock's throughput is clearly higher": idle_throughput["gap"] > idle_throughput["gap_ci"],
        "smart clearly hits more on it": smart_hits["gap"] > smart_hits["gap_ci"],
    }
    return Content(fields, findings, {"fidelity/gaps.svg": plot})


def through_flood() -> Content:
    gaps = kept("through-flood/gaps").set_index(["case", "mode"])
    real_kb = kept("through-flood/real-time").set_index("case")["kb"]
    sent = kept("flood-phase/sent")
    rows = []
    for rate in sorted(real_kb.index, key=lambda each: float(each.removesuffix("Mbit"))):
        differences = [estimate(gaps.loc[rate, mode], "gap", 1, "+") for mode in ("sped-up", "virtual")]
        rows.append([with_units(rate), number(real_kb[rate], 0), *differences])
    header = ["Flood", "Sent in real time (kB)", "More when sped up (kB)", "More on the virtual clock (kB)"]
    by_noise = sent.groupby("noise")["kb"]
    factors = by_noise.max() / by_noise.min()
    signs = clear_sign(gaps, "gap")

    def plot() -> Figure:
        delays = sent["delay_ms"].map("A delay of {:g} ms".format)
        frame = sent.assign(delay=delays, noise=sent["noise"].map({False: "Without noise", True: "With noise"}))
        return dot_plot(frame, "delay", {"kb": "Sent through the flood in 100 s (kB)"}, series="noise", zero=True)

    fields = {
        "sent": table(header, rows),
        "speeds": _speeds("through-flood", "sped-up"),
        "without_noise": number(factors[False], 1),
        "with_noise": number(factors[True], 1),
        "repeats": span(sent["samples"], 0),
    }
    findings = {
        "a light flood that is sped up lets too much through": signs[_LIGHT, "sped-up"] == 1,
        "the virtual clock makes no clear difference": signs[_LIGHT, "virtual"] == 0,
        "noise takes away most of the delay's effect": factors[False] > 2 * factors[True],
    }
    return Content(fields, findings, {"flood-phase/sent.svg": plot})
