"""The origin over real HTTP: alone, or as a node of a run (`python -m origin.process`)."""

import contextlib
import tempfile
from collections.abc import AsyncIterator, Callable
from pathlib import Path
from typing import TYPE_CHECKING

from dashcore.net.daemon import daemon, free_port
from dashcore.net.loop import until_terminated
from dashcore.net.process import NodeProcess, run_process
from dashcore.net.wire import http_url
from origin.apache import apache_command

if TYPE_CHECKING:
    from origin.titles import Title


@contextlib.asynccontextmanager
async def _serving(server: str, folder: Path, hosts: list[str], port: int, threads: int) -> AsyncIterator[None]:
    if server == "apache":
        async with daemon("Apache", apache_command(folder, hosts, port, threads), folder, hosts[-1], port):
            yield
    else:
        from origin.simple import simple_server

        with contextlib.ExitStack() as stack:
            for host in hosts:
                stack.enter_context(simple_server(folder / "www", host, port))
            yield


async def serve(title: "Title", server: str, host: str, port: int, ready: Callable[[str], None]) -> None:
    port = free_port(host, port)
    with tempfile.TemporaryDirectory(prefix="testbed-origin-") as folder:
        title.publish(Path(folder, "www"))
        async with _serving(server, Path(folder), [host], port, threads=256):
            ready(f"{http_url(host, port)}/{title.manifest_name}")
            await until_terminated()


async def _work(node: NodeProcess) -> None:
    settings = node.settings
    async with _serving(
        settings["server"], Path(settings["folder"]), settings["addresses"], settings["port"], settings["threads"]
    ):
        await node.start()
        await node.dismissed.wait()


if __name__ == "__main__":
    run_process(_work)
