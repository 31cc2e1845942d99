"""What a run costs the processor, and so how fast and how many at once a machine can take.

The costs were measured on a small cloud VM. They only set defaults: the fidelity guard judges each run.
"""

import math

from dashcore.errors import InputError
from testbed.backends.cores import cores
from testbed.backends.real import fidelity, shaping
from testbed.deployment import Deployment, Flow
from topologies.links import TCP_PAYLOAD_BYTES

MAX_SPEED = 50
MAX_CLIENTS = 500
MAX_SCALED_BPS = 20e9
_USUAL_SPEED = 15
_BUSY_SHARE = 0.68
_S_PER_BYTE, _S_PER_GROUP_BYTE = 2.5e-9, 4e-9
_S_PER_TCP_BATCH = 60e-6
_S_PER_DELAYED_BATCH = 60e-6
_S_PER_FLOOD_PACKET, _S_PER_FLOOD_SLEEP = 9e-6, 9e-6
"""The faster a flood goes, the fewer of its packets need a sleep of their own."""
_FLOOD_SHARE = 0.65
"""Of a core, what floods may take."""
_S_PER_RUN, _S_PER_CLIENT = 0.8, 0.25
_DELAY_LINE_LATENESS_S = 0.0003


def check_clients(deployment: Deployment) -> None:
    if len(deployment.viewers) > MAX_CLIENTS:
        raise InputError(
            f"clients: Mininet takes {MAX_CLIENTS} at most, not {len(deployment.viewers)}; use --backend sim"
        )


def check(deployment: Deployment, speed: float) -> None:
    check_clients(deployment)
    if speed != 1 and not _own_players(deployment):
        raise InputError("a real player cannot be sped up; leave --speed out")
    if speed > MAX_SPEED:
        raise InputError(
            f"--speed {speed:g} is past the limit of {MAX_SPEED}, where TCP's timers fall below a kernel tick"
        )
    if _peak_bps(deployment) * speed > MAX_SCALED_BPS:
        raise InputError(
            f"speed {speed:g} needs {_peak_bps(deployment) * speed / 1e9:.0f} Gbit/s; lower --speed or the rate"
        )


def _own_players(deployment: Deployment) -> bool:
    return all(viewer.player == "testbed" for viewer in deployment.viewers)


def _peak_bps(deployment: Deployment) -> float:
    links = [link.model.rate.peak_bps for link in deployment.topology.links if link.model.rate]
    return max(links + [flow.rate_bps or 0 for flow in deployment.flows])


def _tcp_s_per_bit(deployment: Deployment) -> float:
    models = [link.model for link in deployment.topology.links]
    impaired = {link.name.rstrip("0123456789") for link in deployment.topology.links if link.model.impaired}
    batch_bytes = shaping.tcp_batch(models, deployment.typical_segment_bytes) * TCP_PAYLOAD_BYTES
    per_byte_s = _S_PER_BYTE + (_S_PER_GROUP_BYTE if deployment.edges else 0)
    return (per_byte_s + (_S_PER_TCP_BATCH + len(impaired) * _S_PER_DELAYED_BATCH) / batch_bytes) / 8


def _mean_rates_bps(deployment: Deployment) -> dict[str, float]:
    return {link.name: link.model.rate.lasting_bps for link in deployment.topology.links if link.model.rate}


def _video_bps(deployment: Deployment) -> list[float]:
    rates = _mean_rates_bps(deployment)
    return [min(0.8 * each.title.bitrates_bps[-1], rates[f"access{each.number}"]) for each in deployment.viewers]


def _flow_cores(deployment: Deployment, speed: float) -> list[float]:
    """For each flow, the processor time that a second of it takes."""
    rates, cost = _mean_rates_bps(deployment), []
    for flow in deployment.flows:
        if flow.protocol == "udp" and flow.rate_bps:
            packets = flow.rate_bps / 8 / shaping.DATAGRAM_BYTES
            cost.append(packets * (_S_PER_FLOOD_PACKET + _S_PER_FLOOD_SLEEP / speed))
        else:
            cost.append(min(flow.rate_bps or math.inf, rates[flow.link]) * _tcp_s_per_bit(deployment))
    return cost


def default_speed(deployment: Deployment, has_netem: bool) -> float:
    if not _own_players(deployment):
        return 1
    rates = _mean_rates_bps(deployment)
    access_bps = [rate for name, rate in rates.items() if name.startswith("access")]
    busiest_bps = min(max(max(access_bps), sum(_video_bps(deployment))), rates.get("lan", math.inf))
    peak_cores = busiest_bps * _tcp_s_per_bit(deployment) + sum(_flow_cores(deployment, _USUAL_SPEED))
    # A node's own time is multiplied by the speed, and must stay small beside a segment's transfer.
    transfer_s = 8 * deployment.typical_segment_bytes / max(access_bps)
    limits = [_USUAL_SPEED, min(cores() / 2, 2) / peak_cores, transfer_s * 60, MAX_SCALED_BPS / _peak_bps(deployment)]
    limits += [0.7 / each for each in _flow_cores(deployment, _USUAL_SPEED)]
    models = [link.model for link in deployment.topology.links]
    if deployment.shortest_delay_s is not None and not (
        has_netem and all(shaping.netem_can(each, 1) for each in models)
    ):
        limits.append(fidelity.delay_tolerance_s(deployment.shortest_delay_s) / _DELAY_LINE_LATENESS_S)
    return max(math.floor(min(limits)), 1)


def wall_s(deployment: Deployment, speed: float) -> float:
    return deployment.expected_s / speed + _S_PER_RUN + _S_PER_CLIENT * len(deployment.viewers)


def least_gap_s(deployment: Deployment, speed: float) -> float:
    """A flood's sender goes before all else, so two on a core that can bear only one would starve the nodes there."""
    flows = zip(deployment.flows, _flow_cores(deployment, speed), strict=True)
    floods = [(_length_s(flow, deployment) / speed, each * speed) for flow, each in flows if flow.protocol == "udp"]
    return sum(time_s / max(_FLOOD_SHARE // share, 1) for time_s, share in floods) / cores()


def _length_s(flow: Flow, deployment: Deployment) -> float:
    return min(flow.length_s or math.inf, deployment.expected_s)


def load(deployment: Deployment, speed: float) -> float:
    if not _own_players(deployment):
        return min(2 * len(deployment.viewers) / cores(), 1)
    viewers = zip(deployment.viewers, _video_bps(deployment), strict=True)
    busy_s = _S_PER_RUN + _S_PER_CLIENT * len(deployment.viewers)
    busy_s += sum(rate_bps * viewer.title.duration_s for viewer, rate_bps in viewers) * _tcp_s_per_bit(deployment)
    for flow, flow_cores in zip(deployment.flows, _flow_cores(deployment, speed), strict=True):
        busy_s += flow_cores * _length_s(flow, deployment)
    # However light the runs, each has processes and memory of its own.
    return max(busy_s / wall_s(deployment, speed) / _BUSY_SHARE, 1 / 12) / cores()
