"""HLS playlists and live manifests, as they are read."""

import json
import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dashcore.errors import InputError
from dashcore.manifest import LiveManifest, Location, parse_manifest
from dashcore.manifest.playlist import playlist_of, read_playlist
from dashcore.manifest.window import Restarted
from testbed.inspection.files import describe

SITE = "http://site.invalid/t/"
SAVINGS = {
    "as it is": lambda data: data,
    "CRLF": lambda data: data.replace(b"\r\n", b"\n").replace(b"\n", b"\r\n"),
    "CR": lambda data: data.replace(b"\r\n", b"\n").replace(b"\n", b"\r"),
    "a byte-order mark": lambda data: b"\xef\xbb\xbf" + data,
    "UTF-16": lambda data: data.decode().encode("utf-16"),
}


def location_of(stated):
    """Returns the location that an entry of the public samples' expected.json states."""
    offset, length = stated.get("offset_and_length", (0, 0))
    url = stated["uri"] if "://" in stated["uri"] else SITE + stated["uri"]
    return Location(url, (offset, offset + length - 1) if length else None)


@pytest.mark.parametrize("saving", SAVINGS)
def test_the_public_samples_give_their_expected_values(data, saving):
    expected = json.loads((data / "hls/expected.json").read_text())
    assert len(expected) == 10
    for name, stated in expected.items():
        manifest = parse_manifest(SAVINGS[saving]((data / "hls" / name).read_bytes()), SITE + name, live=True)
        video, audio = ([each for each in manifest.representations if each.kind == kind] for kind in ("video", "audio"))
        if "variants" in stated:
            assert [(each.id, each.bandwidth, each.format[1:3]) for each in video] == [
                (each["uri"], each["bandwidth"], tuple(map(str, each.get("resolution", ["", ""]))))
                for each in stated["variants"]
            ]
            assert [each.id for each in audio] == [each["uri"] for each in stated["audio"]]
            assert len(manifest.periods[0].ladder("video")) == len({each["uri"] for each in stated["variants"]})
            assert [each.id for each in manifest.periods[0].ladder("audio")] == [
                each["uri"] for each in stated["audio"][:1]
            ]
            continue
        listed = playlist_of(video[0].segments)
        assert (listed.target_s, listed.sequence, not manifest.is_live) == (
            stated["target_duration"],
            stated["media_sequence"],
            stated["ended"],
        )
        assert [
            (listed[at], listed.timeline.duration_s(at), listed.discontinuities[at], listed.init_of(at))
            for at in range(len(listed))
        ] == [
            (
                location_of(each),
                each["duration"],
                each["discontinuity_sequence"],
                location_of(each["map"]) if "map" in each else None,
            )
            for each in stated["segments"]
        ]


def test_inspect_says_what_is_live_and_that_parts_are_passed_over(data):
    lives = [describe(str(path), None) for path in [*(data / "mpd/dynamic").iterdir(), data / "hls/llhls.m3u8"]]
    assert [each["live"] for each in lives] == [True] * 8
    assert "passed over" in lives[-1]["notes"][0]
    assert describe(str(data / "hls/fmp4.m3u8"), None)["live"] is False


def variants(*lines):
    """Parses a playlist of these lines, and returns its one period."""
    return parse_manifest("\n".join(["#EXTM3U", *lines]).encode(), SITE + "m.m3u8").periods[0]


def test_which_variants_make_the_ladder_and_which_sound_is_played():
    period = variants(
        '#EXT-X-MEDIA:TYPE=AUDIO,GROUP-ID="a",NAME="x",URI="fr"',
        '#EXT-X-MEDIA:TYPE=AUDIO,GROUP-ID="a",NAME="y, z",DEFAULT=YES,URI="en"',
        '#EXT-X-STREAM-INF:BANDWIDTH=900,CODECS="avc1.1,mp4a.40.2",AUDIO="a"\nhigh',
        '#EXT-X-STREAM-INF:BANDWIDTH=64,CODECS="mp4a.40.2"\nen',
        '#EXT-X-STREAM-INF:BANDWIDTH=500,CODECS="hvc1.1,mp4a.40.2",AUDIO="a"\nhevc',
        '#EXT-X-STREAM-INF:BANDWIDTH=300,CODECS="avc1.1,mp4a.40.2",AUDIO="a"\nlow',
        '#EXT-X-STREAM-INF:BANDWIDTH=300,CODECS="avc1.1,mp4a.40.2",AUDIO="a"\nspare/low',
        '#EXT-X-I-FRAME-STREAM-INF:BANDWIDTH=9,URI="frames"',
    )
    assert [(each.id, each.bandwidth) for each in period.played] == [("low", 300), ("high", 900), ("en", 64)]


def test_sound_that_is_inside_the_picture_is_not_fetched_again():
    period = variants(
        '#EXT-X-MEDIA:TYPE=AUDIO,GROUP-ID="a",NAME="main",DEFAULT=YES',
        '#EXT-X-MEDIA:TYPE=AUDIO,GROUP-ID="a",NAME="other",URI="fr"',
        '#EXT-X-STREAM-INF:BANDWIDTH=900,AUDIO="a"\nmuxed',
        '#EXT-X-STREAM-INF:BANDWIDTH=64,CODECS="mp4a.40.2"\nsound',
    )
    assert [each.id for each in period.played] == ["muxed"]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("#EXTINF:nan,\na", "duration of zero or more"),
        ("#EXTINF:soon,\na", "cannot be read: '#EXTINF:soon,'"),
        ("#EXT-X-STREAM-INF:BANDWIDTH=800k\na", "cannot be read: '#EXT-X-STREAM-INF:BANDWIDTH=800k'"),
        ("#EXTINF:2,\n#EXT-X-BYTERANGE:5\na", "length and an offset"),
        ("#EXT-X-STREAM-INF:RESOLUTION=1x1\na", "no BANDWIDTH"),
        ("#EXT-X-STREAM-INF:BANDWIDTH=1\na\n#EXTINF:2,\nb", "both variants and segments"),
        ('#EXT-X-DEFINE:NAME="a"', "needs NAME and VALUE"),
        ("", "neither variants nor segments"),
    ],
)
def test_a_faulty_playlist_is_refused_by_name(text, words):
    with pytest.raises(InputError, match=words):
        variants(text)


def test_inspect_says_what_a_playlist_lacks(tmp_path):
    def inspected(text):
        (tmp_path / "a.m3u8").write_text(text)
        return describe(str(tmp_path / "a.m3u8"), None)

    assert "1 of its 1 media playlists were not" in inspected("#EXTM3U\n#EXT-X-STREAM-INF:BANDWIDTH=1\nb")["notes"][0]
    assert "0 means unknown" in inspected("#EXTM3U\n#EXTINF:2,\nb\n#EXT-X-ENDLIST")["notes"][0]
    with pytest.raises(InputError, match="does not start with the line #EXTM3U"):
        inspected("#EXTINF:2,\nb")
    with pytest.raises(InputError, match="touches no network"):
        describe("http://127.0.0.1:1/a.m3u8", None)


def test_a_live_playlist_is_refused_where_a_whole_title_is_needed():
    with pytest.raises(LiveManifest):
        variants("#EXTINF:2,\na")


NAMES = "STREAM-INF MEDIA MAP KEY BYTERANGE MEDIA-SEQUENCE TARGETDURATION PROGRAM-DATE-TIME SERVER-CONTROL PART"
NAMES += " GAP SKIP DEFINE"
TAGS = ["EXTINF", *(f"EXT-X-{name}" for name in NAMES.split())]
VALUES = [
    "2,",
    "-1",
    "1e999",
    "9" * 30,
    "5@0",
    "0,",
    "SKIPPED-SEGMENTS=2",
    'NAME="a",VALUE="{$a}"',
    'URI="{$a}"',
    "BANDWIDTH=5",
    'URI="//["',
    'URI="a"',
    "TYPE=AUDIO",
    "HOLD-BACK=x",
    "FRAME-RATE=nan",
    "0001-01-01T00:00:00Z",
    ",",
    '"',
    "\na\n",
]
LINES = st.builds("#{}:{}".format, st.sampled_from(TAGS), st.lists(st.sampled_from(VALUES), max_size=3).map(",".join))


@settings(max_examples=400)
@given(st.lists(LINES | st.sampled_from(["a", "#EXTINF:2,\nb", "#EXT-X-ENDLIST"]), max_size=6))
def test_nothing_but_a_named_error_comes_of_a_playlist(lines):
    try:
        manifest = parse_manifest("\n".join(["#EXTM3U", *lines]).encode(), SITE, live=True)
    except InputError:
        return
    assert all(each.segments is None or each.segments.duration_s >= 0 for each in manifest.representations)


def window(first, count, date=""):
    """Returns the window of a live playlist of 2 s segments, each named by its number. `date` is minutes:seconds."""
    lines = ["#EXTM3U", "#EXT-X-TARGETDURATION:2", f"#EXT-X-MEDIA-SEQUENCE:{first}"]
    if date:
        lines.append(f"#EXT-X-PROGRAM-DATE-TIME:1970-01-01T00:{date}Z")
    lines += [f"#EXTINF:2,\n{number}" for number in range(first, first + count)]
    return read_playlist("\n".join(lines).encode(), SITE).as_window()


@pytest.mark.parametrize("first", [10, 12, 15, 40])
def test_a_segment_keeps_its_index_and_its_time_as_the_playlist_slides(first):
    later = window(first, 5).after(window(10, 5))
    assert (later.find(Location(f"{SITE}{first + 1}")), later.timeline.start_s(first + 1)) == (
        first + 1,
        2 * (first - 9),
    )


def test_an_older_copy_is_passed_over_and_a_new_start_is_named():
    known = window(10, 5, "01:00")
    assert window(9, 5, "00:58").after(known) is known
    for new in window(0, 3), window(10, 5, "09:00"):
        with pytest.raises(Restarted):
            new.after(known)


@pytest.mark.parametrize(
    ("other", "same"), [(window(700, 3, "01:04"), 700), (window(11, 5), 12), (window(700, 4), 701)]
)
def test_rungs_are_matched_by_date_or_by_number_or_by_their_ends(other, same):
    matched = other.beside(window(10, 5, "01:00"))
    assert (matched[12].url, matched.timeline.start_s(12)) == (f"{SITE}{same}", 64)


def live_rung(addressing, start="PT100S"):
    """Returns the segments of a dynamic MPD whose stream began at 600 s, and its period `start` later."""
    text = f"""<MPD type="dynamic" availabilityStartTime="1970-01-01T00:10:00"><Period start="{start}">
        <AdaptationSet mimeType="video/mp4"><Representation bandwidth="1">{addressing}</Representation>
        </AdaptationSet></Period></MPD>"""
    return parse_manifest(text.encode(), SITE, live=True).representations[0].segments


@pytest.mark.parametrize(
    "addressing",
    [
        '<SegmentTemplate media="$Number$" duration="2" startNumber="5" availabilityTimeOffset="1.5"/>',
        '<BaseURL availabilityTimeOffset="1">./</BaseURL><SegmentTemplate media="$Number$" startNumber="7"'
        ' timescale="10" presentationTimeOffset="900" availabilityTimeOffset="0.5"><SegmentTimeline>'
        '<S t="940" d="20" r="-1"/></SegmentTimeline></SegmentTemplate>',
        '<SegmentList duration="2" startNumber="4" availabilityTimeOffset="1.5"><SegmentURL media="8"/></SegmentList>',
    ],
)
def test_when_a_live_segment_exists(addressing):
    # Segment 8 runs from 706 to 708, and may be asked for 1.5 s before its end.
    segments = live_rung(addressing)
    index = segments.index_from(706)
    assert (segments[index].url, segments.timeline.start_s(index), segments.available_s(index)) == (
        f"{SITE}8",
        706,
        706.5,
    )
    assert [segments.available(time_s) - index for time_s in (706.49, 706.5)] == [0, 1]


def test_a_stream_that_has_run_since_1970_has_a_latest_segment():
    segments = live_rung('<SegmentTemplate media="$Number$" duration="2"/>', "PT0S")
    assert segments[segments.available(1_800_000_601) - 1].url == f"{SITE}900000000"
    assert segments.available_s(0) < math.inf
