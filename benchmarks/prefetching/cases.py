"""The settings, and their split into a half to design on and a half to be judged on.

The halves share no ABR's parameters, no trace, no title and no seed. A draw is one sample of a setting: a flood, a
trace, or a crowd's arrivals. Every policy meets the same draws.
"""

from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from random import Random
from typing import Any, NamedTuple

from testbed.scenario.values import traces_in

Document = dict[str, Any]
"""The keys of a scenario file, or of one of its tables."""
DRAWS = 8
LEAVING = "leaving and seeking"


class Half(NamedTuple):
    """What one half of the benchmark is made of."""

    built_in: Sequence[str]
    own: Sequence[str]
    """Classes in rules.py."""
    long_title: str
    short_title: str
    crowd_title: Document
    first_trace: int
    first_seed: int

    @property
    def abrs(self) -> list[str]:
        return [*self.built_in, *(f"benchmarks.prefetching.rules:{name}" for name in self.own)]


HALVES = {
    "design": Half(
        built_in=["hybrid", "throughput", "bba", "ewma", "bola", "festive", "fineas", "dynamic"],
        own=[
            *("ShortMpc", "SteepBola", "LastSample", "Aimd", "Scaled", "Timid"),
            *("EarlyBba", "WideBb", "Guarded", "Patient", "Controller"),
        ],
        long_title="bbb-10s",
        short_title="bbb-4s",
        crowd_title={"ladder": ["300kbit", "750kbit", "1200kbit", "1850kbit", "2850kbit", "4300kbit"], "segment": "4s"},
        first_trace=1,
        first_seed=1000,
    ),
    "test": Half(
        built_in=["bola-u", "bb"],
        own=["QuickFestive", "SteepBolaU", "Lazy", "Worst", "Dicey", "Zoned", "Capped"],
        long_title="bbb-15s",
        short_title="bbb-6s",
        crowd_title={
            "ladder": ["250kbit", "500kbit", "900kbit", "1500kbit", "2200kbit", "3200kbit", "5Mbit"],
            "segment": "5s",
        },
        first_trace=0,
        first_seed=3000,
    ),
}


class Case(NamedTuple):
    """One draw of a setting, as a scenario that lacks only its prefetch policy."""

    setting: str
    draw: int
    scenario: Document


def _flood(half: Half, random: Random, draw: int) -> Document:
    flood = {"start": f"{random.randint(15, 200)}s", "duration": f"{random.randint(40, 160)}s"}
    return {
        "video": half.short_title if draw % 2 else half.long_title,
        "traffic": [flood | {"rate": random.choice(["30Mbit", "100Mbit"])}],
    }


def _flood_small(half: Half, random: Random, draw: int) -> Document:
    """Returns a flood on the Smart Cache study's network and store."""
    return _flood(half, random, draw) | {
        "topology": {"lan": {"rate": "10Mbit"}},
        "cache": {"capacity": "10 segments", "forwarding": "store-and-forward"},
        "clients": [{"buffer": "10 segments"}],
    }


def _flood_large(half: Half, random: Random, draw: int) -> Document:
    return _flood(half, random, draw) | {
        "topology": {"backhaul": {"rate": "20Mbit", "delay": "10ms"}, "lan": {"rate": "100Mbit"}},
        "cache": {"capacity": "500MB", "forwarding": "cut-through"},
        "clients": [{"buffer": "45s", "count": 2, "every": f"{random.randint(10, 90)}s"}],
    }


def _traced(half: Half, link: str, trace: Path) -> Document:
    links: Document = {name: {"rate": "10Mbit", "delay": "20ms"} for name in ("access", "backhaul")}
    return {
        "video": half.short_title,
        "topology": links | {link: {"trace": str(trace.absolute()), "delay": "20ms"}},
        "cache": {"capacity": "100MB", "forwarding": "cut-through"},
        "clients": [{"buffer": "30s"}],
    }


def _crowd(half: Half, viewers: int, share_mbps: float, capacity: str, **behaviour: Any) -> Document:
    """Returns viewers among whom the ABRs are spread evenly. `share_mbps` is the backhaul's rate for each."""
    each, left_over = divmod(viewers, len(half.abrs))
    counts = [each + 1] * left_over + [each] * (len(half.abrs) - left_over)
    access = {"markov": {"rates": ["3Mbit", "6Mbit", "9Mbit", "12Mbit"], "step": "2s"}, "delay": "5ms"}
    return {
        "video": half.crowd_title | {"duration": "4min", "variation": "15%"},
        "catalogue": {"titles": viewers, "zipf": 0.8},
        "topology": {"access": access, "backhaul": {"rate": f"{viewers * share_mbps:g}Mbit", "delay": "20ms"}},
        "cache": {"capacity": capacity, "forwarding": "cut-through"},
        "clients": [
            {"abr": abr, "count": count, "within": "2min", "buffer": "30s", **behaviour}
            for abr, count in zip(half.abrs, counts, strict=True)
        ],
    }


def _hierarchy(half: Half) -> Document:
    """Returns a crowd at three edges that prefetch, below a shield that does not."""
    scenario = _crowd(half, 30, 1.5, "200MB")
    edges = ["edge1", "edge2", "edge3"]
    links = [{"between": ["origin", "shield"], "rate": "45Mbit", "delay": "40ms"}]
    scenario["topology"] = {
        "kind": "graph",
        "role": "cache",
        "access": scenario["topology"]["access"],
        "nodes": [
            {"name": "origin", "role": "origin"},
            {"name": "shield", "cache": {"capacity": "2GB", "prefetch": "none", "prefetch_options": {}, "preload": []}},
            *({"name": name} for name in edges),
        ],
        "links": links + [{"between": ["shield", name], "rate": "30Mbit", "delay": "5ms"} for name in edges],
    }
    # Each group of viewers is dealt out to the edges, beginning at another one.
    for at, clients in enumerate(scenario["clients"]):
        clients["at"] = edges[at % 3 :] + edges[: at % 3]
    return scenario


_FLOODS = {"flood, small store": _flood_small, "flood, large store": _flood_large}
_CROWDS: dict[str, Callable[[Half], Document]] = {
    "30 viewers, small store": lambda half: _crowd(half, 30, 1.5, "100MB"),
    "30 viewers, large store": lambda half: _crowd(half, 30, 1.5, "5GB"),
    "200 viewers": lambda half: _crowd(half, 200, 1.0, "10GB"),
    LEAVING: lambda half: _crowd(half, 60, 0.8, "1GB", watch={"median": "45s", "sigma": 1.2}, seeks={"every": "2min"}),
    "hierarchy": _hierarchy,
}


def _spread_traces(half: Half, folder: Path, draws: int) -> list[Path]:
    """Returns a trace for each draw, as far as they go. They are spread evenly over the half's share of the folder."""
    files = traces_in(folder, deep=True)[half.first_trace :: 2]
    count = min(draws, len(files))
    return [files[(draw * len(files) // count + 1) % len(files)] for draw in range(count)]


def _crowd_draws(setting: str, draws: int) -> int:
    """Crowds vary less than floods and traces do, so they have half as many draws. That of 200 has a fifth."""
    fewer_by = 5 if setting == "200 viewers" else 2
    return max(draws // fewer_by, 2)


def cases(half_name: str, traces: Path, draws: int) -> Iterator[Case]:
    """Yields each draw of each setting. A flood or a trace is swept over the ABRs, whereas a crowd mixes them."""
    half = HALVES[half_name]
    files = _spread_traces(half, traces, draws)
    for draw in range(draws):
        seed = half.first_seed + draw
        swept = {setting: make(half, Random(f"{setting} {seed}"), draw) for setting, make in _FLOODS.items()}
        if draw < len(files):
            for link in "access", "backhaul":
                swept[f"trace on the {link}"] = _traced(half, link, files[draw])
        for setting, scenario in swept.items():
            yield Case(setting, draw, scenario | {"seed": seed, "sweep": {"clients.abr": half.abrs}})
        for setting, crowd in _CROWDS.items():
            if draw < _crowd_draws(setting, draws):
                yield Case(setting, draw, crowd(half) | {"seed": seed})
