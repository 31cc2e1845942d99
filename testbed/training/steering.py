"""A simulated run in which one kind of decision is made by a class of this process. All training goes through here."""

from collections.abc import Callable
from dataclasses import replace

from cache_node.prefetch import Prefetch
from cache_node.response import Response
from dashcore import events
from dashcore.errors import InputError
from dashcore.plugins import finding as plugins
from players.abr import Abr
from testbed.backends.sim.world import World
from testbed.deployment import Deployment, Runnable
from testbed.roles.cache import PolicyRole
from testbed.roles.viewer import ViewerRole

_KEYS = {"abr": Abr, "prefetch": Prefetch, "response": Response}


def steered_hosts(deployment: Deployment, policy: type) -> list[str]:
    """An ABR steers the first client, and a cache's policy every cache that a viewer asks."""
    viewers = deployment.of(ViewerRole)
    if issubclass(policy, Abr):
        return [viewers[0].host]
    asked = {server for viewer in viewers for server in viewer.servers}
    if not (caches := [each.host for each in deployment.of(PolicyRole) if each.host in asked]):
        raise InputError('there is no cache to steer; the scenario needs one of ours, as with topology.kind = "lan"')
    return caches


def steer(deployment: Deployment, policy: type, log: Callable[[str, events.Event], None]) -> None:
    """Returns when the run has ended. `log` is given each event, with its host."""
    key, hosts = next(key for key, base in _KEYS.items() if issubclass(policy, base)), steered_hosts(deployment, policy)

    def changed(role: Runnable, name: str) -> Runnable:
        if role.host not in hosts:
            return role
        assert isinstance(role, PolicyRole | ViewerRole)
        return replace(role, settings=replace(role.settings, **{key: name, f"{key}_options": {}}))  # type: ignore[arg-type]

    with plugins.lent(policy) as name:
        World(replace(deployment, roles=[changed(role, name) for role in deployment.roles]), log).run()
