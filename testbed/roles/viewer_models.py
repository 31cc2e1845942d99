"""What a scenario tells a cache's prefetch policy about each viewer, and about the links on the viewer's way."""

import json
import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from cache_node.prefetch import PREFETCHES
from dashcore.units import format_duration, format_rate

if TYPE_CHECKING:
    from testbed.scenario.clients import ClientSection
    from testbed.scenario.layout import Placing
    from testbed.scenario.links import LinkSection

ViewerModel = Mapping[str, Any]


def _lasting_bps(link: "LinkSection") -> float:
    rate = link.model(0).rate
    return rate.lasting_bps if rate else math.inf


def _channel(link: "LinkSection") -> dict[str, Any]:
    """Describes a link as a Markov chain. Any other becomes the nearest chain that says nothing of its future."""
    if link.markov:
        return link.markov.model_dump(exclude_none=True)
    model = link.model(0)
    assert model.rate
    if model.steady:
        return {"rates": [format_rate(model.rate.peak_bps)]}
    # Six levels around the mean, which is rounded to a power of two so that like traces share a solved model.
    step_bps = 250_000 * 2.0 ** max(round(math.log2(model.rate.lasting_bps / 3.5 / 250_000)), -4)
    return {"rates": [format_rate(step_bps * level) for level in range(1, 7)]}


def _model(client: "ClientSection", placing: "Placing") -> ViewerModel:
    """Returns the model of a client's viewers. What the user wrote in `prefetch_options` overrules it.

    Several links in a row have the slowest one's rate, and all their delays.
    """
    model: dict[str, Any] = {"abr": client.abr, "abr_options": client.abr_options, "buffer": client.buffer}
    if not PREFETCHES.find(placing.cache.prefetch).takes_model:
        return model if client.player == "testbed" else {}
    ways = {"access": [placing.scenario.access_of(client)], "backhaul": placing.way_up}
    for name, links in ways.items():
        model[name] = _channel(min(links, key=_lasting_bps))
        model[f"{name}_rtt"] = format_duration(2 * sum(link.delay_s for link in links))
    return {key: placing.cache.prefetch_options.get(key, value) for key, value in model.items()}


def viewer_models(placing: "Placing") -> list[tuple[ViewerModel, Sequence[str]]]:
    """Returns each distinct model with its sessions' ids, the most common first, whatever the order of `[[clients]]`.

    A cache that no viewer reaches has the model of one that might.
    """
    sessions: dict[str, list[str]] = {}
    for client, ids in placing.sessions or [(placing.scenario.clients[0], [])]:
        sessions.setdefault(json.dumps(_model(client, placing), sort_keys=True), []).extend(ids)
    in_order = sorted(sessions, key=lambda text: (-len(sessions[text]), text))
    return [(json.loads(text), sessions[text]) for text in in_order]
