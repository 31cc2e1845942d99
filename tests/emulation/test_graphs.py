"""Networks of the user's own, with real packets."""

import json
import re
import statistics

import pytest

from dashcore.events import read_log
from testbed import load_results
from tests.commands import cli
from tests.emulation.test_links import CLOCKS
from tests.graphs import graph, link, node, written

ORIGIN = node("origin", "origin")


@pytest.mark.parametrize("clock", CLOCKS)
def test_ping_across_five_hops_takes_the_sum_of_their_delays_and_not_a_longer_shortcut(tmp_path, clock):
    names = ["origin", "r 1", "r2", "r3", "r4", "r5"]
    links = [link(*names[at : at + 2], delay=f"{delay}ms") for at, delay in enumerate([2, 4, 6, 8, 10])]
    topology = graph([ORIGIN, *map(node, names[1:])], [link("origin", "r5", delay="50ms"), *links])
    path = written(tmp_path, topology=topology, clients=[{"at": "r5"}, {"at": "r 1"}])
    commands = [f"{one} ping -c 7 -i 0.2 {other}\n" for one, other in [("client1", "origin"), ("client2", "r3")]]
    said = cli("shell", path, "--speed", 1, "--clock", clock, input="".join(commands)).stderr
    times_ms = [float(each) for each in re.findall(r"time=([\d.]+)", said)]
    # A busy machine only ever adds to a time.
    assert [min(times_ms[:7]), min(times_ms[7:])] == pytest.approx([60, 20], abs=2)


def three_tiers(folder, middle):
    """Viewers come one after another, so that no request is a close call."""
    nodes = [
        ORIGIN,
        node("top", "cache", prefetch="basic"),
        node("hub"),
        node("Mid West", middle),
        node("east", "cache"),
    ]
    nodes += [node("a", "cache", prefetch="basic"), node("b", "cache", capacity="3 segments"), node("c", "cache")]
    ends = [
        ("origin", "top"),
        ("top", "hub"),
        ("hub", "Mid West"),
        ("hub", "east"),
        ("Mid West", "a"),
        ("Mid West", "b"),
    ]
    links = [link(*each, rate="100Mbit") for each in [*ends, ("east", "c")]]
    viewer = {"abr": "fixed", "buffer": "2 segments", "at": ["b", "a", "c", "b", "c"], "count": 5, "every": "12s"}
    clients = [viewer, viewer | {"at": ["a", "b"], "count": 2, "start": "60s", "abr_options": {"rung": 1}}]
    video = {"ladder": ["400kbit", "800kbit"], "segment": "2s", "duration": "10s"}
    cache = {"prefetch": "none", "capacity": "100MB"}
    return written(folder, video=video, topology=graph(nodes, links), cache=cache, clients=clients)


@pytest.mark.parametrize(
    ("clock", "middle"),
    [
        pytest.param("real", "cache", marks=pytest.mark.mininet),
        pytest.param("virtual", "nginx", marks=[pytest.mark.virtual, pytest.mark.needs("nginx")]),
    ],
)
def test_a_tree_of_three_tiers_has_the_simulators_counts(tmp_path, clock, middle):
    cli("run", three_tiers(tmp_path, "cache"), "--backend", "sim", "--out", tmp_path / "sim")
    speed = ["--speed", 5] if clock == "real" else []
    cli("run", three_tiers(tmp_path, middle), "--clock", clock, *speed, "--out", tmp_path / "real")
    columns = ["cache", "tier", "requests", "hit_rate", "prefetch_requests", "received_bytes", "sent_bytes"]
    simulated, real = (load_results(tmp_path / name).caches[columns].to_numpy().tolist() for name in ("sim", "real"))
    assert real == simulated
    assert [row[1:5] for row in simulated[:2]] == [
        [3, 11, pytest.approx(900 / 11), 4],
        [2, 17, pytest.approx(1100 / 17), 8],
    ]
    (log,) = (tmp_path / "real").glob("runs/*/client1.jsonl")
    first = next(each for each in read_log(log) if each["event"] == "SegmentReceived")
    assert re.sub(r";[^,]*", "", first["cache_status"]) == 'top, "Mid West", b'


@pytest.mark.virtual
def test_traffic_and_a_shared_bottleneck_lie_where_the_graph_says(tmp_path):
    nodes = [ORIGIN, node("second", "origin"), *map(node, ["a", "b", "c"])]
    links = [link("origin", "a"), link("b", "a", rate="6Mbit", queue="30 packets", delay="5ms")]
    links += [link("second", "c", name="far side", rate="6Mbit", queue="30 packets"), link("b", "c", delay="90ms")]
    clients = [{"abr": "fixed", "abr_options": {"rung": -1}, "at": ["b", "b", "c"], "count": 3}]
    traffic = [{"link": "far side", "rate": "4Mbit", "duration": "100s"}]
    traffic += [{"link": "access", "client": 3, "protocol": "tcp", "rate": "1Mbit", "duration": "5s"}]
    path = written(tmp_path, topology=graph(nodes, links), clients=clients, traffic=traffic)
    cli("run", path, "--clock", "virtual", "--out", tmp_path / "out")
    results = load_results(tmp_path / "out")
    rates = results.summary["throughput_mbps"]
    assert [statistics.fmean(rates[:2]), rates[2]] == pytest.approx([3, 1.9], rel=0.2)
    (run,) = results.runs.values()
    crossed = {each["link"]: each["bytes"] for each in run["qdiscs"] if each["toward"] == "clients"}
    assert crossed["b - a"] == pytest.approx(16e6 * 1514 / 1448, rel=0.02)
    assert (crossed["b - c"] < 2000, crossed["far side"] > 20e6) == (True, True), json.dumps(crossed)
