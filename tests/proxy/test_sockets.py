"""`testbed cache` on real sockets, before an origin that misbehaves to order."""

import contextlib
import gzip
import socket
import socketserver
import threading
from concurrent.futures import ThreadPoolExecutor
from random import Random

import pytest
import requests

from tests.commands import cli, serving, wait_for

BODY = Random(1).randbytes(3_000_000)
GZIPPED = gzip.compress(b"text" * 100)


def whole(body, extra=b""):
    """Returns a 200 response as it is sent, with `extra` header lines."""
    return b"HTTP/1.1 200 OK\r\n%sContent-Length: %d\r\n\r\n%s" % (extra, len(body), body)


ANSWERS = {
    "big": whole(BODY),
    "small": whole(b"small"),
    "gzip": whole(GZIPPED, b"Content-Encoding: gzip\r\n"),
    "cookies": whole(b"", b"Set-Cookie: a=1\r\nSet-Cookie: b=2\r\n"),
    "hinted": b"HTTP/1.1 103 Hints\r\nLink: </a>\r\n\r\n" + whole(b"abc"),
    "coded": b"HTTP/1.1 200 OK\r\nTransfer-Encoding: x\r\nContent-Type: text/plain\r\n"
    b"Cache-Control: max-age=99\r\n\r\nabc",
    "coded-media": b"HTTP/1.1 200 OK\r\nTransfer-Encoding: x\r\nCache-Control: max-age=99\r\n\r\nabc",
    "zipped": b"HTTP/1.1 200 OK\r\nTransfer-Encoding: gzip\r\n\r\n" + GZIPPED,
    "chunked": b"HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n2\r\nab\r\n1\r\nc\r\n0\r\n\r\n",
    "unframed": b"HTTP/1.0 200 OK\r\n\r\nabc",
    "cut": whole(BODY)[:5000],
    "cut-chunks": b"HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n2\r\nab\r\n",
    "garbage": b"220 mail ready\r\n\r\n",
}


class Handler(socketserver.StreamRequestHandler):
    """Sends the bytes of ANSWERS that the path names. /silent never answers, and /held stops until `go_on` is set."""

    def handle(self):
        target = self.rfile.readline().split()[1].decode()
        while self.rfile.readline().strip():
            pass
        self.server.seen.append(target)
        name = target[1:].partition("?")[0]
        with contextlib.suppress(ConnectionError):
            if name == "silent":
                self.rfile.read(1)
            elif name == "held":
                self.wfile.write(ANSWERS["big"][:5000])
                self.server.go_on.wait(60)
                self.wfile.write(ANSWERS["big"][5000:])
            else:
                self.wfile.write(ANSWERS[name])


class Server(socketserver.ThreadingTCPServer):
    allow_reuse_address = daemon_threads = True


@contextlib.contextmanager
def scripted(port=0):
    """Runs an origin on loopback, whose `seen` lists the targets that it was asked for."""
    with Server(("127.0.0.1", port), Handler) as server:
        server.seen = []
        server.go_on = threading.Event()
        server.url = f"http://127.0.0.1:{server.server_address[1]}"
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        yield server
        server.shutdown()


@pytest.fixture(scope="module")
def proxy():
    with scripted() as origin, serving("cache", "--origin", origin.url) as url:
        yield origin, url


def get(url, **headers):
    return requests.get(url, headers=headers, timeout=60)


def exchange(url, data):
    """Sends raw bytes, and returns all that comes back until the connection closes."""
    with socket.create_connection(("127.0.0.1", int(url.rpartition(":")[2])), timeout=60) as sock:
        sock.sendall(data)
        return sock.makefile("rb").read()


@pytest.mark.parametrize(("name", "fetches"), [("chunked", 1), ("unframed", 2)])
def test_a_body_of_unstated_length_is_stored_only_if_its_end_is_marked(proxy, name, fetches):
    assert [get(f"{proxy[1]}/{name}").content for _ in range(2)] == [b"abc", b"abc"]
    assert proxy[0].seen.count(f"/{name}") == fetches


@pytest.mark.parametrize(("name", "fetches"), [("coded", 1), ("coded-media", 2)])
def test_an_unknown_transfer_coding_ends_with_its_connection_and_only_text_is_stored(proxy, name, fetches):
    assert [get(f"{proxy[1]}/{name}").content for _ in range(2)] == [b"abc", b"abc"]
    assert proxy[0].seen.count(f"/{name}") == fetches


def test_a_compressed_transfer_coding_is_never_passed_off_as_the_body(proxy):
    assert get(f"{proxy[1]}/zipped").status_code == 502


def test_early_hints_go_ahead_to_modern_clients_and_are_not_stored(proxy):
    asking = b"GET /hinted?%s HTTP/1.%d\r\nConnection: close\r\n\r\n"
    first, again, old = (exchange(proxy[1], asking % each).lower() for each in ((b"a", 1), (b"a", 1), (b"b", 0)))
    interim, final, body = first.split(b"\r\n\r\n")
    assert (interim[9:12], b"link: </a>" in interim, final[9:12], body) == (b"103", True, b"200", b"abc")
    assert [each[9:12] for each in (again, old)] == [b"200", b"200"]
    assert b"link" not in final + again + old


def test_upgrade_offers_and_expectations(proxy):
    offer = b"%s /small HTTP/1.1\r\nConnection: upgrade\r\nUpgrade: h2c\r\n%s\r\n"
    assert exchange(proxy[1], offer % (b"GET", b"")).endswith(b"small")
    assert exchange(proxy[1], offer % (b"POST", b"Content-Length: 5\r\n")).startswith(b"HTTP/1.1 400")
    expecting = b"POST /small HTTP/1.1\r\nExpect: 100-continue\r\nContent-Length: 0\r\nConnection: close\r\n\r\n"
    assert exchange(proxy[1], expecting).startswith(b"HTTP/1.1 100 Continue\r\n\r\nHTTP/1.1 200")


def test_a_compressed_body_goes_only_to_those_who_accept_it(proxy):
    assert [get(f"{proxy[1]}/gzip").content for _ in range(2)] == [b"text" * 100] * 2
    assert "vary-miss" in get(f"{proxy[1]}/gzip", **{"accept-encoding": "identity"}).headers["cache-status"]


def test_cookies_stay_apart(proxy):
    assert get(f"{proxy[1]}/cookies").cookies.get_dict() == {"a": "1", "b": "2"}


@pytest.mark.parametrize("name", ["cut", "cut-chunks"])
def test_a_cut_body_breaks_the_response(proxy, name):
    for _ in range(2):
        with pytest.raises(requests.RequestException):
            get(f"{proxy[1]}/{name}")
    assert proxy[0].seen.count(f"/{name}") == 2


def test_a_hundred_clients_stream_one_fetch(proxy):
    origin, url = proxy
    responses = [requests.get(f"{url}/held", stream=True, timeout=60) for _ in range(100)]
    assert {response.raw.read(1000) for response in responses} == {BODY[:1000]}
    responses[0].close()
    origin.go_on.set()
    with ThreadPoolExecutor(4) as pool:
        assert all(pool.map(lambda response: response.raw.read() == BODY[1000:], responses[1:]))
    assert origin.seen.count("/held") == 1


def test_pipelining_old_clients_and_nonsense(proxy):
    url = proxy[1]
    answer = exchange(url, b"GET /small HTTP/1.1\r\n\r\n" * 2 + b"HEAD /small HTTP/1.1\r\nConnection: close\r\n\r\n")
    assert (answer.count(b"200 OK"), answer.count(b"\r\n\r\nsmall")) == (3, 2)
    assert exchange(url, b"GET /chunked?old HTTP/1.0\r\n\r\n").endswith(b"\r\n\r\nabc")
    assert exchange(url, b"\x16\x03\x01 hello\r\n\r\n").startswith(b"HTTP/1.1 400")
    assert exchange(url, b"CONNECT a.invalid:443 HTTP/1.1\r\nConnection: close\r\n\r\n").startswith(b"HTTP/1.1 501")
    assert get(f"{url}/garbage").status_code == 502


def test_no_request_line_or_host_reaches_another_server(proxy):
    with scripted() as other:
        line = f"GET {other.url}/small?decoy HTTP/1.0\r\nHost: {other.url[7:]}\r\n\r\n"
        assert exchange(proxy[1], line.encode()).endswith(b"small")
        assert (other.seen, proxy[0].seen[-1]) == ([], "/small?decoy")


def test_service_resumes_when_the_origin_is_back():
    with scripted() as origin:
        port = origin.server_address[1]
    with serving("cache", "--origin", origin.url, "--timeout", "1s", "--capacity", "1MB", "--margin", "1MB") as url:
        assert get(f"{url}/small").status_code == 502
        with scripted(port):
            assert get(f"{url}/silent").status_code == 504
            assert [get(f"{url}/small").content, get(f"{url}/big").content] == [b"small", BODY]
        assert get(f"{url}/small").content == b"small"
        wait_for(lambda: "\ntestbed_cache_transit_bytes 0\n" in get(f"{url}/metrics").text)
        lines = get(f"{url}/metrics").text.splitlines()
    assert {
        'testbed_cache_requests_total{outcome="hit"} 1',
        "testbed_cache_origin_failures_total 2",
        "testbed_cache_stored_bytes 5",
    } <= set(lines)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--origin", "ftp://x"], "HTTP URL"),
        (["--origin", "http://127.0.0.1:1", "--capacity", "5"], "--capacity"),
        (["--origin", "http://127.0.0.1:1", "--prefetch", "smrt"], "'smart'"),
    ],
)
def test_bad_options(arguments, cause):
    assert cause in cli("cache", *arguments, status=2).stderr
