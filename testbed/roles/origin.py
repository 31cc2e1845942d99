"""The server that has every title."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Self
from urllib.parse import unquote

from dashcore import ranges
from dashcore.fetch import Chunk, Filler, Head, Receiver, Reply, Request
from dashcore.manifest.sidx import MAX_INDEX_BYTES
from origin.titles import MediaTitle, SizedTitle, Title
from testbed.analysis.ledger import Ledger, NodeRecord
from testbed.backends.real.hosts import Hosts, ProcessSpec
from testbed.deployment import Move
from testbed.roles import Role

if TYPE_CHECKING:
    from testbed.backends.sim.world import World
    from testbed.scenario.layout import Placing


@dataclass(frozen=True)
class OriginRole(Role):
    """Apache or Python's own server, with all of the run's titles."""

    serves = True
    server: str
    titles: Mapping[str, Title]
    """By their folders."""
    viewers: int

    @classmethod
    def place(cls, placing: "Placing") -> Self:
        return cls(placing.host, placing.scenario.origin.server, placing.titles, placing.viewers)

    @property
    def programs(self) -> Sequence[str]:
        return ("apache2",) if self.server == "apache" else ()

    def with_files(self, move: Move) -> Self:
        media = {folder: title for folder, title in self.titles.items() if isinstance(title, MediaTitle)}
        moved = {folder: replace(title, folder=move(title.folder)) for folder, title in media.items()}
        return replace(self, titles={**self.titles, **moved})

    def prepare(self, folder: Path) -> None:
        (folder / "www").mkdir(parents=True)
        for name, title in self.titles.items():
            title.publish(folder / "www" / name)

    def processes(self, hosts: Hosts) -> Iterator[ProcessSpec]:
        settings = hosts.serving(self.host) | {"server": self.server, "threads": min(16 + 4 * self.viewers, 2048)}
        yield ProcessSpec(self.host, self.host, "origin.process", settings, stage=1)

    def simulate(self, world: "World") -> None:
        world.services[self.host] = SimulatedOrigin(self.titles)

    @classmethod
    def account(cls, nodes: list[NodeRecord], ledger: Ledger) -> None:
        def conclude() -> None:
            ledger.totals |= {"origin_bytes": ledger.sent_bytes(nodes), "wasted_bytes": ledger.wasted_bytes.total()}

        ledger.at_end.append(conclude)


class _Whole:
    def __init__(self, head: Head, body: Chunk, receiver: Receiver) -> None:
        self._pending: tuple[Head, Chunk, Receiver] | None = head, body, receiver

    def resume(self) -> None:
        if self._pending:
            (head, body, receiver), self._pending = self._pending, None
            receiver.on_head(head)
            if len(body):
                receiver.on_data(body)
            receiver.on_end()

    def pause(self) -> None:
        pass

    def cancel(self) -> int:
        return 0

    def delivered(self) -> None:
        pass


class SimulatedOrigin:
    """Answers from the titles themselves."""

    def __init__(self, titles: Mapping[str, Title]) -> None:
        self._titles = titles

    def serve(self, request: Request, receiver: Receiver) -> Reply:
        folder, _, name = request.url[1:].partition("?")[0].partition("/")
        title, headers = self._titles.get(folder), {}
        status = 404
        body: Chunk | None = None
        if isinstance(title, SizedTitle):
            status, body = 200, title.content(name)
        elif title and (path := title.folder / unquote(name)).is_file():
            size = path.stat().st_size
            part = ranges.select(request.headers.get("range", ""), size)
            if part is None:
                status, body = 200, path.read_bytes() if unquote(name) in title.preludes else Filler(size)
            else:
                status, body = 206 if part else 416, _part_of(path, part)
                headers["content-range"] = ranges.content_range(part, size)
        if body is None:
            status, body = 404, b""
        headers["content-length"] = str(len(body))
        return _Whole(Head(status, headers), body, receiver)


def _part_of(path: Path, part: range) -> Chunk:
    """Only a sidx box is ever read, and it lies at the start of its file."""
    if part.stop > MAX_INDEX_BYTES:
        return Filler(len(part))
    with path.open("rb") as file:
        file.seek(part.start)
        return file.read(len(part))
