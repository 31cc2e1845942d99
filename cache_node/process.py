"""The cache over real HTTP: alone, or as a node of a run (`python -m cache_node.process`)."""

import time
from collections.abc import Callable

from cache_node.cache import Cache
from cache_node.settings import CacheSettings
from cache_node.storage.preload import Preloaded, preload
from dashcore.fetch import split_url
from dashcore.net.client import HttpClient, parse_site
from dashcore.net.loop import WallClock, until_terminated
from dashcore.net.process import NodeProcess, run_process
from dashcore.net.server import HttpServer

_PATIENCE_S = 60.0
_SPARES_PER_CLIENT = 3
_GATHER_S = 10.0


async def serve(settings: CacheSettings, host: str, port: int, timeout_s: float, ready: Callable[[str], None]) -> None:
    parse_site(settings.origin)
    clock = WallClock()
    client = HttpClient(clock, timeout_s)
    client.server_name = parse_site(f"http://{settings.origin_host}")[0] if settings.origin_host else None
    server = HttpServer(Cache(settings, clock, client, unix_time=time.time), _PATIENCE_S)
    ready(await server.listen(host, port))
    try:
        await until_terminated()
    finally:
        server.close()
        client.close()


async def _work(node: NodeProcess) -> None:
    settings = CacheSettings(**node.settings["cache"])
    # No time-outs: a flood may starve a fetch for minutes, and the run has a deadline of its own.
    gather_s = _GATHER_S if settings.forwarding == "store-and-forward" else 0
    client = HttpClient(node.clock, gather_s=gather_s, in_pieces=True)
    cache = Cache(settings, node.clock, client, node.log, time.time)
    objects = (Preloaded(*each) for each in node.settings.get("preload", ()))
    preload(objects, cache.store, cache.catalog, real=True)
    for address in node.settings["addresses"]:
        await HttpServer(cache).listen(address, node.settings["port"])
    await client.keep_spares(split_url(settings.origin)[0], min(_SPARES_PER_CLIENT * node.settings["clients"] + 1, 64))
    await node.start()
    await node.dismissed.wait()
    cache.close()


if __name__ == "__main__":
    run_process(_work)
