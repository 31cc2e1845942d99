"""The part that sets the default speed and the virtual clock beside real time."""

import re

from benchmarks.reference.job import Job, Tables
from benchmarks.reference.pages import judged, table

_MODES = {"default": "default speed", "virtual": "virtual clock"}
_METRICS = {
    "hit_rate": "Hit rate (points)",
    "bitrate_mbps": "Bitrate (%)",
    "latency_s": "Latency (%)",
    "throughput_mbps": "Throughput (%)",
}


def tables(said: str) -> Tables:
    """From what `benchmarks.fidelity` printed. A figure that fails its check is bold."""
    found = {what: (figure, met) for what, figure, met in judged(said)}

    def cell(what: str, pattern: str = "off by (.*), margin") -> str:
        figure, met = found[what]
        text = re.findall(pattern, figure)[0].replace("-", "\N{MINUS SIGN}")
        return text if met else f"**{text}**"

    def margin(what: str) -> str:
        return found[what][0].rpartition(" ")[2]

    def each_of(pattern: str) -> list[str]:
        return [match[1] for what in found if (match := re.fullmatch(f"default {pattern}", what))]

    gaps = []
    for load in "idle", "flood":
        for mode, words in _MODES.items():
            gaps.append([f"{load.capitalize()}, {words}", *(cell(f"{mode} {load} {key}") for key in _METRICS)])
        gaps.append(["Margin", *(margin(f"default {load} {key}") for key in _METRICS)])
    conditions = [
        [
            ", ".join(f"`{word}`" for word in name.split()),
            *(cell(f"{mode} {name} hit_rate") for mode in _MODES),
            margin(f"default {name} hit_rate"),
        ]
        for name in each_of(r"(\S+ \S+) hit_rate")
    ]
    through = [
        [
            rate.replace("Mbit", " Mbit/s"),
            found[f"default TCP through {rate}"][0].split()[0],
            *(cell(f"{mode} TCP through {rate}", r"\S+$") for mode in _MODES),
        ]
        for rate in each_of("TCP through (.*)")
    ]
    modes = [words.capitalize() for words in _MODES.values()]
    (speeds,) = re.findall(r"^default: speeds \[(.*)\]$", said, re.MULTILINE)
    reached = ", ".join(f"{float(each):g}" for each in speeds.split(","))
    return {
        "speeds": f"The runs at the default speed were measured at these speeds: {reached}.\n",
        "gaps": table(["Links and clock", *_METRICS.values()], gaps),
        "conditions": table(["Scenario and policy", *modes, "Margin"], conditions),
        "through": table(["Flood", "Real time (MB)", *(f"{words} (MB)" for words in modes)], through),
    }


def fidelity(job: Job) -> Tables:
    return tables(job.benchmark("fidelity", "--out", job.work))
