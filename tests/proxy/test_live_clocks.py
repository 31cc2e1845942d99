"""Live streams that end as a recording, whose clock is wrong, or whose server is busy, in memory."""

import re

import pytest

from dashcore.clock import SimulatedClock
from dashcore.errors import RunError
from dashcore.fetch import Failure, Head, split_url
from dashcore.http.dates import RUN_EPOCH_S, http_date, iso_date
from players.session.player import Player, PlayerSettings

AGE_S = 20
HOUR_S = 3600
YEAR_S = 365 * 24 * HOUR_S
RESET = "reset"
NEVER = "never"


class Viewing:
    """A player before an origin. `answer(name, age)` gives a body, a status, RESET or NEVER. Segments last 1 s."""

    def __init__(self, answer, until_s=30, **settings):
        self.clock, self.answer, self.events, self.done, self.fetched = SimulatedClock(), answer, [], [], []
        player = Player(PlayerSettings("http://origin/m", "s", **settings), self.clock, self, self.events.append)
        player.start(lambda: self.done.append(True))
        self.clock.run(until_s)

    def fetch(self, request, receiver):
        name = split_url(request.url)[1][1:]
        found = self.answer(name, AGE_S + self.clock.now())

        def reply():
            if found == RESET:
                return receiver.on_error(Failure("the connection was reset"))
            status, body = (found, "") if isinstance(found, int) else (200, found)
            if status == 200 and name.endswith(".ts") and "range" not in request.headers:
                self.fetched.append(name)
            receiver.on_head(Head(status, {"date": http_date(RUN_EPOCH_S + self.clock.now())}))
            receiver.on_data(body.encode())
            return receiver.on_end()

        return Reply(self.clock.call_later(YEAR_S if found == NEVER else 0.01, reply))

    def logged(self, kind):
        return [each for each in self.events if type(each).__name__ == kind]

    def numbers(self, track="v"):
        return [int(re.findall(r"\d+", name)[-1]) for name in self.fetched if name.split("/")[-1][0] == track]

    def has_every_segment_once(self, last, track="v"):
        numbers = self.numbers(track)
        return numbers == list(range(numbers[0], max(last, numbers[-1]) + 1))

    @property
    def latencies_s(self):
        return [each.latency_s for each in self.logged("LiveSegment") if each.latency_s is not None]

    @property
    def notices(self):
        return " ".join(each.text for each in self.logged("Notice"))


class Reply:
    def __init__(self, timer):
        self.timer = timer

    def cancel(self):
        self.timer.cancel()
        return 0


def timeline(first, last, t=None, more="", name="$Time$"):
    runs = f'<S t="{first if t is None else t}" d="1" r="{last - first - 1}"/>' * (last > first)
    return f'<SegmentTemplate {more} media="@{name}.ts"><SegmentTimeline>{runs}</SegmentTimeline></SegmentTemplate>'


def numbered(first, last, t=None, more=""):
    return timeline(first, last, t, f'{more} startNumber="{first}"', "$Number$")


def template(first=0, more=""):
    return f'<SegmentTemplate {more} duration="1" startNumber="{first}" media="@$Number$.ts"/>'


def segment_list(first, last):
    urls = "".join(f'<SegmentURL media="@{number}.ts"/>' for number in range(first, last))
    return f'<SegmentList duration="1" startNumber="{first + 1}">{urls}</SegmentList>'


def period(segments, more='start="PT0S"', base="", audio=None):
    sets = ""
    for kind, listed in (("video", segments), ("audio", audio or segments)):
        listed = listed.replace("@", base + kind[0])
        sets += f'<AdaptationSet mimeType="{kind}/mp4">{listed}<Representation id="{kind}" bandwidth="1000"/>'
        sets += "</AdaptationSet>"
    return f"<Period {more}>{sets}</Period>"


def dynamic(periods, off_s=0.0, update_s=1):
    start = iso_date(RUN_EPOCH_S - AGE_S + off_s)
    timing = f'availabilityStartTime="{start}" minimumUpdatePeriod="PT{update_s}S" timeShiftBufferDepth="PT10S"'
    return f'<MPD type="dynamic" {timing}>{periods}</MPD>'


def static(periods, length_s):
    return f'<MPD type="static" mediaPresentationDuration="PT{length_s}S">{periods}</MPD>'


def playlist(first, last):
    head = f"#EXTM3U\n#EXT-X-TARGETDURATION:1\n#EXT-X-MEDIA-SEQUENCE:{first}\n"
    return head + "".join(f"#EXTINF:1,\nv{number}.ts\n" for number in range(first, last))


def origin(manifest, has=lambda number, made: made - 11 <= number < made):
    """`manifest` is given the number of segments that have been made."""

    def answer(name, age_s):
        if name == "m":
            return manifest(int(age_s))
        return "x" * 100 if has(int(re.findall(r"\d+", name)[-1]), int(age_s)) else 404

    return answer


def every_name(number, made):
    return True


OFFSET = 'presentationTimeOffset="10"'
LIVE = {
    "time": lambda made: period(timeline(made - 10, made)),
    "number": lambda made: period(numbered(made - 10, made)),
    "template": lambda made: period(template()),
    "list": lambda made: period(segment_list(made - 10, made)),
    "late period": lambda made: period(timeline(made - 10, made, more='presentationTimeOffset="5"'), 'start="PT5S"'),
    "two periods": lambda made: (
        period(template(), 'id="a" start="PT0S"', "a/")
        + period(template(22), 'id="b" start="PT22S"', "b/") * (made >= 22)
    ),
}
RECORDINGS = [
    ("time", static(period(timeline(10, 26, more=OFFSET), 'duration="PT16S"'), 16)),
    ("time", static(period(timeline(10, 26)), 16)),
    ("time", static(period(timeline(0, 26)), 26)),
    ("time", static(period(timeline(10, 26, more=OFFSET), base="recording/"), 16)),
    ("time", static(period(timeline(10, 26, more=OFFSET), 'start="PT100S" duration="PT16S"'), 16)),
    ("time", static(period(timeline(10, 26), audio=timeline(7, 26, more='presentationTimeOffset="7"')), 19)),
    ("number", static(period(numbered(10, 26, more=OFFSET)), 16)),
    ("number", static(period(numbered(10, 26, t=0)), 16)),
    ("number", static(period(template(10)), 16)),
    ("template", static(period(template(10, OFFSET)), 16)),
    ("template", static(period(template(10), base="recording/"), 16)),
    ("template", static(period(numbered(10, 26, t=0)), 16)),
    ("list", static(period(segment_list(10, 26).replace('startNumber="11"', "")), 16)),
    ("late period", static(period(timeline(5, 26, more='presentationTimeOffset="5"')), 21)),
    (
        "two periods",
        static(period(template(10), 'id="a" duration="PT12S"', "a/") + period(template(22), 'id="b"', "b/"), 16),
    ),
    ("two periods", static(period(template(10), 'duration="PT12S"', "a/") + period(template(22), "", "b/"), 16)),
]


@pytest.mark.parametrize(("form", "recording"), RECORDINGS, ids=range(len(RECORDINGS)))
@pytest.mark.parametrize(("latency_s", "buffer"), [(8, "3s"), (3, "30s")])
def test_a_stream_that_ends_as_a_recording_is_played_to_its_end(form, recording, latency_s, buffer):
    answer = origin(
        lambda made: dynamic(LIVE[form](made)) if made < 26 else recording, lambda n, made: n < min(made, 26)
    )
    viewing = Viewing(answer, latency_s=latency_s, buffer=buffer)
    assert viewing.done
    assert viewing.numbers() == viewing.numbers("a") == list(range(AGE_S - latency_s, 26))
    assert viewing.logged("LiveSkipped") == viewing.logged("StallEnded") == []
    assert viewing.latencies_s == pytest.approx([latency_s] * len(viewing.latencies_s), abs=0.1)


def assert_played_from_newest(viewing, word):
    assert viewing.has_every_segment_once(46)
    assert viewing.has_every_segment_once(46, "a")
    assert viewing.logged("LiveSkipped") == viewing.logged("StallEnded") == []
    assert viewing.latencies_s[-1] == pytest.approx(4, abs=0.1)
    assert f"appeared {word} than its availabilityStartTime" in viewing.notices
    assert "before the stream's first segment" not in viewing.notices


@pytest.mark.parametrize(
    ("form", "update_s", "off_s"),
    [("time", 1, off_s) for off_s in (7, 12, 25, 500, HOUR_S, 30 * YEAR_S, -6, -30, -HOUR_S, -50 * YEAR_S)]
    + [("number", 30, 12), ("number", 30, -30), ("list", 0, HOUR_S), ("list", 0, -HOUR_S)],
)
def test_a_timeline_that_disagrees_with_the_clock_is_played_from_its_end(form, update_s, off_s):
    viewing = Viewing(origin(lambda made: dynamic(LIVE[form](made), off_s, update_s)))
    assert_played_from_newest(viewing, "earlier" if off_s > 0 else "later")


@pytest.mark.parametrize("off_s", [9, 12, 60, HOUR_S, YEAR_S, -8, -30, -100, -2 * HOUR_S])
def test_without_a_timeline_the_newest_segment_is_searched_for(off_s):
    viewing = Viewing(origin(lambda made: dynamic(period(template()), off_s)))
    assert viewing.has_every_segment_once(46)
    assert viewing.logged("StallEnded") == []
    assert viewing.latencies_s[-1] == pytest.approx(4, abs=0.1)
    assert "availabilityStartTime" in viewing.notices


def test_the_origins_date_shows_where_to_search_if_the_players_clock_is_wrong():
    viewing = Viewing(origin(lambda made: dynamic(period(template()))), epoch_s=RUN_EPOCH_S + YEAR_S)
    assert_played_from_newest(viewing, "later")


@pytest.mark.parametrize("speed", [0.8, 1.2])
def test_a_clock_that_drifts_is_followed(speed):
    answer = origin(lambda made: dynamic(LIVE["time"](made)))
    viewing = Viewing(lambda name, age_s: answer(name, AGE_S + speed * (age_s - AGE_S)), 60, catch_up=0.5)
    assert viewing.has_every_segment_once(int(AGE_S + speed * 60) - 4)
    assert viewing.logged("LiveSkipped") == []
    assert "availabilityStartTime" in viewing.notices


@pytest.mark.parametrize("jump_s", [8, HOUR_S, YEAR_S, -15, -900])
def test_a_timeline_that_jumps_is_followed_and_the_jump_is_no_latency(jump_s):
    def manifest(made):
        before = f'<S t="{1000 + made - 10}" d="1" r="{min(made, 30) - made + 9}"/>' * (made < 40)
        start = max(made - 10, 30)
        after = f'<S t="{1000 + start + jump_s}" d="1" r="{made - start - 1}"/>' * (made > 30)
        listed = numbered(made - 10, made, more='presentationTimeOffset="1000"')
        return dynamic(period(re.sub("<S .*?/>", before + after, listed)))

    viewing = Viewing(origin(manifest), catch_up=0.5)
    assert [each.cause for each in viewing.logged("LiveSkipped")] == ["the stream's clock jumped"]
    assert 0 < min(viewing.latencies_s) <= max(viewing.latencies_s) < 7
    assert viewing.has_every_segment_once(47)


@pytest.mark.parametrize(
    ("form", "off_s"),
    [("time", lambda made: made % 2 / 10), ("template", lambda made: made % 2 / 10), ("time", lambda made: made - 20)],
)
def test_a_start_time_that_changes_while_the_segments_go_on_is_no_restart(form, off_s):
    viewing = Viewing(origin(lambda made: dynamic(LIVE[form](made), off_s(made))))
    assert viewing.has_every_segment_once(47)
    assert viewing.logged("LiveSkipped") == []


@pytest.mark.parametrize(
    "answer",
    [
        origin(lambda made: dynamic(period(timeline(made - 10, made + 20)))),
        origin(lambda made: dynamic(period(timeline(0, 500))), every_name),
    ],
)
def test_segments_that_are_only_announced_do_not_move_the_edge(answer):
    viewing = Viewing(answer)
    assert (viewing.numbers()[-1], "availabilityStartTime" in viewing.notices) == (48, False)


@pytest.mark.parametrize("listed", [lambda made: template(), lambda made: timeline(max(made - 60, 0), made - 50)])
def test_a_stream_that_has_yet_to_start_is_waited_for(listed):
    answer = origin(lambda made: dynamic(period(listed(made)), 50), lambda number, made: number < made - 50)
    viewing = Viewing(answer, 50)
    assert (viewing.numbers()[0], viewing.has_every_segment_once(17)) == (0, True)
    assert "availabilityStartTime" not in viewing.notices


def no_name(number, made):
    return False


def only_audio_lost(name, age_s):
    return 404 if name[0] == "a" else origin(lambda made: dynamic(LIVE["time"](made)))(name, age_s)


HOPELESS = [
    (
        origin(lambda made: dynamic(period(template()), YEAR_S), no_name),
        "availabilityStartTime, .* does not start until",
    ),
    (origin(lambda made: dynamic(period(template()), -YEAR_S - 777), no_name), "or its availabilityStartTime is wrong"),
    (origin(lambda made: dynamic(period(template()), 10 * made), no_name), "availabilityStartTime|restarted"),
    (origin(lambda made: dynamic(period(timeline(0, 0)))), "its manifest lists none"),
    (origin(lambda made: dynamic(period(timeline(0, 5)), -60)), "^the live stream has stopped"),
    (origin(lambda made: dynamic(LIVE["time"](made)), no_name), "lists a segment that the server lacks .*404"),
    (origin(lambda made: playlist(made - 6, made), no_name), "lists a segment that the server lacks .*404"),
    (origin(lambda made: playlist(made - 6, made).replace("DURATION:1", "DURATION:99999")), "asks for a wait of"),
    (origin(lambda made: playlist(made - 6, made) if made < 25 else 503), "HTTP status 503"),
    (origin(lambda made: dynamic(LIVE["time"](made)) if made < 25 else ""), "the manifest is empty"),
    (only_audio_lost, "no audio segment .* the server lacks"),
]


@pytest.mark.parametrize(("answer", "message"), HOPELESS, ids=range(len(HOPELESS)))
def test_a_stream_that_cannot_be_played_fails_soon_and_says_why(answer, message):
    with pytest.raises(RunError, match=message):
        Viewing(answer, 250 if "restarted" in message else 50)


def test_an_answer_that_never_ends_is_given_up():
    answer = origin(lambda made: playlist(made - 6, made))
    with pytest.raises(RunError, match=r"v\d+.ts: the answer had not ended after 616 s"):
        Viewing(lambda name, age_s: answer(name, age_s) if name == "m" else NEVER, 700)


def test_one_long_segment_at_the_target_does_not_make_the_player_join_for_ever():
    def manifest(made):
        runs = f'<S t="0" d="40"/><S d="1" r="{made - 17}"/>'
        return dynamic(period(re.sub("<S .*?/>", runs, timeline(0, 1))), -24)

    assert Viewing(origin(manifest, every_name), 10, latency_s=8).numbers()[:2] == [0, 40]


FAULTS = {
    "503": lambda body: 503,
    "429": lambda body: 429,
    "reset": lambda body: RESET,
    "empty": lambda body: "",
    "a page": lambda body: "<html>Back soon</html>",
    "cut in a line": lambda body: body[:-4],
    "cut after a line": lambda body: "".join(body.splitlines(keepends=True)[:7]) if body[0] == "#" else body[:200],
}
MANIFESTS = {
    "dash": lambda made: dynamic(period(timeline(made - 16, made))),
    "hls": lambda made: playlist(made - 16, made),
}


@pytest.mark.parametrize("form", MANIFESTS)
@pytest.mark.parametrize(("fault", "length_s"), [*((fault, 4) for fault in FAULTS), ("503", 14), ("empty", 14)])
def test_reloads_that_fail_for_a_while_lose_no_segment(form, fault, length_s):
    def manifest(made):
        body = MANIFESTS[form](made)
        return FAULTS[fault](body) if 24 <= made < 24 + length_s else body

    viewing = Viewing(origin(manifest, lambda number, made: number < made), latency_s=8)
    assert viewing.has_every_segment_once(42)
    assert viewing.logged("LiveSkipped") == []
    assert bool(viewing.logged("StallEnded")) == (length_s == 14)


@pytest.mark.parametrize("form", MANIFESTS)
def test_a_server_that_is_busy_for_segments_too_loses_none(form):
    answer = origin(MANIFESTS[form], every_name)
    viewing = Viewing(
        lambda name, age_s: 503 if 24.005 <= age_s < 30 else answer(name, age_s), latency_s=8, buffer="4s"
    )
    assert viewing.has_every_segment_once(36)
