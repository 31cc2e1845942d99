"""On-demand MPDs: templates, timelines, indexes, refusals, and the public samples."""

import json
import struct
import tracemalloc
from fractions import Fraction

import pytest
from hypothesis import given
from hypothesis import strategies as st

from dashcore.errors import InputError
from dashcore.manifest import LiveManifest, Location, parse_manifest
from dashcore.manifest.timeline import Timeline

URL = "http://host/a/m.mpd"


def mpd(inside, duration="PT10S", identity="r"):
    """Returns an MPD with one video representation, which holds `inside`."""
    return (
        f'<MPD xmlns="urn:mpeg:dash:schema:mpd:2011" mediaPresentationDuration="{duration}"><Period>'
        f'<AdaptationSet mimeType="video/mp4"><Representation id="{identity}" bandwidth="500">{inside}'
        "</Representation></AdaptationSet></Period></MPD>"
    )


def only(text):
    """Parses an MPD, and returns its one representation."""
    (representation,) = parse_manifest(text if isinstance(text, bytes) else text.encode(), URL).representations
    return representation


def test_identifiers_and_widths():
    media = "$RepresentationID$/$Bandwidth%06d$-$$-$Number%03d$-$Time$.m4s"
    segments = only(mpd(f'<SegmentTemplate media="{media}" duration="4" startNumber="9"/>', identity="x y")).segments
    assert [each.url for each in segments] == [
        f"http://host/a/x%20y/000500-$-{n}.m4s" for n in ("009-0", "010-4", "011-8")
    ]
    assert [segments.timeline.duration_s(index) for index in range(3)] == [4, 4, 2]


LITERALS = st.text("ab01_-$", max_size=4)


@given(
    LITERALS, LITERALS, st.sampled_from(["Number", "Time"]), st.integers(0, 9), st.integers(0, 999), st.integers(1, 7)
)
def test_a_template_expands_like_printf_and_is_found_again(before, after, name, width, first, duration):
    spec = f"%0{width}d" if width else ""
    media = f"s{before.replace('$', '$$')}${name}{spec}${after.replace('$', '$$')}"
    segments = only(
        mpd(f'<SegmentTemplate media="{media}" duration="{duration}" startNumber="{first}"/>', "PT30S")
    ).segments
    values = [first + at if name == "Number" else start for at, start in enumerate(range(0, 30, duration))]
    assert [each.url for each in segments] == [
        f"http://host/a/s{before}{(spec or '%d') % value}{after}" for value in values
    ]
    assert [segments.find(each) for each in segments] == list(range(len(values)))
    assert segments.find(Location(segments[0].url + "x")) is None


@given(
    st.lists(st.tuples(st.integers(0, 3), st.integers(1, 9), st.integers(0, 4)), min_size=1, max_size=6),
    st.integers(1, 150),
    st.booleans(),
)
def test_a_timeline_equals_its_segments_listed_one_by_one(runs, end, open_ended):
    entries = []
    starts = []
    time = 0
    for position, (gap, duration, repeat) in enumerate(runs):
        time += gap
        endless = open_ended and position == len(runs) - 1
        entries.append((time if gap else None, duration, -1 if endless else repeat))
        for _ in range(200 if endless else repeat + 1):
            if time < end:
                starts.append(time)
            time += duration
    timeline = Timeline(entries, end=Fraction(end))
    assert [timeline.start(index) for index in range(len(timeline))] == starts
    assert [timeline.index_at(start) for start in starts] == list(range(len(starts)))


def test_memory_does_not_follow_a_templates_length():
    tracemalloc.start()
    segments = only(mpd('<SegmentTemplate media="$Number$" duration="1"/>', "PT900000S")).segments
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (len(segments), segments[899_999].url) == (900_000, "http://host/a/900000")
    assert peak < 200_000


def test_a_single_file_is_read_from_its_index():
    representation = only(mpd('<BaseURL>f.mp4</BaseURL><SegmentBase indexRange="100-155"/>'))
    assert (representation.segments, representation.init) == (None, ("http://host/a/f.mp4", (0, 99)))
    header = struct.pack(">I4sIIIIIHH", 56, b"sidx", 0, 1, 1000, 0, 4, 0, 2)
    representation.read_index(header + struct.pack(">6I", 500, 2000, 0, 300, 1500, 0))
    assert [each.byte_range for each in representation.segments] == [(160, 659), (660, 959)]
    assert representation.segments.timeline.duration_s(1) == 1.5
    with pytest.raises(InputError, match="sidx"):
        representation.read_index(header)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be"])
def test_as_editors_save_it(encoding):
    text = '\r\n<?xml version="1.0" encoding="UTF-8"?>\r\n' + mpd("<BaseURL> é.mp4 </BaseURL>")
    assert only(text.encode(encoding)).segments[0].url == "http://host/a/%C3%A9.mp4"


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('<!DOCTYPE MPD [<!ENTITY a SYSTEM "file:///etc/hostname">]>' + mpd("<BaseURL>&a;</BaseURL>"), "entities"),
        (mpd("<a>" * 40 + "</a>" * 40), "nested"),
        (mpd("<a>" * 9000 + "</a>" * 9000), "nested"),
        (mpd('<SegmentTemplate media="$Number$" duration="1" timescale="1000000"/>'), "limit of 1,000,000"),
        (mpd('<SegmentTemplate media="$Number%0999999d$" duration="1"/>'), "is not one of"),
        (mpd('<SegmentTemplate media="$Number" duration="1"/>'), "lone"),
        (mpd('<SegmentTemplate media="$Number$" duration="0"/>'), "1 or more"),
        (mpd('<SegmentTemplate media="$Number$"/>'), "no duration"),
        (mpd("", "soon"), "PT9M"),
        (mpd("<a>"), "not well-formed"),
        (b" \n", "is empty"),
        ("<html/>", "not a DASH manifest"),
    ],
    ids=lambda value: value[:20],
)
def test_refusals_name_their_cause(text, cause):
    with pytest.raises(InputError, match=cause):
        only(text)


def test_public_manifests_parse_or_are_refused(data):
    static = [*data.glob("mpd/static/*"), *data.glob("bbb/*/*.mpd")]
    assert len(static) > 40
    for path in static:
        for each in parse_manifest(path.read_bytes(), URL).representations:
            assert each.index or each.segments.find(each.segments[len(each.segments) - 1]) is not None, path
    for folder, error in ("dynamic", LiveManifest), ("not_well_formed", InputError):
        for path in (data / "mpd" / folder).iterdir():
            with pytest.raises(error):
                parse_manifest(path.read_bytes(), URL)


def _values(representation):
    """Describes a representation under the keys that the public samples' expected.json uses."""

    def span(location):
        return location.byte_range and [location.byte_range[0], location.byte_range[1] - location.byte_range[0] + 1]

    segments = representation.stated_segments
    init = representation.init or Location("")
    first = [segments[index] for index in range(min(len(segments), 10))]
    return {
        "id": representation.id,
        "bandwidth": representation.bandwidth,
        "init_url": init.url,
        "init_name": init.url.rpartition("/")[2],
        "init_offset_length": span(init),
        "segment_count": len(segments),
        "segment_duration_s": segments.timeline.duration_s(0),
        "first_urls": [each.url for each in first],
        "first_names": [each.url.rpartition("/")[2] for each in first],
        "offset_length": [span(each) for each in first],
    }


def test_public_manifests_agree_with_their_own_suites(data):
    expected = json.loads((data / "mpd/expected.json").read_text())
    for name, stated in expected["files"].items():
        manifest = parse_manifest((data / "mpd" / name).read_bytes(), stated["manifest_url"] or URL)
        assert stated.get("first_period_duration_s") in (None, manifest.periods[0].duration_s)
        for want in map(dict, stated.get("representations", [])):
            if "period" in want:
                parent = manifest.periods[want.pop("period")].sets[want.pop("adaptation_set")]
                found = parent.representations[want.pop("representation")]
            elif "flat_index" in want:
                found = manifest.representations[want.pop("flat_index")]
            else:
                found = next(each for each in manifest.representations if each.id == want["id"])
            for key, value in want.items():
                got = _values(found)[key]
                assert (got[: len(value)] if isinstance(value, list) else got) == value, (name, key)
    for case in expected["timeline_negative_repeat"]["cases"]:
        timeline = Timeline(case["S_t_d_r"], end=case["period_end"])
        spans = [[timeline.start(at), timeline.start(at) + timeline.duration_s(at)] for at in range(len(timeline))]
        assert spans == case["segments"]
