"""HLS titles with gaps, variables and several sounds: as they are read, inspected, mirrored and kept in a folder."""

import pytest

from dashcore.errors import InputError
from dashcore.manifest import Location, parse_manifest
from dashcore.manifest.playlist import read_playlist
from origin.making.mirror import Mirror
from origin.publishing import playlists
from origin.publishing.settings import BASE_URL
from origin.titles.media import media_title
from testbed.inspection.files import describe
from tests.proxy.test_hls_playlists import TWO_SOUNDS, delta, listing
from tests.unit.test_hls import SAVINGS

SITE = "http://site.invalid/t/"
FILES = [f"x/{letter}{number}.ts" for letter in "abvw" for number in (2, 4)]


def title_texts():
    """Returns a title whose segments 1 and 3 are missing, and whose segments 0 and 5 last no time."""
    texts = {"m.m3u8": TWO_SOUNDS + '#EXT-X-DEFINE:NAME="d",VALUE="x"\n'}
    for letter in "abcvw":
        head = '#EXT-X-DEFINE:IMPORT="d"'
        texts[f"{letter}.m3u8"] = listing(letter, range(6), gaps=[1, 3], zeros=[0, 5], head=head, form="{{$d}}/{}")
    return texts


def fill(folder, texts, saving="as it is"):
    (folder / "x").mkdir()
    for name, text in texts.items():
        (folder / name).write_bytes(SAVINGS[saving](text.encode()))
    for name in FILES:
        (folder / name).write_bytes(bytes(100))


@pytest.mark.parametrize("saving", SAVINGS)
def test_a_folder_needs_no_file_for_a_gap_and_has_each_rungs_sound(tmp_path, saving):
    fill(tmp_path, title_texts(), saving)
    title = media_title(tmp_path)
    assert (title.segment_s, title.duration_s) == (2, 4)
    assert [part.name for part in title.parts([1]) if part.is_media] == ["x/w2.ts", "x/w4.ts", "x/b2.ts", "x/b4.ts"]
    assert title.period_sizes_bytes[0][0][1:3] == [75_000, 100]

    written = playlists.on_demand(title.tracks(), BASE_URL)
    ladder = parse_manifest(written[playlists.MULTIVARIANT], SITE).periods[0].ladder("video")
    sounds = [read_playlist(written[rung.sound.id], SITE) for rung in ladder]
    assert [(each[2].url, each.gaps) for each in sounds] == [(f"{SITE}x/{name}2.ts", {0, 1, 3, 5}) for name in "ab"]


@pytest.mark.parametrize("saving", SAVINGS)
def test_inspect_shows_gaps_and_sounds(tmp_path, saving):
    fill(tmp_path, title_texts(), saving)
    found = describe(str(tmp_path / "m.m3u8"), SITE + "m.m3u8")
    assert [
        (each["sound"], each["gaps"], each["duration_s"], each["last_url"])
        for each in found["periods"][0]["representations"][:2]
    ] == [("a.m3u8", 4, 8, SITE + "x/v5.ts"), ("b.m3u8", 4, 8, SITE + "x/w5.ts")]


def test_inspect_reads_a_delta_playlist(tmp_path):
    (tmp_path / "v.m3u8").write_text(delta("v", 10, 16, 4))
    found = describe(str(tmp_path / "v.m3u8"), SITE + "v.m3u8")
    only = found["periods"][0]["representations"][0]
    assert (only["segment_count"], only["first_url"]) == (6, SITE + "v14.ts")
    assert "EXT-X-SKIP" in found["notes"][0]


@pytest.mark.parametrize("saving", SAVINGS)
def test_a_mirror_asks_for_no_missing_segment_and_needs_no_query(tmp_path, monkeypatch, saving):
    texts = title_texts()
    texts["m.m3u8"] = TWO_SOUNDS + '#EXT-X-DEFINE:QUERYPARAM="d"\n'

    def get(_, url):
        return SAVINGS[saving](texts[url.removeprefix(SITE).partition("?")[0]].encode()), url

    monkeypatch.setattr(Mirror, "_manifest", get)
    monkeypatch.setattr(Mirror, "_download", lambda _, path, url: path.write_bytes(b"media"))
    mirror = Mirror(SITE + "m.m3u8?d=x", tmp_path)
    assert set(mirror.files.values()) == {f"{SITE}x/{name}{at}.ts" for name in "abcvw" for at in (0, 2, 4, 5)}
    assert media_title(mirror.download(list)).media_sizes_bytes([0, 1]) == [5] * 8


def test_a_delta_playlist_takes_over_what_it_skips():
    head = "#EXTM3U\n#EXT-X-TARGETDURATION:2\n"
    whole = '#EXT-X-MAP:URI="i"\n#EXTINF:1,\na\n#EXT-X-DISCONTINUITY\n#EXT-X-GAP\n#EXTINF:1.5,\nb\n'
    whole += "#EXTINF:2,\n#EXT-X-BYTERANGE:5@0\nc"
    later = "#EXT-X-MEDIA-SEQUENCE:1\n#EXT-X-SKIP:SKIPPED-SEGMENTS=2\n#EXTINF:2,\n#EXT-X-BYTERANGE:5\nc"
    merged = read_playlist((head + later).encode(), SITE, earlier=read_playlist((head + whole).encode(), SITE))
    assert (merged.duration_s, merged.gaps, merged.discontinuities) == (5.5, {0}, [1, 1, 1])
    assert (merged[2], merged.init_of(2)) == (Location(SITE + "c", (5, 9)), Location(SITE + "i"))


@pytest.mark.parametrize(
    ("above", "is_gap"),
    [
        ('#EXT-X-GAP\n#EXT-X-PART:DURATION=2,URI="p"', True),
        ('#EXT-X-PART:DURATION=2,URI="p",GAP=YES', True),
        ('#EXT-X-PART:DURATION=1,URI="p",GAP=YES\n#EXT-X-PART:DURATION=1,URI="q"', False),
    ],
)
def test_parts_that_are_gaps(above, is_gap):
    listed = read_playlist(f"#EXTM3U\n{above}\n#EXTINF:2,\na\n#EXTINF:2,\nb".encode(), SITE)
    assert (listed.is_gap(0), listed.is_gap(1)) == (is_gap, False)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ('#EXT-X-DEFINE:IMPORT="a"', "through a multivariant playlist"),
        ('#EXT-X-DEFINE:QUERYPARAM="a"', r"a URL with \?a=VALUE"),
        ('#EXT-X-DEFINE:NAME="a",VALUE="1"\n#EXT-X-DEFINE:NAME="a",VALUE="2"', "two values"),
        ("#EXTINF:2,\n{$a}", "no #EXT-X-DEFINE above it"),
        ('#EXT-X-DEFINE:NAME="a",VALUE="' + "x" * 99_999 + '"\n' + "{$a}" * 9999, "more than the limit"),
        ("#EXTINF:-1,\na", "zero or more"),
        ("#EXT-X-SKIP:SKIPPED-SEGMENTS=-1", "must be from 0"),
    ],
    ids=lambda value: value[:30],
)
def test_a_fault_is_named(text, words):
    with pytest.raises(InputError, match=words):
        read_playlist(f"#EXTM3U\n{text}".encode(), SITE)
