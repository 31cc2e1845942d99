"""The parts that set the default speed and the virtual clock beside real time."""

import re

import pandas as pd

from benchmarks.measuring import sent_through_flood
from benchmarks.reference.job import Job, Tables
from benchmarks.reference.pages import ROOT, judged, mean_of, table

_MODES = {"default": "default speed", "virtual": "virtual clock"}
_METRICS = {
    "hit_rate": "Hit rate (points)",
    "bitrate_mbps": "Bitrate (%)",
    "latency_s": "Latency (%)",
    "throughput_mbps": "Throughput (%)",
}
_COLUMNS = [words.capitalize() for words in _MODES.values()]


class _Printed:
    """What a benchmark printed of its checks for equivalence."""

    def __init__(self, said: str, sped_up: str = "default") -> None:
        self._said, self._sped_up = said, sped_up
        self._found = {what: (figure, met) for what, figure, met in judged(said)}

    def cell(self, what: str) -> str:
        """Bold if it failed its check."""
        figure, met = self._found[what]
        text = re.findall("off by (.*), margin", figure)[0].replace("-", "\N{MINUS SIGN}")
        return text if met else f"**{text}**"

    def margin(self, what: str) -> str:
        return self._found[what][0].rpartition(" ")[2]

    def beside(self, what: str) -> list[str]:
        """A cell for each mode, and the margin."""
        return [*(self.cell(f"{mode} {what}") for mode in (self._sped_up, "virtual")), self.margin(f"virtual {what}")]

    def each_of(self, pattern: str) -> list[str]:
        return [match[1] for what in self._found if (match := re.fullmatch(f"default {pattern}", what))]

    def speeds(self) -> str:
        (speeds,) = re.findall(rf"^{self._sped_up}: speeds \[(.*)\]$", self._said, re.MULTILINE)
        return ", ".join(f"{float(each):g}" for each in speeds.split(","))


def tables(said: str) -> Tables:
    """From what `benchmarks.fidelity` printed."""
    printed, gaps = _Printed(said), []
    for load in "idle", "flood":
        for mode, words in _MODES.items():
            gaps.append([f"{load.capitalize()}, {words}", *(printed.cell(f"{mode} {load} {key}") for key in _METRICS)])
        gaps.append(["Margin", *(printed.margin(f"default {load} {key}") for key in _METRICS)])
    conditions = [
        [", ".join(f"`{word}`" for word in name.split()), *printed.beside(f"{name} hit_rate")]
        for name in printed.each_of(r"(\S+ \S+) hit_rate")
    ]
    return {
        "speeds": f"The runs at the default speed were measured at these speeds: {printed.speeds()}.\n",
        "gaps": table(["Links and clock", *_METRICS.values()], gaps),
        "conditions": table(["Scenario and policy", *_COLUMNS, "Margin"], conditions),
    }


def through_table(said: str) -> str:
    """From what `benchmarks.through_flood` printed."""
    printed = _Printed(said, "sped-up")
    real_kb = dict(re.findall(r"^real-time (\d+)Mbit: (\d+) kB$", said, re.MULTILINE))
    rows = [[f"{rate} Mbit/s", real_kb[rate], *printed.beside(f"{rate}Mbit")] for rate in sorted(real_kb, key=int)]
    return table(["Flood", "Real time", f"Sped up ({printed.speeds()})", _COLUMNS[1], "Margin"], rows)


def phase_table(sent: pd.DataFrame) -> str:
    """What crossed the flood, with a row without and one with noise, and a column for each delay."""

    def in_order(times: pd.Index) -> list[str]:
        return sorted(times, key=lambda each: float(each.removesuffix("ms")))

    cells = sent.groupby(["topology.noise", "topology.backhaul.delay"])["kb"].apply(mean_of, 0).unstack()
    delays = in_order(cells.columns)
    rows = [["On" if noise else "Off", *cells.loc[noise, delays]] for noise in cells.index]
    return table(["Noise", *(f"Delay {delay.replace('ms', ' ms')}" for delay in delays)], rows)


def fidelity(job: Job) -> Tables:
    return tables(job.benchmark("fidelity", "--out", job.work))


def through_flood(job: Job) -> Tables:
    return {"beside": through_table(job.benchmark("through_flood", "--out", job.work))}


def flood_phase(job: Job) -> Tables:
    job.run("reproduce", ROOT / "benchmarks/flood-phase.toml", "--clock", "virtual", "--no-report")
    return {"sent": phase_table(sent_through_flood(job.work / "results"))}
