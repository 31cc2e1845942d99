"""The kinds of active queue management (AQM) that a link can have in place of its drop-tail queue.

With ECN, an AQM marks TCP's packets in place of dropping them. A full queue still drops, and so does PIE once it would
mark more than a tenth of the packets. A flood's packets are always dropped.

DualPI2 is not offered. Linux has no TCP Prague for its L4S queue, and Debian 12's tc cannot set its limit.
"""

from collections.abc import Mapping
from typing import NamedTuple

DROP_TAIL = "drop-tail"
"""What a scenario calls a queue without an AQM."""


class Aqm(NamedTuple):
    """What an AQM is. Its name is also that of its qdisc in Linux, and its times are Linux's defaults."""

    fair: bool
    """Whether each flow has a queue of its own, and the queues take turns."""
    target_s: float
    """The delay at which it aims."""
    options: str
    """What tc is told. `testbed.backends.real.shaping` fills in the fields."""
    times_s: Mapping[str, float]
    """The fields of `options` that are times, besides the target."""
    always_marks: bool = False
    """Whether it marks every flow that uses ECN, and cannot be told to drop instead."""
    drops_waiting: bool = False
    """Whether it drops packets that have waited in it. If not, it drops them as they come."""


AQMS = {
    "fq_codel": Aqm(
        fair=True,
        target_s=0.005,
        # Its usual limit of 32 MB on memory would cut a long queue short.
        options="limit {packets} memory_limit 2147483647 target {target} interval {interval} {ecn}",
        times_s={"interval": 0.1},
        drops_waiting=True,
    ),
    "codel": Aqm(
        fair=False,
        target_s=0.005,
        options="limit {packets} target {target} interval {interval} {ecn}",
        times_s={"interval": 0.1},
        drops_waiting=True,
    ),
    "cake": Aqm(
        fair=True,
        target_s=0.005,
        # By default it would sort packets by their DSCP, and share the link among hosts before flows.
        options="unlimited besteffort flows split-gso memlimit {memory} rtt {twenty_targets}",
        times_s={},
        always_marks=True,
        drops_waiting=True,
    ),
    "pie": Aqm(
        fair=False,
        target_s=0.015,
        options="limit {packets} target {target} tupdate {tupdate} {ecn}",
        times_s={"tupdate": 0.015},
    ),
    "fq_pie": Aqm(
        fair=True,
        target_s=0.015,
        options="limit {packets} target {target} tupdate {tupdate} {ecn}",
        times_s={"tupdate": 0.015},
    ),
}
