"""The sender of one flow of background traffic, with its sink."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any

from dashcore import events
from testbed.accounting.ledger import Ledger
from testbed.deployment import Flow, Hosts, ProcessSpec
from testbed.folder.run_record import NodeRecord
from testbed.roles import Role

if TYPE_CHECKING:
    from testbed.backends.sim.world import World

_FIRST_PORT = 9000
_ENDLESS_BYTES = 1e13
"""The volume of a simulated flow that only its duration ends."""


@dataclass(frozen=True)
class TrafficRole(Role):
    """Sends a flow. What a flood does to its link is the backend's to bring about."""

    assignable = False
    number: int
    flow: Flow

    def described(self) -> dict[str, Any]:
        return {"link": self.flow.link}

    def processes(self, hosts: Hosts) -> Iterator[ProcessSpec]:
        flow = self.flow
        model = hosts.deployment.topology.by_name[flow.link].model
        drain_s = 8 * model.queue_bytes / model.rate.lasting_bps if model.rate else 0.0
        sink = {
            "protocol": flow.protocol,
            "address": hosts.address(flow.sink, flow.source),
            "port": _FIRST_PORT + self.number,
        }
        sending = {key: value for key, value in asdict(flow).items() if key not in ("source", "sink", "link")}
        sending |= sink
        sending["drain_s"] = max(drain_s, 0.1)
        yield ProcessSpec(f"sink{self.number}", flow.sink, "testbed.traffic", sink, stage=1)
        yield ProcessSpec(f"traffic{self.number}", flow.source, "testbed.traffic", {"flow": sending}, stage=2)

    def simulate(self, world: "World") -> None:
        flow = self.flow
        clock = world.clock
        log = world.log_of(f"traffic{self.number}")
        route = world.routes.across(flow.link)

        def start() -> None:
            stream = route.stream(flow.rate_bps)
            size_bytes = flow.volume_bytes or _ENDLESS_BYTES

            def end() -> None:
                """Logs the flow, at whichever comes first of its last byte, its duration and the run's end."""
                if end not in world.at_end:
                    return
                world.at_end.remove(end)
                if flow.protocol == "udp":
                    sent_bytes = (flow.rate_bps or 0) / 8 * (clock.now() - flow.start_s)
                else:
                    sent_bytes = size_bytes - stream.cancel()
                log(events.TrafficSent(clock.now(), flow.start_s, round(sent_bytes), 1.0))

            world.at_end.append(end)
            if flow.protocol == "tcp":
                stream.send(size_bytes, end)
            if flow.length_s:
                clock.call_later(flow.length_s, end)

        clock.call_later(flow.start_s, start)

    @classmethod
    def account(cls, nodes: list[NodeRecord], ledger: Ledger) -> None:
        for number in range(1, len(nodes) + 1):
            sent = ledger.events(f"traffic{number}", whole=True)["TrafficSent"]
            ledger.record.traffic_s += [(each["started_s"], each["time_s"]) for each in sent]
