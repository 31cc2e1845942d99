"""The `[[traffic]]` tables: background traffic that competes with the video on one link."""

from typing import Literal, Self

from pydantic import Field, model_validator

from dashcore.errors import InputError
from testbed.scenario.values import Name, Rate, Section, Size, Time


class TrafficSection(Section):
    """An entry of `[[traffic]]`."""

    link: Name = "backhaul"
    client: int = Field(1, ge=1)
    """Whose access link."""
    protocol: Literal["udp", "tcp"] = "udp"
    start: Time = 0.0
    rate: Rate | None = None
    volume: Size | None = None
    duration: Time | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.volume is None) == (self.duration is None) or not (self.volume or self.duration):
            raise InputError("give either a volume or a duration, above zero")
        if self.protocol == "udp" and self.rate is None:
            raise InputError('UDP traffic needs a rate, like "100Mbit"')
        return self
