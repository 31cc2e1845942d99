"""Playlists with gaps, variables, deltas, several sounds and renumbered ends, before the cache and the player."""

import pytest

from cache_node.cache import Cache
from cache_node.settings import CacheSettings
from dashcore import events
from dashcore.clock import SimulatedClock
from dashcore.errors import InputError, RunError
from dashcore.fetch import Head, split_url
from origin.servers.replies import TimedReply
from players.session.adaptation import Adaptation
from players.session.gaps import AUDIO_GAP_NOTE, VIDEO_GAP_NOTE
from players.session.playback import ViewerBehaviour
from players.session.player import Player, PlayerSettings
from tests.proxy.test_live_streams import Stage, Wire

ONE_RUNG = "#EXTM3U\n#EXT-X-STREAM-INF:BANDWIDTH=300000\nv.m3u8\n"
TWO_RUNGS = ONE_RUNG + "#EXT-X-STREAM-INF:BANDWIDTH=900000\nw.m3u8\n"
TWO_SOUNDS = """#EXTM3U
#EXT-X-MEDIA:TYPE=AUDIO,GROUP-ID="thin",NAME="Main",DEFAULT=YES,URI="a.m3u8"
#EXT-X-MEDIA:TYPE=AUDIO,GROUP-ID="rich",NAME="Other",URI="c.m3u8"
#EXT-X-MEDIA:TYPE=AUDIO,GROUP-ID="rich",NAME="Main",DEFAULT=YES,URI="b.m3u8"
#EXT-X-STREAM-INF:BANDWIDTH=300000,AUDIO="thin"
v.m3u8
#EXT-X-STREAM-INF:BANDWIDTH=900000,AUDIO="rich"
w.m3u8
"""
ONE_SOUND = TWO_SOUNDS.replace('AUDIO="rich"', 'AUDIO="thin"')
LOW_IS_MUXED = TWO_SOUNDS.replace(',AUDIO="thin"', "")


def listing(name, numbers, ended=True, gaps=(), zeros=(), sequence=None, head="", form="{}"):
    """Returns a playlist of 2 s segments. Those of `v.m3u8` are `v0.ts` and so on."""
    sequence = numbers[0] if sequence is None else sequence
    text = f"#EXTM3U\n#EXT-X-TARGETDURATION:2\n#EXT-X-MEDIA-SEQUENCE:{sequence}\n{head}\n"
    for number in numbers:
        text += "#EXT-X-GAP\n" * (number in gaps)
        text += f"#EXTINF:{0 if number in zeros else 2:.6f},\n{form.format(f'{name[0]}{number}.ts')}\n"
    return text + "#EXT-X-ENDLIST\n" * ended


def live(name, time_s, count=20, zeros=(), **more):
    """Returns the playlist of a stream that has ten segments at first, and ends with `count`."""
    made = 10
    recorded_s = 0
    while made < count and (recorded_s := recorded_s + 2 * (made not in zeros)) <= time_s:
        made += 1
    return listing(name, range(made - 6, made), ended=made == count, zeros=zeros, **more)


class Site(Stage):
    """A cache before an origin whose playlists `texts(target, time)` gives. It notes what is asked of each."""

    def __init__(self, multivariant, texts, saved=str.encode, prefetch="none", **cache):
        self.clock = SimulatedClock()
        self.events, self.done, self.asked, self.fetched = [], [], [], []
        self.multivariant, self.texts, self.saved = multivariant, texts, saved
        settings = CacheSettings("http://origin", prefetch, capacity="10MB", prefetch_after="requested", **cache)
        self.wire = Wire(self.clock, Cache(settings, self.clock, Wire(self.clock, self)))

    def serve(self, request, receiver):
        target = split_url(request.url)[1][1:]
        if ".ts" in target:
            self.fetched.append(target.replace(".ts", ""))
            body = bytes(1000)
        else:
            body = self.saved(self.multivariant if target[0] == "m" else self.texts(target, self.clock.now()))
        return TimedReply(self.clock, receiver, Head(200, {"content-length": str(len(body))}), [(0, body)], 0)

    def fetch(self, request, receiver):
        if ".ts" in request.url:
            self.asked.append(split_url(request.url)[1][1:].replace(".ts", ""))
        return self.wire.fetch(request, receiver)

    def play(self, url="http://cache/m.m3u8", until_s=200, **settings):
        player = Player(PlayerSettings(url, "s", **settings), self.clock, self, self.events.append)
        player.start(lambda: self.done.append(True))
        self.clock.run(until_s)
        assert self.done
        return self

    def of(self, letters):
        return [name for name in self.asked if name[0] in letters]

    @property
    def watched_s(self):
        return round(self.logged("SessionEnded")[0].watched_s, 6)

    @property
    def notes(self):
        return {each.text for each in self.logged("Notice")} & {AUDIO_GAP_NOTE, VIDEO_GAP_NOTE}

    @property
    def troubles(self):
        return [each for each in self.events if isinstance(each, events.StallEnded | events.LiveSkipped)]


def names(letter, numbers, without=()):
    return [f"{letter}{number}" for number in numbers if number not in without]


@pytest.fixture(params=["clean", "BOM and CRLF"])
def saved(request):
    if request.param == "clean":
        return str.encode
    return lambda text: text.replace("\n", "\r\n").encode("utf-8-sig")


@pytest.fixture
def choose(monkeypatch):
    """Has the ABR choose these rungs in turn, and then the last for ever."""

    def script(rungs):
        rest = iter(rungs)
        monkeypatch.setattr(Adaptation, "choose", lambda *_: int(next(rest, rungs[-1])))

    return script


@pytest.mark.parametrize("zeros", [[0], [3], [5], [0, 1, 2], [4, 5]])
def test_a_segment_that_lasts_no_time_adds_nothing(zeros, saved, choose):
    choose("0")
    site = Site(ONE_SOUND, lambda name, _: listing(name, range(6), zeros=zeros), saved).play()
    assert (site.of("v"), site.of("a")) == (names("v", range(6), zeros), names("a", range(6), zeros))
    assert (site.watched_s, site.troubles, site.notes) == (12 - 2 * len(zeros), [], set())


def test_rungs_whose_timeless_segments_lie_apart_are_matched_by_time(choose):
    choose("0101")
    site = Site(TWO_RUNGS, lambda name, _: listing(name, range(5), zeros=[0 if name[0] == "v" else 4])).play()
    assert (site.asked, site.watched_s) == (["v1", "w1", "v3", "w3"], 8)


@pytest.mark.parametrize("zeros", [[4], [9], [12], [12, 13], [19]])
def test_a_live_segment_that_lasts_no_time_adds_nothing(zeros, saved, choose):
    choose("0101010101")
    site = Site(ONE_SOUND, lambda name, at_s: live(name, at_s, zeros=zeros), saved).play()
    numbers = [int(name[1:]) for name in site.of("vw")]
    assert numbers == [number for number in range(numbers[0], 20) if number not in zeros]
    assert (site.of("a"), site.troubles) == (names("a", numbers), [])


@pytest.mark.parametrize("is_live", [False, True])
@pytest.mark.parametrize(("multivariant", "sounds"), [(TWO_SOUNDS, "ab"), (ONE_SOUND, "aa"), (LOW_IS_MUXED, " b")])
@pytest.mark.parametrize("rungs", ["1", "0", "0110100"])
def test_the_sound_is_that_of_the_variant_played(is_live, multivariant, sounds, rungs, saved, choose):
    choose(rungs)
    texts = live if is_live else lambda name, _: listing(name, range(7, 20))
    site = Site(multivariant, texts, saved).play()
    video = ["vw"[int(rung)] + str(number) for rung, number in zip(rungs.ljust(13, rungs[-1]), range(7, 20))]  # noqa: B905
    audio = [sounds[name[0] == "w"] + name[1:] for name in video]
    assert (site.of("vw"), site.of("abc")) == (video, [name for name in audio if name[0] != " "])
    assert (site.watched_s, site.troubles) == (pytest.approx(26, abs=0.1), [])


@pytest.mark.parametrize("is_live", [False, True])
@pytest.mark.parametrize("multivariant", [ONE_SOUND, TWO_SOUNDS])
@pytest.mark.parametrize("gaps", [[7], [8], [12], [19]])
@pytest.mark.parametrize("where", ["w", "vw", "ab", "vwab"])
def test_a_gap_is_filled_from_another_rung_or_passed(is_live, multivariant, gaps, where, choose):
    def texts(name, at_s):
        own = gaps if name[0] in where else ()
        return live(name, at_s, gaps=own) if is_live else listing(name, range(7, 20), gaps=own)

    choose("1")
    site = Site(multivariant, texts, prefetch="basic").play(announce=True)
    expected = names("w", range(7, 20), gaps if "v" in where else ())
    if where == "w":
        expected[gaps[0] - 7] = f"v{gaps[0]}"
    assert site.of("vw") == expected
    assert not {f"{letter}{gaps[0]}" for letter in where} & set(site.fetched)
    assert (site.watched_s, site.troubles) == (pytest.approx(2 * len(expected), abs=0.1), [])
    assert (VIDEO_GAP_NOTE in site.notes) == ("v" in where)
    assert AUDIO_GAP_NOTE in site.notes or where != "ab"


@pytest.mark.parametrize(("to_s", "watched_s"), [(23, 1 + 14), (27, 1 + 13), (19, 1 + 1 + 14)])
def test_a_seek_into_a_gap_lands_at_its_end(to_s, watched_s, choose):
    choose("0")
    site = Site(ONE_SOUND, lambda name, _: listing(name, range(20), gaps=[10, 11, 12] if name[0] != "a" else ()))
    site.play(buffer="4s", behaviour=ViewerBehaviour(seeks=[(1, to_s)]))
    assert (site.watched_s, site.troubles) == (watched_s, [])


def test_a_gap_in_the_only_rung_that_goes_on_is_passed(choose):
    choose("10")
    site = Site(TWO_RUNGS, lambda name, _: listing(name, range(2 if name[0] == "v" else 5), gaps=[2, 4])).play()
    assert (site.asked, site.watched_s) == (["w0", "v1", "w3"], 6)


def test_a_live_gap_that_outlasts_the_buffer_is_a_stall(saved):
    site = Site(ONE_RUNG, lambda name, at_s: live(name, at_s, count=30, gaps=range(12, 20)), saved).play()
    assert (site.asked, site.watched_s) == (names("v", range(7, 30), range(12, 20)), pytest.approx(30, abs=0.1))
    # Segment 11 has been played at 10 s, and segment 20 is listed at 22 s.
    assert site.logged("StallEnded")[0].duration_s == pytest.approx(13, abs=1.1)


@pytest.mark.parametrize("multivariant", [ONE_SOUND, TWO_SOUNDS])
@pytest.mark.parametrize("where", ["vw", "ab", "vwab"])
def test_a_live_gap_of_a_minute_is_no_end_of_the_stream(multivariant, where, choose):
    choose("1")
    site = Site(multivariant, lambda name, at_s: live(name, at_s, 50, gaps=range(12, 42) if name[0] in where else ()))
    site.play()
    assert site.of("vw") == names("w", range(7, 50), range(12, 42) if "v" in where else ())
    assert site.of("ab")[-1][1:] == "49"


def test_a_stream_of_nothing_but_gaps_ends_the_session():
    with pytest.raises(RunError, match="only gaps"):
        Site(ONE_RUNG, lambda name, at_s: live(name, at_s, count=999, gaps=range(12, 999))).play(until_s=700)


ENDINGS = {
    "the window": lambda name, count: listing(name, range(count - 6, count), sequence=0),
    "from 1": lambda name, count: listing(name, range(count - 6, count), sequence=1),
    "shifted by one": lambda name, count: listing(name, range(count - 6, count), sequence=count - 7),
    "ahead": lambda name, count: listing(name, range(count - 6, count), sequence=5000),
    "all segments": lambda name, count: listing(name, range(count)),
    "a longer window": lambda name, count: listing(name, range(count - 12, count), sequence=0),
    "VOD": lambda name, count: listing(name, range(count), ended=False, head="#EXT-X-PLAYLIST-TYPE:VOD"),
    "a token": lambda name, count: listing(name, range(count - 6, count), sequence=0, form="{}?t=1"),
}


@pytest.mark.parametrize("ending", ENDINGS)
@pytest.mark.parametrize(("rungs", "audio_late_s"), [("0", 0), ("0", 5), ("0", -2), ("0" * 12 + "1", 0), ("10" * 7, 0)])
def test_a_renumbered_last_playlist_is_played_to_its_end(ending, rungs, audio_late_s, saved, choose):
    def texts(name, at_s):
        if at_s < 20 + audio_late_s * (name[0] == "a"):
            return live(name, min(at_s, 20), count=99)
        return ENDINGS[ending](name, 20)

    choose(rungs)
    site = Site(ONE_SOUND, texts, saved).play()
    numbers = {kind: [int(name[1:].partition("?")[0]) for name in site.of(kind)] for kind in ("vw", "a")}
    assert (numbers, site.troubles) == ({"vw": list(range(7, 20)), "a": list(range(7, 20))}, [])
    assert site.logged("SegmentReceived")[-1].segment == 20


def test_sound_that_is_still_live_beside_a_recording_is_played(choose):
    choose("0")
    site = Site(ONE_SOUND, lambda name, _: listing(name, range(5, 9), ended=name[0] != "a")).play()
    assert (site.of("a"), site.watched_s) == (names("a", range(5, 9)), 8)


VARIABLES = {
    "a value": ("", '#EXT-X-DEFINE:NAME="d",VALUE="x"', "{{$d}}/{}", "x/v{}"),
    "an import": ('#EXT-X-DEFINE:NAME="d",VALUE="x"', '#EXT-X-DEFINE:IMPORT="d"', "{{$d}}/{}", "x/v{}"),
    "a site": ('#EXT-X-DEFINE:NAME="d",VALUE="http://origin"', '#EXT-X-DEFINE:IMPORT="d"', "{{$d}}/{}", "v{}"),
    "a host": ("", '#EXT-X-DEFINE:VALUE="origin",NAME="d"', "http://{{$d}}/{}", "v{}"),
    "the query": ('#EXT-X-DEFINE:QUERYPARAM="t"', '#EXT-X-DEFINE:IMPORT="t"', "{}?k={{$t}}", "v{}?k=a-b"),
    "its own query": ("", '#EXT-X-DEFINE:QUERYPARAM="own"', "{}?k={{$own}}", "v{}?k=1"),
}


@pytest.mark.parametrize("kind", VARIABLES)
def test_variables_are_played_and_prefetched(kind, saved):
    above, head, form, name = VARIABLES[kind]
    multivariant = f"#EXTM3U\n{above}\n#EXT-X-STREAM-INF:BANDWIDTH=300000\nv.m3u8?own=1\n"
    site = Site(multivariant, lambda target, _: listing(target, range(5), head=head, form=form), saved, "basic")
    site.play("http://cache/m.m3u8?t=a%2Db")
    assert site.asked == site.fetched == [name.format(number) for number in range(5)]
    assert all("miss" not in each.cache_status for each in site.logged("SegmentReceived")[1:])


def test_prefetching_goes_on_across_a_gap(saved):
    site = Site(ONE_RUNG, lambda name, _: listing(name, range(6), gaps=[1, 2], zeros=[3]), saved, "basic")
    for name in "m.m3u8", "v.m3u8", "v0.ts":
        site.get(name)
    assert site.fetched == ["v0", "v4"]


def delta(name, first, stop, skipped):
    return listing(
        name, range(first + skipped, stop), False, sequence=first, head=f"#EXT-X-SKIP:SKIPPED-SEGMENTS={skipped}"
    )


@pytest.mark.parametrize("has_whole", [True, False])
def test_prefetching_goes_on_across_delta_playlists(has_whole, saved, caplog):
    def texts(target, _):
        return delta(target, 2, 16, 8) if "skip" in target else listing(target, range(12), ended=False)

    site = Site(ONE_RUNG, texts, saved, "basic", standalone=True)
    for name in "m.m3u8", "v.m3u8" if has_whole else "m.m3u8", "v.m3u8?_HLS_skip=YES", "v5.ts", "v13.ts":
        site.get(name)
    assert site.fetched == names("v", [5, 6, 13, 14], without=[] if has_whole else [6])
    assert ("EXT-X-SKIP" in caplog.text) == (not has_whole)


def test_the_cache_says_why_it_cannot_read_a_playlist(caplog):
    site = Site(ONE_RUNG, lambda name, _: listing(name, range(3), form="{{$d}}/{}"), prefetch="basic", standalone=True)
    assert (site.get("m.m3u8").status, site.get("v.m3u8").status) == (200, 200)
    assert "cannot be prefetched: the playlist uses {$d}" in caplog.text


def test_a_live_player_follows_delta_playlists(saved):
    def texts(name, at_s):
        stop = min(10 + int(at_s / 2), 20)
        return delta(name, stop - 10, stop, 6) + "#EXT-X-ENDLIST\n" * (stop == 20)

    site = Site(ONE_RUNG, texts, saved).play()
    assert (site.asked, site.troubles) == (names("v", range(7, 20)), [])


def test_a_delta_playlist_is_no_title_on_demand():
    with pytest.raises(InputError, match="leaves out 3 segments"):
        Site(ONE_RUNG, lambda name, _: delta(name, 0, 6, 3) + "#EXT-X-ENDLIST").play()
