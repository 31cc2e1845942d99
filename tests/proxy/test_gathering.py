"""A client that gathers a body still pauses, cancels and fails at once, and loses no byte."""

import asyncio
import socket
import struct
import sys
from random import Random

import pytest

from dashcore.fetch import Request, WholeResponse
from dashcore.net.client import HttpClient
from dashcore.net.loop import WallClock, run

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux gathers")

BODY = Random(1).randbytes(3_000_000)
HEAD = b"HTTP/1.1 200 OK\r\nContent-Length: 3000000\r\n\r\n"


def halfway(rest):
    """Calls `rest` when 100,000 bytes of the body have been sent, most of which the client is still holding."""

    async def main():
        accepted = asyncio.Queue()
        ended = asyncio.Event()
        server = await asyncio.start_server(lambda *ends: accepted.put_nowait(ends), "127.0.0.1", 0)
        response = WholeResponse(lambda _: ended.set(), keep_bytes=10**9)
        url = f"http://127.0.0.1:{server.sockets[0].getsockname()[1]}/"
        transfer = HttpClient(WallClock(), gather_s=60).fetch(Request(url, {}), response)
        reader, writer = await accepted.get()
        await reader.readuntil(b"\r\n\r\n")
        writer.write(HEAD + BODY[:1000])
        while not response.size:
            await asyncio.sleep(0.001)
        writer.write(BODY[1000:100_000])
        await asyncio.sleep(0.2)
        assert response.size == 1000
        async with asyncio.timeout(30):
            await rest(transfer, response, writer, ended)
        writer.close()
        server.close()

    run(main)


def test_a_pause_stops_reading_and_every_byte_comes_after_it():
    async def rest(transfer, response, writer, ended):
        for _ in range(2):
            transfer.pause()
            transfer.resume()
        transfer.pause()
        writer.write(BODY[100_000:])
        await asyncio.sleep(0.1)
        assert response.size == 1000
        transfer.resume()
        await ended.wait()
        assert (response.failure, response.body) == (None, BODY)

    halfway(rest)


def test_a_cancel_counts_what_was_held():
    async def rest(transfer, response, writer, ended):
        assert transfer.cancel() == 99_000

    halfway(rest)


@pytest.mark.parametrize("reset", [False, True])
def test_a_body_that_is_cut_short_fails(reset):
    async def rest(transfer, response, writer, ended):
        writer.get_extra_info("socket").setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", reset, 0))
        writer.transport.abort()
        await ended.wait()
        assert response.failure

    halfway(rest)
