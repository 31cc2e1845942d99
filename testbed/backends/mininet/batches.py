"""When TCP may hand down several packets as one, which saves processor time. `shaping.tcp_batch` has the limits."""

from testbed.backends.real import shaping
from testbed.deployment import Deployment


def _most_shaped_hops(deployment: Deployment) -> int:
    """Returns the largest number of links with a rate that one connection crosses."""
    paths = []
    for role in deployment.roles:
        for server in role.asks:
            paths += deployment.topology.paths(server, role.host)
    return max((sum(1 for hop in hops if hop.link.model.rate) for hops in paths), default=0)


def virtual_batch(deployment: Deployment) -> int:
    """Returns how many packets TCP may hand down as one on the virtual clock.

    HTB sends a batch at the start of its time on a link, so a transfer would beat the link by its last batch. Here
    netem holds each batch until the end of that time (`shaping.netem`). A transfer is then never early. Each link of
    its path may make it late by a batch, so the longer the paths, the smaller the batches.

    Packets go singly wherever their fine timing may decide a result: beside background traffic, and on links that
    delay, lose, cap or vary.
    """
    models = [link.model for link in deployment.topology.links]
    if deployment.flows or any(model.impaired or model.transfer_bps or not model.steady for model in models):
        return 1
    further_hops = max(_most_shaped_hops(deployment) - 1, 1)
    return shaping.tcp_batch(models, deployment.typical_segment_bytes / further_hops, speed=1)


def real_batches(deployment: Deployment, speed: float) -> dict[str, int]:
    """Returns, by link, how many packets may cross it as one on the real clock.

    A router cuts a batch up where it enters a slower link. So viewers' slow links do not force single packets on a
    graph's backbone, where each would cost processor time at every hop. Without routers, one size serves all links.
    """
    topology = deployment.topology
    segment_bytes = deployment.typical_segment_bytes
    models = [link.model for link in topology.links]
    if not topology.routers:
        return dict.fromkeys(topology.by_name, shaping.tcp_batch(models, segment_bytes, speed))
    harmless = shaping.harmless_batch(models, segment_bytes)
    return {link.name: min(harmless, shaping.tcp_batch([link.model], segment_bytes, speed)) for link in topology.links}
