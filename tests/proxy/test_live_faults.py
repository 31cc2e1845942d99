"""Encoders that pause, lose a segment, start again or cut their tracks differently, in memory."""

import pytest

from cache_node.cache import Cache
from cache_node.settings import CacheSettings
from dashcore.clock import SimulatedClock
from dashcore.errors import RunError
from dashcore.fetch import Head, split_url
from dashcore.http.dates import RUN_EPOCH_S, http_date, iso_date
from origin.servers.replies import TimedReply
from players.session.player import Player, PlayerSettings
from tests.proxy.test_live_streams import Stage, Wire

TWO_RUNGS = "#EXTM3U\n#EXT-X-STREAM-INF:BANDWIDTH=100000\nv.m3u8\n#EXT-X-STREAM-INF:BANDWIDTH=200000\nw.m3u8"
WITH_SOUND = """#EXTM3U\n#EXT-X-MEDIA:TYPE=AUDIO,GROUP-ID="g",NAME="g",URI="a.m3u8"
#EXT-X-STREAM-INF:BANDWIDTH=100000,AUDIO="g"\nv.m3u8"""


class Scripted(Stage):
    """`texts(name, time)` gives a manifest, `size(name, time)` a segment's size, or 0 if it is not there."""

    def __init__(self, texts, size=lambda name, time_s: 20_000, **settings):
        self.clock, self.events, self.texts, self.size, self.asked = SimulatedClock(), [], texts, size, []
        self.cache = Cache(CacheSettings("http://origin", "none", capacity="10MB"), self.clock, Wire(self.clock, self))
        self.wire = Wire(self.clock, self.cache)
        Player(PlayerSettings("http://cache/m", "s", **settings), self.clock, self.wire, self.events.append).start(list)

    def serve(self, request, receiver):
        name, time_s = split_url(request.url)[1][1:], self.clock.now()
        is_segment = name.endswith(".ts")
        self.asked += [name] * is_segment
        body = bytes(self.size(name, time_s)) if is_segment else self.texts(name, time_s).encode()
        headers = {"date": http_date(RUN_EPOCH_S + time_s), "content-length": str(len(body))}
        return TimedReply(self.clock, receiver, Head(200 if body else 404, headers), [(0, body)], 0)

    def until(self, time_s):
        self.clock.run(time_s)
        return self

    @property
    def latency_s(self):
        return self.logged("LiveSegment")[-1].latency_s

    @property
    def skips(self):
        return [each.cause for each in self.logged("LiveSkipped")]


def playlist(name, recorded_s, segment_s=2, length=6, offset=0, date=None, break_at=-1):
    count = int(recorded_s / segment_s)
    first = max(count - length, 0)
    lines = ["#EXTM3U", f"#EXT-X-TARGETDURATION:{segment_s}", f"#EXT-X-MEDIA-SEQUENCE:{first + offset}"]
    lines += [f"#EXT-X-DISCONTINUITY-SEQUENCE:{int(first > break_at)}"]
    for at in range(first, count):
        lines += ["#EXT-X-DISCONTINUITY"] * (at == break_at)
        lines += [f"#EXT-X-PROGRAM-DATE-TIME:{iso_date(RUN_EPOCH_S + date(at))}"] if date else []
        lines += [f"#EXTINF:{segment_s},", f"{name[0]}{at + offset}.ts"]
    return "\n".join(lines)


def mpd(*periods):
    """Each period is its start and its folder."""
    sets = "".join(
        f"""<AdaptationSet mimeType="{kind}/mp4"><SegmentTemplate media="{kind}$Number$.ts" duration="2"/>
        <Representation bandwidth="1000"/></AdaptationSet>"""
        for kind in ("video", "audio")
    )
    inner = "".join(f'<Period start="PT{at}S"><BaseURL>{folder}/</BaseURL>{sets}</Period>' for at, folder in periods)
    return f"""<MPD type="dynamic" minimumUpdatePeriod="PT2S" timeShiftBufferDepth="PT30S"
        availabilityStartTime="{iso_date(RUN_EPOCH_S - 100)}">{inner}</MPD>"""


@pytest.mark.parametrize(("kind", "skips"), [("video", ["segments were missing"]), ("audio", [])])
def test_lost_segments_are_passed_over(kind, skips):
    lost = f"p/{kind}60.ts"
    stage = Scripted(lambda *_: mpd((0, "p")), lambda name, _: 100 * (name != lost), catch_up=0.5).until(90)
    assert (stage.skips, stage.latency_s, f"p/{kind}61.ts" in stage.asked) == (skips, pytest.approx(8, abs=0.1), True)


def test_an_encoder_that_is_only_late_is_waited_for():
    stage = Scripted(
        lambda *_: mpd((0, "p")), lambda name, at_s: 100 * (2 * int(name[7:-3]) < 100 + at_s - 5), catch_up=0.5
    )
    assert (stage.until(90).skips, stage.latency_s < 9) == ([], True)


@pytest.mark.parametrize(("picture", "sound"), [((6, 5), (2, 15)), ((4, 6), (2, 6)), ((2, 15), (4, 7))])
def test_undated_sound_in_segments_of_another_length_ends_where_the_picture_does(picture, sound):
    def texts(name, time_s):
        return WITH_SOUND if name == "m" else playlist(name, 996 + time_s, *(sound if name[0] == "a" else picture))

    stage = Scripted(texts).until(120)
    assert (stage.latency_s, stage.logged("StallEnded")) == (pytest.approx(3 * picture[0], abs=0.1), [])


@pytest.mark.parametrize("dated", [False, True])
def test_after_an_encoders_pause_the_latency_is_that_of_what_is_shown(dated):
    def texts(name, time_s):
        date = dated and (lambda at: 2 * at - 100 + 14 * (at >= 60))
        return playlist("v", 100 + min(time_s, max(time_s - 14, 20)), date=date, break_at=60)

    stage = Scripted(texts, catch_up=0.5).until(200)
    assert (stage.latency_s, stage.logged("SegmentReceived")[-1].buffer_s) == pytest.approx((6, 6), abs=0.1)


@pytest.mark.parametrize("jump_s", [20, 3600, -3600])
def test_rungs_are_matched_by_dates_from_the_same_side_of_a_discontinuity(jump_s):
    def texts(name, time_s):
        recorded_s, date = 100 + time_s + 2 * (name[0] == "w"), lambda at: 2 * at - 100 - jump_s * (at < 45)
        return TWO_RUNGS if name == "m" else playlist(name, recorded_s, date=date, break_at=45)

    assert Scripted(texts).until(20).asked[:3] == ["v47.ts", "w48.ts", "w49.ts"]


def test_numbers_that_leap_ahead_are_a_restart():
    def texts(name, time_s):
        if name == "m":
            return WITH_SOUND
        return playlist(name, 100 + time_s) if time_s < 30 else playlist(name, time_s - 28, offset=1_700_000_000)

    stage = Scripted(texts).until(100)
    assert stage.skips == ["the live stream restarted"]
    assert max(each.latency_s or 0 for each in stage.logged("LiveSegment")) < 10


def test_the_cache_keeps_a_ladder_across_a_restart():
    def texts(name, time_s):
        return TWO_RUNGS if name == "m" else playlist(name, 100 + time_s if time_s < 30 else time_s - 28)

    stage = Scripted(texts).until(100)
    assert (stage.skips, len(stage.cache.catalog)) == (["the live stream restarted"], 1)


def test_an_ended_stream_is_not_served_for_the_next_of_its_name():
    def texts(name, time_s):
        return playlist("v", 40, length=20) + "\n#EXT-X-ENDLIST" if time_s < 5 else playlist("v", time_s - 5)

    stage = Scripted(texts, lambda _, time_s: 100 if time_s < 5 else 200, start_s=15)
    assert {stage.get(name).status for name in ["m", *(f"v{at}.ts" for at in range(20))]} == {200}
    assert {each.size_bytes for each in stage.until(70).logged("SegmentReceived")} == {200}


def test_periods_in_folders_of_their_own_are_one_title():
    def texts(name, time_s):
        return mpd(*((10 * at, f"p{at}") for at in range(int(time_s / 10) + 8, int(time_s / 10) + 11)))

    assert len(Scripted(texts).until(100).cache.catalog) == 1


@pytest.mark.parametrize("texts", [lambda *_: mpd((0, "p")), lambda _, time_s: playlist("v", 100 + time_s)])
def test_a_latency_beyond_what_the_stream_keeps_is_refused(texts):
    with pytest.raises(RunError, match=r"keeps only (30|14) s, so ask for less latency than 50 s"):
        Scripted(texts, latency_s=50).until(20)
