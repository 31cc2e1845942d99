"""ffmpeg's own HLS and live output, through the cache and in our player; and our HLS and chunks, in ffmpeg."""

import contextlib
import shlex
import subprocess
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pandas as pd
import pytest

from dashcore.http.dates import iso_date
from dashcore.mp4_boxes import track_info
from origin.making.mirror import Mirror
from origin.publishing.chunks import media_chunks
from testbed.inspection.files import describe
from tests.commands import cli, serving, summary, wait_for
from tests.memory import simulated

pytestmark = pytest.mark.needs("ffmpeg")
SOURCES = "-f lavfi -i testsrc2=size=160x90:rate=25 -f lavfi -i sine -map 0 -map 0 -map 1"
CODECS = "-c:v libx264 -preset ultrafast -tune zerolatency -g 25 -b:v:0 100k -b:v:1 300k -c:a aac -b:a 32k"
SETS = "-adaptation_sets 'id=0,streams=v id=1,streams=a'"
HLS = "-f hls -hls_time 1 -master_pl_name main.m3u8 -var_stream_map 'v:0,agroup:a v:1,agroup:a a:0,agroup:a'"


def ffmpeg(options, live=False):
    return ["ffmpeg", "-nostdin", "-v", "error", *["-re"] * live, *shlex.split(f"{SOURCES} {CODECS} {options}")]


def frames(source, stream="0:v:0"):
    command = ["ffmpeg", "-v", "error", "-i", source, "-map", stream, "-c", "copy", "-f", "framemd5", "-"]
    return [line for line in subprocess.check_output(command, text=True, timeout=30).splitlines() if line[0] != "#"]


@pytest.mark.parametrize("options", ["", "-hls_segment_type fmp4", "-hls_segment_type fmp4 -hls_flags single_file"])
def test_hls_on_demand_is_inspected_played_prefetched_mirrored_and_simulated(tmp_path, options):
    (title := tmp_path / "title").mkdir()
    subprocess.run(ffmpeg(f"-t 6 {HLS} -hls_playlist_type vod {options} %v.m3u8"), cwd=title, check=True)
    (period,) = describe(str(title / "main.m3u8"), None)["periods"]
    assert [each["segment_count"] for each in period["representations"] if each["type"] == "video"] == [6, 6]
    with serving("origin", "--video", title) as direct:
        with serving("cache", "--origin", direct.rpartition("/")[0], "--prefetch", "basic") as cache:
            cli("play", f"{cache}/main.m3u8?t=1", "--abr", "fixed", "--speed", 20, "--out", tmp_path / "out")
            assert frames(f"{cache}/main.m3u8") == frames(str(title / "main.m3u8"))
        cli("video", "fetch", direct, "--out", tmp_path / "copy")
    played = summary(tmp_path / "out").iloc[0]
    assert (played["segments"], played["audio_segments"] >= 6, played["hit_rate"] > 80) == (6, True, True)
    assert frames(str(tmp_path / "copy/manifest.m3u8")) == frames(str(title / "main.m3u8"))
    sizes = pd.read_csv(tmp_path / "out/segments.csv")["size_bytes"].tolist()
    (row,) = simulated({"video": str(tmp_path / "copy"), "clients": [{"abr": "fixed"}]})
    assert [each["size_bytes"] for each in row["rows"]] == sizes


@pytest.mark.parametrize("subtitles", [None, "#EXTM3U\n#EXT-X-I-FRAMES-ONLY\n#EXTINF:1,\n1.vtt\n"])
def test_a_playlist_that_is_not_played_may_be_broken(tmp_path, subtitles):
    (title := tmp_path / "title").mkdir()
    text = '#EXT-X-MEDIA:TYPE=SUBTITLES,GROUP-ID="s",NAME="s",URI="s.m3u8"\n#EXT-X-STREAM-INF:BANDWIDTH=8000\nv.m3u8'
    (title / "main.m3u8").write_text(f"#EXTM3U\n{text}")
    (title / "v.m3u8").write_text("#EXTM3U\n#EXT-X-TARGETDURATION:1\n#EXTINF:1,\n1.ts\n#EXT-X-ENDLIST")
    (title / "1.ts").write_bytes(bytes(1000))
    if subtitles:
        (title / "s.m3u8").write_text(subtitles)
        assert (
            "EXT-X-I-FRAMES-ONLY"
            in describe(str(title / "main.m3u8"), None)["periods"][0]["representations"][1]["fault"]
        )
    with serving("origin", "--video", title) as direct:
        mirror = Mirror(direct, tmp_path / "copy")
    assert (["s.m3u8" in each for each in mirror.warnings], [each.name for each in mirror.files]) == ([True], ["1.ts"])


def test_a_new_init_segment_after_a_discontinuity_is_fetched_and_a_lone_playlist_plays(tmp_path):
    lines = [
        '#EXTM3U\n#EXT-X-TARGETDURATION:2\n#EXT-X-MAP:URI="i1"\n#EXTINF:2,\na',
        '#EXT-X-MAP:URI="i2"\n#EXTINF:1,\nb',
    ]
    (tmp_path / "list.m3u8").write_text("\n#EXT-X-DISCONTINUITY\n".join(lines) + "\n#EXT-X-ENDLIST")
    (tmp_path / "main.m3u8").write_text("#EXTM3U\n#EXT-X-STREAM-INF:BANDWIDTH=9\nlist.m3u8")
    for name in "i1", "i2", "a", "b":
        (tmp_path / name).write_bytes(bytes(25_000))
    with serving("origin", "--video", tmp_path) as direct:
        lone = direct.replace("main", "list")
        cli("play", lone, "--abr", "bola", "--speed", 20, "--out", tmp_path / "out")
        (tmp_path / "i2").unlink()
        assert "i2: HTTP status 404" in cli("play", lone, "--speed", 20, "--out", tmp_path / "no", status=1).stderr
    assert summary(tmp_path / "out")[["segments", "watched_s", "bitrate_mbps"]].values.tolist() == [[2, 3, 0.1]]


@pytest.mark.parametrize(("form", "own"), [("template", "manifest.mpd"), ("single-file", "manifest-stream0.mp4")])
def test_our_playlists_name_the_same_frames_and_give_the_same_results(encoded, form, own):
    with serving("origin", "--video", encoded(form), "--format", "hls") as url:
        digests = [[line.split()[-1] for line in frames(each)] for each in (url, str(encoded(form) / own))]
    assert digests[0] == digests[1]
    dash, hls = (simulated({"video": {"title": str(encoded(form)), "format": each}})[0] for each in ("dash", "hls"))
    for key in "kind", "rung", "bitrate_mbps", "size_bytes":
        assert [each[key] for each in hls["rows"]] == [each[key] for each in dash["rows"]]


def test_video_encode_writes_hls(tmp_path):
    options = "--ladder", "100kbit,200kbit", "--duration", "2s", "--segment", "1s", "--no-vmaf", "--format", "hls"
    assert cli("video", "encode", *options, "--out", tmp_path).stdout.strip().endswith("manifest.m3u8")
    assert [simulated({"video": {"title": str(tmp_path), "live": live}})[0]["ended"] for live in (False, True)] == [
        "finished"
    ] * 2


@pytest.mark.parametrize(("stream", "kind"), [(0, "0:v:0"), (3, "0:a:0")])
def test_a_segment_cut_into_chunks_has_the_same_frames_at_the_same_times(encoded, tmp_path, stream, kind):
    init, segment = (
        (encoded() / name).read_bytes() for name in (f"init-stream{stream}.m4s", f"chunk-stream{stream}-00002.m4s")
    )
    chunks = media_chunks(segment, track_info(init), 0.25, 2)
    assert [end_s for end_s, _ in chunks] == pytest.approx([0.25, 0.5, 0.75, 1], abs=0.03)
    (tmp_path / "whole.mp4").write_bytes(init + segment[segment.index(b"moof") - 4 :])
    (tmp_path / "cut.mp4").write_bytes(init + b"".join(part for _, part in chunks))
    assert frames(str(tmp_path / "cut.mp4"), kind) == frames(str(tmp_path / "whole.mp4"), kind)


class Ingest(BaseHTTPRequestHandler):
    """Takes ffmpeg's uploads, and serves a segment while it is still coming in."""

    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def do_PUT(self):
        parts = []
        if self.path.endswith(".m4s"):
            self.server.files[self.path] = parts
        while (line := self.rfile.readline().strip()) and (size := int(line, 16)):
            parts.append(self.rfile.read(size + 2)[:-2])
        self.rfile.readline()
        parts.append(b"")
        self.server.files[self.path] = parts
        with contextlib.suppress(ConnectionError):
            self.wfile.write(b"HTTP/1.1 200 OK\r\nContent-Length: 0\r\n\r\n")

    def do_GET(self):
        parts = [iso_date(time.time()).encode(), b""] if self.path == "/time" else self.server.files.get(self.path)
        if parts is None:
            self.wfile.write(b"HTTP/1.1 404 Not Found\r\nContent-Length: 0\r\n\r\n")
            return
        self.wfile.write(b"HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n")
        for at in range(10**6):
            wait_for(lambda at=at: at < len(parts))
            self.wfile.write(b"%x\r\n%s\r\n" % (len(parts[at]), parts[at]))
            if not parts[at]:
                return

    def log_message(self, *arguments):
        pass


LIVE = {
    "chunks.mpd": "-f dash -ldash 1 -streaming 1 -use_timeline 0 -frag_type duration -frag_duration 0.25",
    "timeline.mpd": "-f dash -use_timeline 1",
    "main.m3u8": f"{HLS} -hls_list_size 8 -hls_flags program_date_time",
}


def play_live(name, out):
    with contextlib.ExitStack() as stack:
        origin = stack.enter_context(ThreadingHTTPServer(("127.0.0.1", 0), Ingest))
        origin.files, origin.handle_error, site = {}, lambda *_: None, f"http://127.0.0.1:{origin.server_port}"
        threading.Thread(target=origin.serve_forever, daemon=True).start()
        stack.callback(origin.shutdown)
        dash = f"-seg_duration 1 -window_size 8 -utc_timing_url {site}/time {SETS}"
        where = f"{dash} {site}/{name}" if name.endswith(".mpd") else f"{site}/%v.m3u8"
        encoder = stack.enter_context(subprocess.Popen(ffmpeg(f"-t 60 {LIVE[name]} -method PUT {where}", live=True)))
        stack.callback(encoder.kill)
        cache = stack.enter_context(serving("cache", "--origin", site))
        wait_for(lambda: f"/{name}" in origin.files)
        cli("play", f"{cache}/{name}", "--abr", "throughput", "--latency", "4s", "--duration", "5s", "--out", out)
    return summary(out).iloc[0]


def test_ffmpegs_live_dash_and_hls_play_through_the_cache(tmp_path):
    """All at once, as they mostly wait."""
    with ThreadPoolExecutor(len(LIVE)) as pool:
        for row in pool.map(play_live, LIVE, (tmp_path / name for name in LIVE)):
            assert (row["ended"], row["watched_s"], row["audio_segments"] >= 5) == ("left", pytest.approx(5), True)
            assert row["live_latency_s"] == pytest.approx(4, abs=1.5)
