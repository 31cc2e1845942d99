"""Edges with real memcached and a real nginx, on loopback, before an origin whose every segment is different."""

import contextlib
import json
import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from random import Random

import pytest
import requests

from cache_node.group.settings import GroupSettings
from cache_node.settings import CacheSettings
from dashcore.http.cache_status import outcome_of
from dashcore.net.daemon import free_port
from origin.titles.title import ladder_title
from tests.commands import descendants, wait_for

pytestmark = pytest.mark.needs("memcached", "nginx")

TITLE = ladder_title([12_000_000], 1, 40)
"""Segments of 1.5 MB, more than memcached's largest item."""
HOSTS = ["127.0.0.2", "127.0.0.3", "127.0.0.4"]


def path(number):
    return f"/12000000/{number}.m4s"


def content(target):
    return TITLE.manifest() if target.endswith(".mpd") else Random(target).randbytes(1_500_000)


class Origin(BaseHTTPRequestHandler):
    def do_GET(self):
        body = content(self.path)
        self.send_response(200)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body[:200_000])
        self.server.flowing.wait(60)
        self.wfile.write(body[200_000:])

    def log_message(self, *arguments):
        pass


class Group:
    def __init__(self, stack, folder):
        self.stack, self.folder = stack, folder
        self.origin = stack.enter_context(ThreadingHTTPServer(("127.0.0.1", 0), Origin))
        self.origin.flowing = threading.Event()
        self.origin.flowing.set()
        threading.Thread(target=self.origin.serve_forever, daemon=True).start()
        stack.callback(self.origin.shutdown)
        upstream, self.port, self.store_port = (free_port(host, 0) for host in ("127.0.0.1", *HOSTS[:2]))
        settings = {"origin": f"http://127.0.0.1:{self.origin.server_port}", "capacity_bytes": 10**9, "preludes": []}
        self.aggregator = self.start(
            "aggregator",
            "cache_node.stock.nginx",
            settings | {"addresses": ["127.0.0.1"], "port": upstream, "name": "nginx"},
        )
        settings = {
            "port": self.port,
            "group": asdict(GroupSettings()),
            "lives": [[0]],
            "cache": asdict(CacheSettings(f"http://127.0.0.1:{upstream}", "none", forwarding="cut-through")),
            "secret": "secret",
            "announce_to": HOSTS,
        }
        self.edges = [
            self.start(
                host,
                "cache_node.group.process",
                settings | {"addresses": [host], "hear_at": host, "member": [host, host, self.store_port, 64 * 2**20]},
            )
            for host in HOSTS
        ]
        assert [node.stdout.readline() for node in (self.aggregator, *self.edges)] == ["ready\n"] * 4
        epoch = time.monotonic()
        for node in self.aggregator, *self.edges:
            print(epoch, file=node.stdin, flush=True)
        for edge in range(3):
            self.get(edge, "/manifest.mpd")
        # The edges have met once each finds what the others have stored.
        for number in range(21, 41):
            wait_for(lambda at=number: sorted(self.get(edge, path(at)) for edge in range(3)) == ["hit", "peer", "peer"])

    def start(self, name, module, settings):
        node = self.stack.enter_context(
            subprocess.Popen([sys.executable, "-m", module], stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)
        )
        self.stack.callback(node.stdin.close)
        places = {"folder": str(self.folder / name), "log": str(self.folder / f"{name}.jsonl")}
        print(json.dumps(settings | places | {"speed": 1}), file=node.stdin, flush=True)
        return node

    def get(self, edge, target):
        response = requests.get(f"http://{HOSTS[edge]}:{self.port}{target}", timeout=60)
        assert (response.status_code, response.content == content(target)) == (200, True)
        return outcome_of(response.headers["cache-status"])

    def asked_of_aggregator(self):
        self.aggregator.stdin.close()
        self.aggregator.wait()
        return [line.split()[-1] for line in (self.folder / "aggregator" / "access.log").read_text().splitlines()]


@pytest.fixture
def group(tmp_path):
    with contextlib.ExitStack() as stack:
        yield Group(stack, tmp_path)


def test_fifty_requests_for_a_cold_segment_reach_the_aggregator_once(group):
    group.origin.flowing.clear()
    together = threading.Barrier(50, threading.Timer(0.5, group.origin.flowing.set).start)

    def ask(number):
        together.wait()
        return group.get(number % 3, path(1))

    with ThreadPoolExecutor(50) as pool:
        assert "miss" in list(pool.map(ask, range(50)))
    assert sorted(group.get(edge, path(1)) for edge in range(3)) == ["hit", "peer", "peer"]
    assert group.asked_of_aggregator().count(path(1)) == 1


def test_an_edge_killed_while_it_holds_locks_costs_the_others_no_byte(group):
    group.origin.flowing.clear()
    targets = [path(number) for number in range(1, 9)]
    doomed = [requests.get(f"http://{HOSTS[0]}:{group.port}{each}", stream=True, timeout=60) for each in targets]
    with ThreadPoolExecutor(16) as pool:
        waiting = [pool.submit(group.get, edge, each) for each in targets for edge in (1, 2)]
        for pid in [*descendants(group.edges[0].pid), group.edges[0].pid]:
            os.kill(pid, signal.SIGKILL)
        group.origin.flowing.set()
        assert len([each.result() for each in waiting]) == 16
    with pytest.raises(requests.RequestException):
        assert doomed[-1].content
    assert {group.get(1, path(number)) for number in range(21, 41)} >= {"miss", "hit"}
