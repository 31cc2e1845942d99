"""How long a run may take before it counts as stuck."""

from collections.abc import Sequence

from testbed.deployment import Deployment
from testbed.roles.viewer import ViewerRole
from testbed.scenario.edges import EventSection
from testbed.scenario.values import MAX_TIME_S
from topologies.links import LinkModel
from topologies.rates import Timetable, Trace

_SLACK_S = 600.0
_TRIPS_PER_SEGMENT = 20


def _crossing_s(model: LinkModel, bits: float) -> float:
    if not (rate := model.rate):
        return 0.0
    # Mathis et al.: what TCP gets through a lossy link.
    lossy_bps = 1e4 / (max(2 * model.delay_s, 0.2) * model.loss**0.5) * (1 - model.loss) ** 8 if model.loss else 1e12
    wait_s = rate.duration_s if isinstance(rate, Trace) else rate.changes[-1][0] if isinstance(rate, Timetable) else 0.0
    wait_s += sum(end - start for start, end in model.outages if end < MAX_TIME_S)
    return bits / min(rate.lasting_bps, lossy_bps, model.transfer_bps or 1e12) + wait_s


def deadline_s(deployment: Deployment, events: Sequence[EventSection], depth: int) -> float:
    """Twice the time to play, to carry every viewer's top rung, and to wait out every flood and outage.

    `depth` is the most caches that a response passes, each of which may store it before it forwards it.
    """
    viewers, flows, links = deployment.of(ViewerRole), deployment.flows, deployment.topology.links
    bits = [viewer.title.bitrates_bps[-1] * viewer.fetched_s for viewer in viewers]
    own_bits, shared_bits = max(bits), sum(bits) + sum(8 * (f.volume_bytes or 0) for f in flows if f.protocol == "tcp")
    slowest_s = max(_crossing_s(link.model, own_bits if link.access else shared_bits) for link in links)
    play_s = max(viewer.settings.start_s + viewer.fetched_s for viewer in viewers)
    play_s += max((each.at for each in events), default=0)
    ways = (deployment.way_to_origin(viewer.host) for viewer in viewers)
    way_s = max(sum(hop.link.model.delay_s + hop.link.model.jitter_s for hop in way) for way in ways)
    trips_s = _TRIPS_PER_SEGMENT * way_s * max(viewer.cost.segments for viewer in viewers)
    return 2 * (play_s + max(depth / 2, 1) * slowest_s + trips_s + sum(flow.length_s or 0 for flow in flows)) + _SLACK_S
