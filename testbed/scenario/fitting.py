"""Whether a client, and the caches before it, can play a title in the way in which it is published."""

from typing import TYPE_CHECKING

from cache_node.prefetch import PREFETCHES
from dashcore.errors import InputError
from origin.publishing.settings import kept_s
from origin.titles.media import MediaTitle
from origin.titles.title import Title
from players.others.browser import WEB_PLAYERS

if TYPE_CHECKING:
    from testbed.scenario.schema import ClientSection, Scenario

_MAX_CATCH_UP = 0.5


def check_player(client: "ClientSection", title: Title) -> None:
    if not (player := WEB_PLAYERS.get(client.player)):
        return
    if not isinstance(title, MediaTitle):
        raise InputError(f"{player.name} needs real media, not filler bytes; make some with 'testbed video encode'")
    if player.plays_hls != (title.publishing.hls or title.is_hls):
        mend = 'write video = { title = "...", format = "hls" }' if player.plays_hls else 'use player = "hlsjs"'
        raise InputError(f"{player.name} does not play this title's format; {mend}")


def check_live(scenario: "Scenario", client: "ClientSection", title: Title) -> None:
    left_s = title.duration_s - title.publishing.lead_s(title.segment_s, title.duration_s)
    spread_s = client.within + (client.every * (client.count - 1) if isinstance(client.every, float) else 0.0)
    if client.start + spread_s >= left_s:
        raise InputError(
            f"the live stream ends {left_s:g} s into the run, before the last of them arrives; make it longer"
        )
    if client.seeks or client.knows_sizes:
        raise InputError("nobody can seek in a live stream, or know its sizes ahead")
    if title.publishing.chunk_s and not client.init_segments:
        raise InputError("a player cannot read chunks without their init segment; set init_segments = true")
    if client.latency == 0 or (client.catch_up or 0) > _MAX_CATCH_UP:
        raise InputError("latency must be above zero, and catch_up 50% at most")
    if (client.latency or 0) > (most_s := kept_s(title.segment_s)):
        raise InputError(f"the live stream keeps only {most_s:g} s, so ask for less latency than {client.latency:g} s")
    if title.publishing.chunk_s and scenario.topology.kind == "edge-group":
        raise InputError('the stores of an edge group hold only whole segments; leave chunk out, or use kind = "graph"')
    for cache in filter(None, (node.cache for node in scenario.plan.nodes.values())):
        if cache.preload or PREFETCHES.find(cache.prefetch).foresees:
            raise InputError("a live stream cannot be preloaded, and the policy ideal does not model one")
