"""The parts that measure our own policy, our own studies, and the testbed itself."""

import re

import pandas as pd

from benchmarks.edge_assumptions import measured
from benchmarks.prefetching.pairs import by_draw, overall
from benchmarks.reference.job import Job, Part, Tables, means
from benchmarks.reference.pages import checks, estimate, judged, number, table

_TRANSIT, _SHIELD = "topology.links.transit.rate", "topology.nodes.shield.cache.prefetch"
_STORAGE = "mostly shield", "half and half", "mostly edges"
_POLICIES = {"none": "`none`", "nor": "`nor`", "deep 12": "`deep`, 12", "deep 64": "`deep`, 64"}
_POLICIES |= {
    "deep 64, retrying": "`deep`, 64, asking again",
    "lookahead": "`lookahead`",
    "ideal": "`ideal`",
    "all stored": "All stored",
}


def _gap(values: pd.Series) -> str:
    mean, doubt = overall(values)
    return f"{number(mean, sign='+')} ± {number(doubt)}"


def _prefetching(job: Job, part: str, *options: object) -> tuple[str, pd.DataFrame]:
    said = job.benchmark("prefetching", part, "--traces", job.file("traces"), "--out", job.work, *options, name=part)
    return said, pd.concat(map(pd.read_csv, job.work.glob("*.csv")), ignore_index=True)


def lookahead(job: Job) -> Tables:
    said, rows = _prefetching(job, "targets", "--half", "test")
    qoe, lines = by_draw(rows, "qoe_lin"), []
    for name, own in [*qoe.groupby("setting", sort=False), ("all", qoe)]:
        found = {policy: overall(own[policy]).mean for policy in _POLICIES}
        rival = "deep 64" if name == "all" else max("deep 64", "none", key=lambda policy: found[policy])
        gaps = (_gap(own["lookahead"] - own[other]) for other in (rival, "deep 64, retrying"))
        lines.append([name.capitalize(), *map(number, found.values()), *gaps])
    header = [
        "Setting",
        *_POLICIES.values(),
        "Lead over the better of `none` and `deep`, 64",
        "Lead over `deep` asking again",
    ]
    return {"qoe": table(header, lines), "targets": checks(said, "^(QoE above|Half of|Own rules|No )")}


def lookahead_parts(job: Job) -> Tables:
    _, rows = _prefetching(job, "parts", "--draws", 3)
    qoe, lines = by_draw(rows, "qoe_lin"), []
    wasted = by_draw(rows, "wasted_bytes").loc["leaving and seeking"].mean() / 1e6
    for name in sorted(qoe.columns.drop("lookahead"), key=lambda each: overall(qoe[each]).mean):
        gains = qoe["lookahead"] - qoe[name]
        best = gains.groupby("setting").mean().idxmax()
        waste = f"{number(wasted['lookahead'], 0)}, {number(wasted[name], 0)}"
        lines.append([name.capitalize(), _gap(gains), f"{best.capitalize()}: {_gap(gains.loc[[best]])}", waste])
    header = [
        "Part",
        "QoE gained over all settings",
        "Where it gains most",
        "Waste where viewers leave, with and without it (MB)",
    ]
    return {"gains": table(header, lines)}


def lookahead_packets(job: Job) -> Tables:
    options = "--traces", job.file("traces"), "--half", "test", "--draws", 7
    return {"targets": checks(job.benchmark("prefetching", "packets", *options, name="packets"))}


def hierarchy(job: Job) -> Tables:
    found = means(job.run("reproduce", "hierarchy"), _TRANSIT, "scenario", _SHIELD, "prefetch")
    job.keep("claims.csv", "placement.csv", "by-tier.csv")
    stored = [
        [label, *(number(found[transit, name, "none", "none"][metric] * scale, digits) for name in _STORAGE)]
        for label, transit, metric, scale, digits in (
            ("Hits at the edges, ample transit (%)", "200Mbit", "hit_rate", 1, 1),
            ("From the origin, ample transit (GB)", "200Mbit", "origin_bytes", 1e-9, 1),
            ("Bitrate, short transit (Mbit/s)", "30Mbit", "bitrate_mbps", 1, 2),
        )
    ]
    who = ("none", "none"), ("smart", "none"), ("none", "smart"), ("smart", "smart")
    prefetched = [
        [label, *(number(found[transit, _STORAGE[1], *each][metric]) for each in who)]
        for label, transit, metric in (
            ("Wait for a segment, ample transit (s)", "200Mbit", "latency_s"),
            ("Linear QoE, short transit", "30Mbit", "qoe_lin"),
        )
    ]
    return {
        "storage": table(["Share of storage at the edges, with no prefetching", "10 %", "50 %", "90 %"], stored),
        "prefetching": table(
            ["Who prefetches with `smart`, with half the storage at the edges", "Nobody", "Shield", "Edges", "Both"],
            prefetched,
        ),
    }


def viewers(job: Job) -> Tables:
    rows = []
    for policy, row in means(job.run("run", "real-viewers", "--backend", "sim", "--no-report"), "prefetch").items():
        sizes = (number(row[metric] / 1e6, 0) for metric in ("wasted_bytes", "origin_bytes"))
        rows.append(
            [
                f"`{policy}`",
                estimate(row, "qoe_lin"),
                number(row["hit_rate"], 0),
                *sizes,
                number(row["gave_up_rate"], 1),
            ]
        )
    return {
        "policies": table(["Policy", "Linear QoE", "Hits, %", "Wasted, MB", "From the origin, MB", "Gave up, %"], rows)
    }


def live(job: Job) -> Tables:
    results = job.run("reproduce", "live")
    job.keep("twitch.csv", "crowd.csv", "latency-[17].svg")
    found = means(results, "scenario", "abr")
    profiles, abrs = (list(dict.fromkeys(key[at] for key in found if "crowd" not in key[0])) for at in (0, 1))

    def cell(row: dict) -> str:
        stall, latency = (number(row[metric], 1) for metric in ("stall_s", "live_latency_s"))
        return f"{number(row['qoe_twitch'] / 1e3, 1)} ({stall} s; {latency} s)"

    twitch = [[name.capitalize(), *(cell(found[name, abr]) for abr in abrs)] for name in profiles]
    columns = (
        ("live_latency_s", 2, 1),
        ("startup_s", 2, 1),
        ("stall_s", 2, 1),
        ("bitrate_mbps", 2, 1),
        ("hit_rate", 0, 1),
        ("origin_bytes", 1, 1e-6),
    )
    crowd = [
        [
            name.removeprefix("crowd, ").capitalize(),
            *(number(row[metric] * scale, digits) for metric, digits, scale in columns),
        ]
        for (name, _), row in found.items()
        if "crowd" in name
    ]
    header = ["Stream", "Live latency (s)", "Start-up (s)", "Stalled (s)", "Mbit/s", "Hits (%)", "From the origin (MB)"]
    return {"twitch": table(["Profile", *(f"`{abr}`" for abr in abrs)], twitch), "crowd": table(header, crowd)}


def of_benchmarks(*commands: str, only: str = "") -> Part:
    """A part whose table lists benchmarks' own targets. A word like {traces} stands for that option's path."""

    def part(job: Job) -> Tables:
        said = ""
        for command in commands:
            words = [job.file(word[1:-1]) if word[0] == "{" else word for word in command.split()]
            name = "-".join(word.lstrip("-") for word in command.split() if word[0] != "{")
            said += job.benchmark(*words, name=name)
        return {"targets": checks(said, only)}

    return part


def sabre(job: Job) -> Tables:
    said = job.benchmark("sabre", *map(job.file, ("sabre-results", "hsdpa", "sabre-movie")))
    rows: dict[tuple[str, str], list[str]] = {}
    for what, figure, met in judged(said):
        if case := re.match(r"(\S+), abandonment (\w+),", what):
            text = figure.replace("-", "\N{MINUS SIGN}")
            rows.setdefault((f"`{case[1]}`", case[2]), []).append(text if met else f"**{text}**")
    header = ["ABR", "Abandoning", "Mbit/s", "Switches", "Stalled (s)"]
    return {"beside": table(header, [[*case, *cells] for case, cells in rows.items()])}


def edge_assumptions(job: Job) -> Tables:
    rows = measured()
    return {
        "changes": table(
            ["Change", *next(iter(rows.values()))],
            [[name[0].upper() + name[1:], *row.values()] for name, row in rows.items()],
        )
    }
