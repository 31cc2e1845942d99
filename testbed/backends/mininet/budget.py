"""What a run costs the processor, and so how fast and how many at once a machine can take.

The costs were measured on a small cloud VM. They only set defaults: the fidelity guard judges each run.
"""

import math

from dashcore.errors import InputError
from testbed.backends.cores import cores
from testbed.backends.mininet.addresses import MAX_ROUTERS
from testbed.backends.mininet.speed_limits import need_of_real_time
from testbed.backends.real import fidelity, shaping
from testbed.deployment import DATAGRAM_BYTES, Deployment, Flow
from topologies.graph import Link
from topologies.links import TCP_PAYLOAD_BYTES

MAX_SPEED = 50
MAX_CLIENTS = 500
MAX_SCALED_BPS = 20e9
"""The most that a rate may be, once it is multiplied by the speed."""
_USUAL_SPEED = 15
"""The default speed, where nothing calls for a lower one."""
_BUSY_SHARE = 0.68
"""The share of the processors' time that the runs together are meant to take."""
_MAX_RUNS_PER_CORE = 12
"""However light the runs, each has processes and memory of its own."""
_MAX_FLOW_CORES = 0.7
"""The share of a core that one flow of background traffic may take."""

# Processor time. A batch is the packets that TCP hands down as one.
_S_PER_BYTE = 2.5e-9
_S_PER_TCP_BATCH = 60e-6
_S_PER_DELAYED_BATCH = 60e-6
_S_PER_ROUTED_BATCH = 10e-6
_S_PER_FLOOD_PACKET = 9e-6
_S_PER_FLOOD_SLEEP = 9e-6
"""The faster a flood goes, the fewer of its packets need a sleep of their own."""
_FLOOD_SHARE = 0.3
"""Of a core, what floods may take together. On a slow VM they cost twice as much, and delay lines go first too."""
_S_PER_RUN = 0.8
_S_PER_HOST = 0.25
_DELAY_LINE_LATENESS_S = 0.0003


def check_size(deployment: Deployment) -> None:
    """Raises InputError if the network is too large for Mininet, on either clock."""
    if len(deployment.topology.routers) > MAX_ROUTERS:
        raise InputError(
            f"topology: Mininet takes {MAX_ROUTERS} nodes at most, not {len(deployment.topology.routers)}; "
            "use --backend sim"
        )
    if len(deployment.viewers) > MAX_CLIENTS:
        raise InputError(
            f"clients: Mininet takes {MAX_CLIENTS} at most, not {len(deployment.viewers)}; use --backend sim"
        )


def check(deployment: Deployment, speed: float) -> None:
    """Raises InputError if no machine could do this run at this speed on the real clock."""
    check_size(deployment)
    deployment.check_clock("real", speed)
    if speed > MAX_SPEED:
        raise InputError(
            f"--speed {speed:g} is past the limit of {MAX_SPEED}, where TCP's timers fall below a kernel tick"
        )
    if _peak_bps(deployment) * speed > MAX_SCALED_BPS:
        raise InputError(
            f"speed {speed:g} needs {_peak_bps(deployment) * speed / 1e9:.0f} Gbit/s; "
            "lower --speed or the rate, or use --clock virtual"
        )


def _can_speed_up(deployment: Deployment) -> bool:
    try:
        deployment.check_clock("real", _USUAL_SPEED)
    except InputError:
        return False
    return True


def _paths_to_origin(deployment: Deployment) -> list[list[Link]]:
    """Returns, for each viewer, the links from its own to its origin."""
    return [[hop.link for hop in deployment.way_to_origin(viewer.host)] for viewer in deployment.viewers]


def _peak_bps(deployment: Deployment) -> float:
    links = [link.model.rate.peak_bps for link in deployment.topology.links if link.model.rate]
    return max(links + [flow.rate_bps or 0 for flow in deployment.flows])


def _tcp_s_per_bit(deployment: Deployment, speed: float) -> float:
    """Returns the processor time that a bit of TCP takes, on the costliest viewer's path."""
    models = [link.model for link in deployment.topology.links]
    paths = _paths_to_origin(deployment)
    impaired = max(sum(link.model.impaired for link in path) for path in paths)
    routed = max(map(len, paths)) if deployment.topology.routers else 0
    batch_bytes = shaping.tcp_batch(models, deployment.typical_segment_bytes, speed) * TCP_PAYLOAD_BYTES
    per_byte_s = _S_PER_BYTE + max(role.cost.s_per_byte for role in deployment.roles)
    per_batch_s = _S_PER_TCP_BATCH + impaired * _S_PER_DELAYED_BATCH + routed * _S_PER_ROUTED_BATCH
    return (per_byte_s + per_batch_s / batch_bytes) / 8


def _mean_rates_bps(deployment: Deployment) -> dict[str, float]:
    return {link.name: link.model.rate.lasting_bps for link in deployment.topology.links if link.model.rate}


def _video_bps(deployment: Deployment) -> list[float]:
    """Returns the rate that each viewer is expected to take: most of its top bitrate, if its own link allows."""
    rates = _mean_rates_bps(deployment)
    viewers = zip(deployment.viewers, _paths_to_origin(deployment), strict=True)
    return [min(0.8 * viewer.cost.top_bps, rates[path[0].name]) for viewer, path in viewers]


def _flow_cores(deployment: Deployment, speed: float) -> list[float]:
    """Returns, for each flow, the processor time that a second of it takes."""
    rates = _mean_rates_bps(deployment)
    cost = []
    for flow in deployment.flows:
        if flow.protocol == "udp" and flow.rate_bps:
            packets = flow.rate_bps / 8 / DATAGRAM_BYTES
            cost.append(packets * (_S_PER_FLOOD_PACKET + _S_PER_FLOOD_SLEEP / speed))
        else:
            cost.append(min(flow.rate_bps or math.inf, rates[flow.link]) * _tcp_s_per_bit(deployment, speed))
    return cost


def _fastest_access_bps(deployment: Deployment) -> float:
    rates = _mean_rates_bps(deployment)
    return max(rates[link.name] for link in deployment.topology.links if link.access)


def _busiest_bps(deployment: Deployment) -> float:
    """Returns the most video that is likely to flow at once, within the rates of the links that all viewers share."""
    rates = _mean_rates_bps(deployment)
    links_of_viewers = []
    for viewer in deployment.viewers:
        path = deployment.topology.path(viewer.asks[0], viewer.host)
        links_of_viewers.append({hop.link.name for hop in path if not hop.link.access})
    shared_by_all = set.intersection(*links_of_viewers)
    demand_bps = max(_fastest_access_bps(deployment), sum(_video_bps(deployment)))
    return min([demand_bps, *(rates[name] for name in shared_by_all if name in rates)])


def _highest_speed(deployment: Deployment, has_netem: bool) -> float:
    """Returns the highest speed that suits the run, however many cores there are."""
    # A node's own time is multiplied by the speed, and must stay small beside a segment's transfer.
    transfer_s = 8 * deployment.typical_segment_bytes / _fastest_access_bps(deployment)
    limits = [_USUAL_SPEED, transfer_s * 60, MAX_SCALED_BPS / _peak_bps(deployment)]
    limits += [_MAX_FLOW_CORES / each for each in _flow_cores(deployment, _USUAL_SPEED)]
    uses_netem = has_netem and all(shaping.netem_can(link.model, 1) for link in deployment.topology.links)
    if deployment.shortest_delay_s is not None and not uses_netem:
        limits.append(fidelity.delay_tolerance_s(deployment.shortest_delay_s) / _DELAY_LINE_LATENESS_S)
    return min(limits)


def default_speed(deployment: Deployment, has_netem: bool) -> float:
    """Returns the highest whole speed that suits the run, and takes at most half the cores and at most two."""
    if not _can_speed_up(deployment) or need_of_real_time(deployment):
        return 1
    busiest_bps = _busiest_bps(deployment)
    traffic_cores = sum(_flow_cores(deployment, _USUAL_SPEED))
    # A faster run has larger batches, so its cost is not in proportion to its speed.
    for speed in range(math.floor(_highest_speed(deployment, has_netem)), 1, -1):
        cores_per_speed = busiest_bps * _tcp_s_per_bit(deployment, speed) + traffic_cores
        if speed * cores_per_speed <= min(cores() / 2, 2):
            return speed
    return 1


def _hosts_setup_s(deployment: Deployment) -> float:
    """Returns the time that the hosts take to set up. `_S_PER_RUN` covers two of them."""
    return _S_PER_HOST * max(len(deployment.topology.hosts) - 2, 1)


def wall_s(deployment: Deployment, speed: float) -> float:
    """Returns about how much wall time the run takes."""
    return deployment.expected_s / speed + _S_PER_RUN + _hosts_setup_s(deployment)


def least_gap_s(deployment: Deployment, speed: float) -> float:
    """Returns how long after this run's start another may start, so that their floods do not crowd a core.

    A flood's sender goes before all else, so two on a core that can bear only one would starve the nodes there.
    """
    gaps_s = []
    for flow, flow_cores in zip(deployment.flows, _flow_cores(deployment, speed), strict=True):
        if flow.protocol == "udp":
            floods_per_core = max(_FLOOD_SHARE // (flow_cores * speed), 1)
            gaps_s.append(_length_s(flow, deployment) / speed / floods_per_core)
    return sum(gaps_s) / cores()


def _length_s(flow: Flow, deployment: Deployment) -> float:
    return min(flow.length_s or math.inf, deployment.expected_s)


def load(deployment: Deployment, speed: float) -> float:
    """Returns the share of this machine that the run should have to itself."""
    if not _can_speed_up(deployment):
        return min(2 * len(deployment.viewers) / cores(), 1)
    viewers = zip(deployment.viewers, _video_bps(deployment), strict=True)
    video_bits = sum(rate_bps * viewer.cost.playing_s for viewer, rate_bps in viewers)
    busy_s = _S_PER_RUN + _hosts_setup_s(deployment)
    busy_s += video_bits * _tcp_s_per_bit(deployment, speed)
    for flow, flow_cores in zip(deployment.flows, _flow_cores(deployment, speed), strict=True):
        busy_s += flow_cores * _length_s(flow, deployment)
    return max(busy_s / wall_s(deployment, speed) / _BUSY_SHARE, 1 / _MAX_RUNS_PER_CORE) / cores()
