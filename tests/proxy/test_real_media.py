import shutil
import subprocess
from contextlib import ExitStack, contextmanager

import pytest
import requests

from dashcore.errors import InputError
from origin.making.mirror import Mirror
from origin.servers.simple import simple_server
from origin.titles.sources import load_title
from tests.commands import cli, serving, summary

pytestmark = pytest.mark.needs("ffmpeg", "apache2")
FORMS = ["template", "timeline", "single-file"]


@contextmanager
def behind_cache(folder, *options, server="apache"):
    with ExitStack() as stack:
        direct = stack.enter_context(serving("origin", "--video", folder, "--server", server))
        site, _, name = direct.rpartition("/")
        yield direct, stack.enter_context(serving("cache", "--origin", site, *options)) + "/" + name


def frames(url):
    """A digest of every packet of every stream."""
    command = ["ffmpeg", "-v", "error", "-i", url, "-map", "0", "-c", "copy", "-f", "framemd5", "-"]
    return subprocess.run(command, capture_output=True, text=True, check=True, timeout=100).stdout


@pytest.mark.parametrize("form", FORMS)
def test_ffmpegs_output_plays_through_the_cache(encoded, form, tmp_path):
    with behind_cache(encoded(form), "--prefetch", "basic") as (direct, cached):
        cli("play", cached, "--abr", "fixed", "--out", tmp_path)
        (row,) = summary(tmp_path).to_dict("records")
        assert (row["segments"], row["hit_rate"]) == (6, pytest.approx(100 * 5 / 6))
        assert row["audio_segments"] >= 6
        expected = frames(direct)
        assert frames(cached) == expected
        # Of 150 frames. ffmpeg 5 skips the first segment of its own segment lists, whoever serves them.
        assert expected.count("\n0,") >= 125


def test_segment_base_is_played_and_prefetched_from_its_index(tmp_path):
    source = ["-f", "lavfi", "-i", "testsrc2=size=160x90:rate=10", "-t", "5", "-g", "10", "-sc_threshold", "0"]
    flags = ["-movflags", "dash+frag_keyframe+global_sidx", tmp_path / "v.mp4"]
    subprocess.run(["ffmpeg", "-v", "error", *source, *flags], check=True)
    media = (tmp_path / "v.mp4").read_bytes()
    start = media.index(b"sidx") - 4
    index = f"{start}-{start + int.from_bytes(media[start : start + 4]) - 1}"
    (tmp_path / "m.mpd").write_text(
        '<MPD mediaPresentationDuration="PT5S"><Period><AdaptationSet mimeType="video/mp4"><Representation '
        f'bandwidth="9"><BaseURL>v.mp4</BaseURL><SegmentBase indexRange="{index}"/>'
        "</Representation></AdaptationSet></Period></MPD>"
    )
    with behind_cache(tmp_path, server="http.server") as (_, cached):
        cli("play", cached, "--out", tmp_path / "out")
    assert summary(tmp_path / "out")[["segments", "hit_rate"]].values.tolist() == [[5, 80]]


def test_encoding_a_file_keeps_its_shape(tmp_path):
    subprocess.run(
        ["ffmpeg", "-v", "error", "-f", "lavfi", "-i", "testsrc2=size=334x500", "-t", "2", tmp_path / "-a:b.mp4"],
        check=True,
    )
    cli(
        "video",
        "encode",
        tmp_path / "-a:b.mp4",
        "--ladder",
        "200kbit,800kbit",
        "--segment",
        "1s",
        "--out",
        tmp_path / "t",
    )
    title = load_title(str(tmp_path / "t"))
    assert (title.bitrates_bps, title.duration_s) == ([200_000, 800_000], 2)
    assert 'width="160" height="240"' in (tmp_path / "t/manifest.mpd").read_text()
    assert "not empty" in cli("video", "encode", "--out", tmp_path / "t", status=2).stderr


@pytest.mark.parametrize("form", FORMS)
def test_a_mirror_is_whole_and_resumes(encoded, form, tmp_path):
    source, out = tmp_path / "www/media", tmp_path / "out"
    shutil.copytree(encoded(form), source)
    last = sorted(source.glob("*stream*"))[-1]
    with simple_server(tmp_path / "www", "127.0.0.1", 0) as port:
        site = f"http://127.0.0.1:{port}"
        text = (source / "manifest.mpd").read_text().replace("<Period", f"<BaseURL>{site}/media/</BaseURL><Period")
        (tmp_path / "www/m.mpd").write_text(text)
        last.rename(tmp_path / "away")
        assert "404" in cli("video", "fetch", f"{site}/m.mpd", "--out", out, status=1).stderr
        assert not (out / "manifest.mpd").exists()
        (tmp_path / "away").rename(last)
        # A mark in the part already held shows that it is not fetched again.
        (out / f"{last.name}.part").write_bytes(b"held" + last.read_bytes()[4:99])
        (out / f"{last.name}.part-of").write_text(requests.head(f"{site}/media/{last.name}", timeout=9).headers["etag"])
        cli("video", "fetch", f"{site}/m.mpd", "--out", out)
    assert load_title(str(out)).duration_s == pytest.approx(6)
    for path in out.glob("*stream*"):
        original = (source / path.name).read_bytes()
        assert path.read_bytes() == (b"held" + original[4:] if path.name == last.name else original)


@pytest.mark.parametrize(
    ("media", "refused"),
    [("../../x", False), ("/other/x", False), ("%2e%2e/%2e%2e/x", True), ("..%2F..%2Fx", True), ("file:///x", True)],
)
def test_no_manifest_writes_outside_the_folder(tmp_path, media, refused):
    (tmp_path / "a/b").mkdir(parents=True)
    (tmp_path / "a/b/m.mpd").write_text(
        '<MPD><Period><AdaptationSet mimeType="video/mp4"><Representation bandwidth="9"><SegmentList duration="1">'
        f'<SegmentURL media="{media}"/></SegmentList></Representation></AdaptationSet></Period></MPD>'
    )
    with simple_server(tmp_path, "127.0.0.1", 0) as port:
        url, out = f"http://127.0.0.1:{port}/a/b/m.mpd", tmp_path / "out"
        if refused:
            with pytest.raises(InputError, match="nothing was fetched"):
                Mirror(url, out)
        else:
            (path,) = Mirror(url, out).files
            assert path.resolve().is_relative_to(out)
