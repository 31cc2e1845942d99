"""Keeps the import paths of earlier releases working, for modules that have since moved. New code does not use them."""

import importlib
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any


def _into(old: str, new: str, names: str) -> dict[str, str]:
    return {f"{old}.{name}": f"{new}.{name}" for name in names.split()}


_MOVED = {
    "dashcore.live": "dashcore.net",
    **_into("dashcore.live", "dashcore.net", "client daemon gather handshake loop namespaces priority server wire"),
    "dashcore.live.node": "dashcore.net.process",
    **{f"{package}.live": f"{package}.process" for package in ("origin", "players", "cache_node")},
    "cache_node.nginx": "cache_node.stock.nginx",
    "cache_node.cluster": "cache_node.group",
    **_into("cache_node.cluster", "cache_node.group", "edge group items lookup membership memcached memory ring"),
    "cache_node.cluster.settings": "cache_node.group.settings",
    "cache_node.cluster.live": "cache_node.group.process",
    **_into("cache_node", "cache_node.http", "answer semantics"),
    **_into("cache_node", "cache_node.knowledge", "backhaul catalog forecast sessions"),
    **_into("cache_node", "cache_node.storage", "entry matcher store"),
    **_into("cache_node", "cache_node.fetching", "flight prefetcher scheduler upstream"),
    **_into("testbed", "testbed.running", "folder harness progress"),
    "testbed.solo": "testbed.running.playback",
    "testbed.cli.looking": "testbed.cli.inspecting",
    **_into("testbed.backends", "testbed.backends.real", "conductor fidelity process qdiscs shaping"),
    "testbed.backends.pacer": "testbed.backends.real.link_changer",
    "testbed.backends.nodes": "testbed.backends.real.hosts",
    "testbed.backends.cluster": "testbed.backends.remote.dask_workers",
    "testbed.backends.parcel": "testbed.backends.remote.packing",
    "testbed.backends.facts": "testbed.backends.versions",
    "testbed.backends.mininet.order": "testbed.backends.mininet.run_request",
    "testbed.backends.sim.edges": "testbed.roles.simulated_group",
    "testbed.backends.sim.origin": "testbed.roles.origin",
}
_RENAMED = {
    "ClusterBackend": "DaskBackend",
    "Item": "StoreItem",
    "Node": "NodeProcess",
    "NodeSpec": "ProcessSpec",
    "Order": "RunRequest",
    "Title": "KnownTitle",
    "platform_facts": "platform_versions",
    "run_node": "run_process",
}


class _Finder:
    """Asked last, and so only for a module that does not exist. It gives one that passes every question on."""

    def find_spec(self, name: str, *_: object) -> ModuleSpec | None:
        return ModuleSpec(name, self, is_package=True) if name in _MOVED else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, old: ModuleType) -> None:
        new = importlib.import_module(_MOVED[old.__name__])

        def look_up(name: str) -> Any:
            if f"{old.__name__}.{name}" in _MOVED:
                return importlib.import_module(f"{old.__name__}.{name}")
            return getattr(new, name if hasattr(new, name) else _RENAMED.get(name, name))

        old.__getattr__ = look_up  # type: ignore[method-assign]


sys.meta_path.append(_Finder())
