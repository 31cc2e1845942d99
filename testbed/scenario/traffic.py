"""The `[[traffic]]` tables: background traffic that competes with the video on one link."""

from typing import Any, Self

from pydantic import Field, field_validator, model_validator

from dashcore.errors import InputError, unknown
from testbed.scenario.protocols import PROTOCOLS
from testbed.scenario.topology import CongestionControl
from testbed.scenario.values import Name, Rate, Section, Size, Time


class TrafficSection(Section):
    """Each `[[traffic]]` table adds a flow that competes with the video. It runs toward the viewers, crosses one link
    alone, and stops at the latest when the run does. See [adding background traffic](how-to/add-background-traffic.md).
    """

    link: Name = "backhaul"
    """The link that the flow crosses, which must have a rate: `"access"`, `"backhaul"`, `"lan"`, or a graph's link by
    its name. An edge group also has `"aggregation"`, `"uplink1"`, `"lan1"` and so on. Left out, it is `"backhaul"`, or
    `"access"` if the table has a `client`."""
    client: int = Field(1, ge=1)
    """The viewer whose access link the flow crosses. It is not read beside any other `link`. Viewers are counted from
    1, through all `[[clients]]` tables. Left out, it is the first viewer."""
    protocol: str = "udp"
    """`"udp"` is a flood that never backs off, and `"tcp"` is one long transfer. `"web"` is many short ones that arrive
    at random, each on a new connection, with sizes from 10 kB to 2 MB. One that arrives while 256 are open is left
    out."""
    start: Time = 0.0
    """When the flow starts."""
    rate: Rate | None = None
    """How fast the flow sends, not counting headers. `"udp"` and `"web"` need one, and for `"tcp"` it is a cap."""
    volume: Size | None = None
    """How much it sends. A flow needs either this or a `duration`."""
    duration: Time | None = None
    """How long it sends. Web transfers that are open at the end still finish."""
    congestion_control: CongestionControl | None = None
    """The congestion control of a `"tcp"` or `"web"` flow. That of a node has no effect on it. Left out, it is the
    topology's."""

    @model_validator(mode="before")
    @classmethod
    def _on_link_of_client(cls, given: Any) -> Any:
        """A flow that names a client, and no link, can only mean that client's own."""
        if isinstance(given, dict) and "client" in given:
            return {"link": "access"} | given
        return given

    @field_validator("protocol")
    @classmethod
    def _known(cls, name: str) -> str:
        if name not in PROTOCOLS:
            raise InputError(unknown("protocol", name, PROTOCOLS))
        return name

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.volume is None) == (self.duration is None) or not (self.volume or self.duration):
            raise InputError("give either a volume or a duration, above zero")
        protocol = PROTOCOLS[self.protocol]
        if protocol.is_scheduled and not self.rate:
            raise InputError(f'{protocol.label} traffic needs a rate, like "100Mbit"')
        if self.congestion_control and not protocol.is_tcp:
            raise InputError(
                f'{protocol.label} traffic has no congestion control; leave that key out, or add protocol = "tcp"'
            )
        return self
