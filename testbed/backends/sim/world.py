"""One simulated run."""

import json
from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

from cache_node.cache import Cache
from cache_node.settings import CacheSettings
from dashcore import events, plugin_reads
from dashcore.clock import VirtualClock
from dashcore.errors import InputError, RunError
from dashcore.fetch import Service
from dashcore.plugins import explain
from dashcore.units import format_size
from players.player import Player
from testbed.backends import Outcome
from testbed.backends.sim.edges import SimulatedEdges
from testbed.backends.sim.origin import SimulatedOrigin
from testbed.backends.sim.routes import Routes
from testbed.backends.sim.transport import FluidFetcher
from testbed.deployment import Deployment, Flow
from testbed.running.folder import past_deadline
from topologies.graph import AGGREGATOR, CACHE, ORIGIN

_LINES_HELD = 200
_ENDLESS_BYTES = 1e13
_encode = json.JSONEncoder(check_circular=False).encode


class _Logs:
    """Holds a few lines for each node, since thousands of nodes cannot each keep a file open."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._held: defaultdict[str, list[str]] = defaultdict(list)

    def write(self, node: str, event: events.Event) -> None:
        lines = self._held[node]
        lines.append(_encode(events.to_record(event)))
        if len(lines) == _LINES_HELD:
            self._flush(node)

    def _flush(self, node: str) -> None:
        with (self._folder / f"{node}.jsonl").open("a", encoding="utf-8", newline="\n") as file:
            file.write("\n".join(self._held.pop(node)) + "\n")

    def close(self) -> None:
        for node in list(self._held):
            self._flush(node)


class World:
    def __init__(self, deployment: Deployment, log: Callable[[str, events.Event], None]) -> None:
        self.clock = VirtualClock()
        self._deployment = deployment
        self._log = log
        self._routes = Routes(deployment, self.clock)
        self._services: dict[str, Service] = {ORIGIN: SimulatedOrigin(deployment.titles)}
        self._caches: list[Cache | SimulatedEdges] = []
        self._playing = {viewer.host for viewer in deployment.viewers}
        self._flows: dict[str, partial[None]] = {}

    def _add_cache(self, host: str, settings: CacheSettings) -> None:
        upstream = FluidFetcher(host, self._services, self._routes, in_pieces=settings.forwarding == "cut-through")
        settings, log = replace(settings, origin=f"http://{ORIGIN}"), partial(self._log, host)
        self._services[host] = cache = Cache(settings, self.clock, upstream, log)
        self._caches.append(cache)

    def _add_flow(self, name: str, flow: Flow) -> None:
        route = self._routes.across(flow.link)

        def start() -> None:
            stream, size_bytes = route.stream(flow.rate_bps), flow.volume_bytes or _ENDLESS_BYTES

            def end() -> None:
                if self._flows.pop(name, None):
                    now_s = self.clock.now()
                    paced_bytes = (flow.rate_bps or 0) / 8 * (now_s - flow.start_s)
                    sent_bytes = paced_bytes if flow.protocol == "udp" else size_bytes - stream.cancel()
                    self._log(name, events.TrafficSent(now_s, flow.start_s, round(sent_bytes), 1.0))

            self._flows[name] = partial(end)
            if flow.protocol == "tcp":
                stream.send(size_bytes, end)
            if flow.length_s:
                self.clock.call_later(flow.length_s, end)

        self.clock.call_later(flow.start_s, start)

    def _finished(self, host: str) -> None:
        self._playing.remove(host)
        if not self._playing:
            self.clock.stop()

    def run(self) -> None:
        deployment = self._deployment
        if deployment.edges:
            # Our own cache, set to do what nginx does.
            capacity = format_size(deployment.aggregator_bytes)
            self._add_cache(AGGREGATOR, CacheSettings("", "none", capacity=capacity, forwarding="cut-through"))
            self._caches.append(SimulatedEdges(deployment, self.clock, self._services, self._routes, self._log))
        elif deployment.cache_kind != "none":
            self._add_cache(CACHE, deployment.cache)
        for viewer in deployment.viewers:
            url, others = f"http://{viewer.server}{viewer.settings.url}", viewer.other_servers
            settings = replace(viewer.settings, url=url, other_sites=[f"http://{each}" for each in others])
            fetcher = FluidFetcher(viewer.host, self._services, self._routes)
            log = partial(self._log, viewer.host)
            Player(settings, self.clock, fetcher, log).start(partial(self._finished, viewer.host))
        for number, flow in enumerate(deployment.flows, 1):
            self._add_flow(f"traffic{number}", flow)
        self.clock.run(deployment.deadline_s)
        if self._playing:
            raise past_deadline(sorted(self._playing), deployment.deadline_s)
        for end in list(self._flows.values()):
            end()
        for cache in self._caches:
            cache.close()


def simulate(deployment: Deployment, folder: Path) -> Outcome:
    logs = _Logs(folder)
    world = World(deployment, logs.write)
    plugin_reads.take_used()
    try:
        world.run()
        outcome = Outcome(details={"duration_s": world.clock.now(), "congestion_control": None, "qdiscs": []})
    except Exception as error:
        outcome = Outcome(str(error) if isinstance(error, InputError | RunError) else explain(error))
    finally:
        logs.close()
    if plugins := plugin_reads.take_used():
        outcome.files_read = plugin_reads.files_of(plugins)
    return outcome
