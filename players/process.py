"""The player over real HTTP: alone, or as a node of a run (`python -m players.process`)."""

import asyncio
import contextlib
import time
from dataclasses import replace
from pathlib import Path

from dashcore.events import Log, log_to
from dashcore.fetch import split_url
from dashcore.net.client import HttpClient, parse_site
from dashcore.net.loop import WallClock
from dashcore.net.process import NodeProcess, run_process
from players.session.player import Player, PlayerSettings

_TIMEOUT_S = 60.0
_GATHER_S = 10.0


async def play(settings: PlayerSettings, speed: float, log: Log) -> None:
    parse_site(settings.url)
    clock = WallClock(speed)
    client = HttpClient(clock, _TIMEOUT_S * speed)
    finished = asyncio.Event()
    Player(replace(settings, epoch_s=time.time() - clock.now()), clock, client, log).start(finished.set)
    try:
        await finished.wait()
    finally:
        client.close()


async def _work(node: NodeProcess) -> None:
    """Plays any number of sessions. Each has its own connections and log, and perhaps its own network namespace."""
    players, folder = [], Path(node.settings["log"]).parent
    with contextlib.ExitStack() as stack:
        for each in node.settings["players"]:
            settings, path, log = PlayerSettings(**each["player"]), folder / f"{each['name']}.jsonl", node.log
            if path != Path(node.settings["log"]):
                log = log_to(stack.enter_context(path.open("w", encoding="utf-8")))
            # No time-out: an outage may last for minutes, and the run has a deadline of its own.
            client = HttpClient(
                node.clock,
                gather_s=0 if settings.abandons or settings.chunked else _GATHER_S,
                namespace=each["namespace"],
                in_pieces=not settings.chunked,
            )
            stack.callback(client.close)
            players.append((Player(settings, node.clock, client, log), client, settings))
        await asyncio.gather(*(_connect(client, settings) for _, client, settings in players))
        await node.start()
        playing = len(players)

        def finished() -> None:
            nonlocal playing
            playing -= 1
            if not playing:
                node.dismissed.set()

        for player, _, _ in players:
            player.start(finished)
        await node.dismissed.wait()


async def _connect(client: HttpClient, settings: PlayerSettings) -> None:
    # An edge may not be up yet.
    with contextlib.suppress(*([ConnectionRefusedError] if settings.other_sites else [])):
        site = split_url(settings.url)[0]
        # Giving a request up closes its connection, so such a player keeps another open, as a browser does.
        await (client.keep_spares(site, 1) if settings.cuts_requests else client.open_ahead(site))


if __name__ == "__main__":
    run_process(_work)
