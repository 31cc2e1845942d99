"""An edge with its memcached, as a node of a run (`python -m cache_node.group.process`)."""

import asyncio
import contextlib
import socket
import time
from collections.abc import AsyncIterator
from pathlib import Path

from cache_node.group.edge import Edge
from cache_node.group.group import Group
from cache_node.group.membership import Membership
from cache_node.group.memcached import Memcached, memcached_command
from cache_node.group.settings import GroupSettings, Life, Member
from cache_node.settings import CacheSettings
from dashcore.net.client import HttpClient
from dashcore.net.daemon import daemon
from dashcore.net.process import NodeProcess, run_process
from dashcore.net.server import HttpServer


@contextlib.asynccontextmanager
async def _running(node: NodeProcess) -> AsyncIterator[Edge]:
    """Leaving it is a crash to all who watch: the store is killed, and every connection is broken off."""
    settings, clock, loop = node.settings, node.clock, asyncio.get_running_loop()
    own, shared, folder = Member(*settings["member"]), GroupSettings(**settings["group"]), Path(settings["folder"])
    cache = CacheSettings(**settings["cache"])
    async with daemon(
        "memcached", memcached_command(folder, own, shared.slot_bytes), folder, own.host, own.port
    ) as store:
        with socket.socket(type=socket.SOCK_DGRAM) as radio:

            def send(datagram: bytes) -> None:
                for address in settings["announce_to"]:
                    with contextlib.suppress(OSError):
                        radio.sendto(datagram, (address, own.port))

            def hear() -> None:
                with contextlib.suppress(OSError):
                    membership.heard(radio.recv(2048))

            radio.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)
            radio.setblocking(False)
            radio.bind((settings["hear_at"], own.port))
            membership = Membership(own, shared, settings["secret"].encode(), clock, send)
            # An edge tells a slow fetch from a dead one by when it last heard a byte.
            gather_s = shared.patience_s / 10 if cache.forwarding == "store-and-forward" else 0
            client = HttpClient(clock, gather_s=gather_s, in_pieces=True)
            group = Group(membership, shared, clock, client, lambda member: Memcached(member, clock.speed), node.log)
            edge = Edge(cache, group, time.time)
            server = HttpServer(edge)
            await server.listen(settings["addresses"][0], settings["port"])
            try:
                if not node.started:
                    await node.start()
                loop.add_reader(radio, hear)
                membership.announce()
                yield edge
            finally:
                store.kill()
                loop.remove_reader(radio)
                edge.close()
                server.close()
                client.close()


async def _until(node: NodeProcess, time_s: float | None) -> bool:
    """False if the run ends first."""
    with contextlib.suppress(TimeoutError):
        async with asyncio.timeout(None if time_s is None else (time_s - node.clock.now()) / node.clock.speed):
            await node.dismissed.wait()
    return not node.dismissed.is_set()


async def _work(node: NodeProcess) -> None:
    Path(node.settings["folder"]).mkdir()
    lives = [Life(*each) for each in node.settings["lives"]]
    if lives[0].start_s:
        await node.start()
    for life, next_start_s in zip(lives, [*(each.start_s for each in lives[1:]), None], strict=True):
        if life.start_s and not await _until(node, life.start_s):
            return
        async with _running(node) as edge:
            if await _until(node, life.end_s) and not life.crashes:
                edge.leave()
                await _until(node, next_start_s)
    await node.dismissed.wait()


if __name__ == "__main__":
    run_process(_work)
