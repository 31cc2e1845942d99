"""The memcached client's gathered reads, against a real memcached and against a server that stops half-way."""

import asyncio
import contextlib
from random import Random

import pytest

from cache_node.group import memcached
from cache_node.group.items import Command, StoreItem
from cache_node.group.settings import Member
from dashcore.net import gather, loop
from dashcore.net.daemon import daemon, free_port

PIECES = {f"v.{at}": Random(at).randbytes(60_000) for at in range(40)}
GET = Command("get", list(PIECES), size_bytes=40 * 60_000)
VALUES = [b"VALUE %s 0 60000\r\n%s\r\n" % (key.encode(), body) for key, body in PIECES.items()]


@pytest.fixture
def gatherings(monkeypatch):
    """The size of each gathering. None ends for lack of patience, so a wait for bytes that never come would hang."""
    sizes = []

    class Noted(gather.Gathering):
        def __init__(self, transport, size_bytes, *others):
            sizes.append(size_bytes)
            super().__init__(transport, size_bytes, *others)

    monkeypatch.setattr(gather, "Gathering", Noted)
    monkeypatch.setattr(memcached, "_GATHER_S", 600)
    return sizes


def ask(store, command):
    answer = asyncio.get_running_loop().create_future()
    store.send(command, answer.set_result)
    return asyncio.wait_for(answer, 20)


def bodies(result):
    return {key: bytes(item.body) for key, item in result.items()}


@pytest.mark.needs("memcached")
@pytest.mark.parametrize("lost", [None, "v.0", "v.17", "v.39"])
def test_pieces_are_gathered_unless_one_is_lost(tmp_path, gatherings, lost):
    member = Member("edge", "127.0.0.1", free_port("127.0.0.1", 0), 16 * 2**20)
    kept = {key: body for key, body in PIECES.items() if key != lost}

    async def main():
        command = memcached.memcached_command(tmp_path, member, 2**16)
        async with daemon("memcached", command, tmp_path, member.host, member.port) as process:
            store = memcached.Memcached(member, 1)
            await ask(store, Command("set", list(kept), [StoreItem(b"", body) for body in kept.values()]))
            results = await asyncio.gather(ask(store, GET), ask(store, GET))
            store.reset()
            process.kill()
            return results

    assert [bodies(result) for result in loop.run(main)] == [kept, kept]
    assert bool(gatherings) == (lost is None)


@contextlib.asynccontextmanager
async def half_answered(gatherings):
    """Yields a store, its answer to come and the server's end, once the client is waiting for the second piece."""
    accepted = asyncio.Queue()
    server = await asyncio.start_server(lambda *ends: accepted.put_nowait(ends), "127.0.0.1", 0)
    store = memcached.Memcached(Member("edge", *server.sockets[0].getsockname(), 0), 1)
    answer = asyncio.ensure_future(ask(store, GET))
    reader, writer = await accepted.get()
    await reader.readuntil(b" v.39\r\n")
    writer.write(b"STORED\r\n" * len(PIECES) + VALUES[0])
    async with asyncio.timeout(20):
        while not gatherings:
            await asyncio.sleep(0.001)
    yield store, answer, reader, writer
    store.reset()
    writer.close()
    server.close()


def test_a_piece_evicted_at_the_last_moment_is_only_missing(gatherings, monkeypatch):
    monkeypatch.setattr(memcached, "_GATHER_S", 0.02)

    async def main():
        async with half_answered(gatherings) as (_, answer, _, writer):
            writer.write(b"".join(VALUES[2:]) + b"END\r\n")
            return await answer

    assert bodies(loop.run(main)) == {key: body for key, body in PIECES.items() if key != "v.1"}


@pytest.mark.parametrize("who", ["store", "edge"])
def test_a_connection_that_ends_in_a_gathering_fails_its_command(gatherings, who):
    async def main():
        async with half_answered(gatherings) as (store, answer, _, writer):
            if who == "store":
                writer.close()
            else:
                store.reset()
            return await answer

    assert loop.run(main) is None


def test_a_long_write_in_a_gathering_neither_blocks_nor_loses_a_byte(gatherings):
    large = StoreItem(b"", bytes(20_000_000))

    async def main():
        async with half_answered(gatherings) as (store, answer, reader, writer):
            written = ask(store, Command("set", ["large"], [large]))
            await reader.readexactly(len(large.body))
            writer.write(b"".join(VALUES[1:]) + b"END\r\nSTORED\r\n")
            return await answer, await written

    got, written = loop.run(main)
    assert (bodies(got), list(written)) == (PIECES, ["large"])
