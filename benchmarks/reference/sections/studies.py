"""The sections on a hierarchy of caches, on viewers who leave or move, and on live streams."""

import pandas as pd
from matplotlib.figure import Figure

from benchmarks.reference.markdown import number
from benchmarks.reference.plots import dot_plot
from benchmarks.reference.sections.section import Content, clear_sign, kept, names, scaled, span
from scripts.markdown_table import table

_TRANSIT = "topology.links.transit.rate"
_SHIELD = "topology.nodes.shield.cache.prefetch"
_WHO_PREFETCHES = {
    "none none": "Nobody prefetches",
    "smart none": "The shield",
    "none smart": "The edges",
    "smart smart": "Both",
}
"""By the policies of the shield and of the edges."""
_VIEWERS_OF_MOVES = {"staying": "staying", "moving": "moving", "notice": "moving with notice"}


def _placement_plot(means: pd.DataFrame) -> Figure:
    means = scaled(means, "origin_bytes", 1e-9)
    means["who"] = (means[_SHIELD] + " " + means["prefetch"]).map(_WHO_PREFETCHES)
    keys = ["scenario", "who"]
    ample = means[means[_TRANSIT] == "200Mbit"].drop(columns=["qoe_lin", "qoe_lin_ci"])
    short = means.loc[means[_TRANSIT] == "30Mbit", [*keys, "qoe_lin", "qoe_lin_ci"]]
    panels = {
        "origin_bytes": "From the origin (GB),\nample transit",
        "latency_s": "Wait for a segment (s),\nample transit",
        "qoe_lin": "Linear QoE,\nshort transit",
    }
    return dot_plot(ample.merge(short, on=keys), "scenario", panels, series="who")


def hierarchy() -> Content:
    means = kept("hierarchy/placement")
    claims = kept("hierarchy/claims")
    plain = means[(means[_SHIELD] == "none") & (means["prefetch"] == "none")].set_index([_TRANSIT, "scenario"])
    at_edges = means[(means[_SHIELD] == "none") & (means["prefetch"] == "smart")].set_index([_TRANSIT, "scenario"])
    origin_bytes = plain.loc["200Mbit", "origin_bytes"]
    hits = at_edges.loc["200Mbit", "hit_rate"]

    def is_held(beginning: str) -> bool:
        (verdict,) = claims.loc[claims["claim"].str.startswith(beginning), "verdict"]
        return bool(verdict == "held")

    fields = {
        "repeats": span(means["samples"], 0),
        "spared": number(100 * (1 - origin_bytes["mostly shield"] / origin_bytes["mostly edges"]), 0),
        "small_edge_hits": number(hits["mostly shield"], 0),
        "larger_edge_hits": number(hits["half and half"], 0),
    }
    findings = {
        "storage at the shield spares the origin": is_held("Storage at the shield spares"),
        "it gives the better QoE when transit is short": is_held("It gives the better QoE"),
        "with ample transit the edges are the place to prefetch": is_held("With ample transit, prefetching"),
        "with short transit prefetching lowers QoE": (
            at_edges.loc["30Mbit", "qoe_lin"] < plain.loc["30Mbit", "qoe_lin"]
        ).all(),
        "prefetching at both tiers adds nothing": claims["verdict"].iloc[-1] == "not held",
        "small edges hit less": hits["mostly shield"] < hits["half and half"],
    }
    return Content(fields, findings, {"hierarchy/placement.svg": lambda: _placement_plot(means)})


def viewers() -> Content:
    gains = kept("viewers/gains").set_index("prefetch")
    means = kept("viewers/policies").set_index("prefetch")
    signs = clear_sign(gains, "qoe_lin")
    losers = signs.index[signs < 0]

    def plot() -> Figure:
        panels = {
            "qoe_lin": "Linear QoE over none",
            "hit_rate": "Hits over none (points)",
            "wasted_bytes": "Wasted (MB)",
        }
        return dot_plot(scaled(gains, "wasted_bytes", 1e-6).reset_index(), "prefetch", panels, zero=True)

    fields = {
        "repeats": span(means["samples"], 0),
        "losers": names(losers, "no policy"),
        "gainers": names(signs.index[signs > 0], "no policy"),
        "qoe": number(means.loc["none", "qoe_lin"]),
        "wasted_share": span((100 * means["wasted_bytes"] / means["origin_bytes"])[losers], 0),
    }
    findings = {
        "every policy gains hits": (gains["hit_rate"] > 0).all(),
        "some lose quality": len(losers) > 0,
        "those that let viewers go first do not": not {"jit", "deep", "lookahead"} & set(losers),
    }
    return Content(fields, findings, {"viewers/gains.svg": plot})


def _moves_plot(means: pd.DataFrame) -> Figure:
    labels = means["policy"] + ", " + means["viewers"].map(_VIEWERS_OF_MOVES)
    buffers = "A buffer of " + means["clients.buffer"].str.removesuffix("s") + " s"
    frame = scaled(means, "wasted_bytes", 1e-6).assign(label=labels, buffer=buffers)
    panels = {"hit_rate": "Hits (%)", "wasted_bytes": "Wasted (MB)", "qoe_lin": "Linear QoE"}
    return dot_plot(frame, "label", panels, series="buffer")


def moves() -> Content:
    means = kept("moves/moves")
    means[["policy", "viewers"]] = means["system"].str.split("-", expand=True)
    by_viewers = means.pivot_table(["hit_rate", "qoe_lin", "wasted_bytes"], ["policy", "clients.buffer"], "viewers")
    qoe = by_viewers["qoe_lin"]
    hits = by_viewers["hit_rate"].loc["smart"]
    waste = by_viewers["wasted_bytes"].loc["deep"]
    qoe_lost = (qoe["staying"] - qoe["moving"]).max()
    spared = 100 * (1 - waste["notice"] / waste["moving"])
    fields = {
        "repeats": span(means["samples"], 0),
        "qoe_lost": number(qoe_lost),
        "hits_lost": span(hits["staying"] - hits["moving"], 0),
        "spared": span(spared, 0),
    }
    findings = {
        "a move costs little QoE": qoe_lost < 0.1,
        "notice wins smart's hits back": (hits["staying"] - hits["notice"]).max() < 0.5,
        "it spares the lesser part of deep's waste": spared.between(0, 50).all(),
    }
    return Content(fields, findings, {"moves/moves.svg": lambda: _moves_plot(means)})


def _crowd_table(crowds: pd.DataFrame) -> str:
    rows = []
    for row in crowds.itertuples():
        cells = [
            row.scenario.removeprefix("crowd, ").capitalize(),
            number(row.live_latency_s),
            number(row.startup_s),
            number(row.stall_s),
            number(row.bitrate_mbps),
            number(row.hit_rate, 0),
            number(row.origin_bytes / 1e6, 1),
        ]
        rows.append(cells)
    header = ["Stream", "Live latency (s)", "Start-up (s)", "Stalled (s)", "Bitrate (Mbit/s)", "Hits (%)"]
    return table([*header, "From the origin (MB)"], rows)


def live() -> Content:
    profiles = kept("live/twitch")
    crowds = kept("live/crowd")
    scores = profiles.pivot_table("qoe_twitch", "scenario", "abr")
    wins = scores.idxmax(axis="columns").value_counts()

    def plot() -> Figure:
        panels = {
            "qoe_twitch": "The challenge's QoE (thousands)",
            "stall_s": "Stalled (s)",
            "live_latency_s": "Mean live latency (s)",
        }
        return dot_plot(scaled(profiles, "qoe_twitch", 1e-3), "scenario", panels, series="abr")

    fields = {"leader": wins.index[0], "wins": wins.iloc[0], "profiles": len(scores), "crowd": _crowd_table(crowds)}
    findings = {
        "no ABR leads in every profile": len(wins) > 1,
        "each condition ran once": (pd.concat([profiles, crowds])["runs"] == 1).all(),
        # The crowd's stream lasts 68 s, and its rungs add up to 2.55 Mbit/s.
        "the origin sends no more than one copy of the stream": (crowds["origin_bytes"] <= 68 * 2.55e6 / 8).all(),
    }
    return Content(fields, findings, {"live/profiles.svg": plot})
