"""The player over real HTTP: alone, or as a node of a run (`python -m players.live`)."""

import asyncio

from dashcore.events import Log
from dashcore.fetch import split_url
from dashcore.live.client import HttpClient, parse_site
from dashcore.live.loop import WallClock
from dashcore.live.node import Node, run_node
from players.player import Player, PlayerSettings

_TIMEOUT_S = 60.0


async def play(settings: PlayerSettings, speed: float, log: Log) -> None:
    parse_site(settings.url)
    clock = WallClock(speed)
    client = HttpClient(clock, _TIMEOUT_S * speed)
    finished = asyncio.Event()
    Player(settings, clock, client, log).start(finished.set)
    try:
        await finished.wait()
    finally:
        client.close()


async def _work(node: Node) -> None:
    settings = PlayerSettings(**node.settings["player"])
    # No time-out: an outage may last for minutes, and the run has a deadline of its own.
    client = HttpClient(node.clock, in_bulk=True)
    player = Player(settings, node.clock, client, node.log)
    await client.open_ahead(split_url(settings.url)[0])
    await node.start()
    player.start(node.dismissed.set)
    await node.dismissed.wait()
    client.close()


if __name__ == "__main__":
    run_node(_work)
