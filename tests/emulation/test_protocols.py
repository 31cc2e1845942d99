"""HTTP/1.1, HTTP/2 and HTTP/3 on the virtual clock. Clients 1, 2 and 3 each speak one, on a link of its own."""

import socket
import struct

import pandas as pd
import pytest

from tests.commands import cli, scenario, summary

pytestmark = [pytest.mark.virtual, pytest.mark.needs("caddy")]

SYN_BYTES = 74
TIMING = """
from cache_node.prefetch.smart import Smart

class Timing(Smart):
    def plan(self, session):
        if session.index == 5:
            print(session.visits[-2].delivered_s - session.visits[-2].requested_s)
        return super().plan(session)
"""


def run(folder, text, client, *options):
    folder.mkdir(exist_ok=True)
    clients = ", ".join(
        f"{{ http = {http}, {client.format(number=number)} }}" for number, http in enumerate((1.1, 2, 3))
    )
    path = scenario(folder, f"{text}\nclients = [{clients}]", video="")
    cli("run", path, "--clock", "virtual", *options, "--out", folder / "out")
    return folder / "out"


def conversations(path):
    """Returns the bytes in a capture, by transport protocol and by the two ports, the lower first."""
    data = path.read_bytes()
    sizes = {}
    at = 24
    while at < len(data):
        kept, whole = struct.unpack_from("II", data, at + 8)
        frame = data[at + 16 : at + 16 + kept]
        at += 16 + kept
        if frame[12:14] == b"\x08\x00" and frame[23] in (socket.IPPROTO_TCP, socket.IPPROTO_UDP):
            key = (frame[23], *sorted(struct.unpack_from("!HH", frame, 34)))
            sizes[key] = sizes.get(key, 0) + whole
    # A switch sends another viewer's SYN to all its ports, until it has learnt where the server is.
    return {key: size for key, size in sizes.items() if size > SYN_BYTES}


def test_a_lone_transfer_takes_as_long_by_all_three(tmp_path):
    text = """
        video = { ladder = ["2Mbit"], segment = "4s", duration = "4s" }
        topology = { kind = "direct", access = { rate = "10Mbit", delay = "20ms" } }
    """
    segments = pd.read_csv(run(tmp_path, text, 'start = "{number}min"') / "segments.csv")
    times_s = (segments["received_s"] - segments["requested_s"]).tolist()
    assert len(times_s) == 3
    assert 0.84 < min(times_s) <= max(times_s) < 1.05 * min(times_s)


def test_a_cancel_stops_the_bytes_and_keeps_the_connection(tmp_path):
    text = """
        video = { ladder = ["400kbit"], segment = "4s", duration = "16s" }
        topology = { kind = "direct", access = { rate = "500kbit", delay = "10ms", queue = "10 packets" } }
    """
    client = 'startup = "1 segment", seeks = [{{ at = "0.5s", to = "12s" }}]'
    out = run(tmp_path, text, client, "--pcap", "access1", "--pcap", "access2", "--pcap", "access3")
    assert summary(out)["segments"].tolist() == [2, 2, 2]
    assert summary(out)["abandoned_bytes"].min() > 0
    http1, http2, http3 = (conversations(next(out.glob(f"runs/*/access{number}.pcap"))) for number in (1, 2, 3))
    assert len(http1) > 1
    assert [key[:2] for key in http2] == [(socket.IPPROTO_TCP, 18082)]
    assert [key[:2] for key in http3] == [(socket.IPPROTO_UDP, 18083)]
    for each in http2, http3:
        assert 2 * 200_000 < sum(each.values()) < 3 * 200_000
    assert not any(b"PRIVATE KEY" in path.read_bytes() for path in out.rglob("*") if path.is_file())


def test_the_cache_times_the_viewers_link_and_not_its_front(tmp_path):
    (tmp_path / "timing.py").write_text(TIMING)
    text = """
        video = { ladder = ["100kbit", "200kbit", "800kbit"], segment = "2s", duration = "16s" }
        topology.access = { rate = "400kbit", delay = "10ms" }
        cache = { prefetch = "timing.py:Timing", capacity = "1 segment" }
    """
    out = run(tmp_path, text, 'start = "{number}min"')
    assert summary(out)["hit_rate"].nunique() == 1
    segments = pd.read_csv(out / "segments.csv").groupby("client").nth(4)
    cache_times_s = [
        float(line.split()[-1]) for line in next(out.glob("runs/*/cache.prints.log")).read_text().splitlines()
    ]
    assert cache_times_s == pytest.approx((segments["received_s"] - segments["requested_s"]).tolist(), rel=0.03)


def test_all_three_get_through_loss_and_an_outage_that_outlasts_quics_connection(tmp_path):
    text = """
        video = { ladder = ["50kbit"], segment = "4s", duration = "24s" }
        topology.access = { rate = "200kbit", delay = "20ms", loss = "2%", outages = [{ at = "6s", duration = "50s" }] }
    """
    clients = summary(run(tmp_path, text, 'buffer = "8s"'))
    assert clients["segments"].tolist() == [6, 6, 6]
    assert clients["stall_s"].min() > 40
