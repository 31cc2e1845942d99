"""Two caches behind the balancer of examples/balancer.conf."""

import contextlib
import re
import socket
import subprocess
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import pytest
import requests

from dashcore.http.cache_status import outcome_of
from dashcore.net import programs
from dashcore.net.daemon import free_port
from origin.titles.title import ladder_title
from tests.commands import ROOT, serving, wait_for

TITLES = [f"title{number}" for number in range(24)]


@contextlib.contextmanager
def site(folder):
    folder.mkdir()
    for name in TITLES:
        ladder_title([100_000], 1, 3).publish(folder / name)
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=folder)) as server:
        threading.Thread(target=server.serve_forever).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()


@contextlib.contextmanager
def balancer(folder, caches):
    port = free_port("127.0.0.1", 0)
    text = (ROOT / "examples/balancer.conf").read_text()
    for printed, url in zip(("8081", "8082"), caches, strict=True):
        text = text.replace(f":{printed};", f":{url.rstrip('/').rpartition(':')[2]};")
    text = text.replace("listen 127.0.0.1:8080;", f"listen 127.0.0.1:{port};")
    paths = "".join(f"{each}_temp_path {each};" for each in ("client_body", "proxy", "fastcgi", "uwsgi", "scgi"))
    start = "daemon off; master_process off; pid pid; error_log stderr; events {}"
    (folder / "nginx.conf").write_text(f"{start} http {{ access_log off; {paths} {text} }}")

    def listens():
        with socket.socket() as probe:
            return not probe.connect_ex(("127.0.0.1", port))

    with subprocess.Popen([programs.require("nginx"), "-p", folder, "-c", "nginx.conf"]) as process:
        try:
            assert wait_for(lambda: process.poll() or listens()) is True
            yield f"http://127.0.0.1:{port}"
        finally:
            process.terminate()


@pytest.mark.needs("nginx")
def test_each_title_stays_in_one_cache_which_prefetches_for_it(tmp_path):
    with contextlib.ExitStack() as stack:
        origin = stack.enter_context(site(tmp_path / "site"))
        caches = [stack.enter_context(serving("cache", "--origin", origin, "--prefetch", "basic")) for _ in range(2)]
        url = stack.enter_context(balancer(tmp_path, caches))
        for title in TITLES:
            names = "manifest.mpd", "100000/1.m4s", "100000/2.m4s"
            replies = [requests.get(f"{url}/{title}/{name}", headers={"CMCD-Session": 'sid="a"'}) for name in names]
            assert outcome_of(replies[-1].headers["cache-status"]) in ("hit", "prefetching")
        metrics = [requests.get(f"{each.rstrip('/')}/metrics").text for each in caches]
    known = [int(re.search(r"^testbed_cache_titles (\d+)", text, re.MULTILINE)[1]) for text in metrics]
    assert sum(known) == len(TITLES)
    assert min(known) > 0
