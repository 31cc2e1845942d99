import hashlib
from urllib.parse import urlsplit

import pytest
import requests
from playwright.sync_api import sync_playwright

from dashcore import programs
from players.browser import dashjs_file
from tests.commands import serving

PLAY = """([url, mode]) => new Promise((resolve, reject) => {
    const video = document.body.appendChild(Object.assign(document.createElement("video"), { muted: true }));
    const player = dashjs.MediaPlayer().create(), digests = [];
    player.updateSettings({ streaming: { cmcd: { enabled: true, mode } } });
    player.on("fragmentLoadingCompleted", ({ request, response }) => response && digests.push(
        crypto.subtle.digest("SHA-256", response.slice(0)).then(digest => [request.url, [...new Uint8Array(digest)]])));
    player.on("playbackEnded", () => resolve(Promise.all(digests)));
    player.on("error", event => reject(event.error.message));
    setTimeout(() => reject("it never ended"), 60000);
    player.initialize(video, url, true);
})"""


@pytest.mark.needs("ffmpeg", "chromium", "dash.js")
@pytest.mark.parametrize("mode", ["query", "header"])
def test_dashjs_gets_the_origins_bytes_across_origins(encoded, mode):
    flags = ["--disable-background-networking", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]
    with serving("origin", "--video", encoded()) as direct, sync_playwright() as playwright:
        site = direct.rpartition("/")[0]
        with serving("cache", "--origin", site, "--prefetch", "nor") as cache:
            page = playwright.chromium.launch(executable_path=programs.require("chromium"), args=flags).new_page()
            page.goto(f"{site}/any-page")
            page.add_script_tag(path=dashjs_file())
            digests = page.evaluate(PLAY, [f"{cache}/manifest.mpd", mode])
            counters = dict(
                line.split() for line in requests.get(f"{cache}/metrics", timeout=9).text.splitlines() if line[0] != "#"
            )
    assert len(digests) >= 14
    for url, digest in digests:
        assert bytes(digest) == hashlib.sha256((encoded() / urlsplit(url).path[1:]).read_bytes()).digest()
    assert int(counters["testbed_cache_prefetches_used_total"]) >= 6
