"""Who arrives in a run: when, where, for which title and with which habits. All conditions of a repeat share them."""

from collections.abc import Iterator
from functools import partial
from itertools import accumulate
from random import Random
from typing import NamedTuple

from origin.titles.title import Title
from players.session.playback import Habits
from testbed.scenario.behaviour import Spread, habits_of
from testbed.scenario.layout import Seat
from testbed.scenario.schema import ClientSection, Scenario
from testbed.scenario.seeds import derive_seed
from testbed.scenario.videos import title_of
from topologies.graph import client_name


class Arrival(NamedTuple):
    """One viewer of a run."""

    client: ClientSection
    start_s: float
    seat: Seat
    folder: str
    """Its title's, on an origin."""
    title: Title
    habits: Habits

    @property
    def end_s(self) -> float:
        """If it never has to wait."""
        return self.start_s + self.habits.planned_s(self.title.duration_s)


class Audience:
    """A run's viewers, and what had to be assumed of them."""

    def __init__(self, scenario: Scenario, world_seed: int) -> None:
        self._scenario, self._seed = scenario, world_seed
        self._folders: dict[tuple[Title, str | None], str] = {}
        self._shelf = scenario.catalogue and scenario.catalogue.shelf(
            scenario.video, derive_seed(world_seed, "catalogue")
        )
        self._drawn = iter(self._shelf.draw(scenario.client_count) if self._shelf else ())
        self.notes: list[str] = []
        self.arrivals: list[Arrival] = []
        for client in scenario.clients:
            self.arrivals += list(self._group(client, len(self.arrivals) + 1))

    def library(self) -> dict[str, Title]:
        """By folder: those of the catalogue by rank, and then the others as the clients first name them."""
        shelf = self._shelf
        ranked = {f"title{rank}": shelf.title(rank) for rank in range(1, shelf.count + 1)} if shelf else {}
        return ranked | {folder: title for (title, _), folder in self._folders.items()}

    def _luck(self, number: int, purpose: str) -> Random:
        return Random(derive_seed(self._seed, client_name(number), purpose))

    def _group(self, client: ClientSection, first: int) -> Iterator[Arrival]:
        numbers, replay, cut_short = range(first, first + client.count), client.replay, 0
        luck = [self._luck(number, "arrival") for number in numbers]
        starts_s = [
            client.start + offset_s + own.uniform(0, client.within)
            for offset_s, own in zip(self._offsets_s(client, numbers), luck, strict=True)
        ]
        places = zip(starts_s, self._scenario.plan.seats(client, first, luck), self._titles(client), strict=True)
        for at, (start_s, seat, (folder, title)) in enumerate(places):
            logged_s = None
            if replay:
                row = replay.sessions[at]
                logged_s = row.watched_s if row.watched_share is None else row.watched_share * title.duration_s
                cut_short += (logged_s or 0) > title.duration_s + title.segment_s
            habits = habits_of(client, title.duration_s, logged_s, partial(self._luck, first + at))
            yield Arrival(client, start_s, seat, folder, title, habits)
        if replay:
            self.notes += replay.notes
            if cut_short:
                self.notes.append(
                    f"{replay.path.name}: {cut_short} views are longer than their title, and end with it."
                )

    def _offsets_s(self, client: ClientSection, numbers: range) -> list[float]:
        if client.replay:
            return [each.start_s for each in client.replay.sessions]
        if isinstance(client.every, Spread):
            return [0.0, *accumulate(client.every.draw(self._luck(number, "gap")) for number in numbers[1:])]
        return [at * client.every for at in range(client.count)]

    def _titles(self, client: ClientSection) -> Iterator[tuple[str, Title]]:
        replay, shelf = client.replay, None if client.video else self._shelf
        ranks = replay.ranks(shelf.count) if replay and shelf and not replay.videos else {}
        for label in [each.title for each in replay.sessions] if replay else [None] * client.count:
            if replay and label in replay.videos:
                yield self._published(title_of(replay.videos[label]), None)
            elif shelf:
                rank = next(self._drawn) if label is None else ranks[label]
                yield f"title{rank}", shelf.title(rank)
            else:
                yield self._published(title_of(client.video or self._scenario.video), label)

    def _published(self, title: Title, label: str | None) -> tuple[str, Title]:
        return self._folders.setdefault((title, label), f"video{len(self._folders) + 1}"), title
