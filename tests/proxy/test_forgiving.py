"""Titles and web servers that real players cope with. Each is played directly, through the cache, and from a mirror."""

import gzip
import re
import struct
import threading
import zlib
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import NamedTuple

import pytest

from dashcore.errors import InputError, RunError
from dashcore.http import ranges
from dashcore.manifest import parse_manifest
from dashcore.net.loop import run
from origin.making.mirror import Mirror
from players.process import play
from players.session.player import PlayerSettings
from tests.commands import cli, serving, summary
from tests.memory import simulated

TEMPLATE = '<SegmentTemplate duration="2" initialization="$RepresentationID$/i" media="$RepresentationID$/$Number$"/>'
LOW, HIGH = '<Representation id="lo" bandwidth="1000"/>', '<Representation id="hi" bandwidth="2000"/>'
QUERY = '<EssentialProperty schemeIdUri="urn:mpeg:dash:urlparam:2014"><UrlQueryInfo {}/></EssentialProperty>'


def video(inside, marks=""):
    return f'<AdaptationSet mimeType="video/mp4" {marks}>{inside}</AdaptationSet>'


def mpd(*sets, duration="PT12S"):
    return f'<MPD mediaPresentationDuration="{duration}"><Period>{"".join(sets)}</Period></MPD>'.encode()


def numbered(last=6, rungs=("lo", "hi"), names=None):
    return {f"/{rung}/{name}": b"x" * 500 for rung in rungs for name in ["i", *(names or range(1, last + 1))]}


def box(name, body):
    return struct.pack(">I4s", 8 + len(body), name) + body


def sidx(count=6):
    return box(b"sidx", struct.pack(">5I2H", 0, 1, 1, 0, 0, 0, count) + struct.pack(">3I", 500, 2, 0) * count)


def single_files(inside, before, count=6):
    rungs = [
        each[:-2] + f"><BaseURL>{name}.mp4</BaseURL>{inside}</Representation>"
        for each, name in ((LOW, "lo"), (HIGH, "hi"))
    ]
    return Case(
        mpd(video("".join(rungs))), {f"/{name}.mp4": before + sidx(count) + bytes(3000) for name in ("lo", "hi")}
    )


def timeline(start, last):
    return TEMPLATE.replace('duration="2"', "").replace("Number", "Time")[:-2] + (
        f'><SegmentTimeline><S t="{start}" d="2" r="{last - 1}"/></SegmentTimeline></SegmentTemplate>'
    )


class Case(NamedTuple):
    """Six segments of 2 s, on two rungs."""

    manifest: bytes = mpd(video(TEMPLATE + LOW + HIGH))
    files: dict = numbered()
    quirk: str = ""
    warns: bool = False


SUBTITLE = '<AdaptationSet mimeType="text/vtt"><BaseURL>t.vtt</BaseURL><Representation/></AdaptationSet>'
THUMBNAILS = '<AdaptationSet mimeType="image/png"><SegmentTemplate media="$Tile$"/><Representation/></AdaptationSet>'
APART = '<SegmentBase><RepresentationIndex sourceURL="index"/></SegmentBase>'
CASES = {
    "a set a rung": Case(mpd(video(TEMPLATE + HIGH), video(TEMPLATE + LOW))),
    "index not placed": single_files("<SegmentBase/>", box(b"moov", bytes(700))),
    "index far in": single_files("<SegmentBase/>", box(b"ftyp", bytes(8)) + box(b"moov", bytes(9000))),
    "index after filler": single_files("<SegmentBase/>", bytes(800)),
    "index apart": Case(
        single_files(APART, b"").manifest, {"/lo.mp4": bytes(3000), "/hi.mp4": bytes(3000), "/index": sidx()}
    ),
    "late timeline": Case(mpd(video(timeline(8, 6) + LOW + HIGH)), numbered(names=range(8, 20, 2))),
    "rounded length": Case(mpd(video(TEMPLATE + LOW + HIGH), duration="PT12.004S"), warns=True),
    "tracks not played": Case(mpd(video(TEMPLATE + LOW + HIGH), SUBTITLE, THUMBNAILS), warns=True),
    "decimals": Case(mpd(video(TEMPLATE.replace('"2"', '"2.002"') + LOW.replace("1000", "1000.0") + HIGH))),
    "number in init": Case(
        mpd(video(TEMPLATE.replace("/i", "/$Number$.i") + LOW + HIGH)), numbered(names=["1.i", *range(1, 7)])
    ),
    "token": Case(mpd(video(QUERY.format('useMPDUrlQuery="true"') + TEMPLATE + LOW + HIGH)), quirk="token"),
    **{quirk: Case(quirk=quirk) for quirk in ("gzip", "deflate", "cookie", "redirect")},
}


@contextmanager
def site(case):
    class Handler(BaseHTTPRequestHandler):
        protocol_version = "HTTP/1.1"
        disable_nagle_algorithm = True

        def answer(self):
            path, _, query = self.path.partition("?")
            if case.quirk == "redirect" and not path.startswith("/moved/"):
                return 302, {"location": f"{url}/moved{path}"}, b""
            path = path.removeprefix("/moved")
            if path == "/m.mpd":
                pack = {"gzip": gzip.compress, "deflate": zlib.compress}.get(case.quirk)
                headers = {"set-cookie": "pass=1; Path=/"} if case.quirk == "cookie" else {}
                return (
                    (200, {"content-encoding": case.quirk}, pack(case.manifest))
                    if pack
                    else (200, headers, case.manifest)
                )
            if {"cookie": self.headers["cookie"] != "pass=1", "token": query != "token=a"}.get(case.quirk):
                return 403, {}, b""
            if (body := case.files.get(path)) is None:
                return 404, {}, b""
            if part := ranges.select(self.headers.get("range", ""), len(body)):
                return 206, {"content-range": ranges.content_range(part, len(body))}, body[part.start : part.stop]
            return 200, {}, body

        def do_GET(self):
            status, headers, body = self.answer()
            self.send_response(status)
            for name, value in (headers | {"content-length": len(body)}).items():
                self.send_header(name, value)
            self.end_headers()
            self.wfile.write(body)

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        url = f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        try:
            yield url
        finally:
            server.shutdown()


def played(url, abr="fixed", **options):
    events = []
    run(lambda: play(PlayerSettings(url, "me", abr, options), 1.0, events.append))
    return [each for each in events if type(each).__name__ == "SegmentReceived"]


@pytest.mark.parametrize("name", CASES)
def test_it_is_played_prefetched_and_mirrored(name, tmp_path):
    with site(CASES[name]) as url, serving("cache", "--origin", url, "--prefetch", "basic") as cache:
        assert [each.bitrate_bps for each in played(f"{url}/m.mpd?token=a", rung=1)] == [2000] * 6
        statuses = [each.cache_status for each in played(f"{cache}/m.mpd?token=a", rung=1)]
        assert [bool(re.search("hit|prefetch", each)) for each in statuses[1:]] == [True] * 5
        mirror = Mirror(f"{url}/m.mpd?token=a", tmp_path)
        mirror.download(lambda: None)
    assert bool(mirror.warnings) == CASES[name].warns
    (client,) = simulated({"video": str(tmp_path), "clients": [{"abr": "fixed", "abr_options": {"rung": 1}}]})
    assert (client["segments"], client["bitrate_mbps"]) == (6, 0.002)


def test_the_commands_say_what_was_missing(tmp_path):
    with site(Case(mpd(video(TEMPLATE + LOW), SUBTITLE, duration="PT12.004S"))) as url:
        assert "t.vtt gave status 404" in cli("video", "fetch", f"{url}/m.mpd", "--out", tmp_path / "copy").stderr
        assert "lacked a track's last segment" in cli("play", f"{url}/m.mpd", "--out", tmp_path / "out").stdout
    assert summary(tmp_path / "out")["segments"].tolist() == [6]


def test_a_segment_missing_in_the_middle_is_still_a_failure(tmp_path):
    with site(Case(files=numbered(names=[1, 2, 3, 4, 6]))) as url:
        with pytest.raises(RunError, match="lo/5: HTTP status 404"):
            played(f"{url}/m.mpd")
        with pytest.raises(RunError, match="cannot be played without it"):
            Mirror(f"{url}/m.mpd", tmp_path).download(lambda: None)


def test_an_index_of_only_the_first_fragment_is_refused():
    with site(single_files("<SegmentBase/>", b"", count=1)) as url, pytest.raises(InputError, match="only a part"):
        played(f"{url}/m.mpd")


@pytest.mark.parametrize(("rung", "rungs"), [(0, [0, 0, 0, 0, 1, 1]), (1, [1] * 6)])
def test_a_rung_that_ends_early_gives_way_to_one_that_goes_on(rung, rungs):
    short, long = (each[:-2] + f">{timeline(0, last)}</Representation>" for each, last in ((LOW, 4), (HIGH, 6)))
    with site(Case(mpd(video(short + long)), numbered(names=range(0, 12, 2)))) as url:
        assert [each.rung for each in played(f"{url}/m.mpd", rung=rung)] == rungs


@pytest.mark.parametrize(("sound_segments", "fetched"), [(2, 2), (6, 4)])
def test_the_picture_sets_a_titles_length(sound_segments, fetched):
    sound = video(timeline(0, sound_segments) + HIGH).replace("video/", "audio/")
    with site(Case(mpd(video(timeline(0, 4) + LOW), sound), numbered(names=range(0, 12, 2)))) as url:
        kinds = [each.kind for each in played(f"{url}/m.mpd")]
    assert (kinds.count("video"), kinds.count("audio")) == (4, fetched)


SWITCH = '<SupplementalProperty schemeIdUri="urn:mpeg:dash:adaptation-set-switching:2016" value="{}"/>'


@pytest.mark.parametrize(
    ("first", "second", "together"),
    [
        (video(LOW, 'codecs="avc1.1"'), video(HIGH, 'codecs="avc3.2"'), True),
        (video(LOW, 'codecs="avc1.1"'), video(HIGH, 'codecs="hev1.1"'), False),
        (video(LOW, 'par="16:9"'), video(HIGH, 'par="9:16"'), False),
        (video(LOW, 'lang="en"'), video(HIGH, 'lang="sgn"'), False),
        (video(LOW), video('<Role value="alternate"/>' + HIGH), False),
        (video('<Viewpoint value="1"/>' + LOW), video('<Viewpoint value="2"/>' + HIGH), False),
        (video(LOW), video(LOW), False),
        (video(SWITCH.format(2) + LOW, 'id="1" group="1"'), video(SWITCH.format(1) + HIGH, 'id="2" group="2"'), True),
    ],
    ids=range(8),
)
def test_sets_of_other_content_stay_apart(first, second, together):
    (period,) = parse_manifest(mpd(first, second), "http://host/m.mpd").periods
    assert [len(each) for each in period.ladders("video")] == ([2] if together else [1, 1])
