import contextlib
import hashlib
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import urlsplit

import pytest
import requests
from playwright.sync_api import sync_playwright

from dashcore.http.cache_status import outcome_of
from dashcore.net import programs
from players.others.browser import script_file
from tests.commands import serving

PLAY = """([url, cmcd]) => new Promise((resolve, reject) => {
    const video = document.body.appendChild(Object.assign(document.createElement("video"), { muted: true }));
    const player = dashjs.MediaPlayer().create(), digests = [];
    player.updateSettings({ streaming: { cmcd: { enabled: true, ...cmcd } } });
    player.on("fragmentLoadingCompleted", ({ request, response }) => response && digests.push(
        crypto.subtle.digest("SHA-256", response.slice(0)).then(digest => [request.url, [...new Uint8Array(digest)]])));
    player.on("playbackEnded", () => resolve(Promise.all(digests)));
    player.on("error", event => reject(event.error.message));
    setTimeout(() => reject("it never ended"), 60000);
    video.addEventListener("playing", () => video.playbackRate = 4);
    player.initialize(video, url, true);
})"""


pytestmark = pytest.mark.needs("ffmpeg", "chromium", "dash.js")
FLAGS = ["--disable-background-networking", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=programs.require("chromium"), args=FLAGS)


def played(browser, site, url, cmcd):
    """Each response's URL, status at the cache, and digest."""
    with contextlib.closing(browser.new_page()) as page:
        statuses = {}
        page.on("response", lambda each: statuses.update({each.url: each.headers.get("cache-status", "")}))
        page.goto(f"{site}/page")
        page.add_script_tag(path=script_file("dashjs"))
        return page.evaluate(PLAY, [url, cmcd]), statuses


def counters(cache):
    lines = requests.get(f"{cache}/metrics", timeout=9).text.splitlines()
    return {name: int(value) for name, value in (line.split() for line in lines if line[0] != "#")}


@pytest.mark.parametrize(("version", "mode"), [(1, "query"), (1, "headers"), (2, "query"), (2, "headers")])
def test_dashjs_gets_the_origins_bytes_across_origins_and_is_prefetched_for(browser, encoded, version, mode):
    with serving("origin", "--video", encoded()) as direct:
        site = direct.rpartition("/")[0]
        with serving("cache", "--origin", site, "--prefetch", "nor") as cache:
            digests, statuses = played(browser, site, f"{cache}/manifest.mpd", {"mode": mode, "version": version})
            used = counters(cache)["testbed_cache_prefetches_used_total"]
    assert len(digests) >= 14
    for url, digest in digests:
        assert bytes(digest) == hashlib.sha256((encoded() / urlsplit(url).path[1:]).read_bytes()).digest()
    assert used >= 6
    assert any("CMCD=" in url for url in statuses) == (mode == "query")
    assert any("v%3D2" in url for url in statuses) == ((version, mode) == (2, "query"))


class Guarded(BaseHTTPRequestHandler):
    """It redirects to the manifest, which has an absolute BaseURL, and it wants a token for everything."""

    protocol_version = "HTTP/1.1"

    def do_GET(self):
        site, (path, _, query) = f"http://127.0.0.1:{self.server.server_port}", self.path.partition("?")
        status, body, headers = 200, b"", {"Access-Control-Allow-Origin": "*"}
        if path == "/vod/watch":
            status, headers["Location"] = 302, f"{site}/vod/lists/m.mpd?token=a%2Fb"
        elif path == "/vod/page":
            body, headers["Content-Type"] = b"<body>", "text/html"
        elif query != "token=a%2Fb":
            status = 403
        elif path == "/vod/lists/m.mpd":
            more = f"<BaseURL>{site}/vod/media/</BaseURL><Period"
            body = (self.server.folder / "manifest.mpd").read_text().replace("<Period", more)
            body = body.replace('.m4s"', f'.m4s?{query}"').encode()
        else:
            body = (self.server.folder / path.removeprefix("/vod/media/")).read_bytes()
        self.send_response(status)
        for name, value in (headers | {"Content-Length": len(body)}).items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *arguments):
        pass


def test_dashjs_stays_on_the_cache_before_an_origin_with_tokens_redirects_and_an_absolute_base(browser, encoded):
    with ThreadingHTTPServer(("127.0.0.1", 0), Guarded) as origin, contextlib.ExitStack() as stack:
        origin.folder, site = encoded(duration_s=30), f"http://127.0.0.1:{origin.server_port}"
        threading.Thread(target=origin.serve_forever, daemon=True).start()
        stack.callback(origin.shutdown)
        cache = stack.enter_context(serving("cache", "--origin", f"{site}/vod", "--prefetch", "nor"))
        _, statuses = played(browser, cache, f"{cache}/watch", {"mode": "query", "version": 2})
    segments = {url: status for url, status in statuses.items() if "chunk-" in url}
    assert len(segments) >= 60
    assert all(url.startswith(f"{cache}/media/") for url in segments)
    assert sum(outcome_of(each) != "miss" for each in segments.values()) >= 0.9 * len(segments)
