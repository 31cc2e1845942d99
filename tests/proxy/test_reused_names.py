"""The origin uses a name again, and the cache never serves the earlier object under it."""

import pytest

from cache_node.cache import Cache
from cache_node.knowledge import catalog, listings
from cache_node.settings import CacheSettings
from dashcore.fetch import Request, split_url
from dashcore.http.dates import RUN_EPOCH_S, iso_date
from tests.memory import Bench, is_hit
from tests.proxy.test_live_streams import Wire
from tests.unit.test_retrying import Impatient

LASTING = {"cache-control": "max-age=86400"}
EITHER_LIFETIME = pytest.mark.parametrize("headers", [{}, LASTING], ids=["guessed", "stated"])
SEGMENT_S = 4


class Files(dict):
    """Every target but the manifests holds the name of the show that is on."""

    def __init__(self, headers, tagged):
        self.show, self.headers, self.tagged = b"first", headers, tagged

    def get(self, target):
        tag = {"etag": f'"{self.show.decode()}"'} if self.tagged else {}
        return super().get(target.partition("?")[0]) or (self.show * 4, self.headers | tag)


class Site(Bench):
    def __init__(self, headers=None, tagged=False, **settings):
        super().__init__(**settings)
        self.files = self.origin.files = Files(headers or {}, tagged)

    def publish(self, target, text, **headers):
        """Puts a manifest on the origin, and has a viewer load it."""
        self.files[target.partition("?")[0]] = text.encode(), headers
        assert self.get(target).body == text.encode()

    def shows(self, *targets, **headers):
        """The shows that these objects are of."""
        return {self.get(target, **headers).body[:5].decode() for target in targets}

    def hits(self, *targets, **headers):
        return all(is_hit(self.get(target, **headers)) for target in targets)

    def change(self, after_s):
        self.wait(after_s)
        self.files.show = b"later"


def multivariant(bandwidth=300_000, *others):
    names = ["v", *others]
    return "#EXTM3U\n" + "".join(
        f"#EXT-X-STREAM-INF:BANDWIDTH={bandwidth + at}\n{n}.m3u8\n" for at, n in enumerate(names)
    )


def playlist(first, stop, name="v{}.ts".format, top="", ended=False, zero_s=None, segment_s=SEGMENT_S):
    lines = ["#EXTM3U", f"#EXT-X-TARGETDURATION:{SEGMENT_S}", f"#EXT-X-MEDIA-SEQUENCE:{first}", top]
    if zero_s is not None:
        lines.append(f"#EXT-X-PROGRAM-DATE-TIME:{iso_date(RUN_EPOCH_S + zero_s + first * segment_s)}")
    for number in range(first, stop):
        lines += [f"#EXTINF:{segment_s},", name(number)]
    return "\n".join([*lines, "#EXT-X-ENDLIST" * ended])


def mpd(listed=None, zero_s=0, period_s=0, bandwidth=300_000, live=True, segment_s=SEGMENT_S, codecs="avc1"):
    """With `listed`, a range of numbers, it has a timeline."""
    kind = f'type="dynamic" availabilityStartTime="{iso_date(RUN_EPOCH_S + zero_s)}" minimumUpdatePeriod="PT4S"'
    timing, timeline = f'duration="{segment_s}" startNumber="0"', ""
    if listed:
        timing = f'startNumber="{listed.start}"'
        entry = f'<S t="{listed.start * segment_s}" d="{segment_s}" r="{len(listed) - 1}"/>'
        timeline = f"<SegmentTimeline>{entry}</SegmentTimeline>"
    if not live:
        kind = 'mediaPresentationDuration="PT40S"'
    return (
        f'<MPD {kind}><Period start="PT{period_s}S"><AdaptationSet mimeType="video/mp4">'
        f'<SegmentTemplate {timing} media="v$Number$.ts" initialization="init.mp4">{timeline}</SegmentTemplate>'
        f'<Representation id="v" codecs="{codecs}" bandwidth="{bandwidth}"/></AdaptationSet></Period></MPD>'
    )


INIT_AND_KEY = '#EXT-X-MAP:URI="init.mp4"\n#EXT-X-KEY:METHOD=AES-128,URI="key"'
SHARED = "/init.mp4", "/key"


# Live HLS.


@EITHER_LIFETIME
@pytest.mark.parametrize("ladder", ["same", "changed", "never seen", "forgotten"])
@pytest.mark.parametrize(
    ("after_s", "first", "stop"),
    [(10, 0, 2), (40, 0, 8), (60, 1, 12)],
    ids=["went back", "as far as before", "further"],
)
def test_a_restarted_playlist_gets_the_new_segments_init_segment_and_key(
    headers, ladder, after_s, first, stop, monkeypatch
):
    site = Site(headers)
    if ladder != "never seen":
        site.publish("/m.m3u8", multivariant())
    site.publish("/v.m3u8", playlist(0, 8, top=INIT_AND_KEY))
    assert site.shows("/v1.ts", *SHARED) == {"first"}
    if ladder == "forgotten":
        monkeypatch.setattr(catalog, "CATALOG_BYTES", 0)
        monkeypatch.setattr(listings, "LISTINGS_BYTES", 0)
        site.publish("/other/m.m3u8", multivariant())
    site.change(after_s)
    if ladder in ("same", "changed"):
        site.publish("/m.m3u8", multivariant(312_000 if ladder == "changed" else 300_000))
    site.publish("/v.m3u8", playlist(first, stop, top=INIT_AND_KEY))
    assert site.shows("/v1.ts", *SHARED) == {"later"}
    site.publish("/v.m3u8", playlist(first, stop + 1, top=INIT_AND_KEY))
    assert site.hits("/v1.ts", *SHARED)


@EITHER_LIFETIME
def test_dates_show_a_restart_that_numbers_and_the_clock_do_not(headers):
    site = Site(headers)
    site.publish("/v.m3u8", playlist(0, 5, zero_s=0))
    site.get("/v3.ts")
    site.change(4)
    site.publish("/v.m3u8", playlist(1, 6, zero_s=100))
    assert site.shows("/v3.ts") == {"later"}


@EITHER_LIFETIME
def test_a_segment_that_came_before_any_playlist_is_not_trusted(headers):
    site = Site(headers)
    site.get("/v0.ts")
    site.change(20)
    site.publish("/v.m3u8", playlist(0, 2))
    assert site.shows("/v0.ts") == {"later"}


@EITHER_LIFETIME
@pytest.mark.parametrize("ring", [3, 5])
@pytest.mark.parametrize("name", ["v{}.ts", "v.ts?slot={}", "v%20{}.ts"])
def test_a_ring_of_names_gives_each_segment_anew_and_then_as_a_hit(headers, ring, name):
    site = Site(headers)
    for newest in range(2, 14):
        site.files.show = b"%05d" % newest
        site.publish("/v.m3u8", playlist(newest - 2, newest + 1, lambda number: name.format(number % ring)))
        assert site.shows("/" + name.format(newest % ring)) == {f"{newest:05}"}
        assert newest == 2 or site.hits("/" + name.format((newest - 1) % ring))
        # A late viewer asks for the name that is about to be written over.
        site.get("/" + name.format((newest + 1) % ring))
        site.wait(1)


def test_a_restart_with_new_segment_names_still_replaces_the_init_segment():
    site = Site(LASTING)
    site.publish("/v.m3u8", playlist(100, 105, top=INIT_AND_KEY))
    site.shows(*SHARED)
    site.change(4)
    site.publish("/v.m3u8", playlist(9000, 9002, top=INIT_AND_KEY))
    assert site.shows(*SHARED) == {"later"}


def test_an_init_segment_is_fetched_again_after_a_discontinuity():
    site = Site(LASTING)
    site.publish("/v.m3u8", playlist(0, 5, top=INIT_AND_KEY))
    site.get("/init.mp4")
    site.change(4)
    site.publish("/v.m3u8", playlist(0, 5, top=INIT_AND_KEY) + "#EXT-X-DISCONTINUITY\n#EXTINF:4,\nv5.ts")
    assert site.shows("/init.mp4") == {"later"}


def with_parts(stop):
    parts = f'#EXT-X-PART:DURATION=1,URI="p{stop}.0.ts"\n#EXT-X-PRELOAD-HINT:TYPE=PART,URI="p{stop}.1.ts"'
    return playlist(0, stop) + parts


@EITHER_LIFETIME
def test_parts_and_hinted_parts_are_kept_until_their_stream_restarts(headers):
    site = Site(headers)
    parts = "/p5.0.ts", "/p5.1.ts"
    site.publish("/v.m3u8", with_parts(5))
    site.shows(*parts)
    site.publish("/v.m3u8?_HLS_msn=5&_HLS_part=1", with_parts(5))
    assert site.hits(*parts)
    site.change(30)
    site.publish("/v.m3u8?_HLS_msn=5&_HLS_part=0", with_parts(5))
    assert site.shows(*parts) == {"later"}


@pytest.mark.parametrize("asked", ["bytes=5-9", "bytes=5-", "bytes=5-14", ""])
def test_the_ranges_of_one_live_file_are_replaced_with_it(asked):
    site = Site(LASTING)
    text = playlist(0, 4, lambda number: f"#EXT-X-BYTERANGE:5@{5 * number}\nall.ts")
    site.publish("/v.m3u8", text)
    site.get("/all.ts", range=asked)
    site.publish("/v.m3u8", text)
    assert site.hits("/all.ts", range=asked)
    site.change(30)
    site.publish("/v.m3u8", text)
    assert site.shows("/all.ts", range=asked) == {"later"}


@EITHER_LIFETIME
@pytest.mark.parametrize("seen_live", [False, True])
def test_a_broadcast_that_has_ended_is_not_served_for_the_next(headers, seen_live):
    site = Site(headers)
    site.publish("/v.m3u8", playlist(0, 3, ended=not seen_live))
    site.get("/v0.ts")
    site.publish("/v.m3u8", playlist(0, 3, ended=True))
    assert site.hits("/v0.ts")
    site.change(2)
    site.publish("/v.m3u8", playlist(0, 3))
    assert site.shows("/v0.ts") == {"later"}


def test_each_token_and_each_variant_of_a_segment_is_replaced():
    site = Site(LASTING | {"vary": "x-device"})
    asked = [(f"/v1.ts{query}", device) for query in ("", "?token=a", "?token=b") for device in ("tv", "phone")]
    site.publish("/v.m3u8?token=a", playlist(0, 8))
    for target, device in asked:
        site.get(target, x_device=device)
    site.publish("/v.m3u8?token=b", playlist(1, 9))
    assert all(site.hits(target, x_device=device) for target, device in asked)
    site.change(60)
    site.publish("/v.m3u8?token=c", playlist(1, 9))
    assert all(site.shows(target, x_device=device) == {"later"} for target, device in asked)


@pytest.mark.parametrize("definition", ['NAME="dir",VALUE="a"', 'IMPORT="dir"', 'QUERYPARAM="dir"'])
def test_names_that_are_made_of_variables_are_replaced(definition):
    site = Site(LASTING)
    text = playlist(0, 8, "{{$dir}}/v{}.ts".format, top=f"#EXT-X-DEFINE:{definition}")
    site.publish("/m.m3u8", multivariant() + '#EXT-X-DEFINE:NAME="dir",VALUE="a"')
    for show in "first", "later":
        site.publish("/v.m3u8?dir=a", text)
        assert site.shows("/a/v1.ts") == {show}
        site.change(50)


def test_a_delta_playlist_shows_a_restart_too():
    site = Site(LASTING)
    site.publish("/v.m3u8", playlist(9, 17))
    site.get("/v14.ts")
    site.change(100)
    site.publish("/v.m3u8?_HLS_skip=YES", DELTA)
    assert site.shows("/v14.ts") == {"later"}


def test_a_redirected_segment_is_replaced_where_it_lies():
    site = Site(LASTING)
    site.files["/v1.ts"] = lambda request: (302, {"location": "/files/1"}, b"")
    site.publish("/v.m3u8", playlist(0, 8))
    site.shows("/v1.ts", "/files/1")
    site.change(60)
    site.publish("/v.m3u8", playlist(0, 8))
    assert site.shows("/files/1") == {"later"}


@pytest.mark.parametrize("later", [playlist(0, 2), playlist(0, 8)], ids=["went back", "as far as before"])
def test_a_prefetch_that_is_under_way_at_a_restart_is_neither_joined_nor_stored(later):
    site = Site(LASTING, prefetch="basic", prefetch_after="requested")
    site.publish("/v.m3u8", playlist(0, 8))
    site.start("/v0.ts")
    assert site.origin.targets[-1] == "/v1.ts"
    prefetch = site.origin.transfers[-1]
    prefetch.pause()
    site.change(60)
    site.publish("/v.m3u8", later)
    assert site.shows("/v1.ts") == {"later"}
    prefetch.resume()
    site.wait(5)
    assert site.shows("/v1.ts") == {"later"}


DELTA = playlist(13, 17).replace("SEQUENCE:13", "SEQUENCE:9\n#EXT-X-SKIP:SKIPPED-SEGMENTS=4")


@pytest.mark.parametrize(
    ("text", "headers"),
    [(playlist(6, 14, top=INIT_AND_KEY), {}), (playlist(3, 11, top=INIT_AND_KEY), {"age": "22"}), (DELTA, {})],
    ids=["a little behind", "far behind, with its age", "delta"],
)
def test_an_old_copy_or_a_delta_playlist_is_no_restart(text, headers):
    site = Site()
    objects = "/v9.ts", "/v13.ts", *SHARED
    site.publish("/v.m3u8", playlist(8, 16, top=INIT_AND_KEY))
    site.shows(*objects)
    site.publish("/v.m3u8", text, **headers)
    site.publish("/v.m3u8", playlist(9, 17, top=INIT_AND_KEY))
    assert site.hits(*objects)


def test_a_stream_that_stalls_or_goes_unwatched_keeps_its_hits():
    site = Site()
    site.publish("/v.m3u8", playlist(0, 8))
    site.get("/v3.ts")
    for _ in range(10):
        site.wait(3)
        site.publish("/v.m3u8", playlist(0, 8))
    site.wait(50 * SEGMENT_S)
    site.publish("/v.m3u8", playlist(0, 58))
    assert site.hits("/v3.ts")


def test_two_channels_that_differ_only_in_their_query_keep_their_hits():
    site = Site()
    for _ in range(2):
        for channel, first in (1, 0), (2, 2):
            site.publish(f"/v.m3u8?ch={channel}", playlist(first, first + 4, f"v{{}}.ts?ch={channel}".format))
            hit = site.hits(f"/v3.ts?ch={channel}")
    assert hit


def test_dash_and_hls_share_the_segments_of_one_stream():
    site = Site()
    for stop in range(5, 9):
        site.publish("/m.mpd", mpd(range(stop)))
        site.get(f"/v{stop - 1}.ts")
        site.publish("/v.m3u8", playlist(0, stop))
        assert site.hits(f"/v{stop - 1}.ts")


# Live DASH.


@EITHER_LIFETIME
@pytest.mark.parametrize(
    ("before", "after"),
    [
        (mpd(), mpd(zero_s=60)),
        (mpd(), mpd(zero_s=60, bandwidth=312_000)),
        (mpd(), mpd(period_s=60)),
        (mpd(), mpd(codecs="hvc1")),
        (mpd(range(8)), mpd(range(2), zero_s=60)),
        (mpd(range(8)), mpd(range(2))),
        (mpd(range(8)), mpd(range(2), bandwidth=312_000)),
        (mpd(range(8)), mpd(range(10))),
        (mpd(live=False), mpd(zero_s=60)),
    ],
    ids=["start", "start+ladder", "period", "codec", "timeline+start", "back", "back+ladder", "further", "had ended"],
)
@pytest.mark.parametrize("forgotten", [False, True])
def test_a_restarted_mpd_gets_the_new_segments_and_init_segment(headers, before, after, forgotten, monkeypatch):
    site = Site(headers)
    site.publish("/m.mpd", before)
    site.shows("/v1.ts", "/init.mp4")
    if forgotten:
        monkeypatch.setattr(catalog, "CATALOG_BYTES", 0)
        monkeypatch.setattr(listings, "LISTINGS_BYTES", 0)
        site.publish("/other/m.m3u8", multivariant())
    site.change(60)
    site.publish("/m.mpd", after)
    assert site.shows("/v1.ts", "/init.mp4") == {"later"}
    site.publish("/m.mpd", after)
    assert site.hits("/v1.ts", "/init.mp4")


def test_an_old_segment_is_dropped_when_the_new_timeline_reaches_its_name():
    site = Site(LASTING)
    site.get("/v4.ts")
    site.change(60)
    for stop in range(1, 6):
        site.wait(3)
        site.publish("/m.mpd", mpd(range(stop)))
    assert site.shows("/v4.ts") == {"later"}


def test_a_ring_of_names_in_a_segment_list():
    site = Site(LASTING)
    for newest in range(2, 10):
        names = "".join(f'<SegmentURL media="v{number % 4}.ts"/>' for number in range(newest - 2, newest + 1))
        before, _, rest = mpd().partition("<SegmentTemplate")
        listed = f'<SegmentList duration="4" startNumber="{newest - 1}">{names}</SegmentList>'
        site.files.show = b"%05d" % newest
        site.publish("/m.mpd", before + listed + rest.partition("</SegmentTemplate>")[2])
        assert site.shows(f"/v{newest % 4}.ts") == {f"{newest:05}"}
        assert newest == 2 or site.hits(f"/v{(newest - 1) % 4}.ts")
        site.wait(2)


@pytest.mark.parametrize("manifest", [lambda stop: mpd(), lambda stop: mpd(range(stop))], ids=["template", "timeline"])
def test_an_mpd_that_goes_on_keeps_its_hits(manifest):
    site = Site()
    site.publish("/m.mpd", manifest(8))
    site.shows("/v3.ts", "/init.mp4")
    for waited_s, stop in (0, 9), (0, 7), (0, 9), (200, 60):
        site.wait(waited_s)
        site.publish("/m.mpd", manifest(stop))
    assert site.hits("/v3.ts", "/init.mp4")


# Titles on demand.

TITLES = {"/m.mpd": mpd(live=False), "/v.m3u8": playlist(0, 10, top=INIT_AND_KEY, ended=True)}
EITHER_FORMAT = pytest.mark.parametrize("target", TITLES)
EITHER_VALIDATION = pytest.mark.parametrize("tagged", [False, True], ids=["no validators", "validators"])
OBJECTS = "/init.mp4", "/v0.ts", "/v1.ts", "/v2.ts"


def watched(target, **options):
    site = Site(**options)
    site.publish(target, TITLES[target])
    site.shows(*OBJECTS)
    return site


@EITHER_FORMAT
@EITHER_VALIDATION
@pytest.mark.parametrize(
    ("after_s", "added", "query", "headers"),
    [(2, "\n", "", {}), (2, "", "", {"etag": '"2"'}), (2, "\n", "?token=b", {}), (10, "", "", {})],
    ids=["changed", "other validator", "changed, for another viewer", "identical"],
)
def test_a_replaced_title_is_served_anew(target, tagged, after_s, added, query, headers):
    site = watched(target, tagged=tagged)
    site.change(after_s)
    site.publish(target + query, TITLES[target] + added, **headers)
    assert site.shows(*reversed(OBJECTS)) == {"later"}
    assert site.hits(*OBJECTS)


def test_a_changed_multivariant_playlist_casts_doubt_on_its_rungs():
    site = Site()
    site.publish("/m.m3u8", multivariant())
    site.publish("/v.m3u8", TITLES["/v.m3u8"])
    site.get("/v0.ts")
    site.change(2)
    site.publish("/m.m3u8", multivariant(312_000))
    assert site.shows("/v0.ts") == {"later"}


@EITHER_FORMAT
@EITHER_VALIDATION
def test_an_unchanged_title_stays_a_hit_at_the_cost_of_one_request(target, tagged):
    site = watched(target, tagged=tagged)
    site.wait(7200)
    asked = len(site.origin.requests)
    for query in "", "?token=b":
        site.publish(target + query, TITLES[target])
        assert site.hits(*OBJECTS)
    assert site.origin.targets[asked:] == [target, "/v0.ts", target + "?token=b"]
    assert ("if-none-match" in site.origin.requests[asked + 1].headers) == tagged


def test_a_manifest_with_an_etag_for_each_variant_has_not_changed():
    site = Site()
    text = TITLES["/m.mpd"].encode()
    site.files["/m.mpd"] = lambda asked: (200, {"vary": "x-device", "etag": f'"{asked.headers["x-device"]}"'}, text)
    site.get("/m.mpd", x_device="tv")
    site.shows(*OBJECTS)
    site.get("/m.mpd", x_device="phone")
    assert site.hits(*OBJECTS)


def test_a_manifest_waits_for_its_spot_check_but_not_for_ever():
    site = watched("/m.mpd")
    site.change(60)
    manifest, _ = site.start("/m.mpd")
    site.wait(1.2)
    site.origin.transfers[-1].pause()
    assert (site.origin.targets[-1], manifest.size) == ("/v0.ts", len(TITLES["/m.mpd"]) - 1)
    site.wait(2)
    assert manifest.body == TITLES["/m.mpd"].encode()


@pytest.mark.parametrize(("status", "trusted"), [(404, False), (403, True), (503, True)])
def test_a_spot_check_that_fails_casts_doubt_only_if_the_segment_is_gone(status, trusted):
    site = watched("/m.mpd")
    site.wait(60)
    site.files["/v0.ts"] = lambda request: (status, {}, b"")
    site.get("/m.mpd")
    assert site.hits("/v1.ts") == trusted


def test_with_no_manifest_to_go_by_a_guess_lasts_an_hour():
    site = watched("/m.mpd")
    site.change(3500)
    assert site.shows("/v0.ts") == {"first"}
    site.wait(101)
    assert site.shows("/v0.ts") == {"later"}


@EITHER_FORMAT
def test_a_stated_lifetime_is_obeyed_until_the_manifest_shows_other_segments(target):
    site = watched(target, headers=LASTING)
    site.change(60)
    site.publish(target, TITLES[target] + "\n", etag='"2"')
    assert site.hits(*OBJECTS)
    site.wait(2)
    recut = (
        mpd(live=False, segment_s=2) if "mpd" in target else playlist(0, 20, top=INIT_AND_KEY, ended=True, segment_s=2)
    )
    site.publish(target, recut)
    assert site.shows(*OBJECTS) == {"later"}


@pytest.mark.parametrize("asked", [{}, {"cache_control": "max-stale"}])
def test_a_segment_in_doubt_is_not_served_when_the_origin_fails(asked):
    site = watched("/m.mpd", tagged=True)
    site.change(2)
    site.publish("/m.mpd", TITLES["/m.mpd"] + "\n")
    site.origin.cut_at = 0
    assert site.get("/v0.ts", **asked).status == 502


def test_parts_of_a_file_that_has_another_length_are_not_kept_together():
    site = Site()
    site.publish("/v.m3u8", playlist(0, 4, lambda number: f"#EXT-X-BYTERANGE:5@{5 * number}\nall.ts", ended=True))
    site.get("/all.ts", range="bytes=0-4")
    site.files["/all.ts"] = b"later" * 5, {}
    site.get("/all.ts", range="bytes=5-9")
    assert site.shows("/all.ts", range="bytes=0-4") == {"later"}


def test_a_single_file_of_an_mpd_is_checked_by_one_of_its_ranges():
    site = Site()
    text = (
        '<MPD mediaPresentationDuration="PT8S"><Period><AdaptationSet mimeType="video/mp4">'
        '<Representation id="v" bandwidth="1"><BaseURL>all.mp4</BaseURL><SegmentBase indexRange="0-4"/>'
        "</Representation></AdaptationSet></Period></MPD>"
    )
    for show in "first", "later":
        site.publish("/m.mpd", text)
        for part in "10-14", "5-9":
            assert site.shows("/all.mp4", range=f"bytes={part}") == {show}
        site.change(20)


@pytest.mark.parametrize("headers", [{}, {"etag": 'W/"1"'}])
def test_a_silent_fetch_is_not_completed_from_a_response_that_nothing_vouches_for(headers):
    site = Site(headers, prefetch=f"{Impatient.__module__}:Impatient")
    site.publish("/m.mpd", TITLES["/m.mpd"])
    response, _ = site.start("/v0.ts")
    site.wait(0.45)
    first = site.origin.transfers[-1]
    first.pause()
    site.change(0)
    site.wait(10)
    first.resume()
    site.wait(10)
    assert response.body == b"first" * 4


# A cache behind a cache.


class Parent(Cache):
    def serve(self, request, receiver):
        return super().serve(Request(split_url(request.url)[1], request.headers, request.method), receiver)


@pytest.mark.parametrize(
    ("target", "text", "headers"),
    [("/v.m3u8", playlist(0, 8), LASTING), ("/m.mpd", mpd(range(8)), LASTING), ("/m.mpd", TITLES["/m.mpd"], {})],
    ids=["HLS", "DASH", "on demand"],
)
@pytest.mark.parametrize("parent_knows_first", [False, True])
def test_both_of_two_caches_in_a_row_give_up_the_old_objects(target, text, headers, parent_knows_first):
    site = Site(headers)
    parent = Parent(CacheSettings("http://origin", "none"), site.clock, site.origin)
    child, sibling = [Cache(CacheSettings("http://up", "none"), site.clock, Wire(site.clock, parent)) for _ in "ab"]
    site.cache = child
    site.publish(target, text)
    site.shows("/v1.ts", "/v2.ts")
    site.change(60)
    for site.cache in [sibling, child] if parent_knows_first else [child]:
        site.publish(target, text)
    assert site.shows("/v2.ts", "/v1.ts") == {"later"}
