"""What a run costs the processor, and so how fast and how many at once a machine can take.

The costs were measured on a small cloud VM. They only set defaults: the fidelity guard judges each run.
"""

import math

from dashcore.errors import InputError
from testbed.backends.cores import cores
from testbed.backends.mininet.addresses import MAX_ROUTERS
from testbed.backends.mininet.speed_limits import need_of_real_time
from testbed.backends.real import fidelity, shaping
from testbed.deployment import Deployment, Flow
from topologies.graph import Link
from topologies.links import TCP_PAYLOAD_BYTES

MAX_SPEED = 50
MAX_CLIENTS = 500
MAX_SCALED_BPS = 20e9
_USUAL_SPEED = 15
_BUSY_SHARE = 0.68
_S_PER_BYTE = 2.5e-9
_S_PER_TCP_BATCH = 60e-6
_S_PER_DELAYED_BATCH, _S_PER_ROUTED_BATCH = 60e-6, 10e-6
_S_PER_FLOOD_PACKET, _S_PER_FLOOD_SLEEP = 9e-6, 9e-6
"""The faster a flood goes, the fewer of its packets need a sleep of their own."""
_FLOOD_SHARE = 0.3
"""Of a core, what floods may take together. On a slow VM they cost twice as much, and delay lines go first too."""
_S_PER_RUN, _S_PER_HOST = 0.8, 0.25
_DELAY_LINE_LATENESS_S = 0.0003


def check_size(deployment: Deployment) -> None:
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


def _ways(deployment: Deployment) -> list[list[Link]]:
    """For each viewer, the links from its own to its origin."""
    return [[hop.link for hop in deployment.way_to_origin(viewer.host)] for viewer in deployment.viewers]


def _peak_bps(deployment: Deployment) -> float:
    links = [link.model.rate.peak_bps for link in deployment.topology.links if link.model.rate]
    return max(links + [flow.rate_bps or 0 for flow in deployment.flows])


def _tcp_s_per_bit(deployment: Deployment, speed: float) -> float:
    models = [link.model for link in deployment.topology.links]
    ways = _ways(deployment)
    impaired = max(sum(link.model.impaired for link in way) for way in ways)
    routed = max(map(len, ways)) if deployment.topology.routers else 0
    batch_bytes = shaping.tcp_batch(models, deployment.typical_segment_bytes, speed) * TCP_PAYLOAD_BYTES
    per_byte_s = _S_PER_BYTE + max(role.cost.s_per_byte for role in deployment.roles)
    per_batch_s = _S_PER_TCP_BATCH + impaired * _S_PER_DELAYED_BATCH + routed * _S_PER_ROUTED_BATCH
    return (per_byte_s + per_batch_s / batch_bytes) / 8


def _mean_rates_bps(deployment: Deployment) -> dict[str, float]:
    return {link.name: link.model.rate.lasting_bps for link in deployment.topology.links if link.model.rate}


def _video_bps(deployment: Deployment) -> list[float]:
    rates = _mean_rates_bps(deployment)
    viewers = zip(deployment.viewers, _ways(deployment), strict=True)
    return [min(0.8 * viewer.cost.top_bps, rates[way[0].name]) for viewer, way in viewers]


def _flow_cores(deployment: Deployment, speed: float) -> list[float]:
    """For each flow, the processor time that a second of it takes."""
    rates, cost = _mean_rates_bps(deployment), []
    for flow in deployment.flows:
        if flow.protocol == "udp" and flow.rate_bps:
            packets = flow.rate_bps / 8 / shaping.DATAGRAM_BYTES
            cost.append(packets * (_S_PER_FLOOD_PACKET + _S_PER_FLOOD_SLEEP / speed))
        else:
            cost.append(min(flow.rate_bps or math.inf, rates[flow.link]) * _tcp_s_per_bit(deployment, speed))
    return cost


def default_speed(deployment: Deployment, has_netem: bool) -> float:
    if not _can_speed_up(deployment) or need_of_real_time(deployment):
        return 1
    rates = _mean_rates_bps(deployment)
    access_bps = [rates[link.name] for link in deployment.topology.links if link.access]
    paths = [deployment.topology.path(viewer.asks[0], viewer.host) for viewer in deployment.viewers]
    of_all = set.intersection(*({hop.link.name for hop in path if not hop.link.access} for path in paths))
    busiest_bps = min([max(*access_bps, sum(_video_bps(deployment))), *(rates[name] for name in of_all & rates.keys())])
    # A node's own time is multiplied by the speed, and must stay small beside a segment's transfer.
    transfer_s = 8 * deployment.typical_segment_bytes / max(access_bps)
    limits = [_USUAL_SPEED, transfer_s * 60, MAX_SCALED_BPS / _peak_bps(deployment)]
    limits += [0.7 / each for each in _flow_cores(deployment, _USUAL_SPEED)]
    models = [link.model for link in deployment.topology.links]
    if deployment.shortest_delay_s is not None and not (
        has_netem and all(shaping.netem_can(each, 1) for each in models)
    ):
        limits.append(fidelity.delay_tolerance_s(deployment.shortest_delay_s) / _DELAY_LINE_LATENESS_S)
    # A faster run has larger batches, so its cost is not in proportion to its speed.
    for speed in range(math.floor(min(limits)), 1, -1):
        cores_per_speed = busiest_bps * _tcp_s_per_bit(deployment, speed) + sum(_flow_cores(deployment, _USUAL_SPEED))
        if speed * cores_per_speed <= min(cores() / 2, 2):
            return speed
    return 1


def wall_s(deployment: Deployment, speed: float) -> float:
    return deployment.expected_s / speed + _S_PER_RUN + _S_PER_HOST * max(len(deployment.topology.hosts) - 2, 1)


def least_gap_s(deployment: Deployment, speed: float) -> float:
    """A flood's sender goes before all else, so two on a core that can bear only one would starve the nodes there."""
    flows = zip(deployment.flows, _flow_cores(deployment, speed), strict=True)
    floods = [(_length_s(flow, deployment) / speed, each * speed) for flow, each in flows if flow.protocol == "udp"]
    return sum(time_s / max(_FLOOD_SHARE // share, 1) for time_s, share in floods) / cores()


def _length_s(flow: Flow, deployment: Deployment) -> float:
    return min(flow.length_s or math.inf, deployment.expected_s)


def load(deployment: Deployment, speed: float) -> float:
    if not _can_speed_up(deployment):
        return min(2 * len(deployment.viewers) / cores(), 1)
    viewers = zip(deployment.viewers, _video_bps(deployment), strict=True)
    busy_s = _S_PER_RUN + _S_PER_HOST * max(len(deployment.topology.hosts) - 2, 1)
    busy_s += sum(rate_bps * viewer.cost.playing_s for viewer, rate_bps in viewers) * _tcp_s_per_bit(deployment, speed)
    for flow, flow_cores in zip(deployment.flows, _flow_cores(deployment, speed), strict=True):
        busy_s += flow_cores * _length_s(flow, deployment)
    # However light the runs, each has processes and memory of its own.
    return max(busy_s / wall_s(deployment, speed) / _BUSY_SHARE, 1 / 12) / cores()
