"""Tells the reader of a simulated run how far the simulator was from real TCP on scenarios like it.

The errors were measured on the families of `testbed.random_scenarios`, and `make reference` keeps those of the families
in which the simulator is least sure. A run belongs to each family whose mark it has, so it may belong to several.
"""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from dashcore.units import parse_rate
from testbed.analysis.frames import ResultFrames
from testbed.folder.earlier_defaults import has_earlier_defaults
from testbed.folder.run_record import RunRecord

MEASURED = Path(__file__).with_name("simulator_errors.json")

_IN_WORDS = {
    "trace": "a link whose rate varies",
    "shared-backhaul": "several viewers of several titles",
    "popular-title": "several viewers of one title",
    "cross-traffic": "cross traffic",
    "flood": "a flood",
    "lossy-or-long": "a lossy or long path",
    "hierarchy": "a hierarchy of caches",
    "leaving": "viewers who leave",
    "live": "a live stream",
}
_OF_FAIR_QUEUES = (
    "With fq_codel, the simulator tends to give a prefetching cache too many hits and too high a bitrate, "
    "and short queue delays are rough."
)
"""This is what `benchmarks.queue_agreement` shows. The families have only drop-tail queues."""
_LONG_DELAY_S = 0.06
"""The family of long paths has a link with at least this delay."""


class Errors(NamedTuple):
    """One family's errors. docs/measurements.md says what each is."""

    bitrate_median: float
    bitrate_90: float
    hit_median: float
    same_sign: float
    clear: float
    spread: float


def _traffic_families(run: RunRecord) -> Iterator[str]:
    """Yields the family of each flow. UDP counts as a flood unless its link is known to carry more."""
    rates_bps = {name: rate_bps for _, _, name, rate_bps in run.graph["links"]}
    links = [node["link"] for node in run.nodes if "link" in node]
    for flow, link in zip(run.scenario["traffic"], links, strict=False):
        is_flood = flow["protocol"] == "udp" and parse_rate(flow["rate"]) >= (rates_bps.get(link) or 0)
        yield "flood" if is_flood else "cross-traffic"


def _watched_videos(run: RunRecord) -> Iterator[object]:
    """Yields the videos that the clients may watch: their own, or else the catalogue's, or else the scenario's."""
    catalogue = run.scenario.get("catalogue") or {}
    for client in run.scenario["clients"]:
        if client.get("video"):
            yield client["video"]
        else:
            yield from catalogue.get("videos") or [run.scenario["video"]]


def families_of(run: RunRecord) -> set[str]:
    """Returns the families whose marks a run has."""
    found = set(_traffic_families(run))
    links = (run.link_settings or {}).values()
    if run.has_varying_link:
        found.add("trace")
    if any(link.get("loss") or link.get("delay_s", 0) >= _LONG_DELAY_S for link in links):
        found.add("lossy-or-long")
    if any(client.get(key) for client in run.scenario["clients"] for key in ("watch", "sessions", "feed")):
        found.add("leaving")
    if any(isinstance(video, dict) and video.get("live") for video in _watched_videos(run)):
        found.add("live")

    titles = [node["title"] for node in run.nodes if "title" in node]
    if len(titles) > 1 and run.scenario["topology"]["kind"] != "direct":
        found.add("popular-title" if len(set(titles)) == 1 else "shared-backhaul")
    caches = {node["host"]: node["asks"] for node in run.nodes if "capacity" in node}
    if any(server in caches for servers in caches.values() for server in servers):
        found.add("hierarchy")
    return found


def _names_fair_queue(settings: object) -> bool:
    """Tells whether a scenario, or a table or a list in it, gives a link fq_codel."""
    if isinstance(settings, dict):
        return settings.get("aqm") == "fq_codel" or _names_fair_queue(list(settings.values()))
    return isinstance(settings, list) and any(map(_names_fair_queue, settings))


def _in_words(family: str, errors: Errors) -> str:
    text = (
        f"With {_IN_WORDS[family]}, the simulator's mean bitrate was typically {errors.bitrate_median:.0f} % from real "
        f"TCP's, and within {errors.bitrate_90:.0f} % in nine trials of ten. Its hit rate was typically "
        f"{errors.hit_median:.0f} points off. "
        f"Its spread between seeds was {errors.spread:.1f} times real TCP's."
    )
    if errors.same_sign < errors.clear:
        wrong = errors.clear - errors.same_sign
        text += f" It missed {wrong:.0f} of {errors.clear:.0f} clear differences between two policies."
    return text


def cautions(results: ResultFrames) -> Iterator[str]:
    """Yields one caution if simulated runs are of families in which the simulator is least sure."""
    if has_earlier_defaults(results.study) and "commands" not in results.study:
        return  # An earlier release's simulator made these.
    one_of_each_point = {run.point: run for run in results.records.values() if run.backend == "sim" and run.valid}
    families = {family for run in one_of_each_point.values() for family in families_of(run)}
    measured = json.loads(MEASURED.read_text())
    sentences = [_in_words(family, Errors(**errors)) for family, errors in measured.items() if family in families]
    if any(_names_fair_queue(run.scenario) for run in one_of_each_point.values()):
        sentences.append(_OF_FAIR_QUEUES)
    if sentences:
        yield f"{' '.join(sentences)} testbed confirm runs a comparison again on real TCP."
