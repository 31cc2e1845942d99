"""nginx as we configure it."""

import contextlib
import os
import subprocess

import pytest
import requests

from cache_node.stock.nginx import nginx_command
from dashcore.http.cache_status import outcome_of
from dashcore.net import programs
from dashcore.net.daemon import free_port
from tests.commands import serving, wait_for

pytestmark = pytest.mark.needs("nginx", "apache2")


@contextlib.contextmanager
def nginx(folder):
    with serving("origin", "--video", "bbb-15s") as manifest:
        listen = f"127.0.0.1:{free_port('127.0.0.1', 0)}"
        with subprocess.Popen(nginx_command(folder, manifest.rpartition("/")[0], listen, 10**8), cwd=folder) as process:

            def outcome(query):
                with contextlib.suppress(requests.ConnectionError):
                    return outcome_of(requests.get(f"http://{listen}/manifest.mpd{query}").headers["cache-status"])

            try:
                assert wait_for(lambda: process.poll() or outcome("")) == "miss"
                yield outcome
            finally:
                process.terminate()


def test_cmcd_is_no_part_of_the_key_and_the_rest_of_the_query_is(tmp_path):
    queries = {
        "?CMCD=bl%3D100": "hit",
        "?a=1&b=2": "miss",
        "?CMCD=bl%3D1&a=1&b=2": "hit",
        "?a=1&CMCD=bl%3D2&b=2": "hit",
        "?a=1&b=2&CMCD=bl%3D3": "hit",
        "?a=2&b=2&CMCD=bl%3D3": "miss",
        "?xCMCD=1": "miss",
    }
    with nginx(tmp_path) as outcome:
        assert {query: outcome(query) for query in queries} == queries


def test_an_nginx_with_no_e_flag_starts(tmp_path, monkeypatch):
    old = tmp_path / "bin" / "nginx"
    old.parent.mkdir()
    old.write_text(
        f'#!/bin/sh\ncase " $* " in " -h ") exit;; *" -e "*) exit 1;; esac\nexec {programs.require("nginx")} "$@"\n'
    )
    old.chmod(0o755)
    monkeypatch.setenv("PATH", f"{old.parent}:{os.environ['PATH']}")
    with nginx(tmp_path) as outcome:
        assert outcome("") == "hit"
