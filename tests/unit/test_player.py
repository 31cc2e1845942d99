import pytest

from dashcore.clock import SimulatedClock
from dashcore.errors import InputError, RunError
from dashcore.http import cmcd
from players.session.buffer import Buffer
from players.session.player import Player, PlayerSettings
from tests.memory import Origin, segment

TWO_PERIODS = b"""<MPD><Period duration="PT2S">
<AdaptationSet mimeType="video/mp4"><SegmentTemplate duration="1" media="v$Number$"/>
 <Representation id="v" bandwidth="9"/></AdaptationSet>
<AdaptationSet mimeType="audio/mp4"><SegmentTemplate duration="2" media="a$Number$"/>
 <Representation id="a" bandwidth="1"/></AdaptationSet>
<AdaptationSet mimeType="text/vtt"><Representation id="t" bandwidth="1"><BaseURL>t</BaseURL></Representation>
</AdaptationSet></Period><Period duration="PT1S">
<AdaptationSet mimeType="video/mp4"><EssentialProperty schemeIdUri="http://dashif.org/guidelines/trickmode"/>
 <SegmentTemplate duration="1" media="trick"/><Representation id="k" bandwidth="1"/></AdaptationSet>
<AdaptationSet mimeType="video/mp4"><SegmentTemplate duration="1" media="w$Number$"/>
 <Representation id="w" bandwidth="9"/></AdaptationSet></Period></MPD>"""


def play(files=(), **settings):
    """From this origin, a response of ten bytes or more takes about 1.1 s."""
    clock, events, done = SimulatedClock(), [], []
    origin = Origin(clock)
    origin.files.update(files)
    Player(PlayerSettings("http://origin/manifest.mpd", "me", **settings), clock, origin, events.append).start(
        lambda: done.append(1)
    )
    clock.run()
    assert done
    return origin, lambda kind: [event for event in events if type(event).__name__ == kind]


def test_buffer_by_hand():
    buffer = Buffer()
    assert (buffer.add(1, 4), buffer.add(3, 4), buffer.level_s(100)) == (0, 0, 8)
    buffer.start(3)
    assert (buffer.level_s(5), buffer.add(10, 4), buffer.level_s(10)) == (6, 0, 5)
    assert (buffer.level_s(16), buffer.add(17.5, 4), buffer.level_s(18)) == (0, 2.5, 3.5)


def test_start_up_and_stalls():
    # The manifest, the init segment and two segments take 4.4 s. Then each arrival is 0.1 s later than its turn
    # allows, which eats the spare second in ten segments; the remaining eight each stall for 0.1 s.
    _, logged = play(abr="fixed")
    assert logged("PlaybackStarted")[0].time_s == pytest.approx(4.4)
    assert sum(stall.duration_s for stall in logged("StallEnded")) == pytest.approx(0.8)


@pytest.mark.parametrize(("buffer", "level_s"), [("3 segments", 4), ("6s", 5)])
def test_requests_pause_on_a_full_buffer(buffer, level_s):
    origin, _ = play({segment(n): (b"x", {}) for n in range(1, 21)}, abr="fixed", buffer=buffer)
    levels_ms = [cmcd.parse(request.headers["cmcd-request"])["bl"] for request in origin.requests[2:]]
    assert max(levels_ms) == levels_ms[-1] == 1000 * level_s


def test_it_reports_its_session_and_throughput():
    origin, _ = play(abr="fixed")
    first, second = (cmcd.parse(cmcd.take("", request.headers)[1]) for request in origin.requests[2:4])
    assert "mtp" not in first
    assert (second["sid"], second["ot"], second["br"], second["d"], second["su"]) == ("me", "v", 8, 1000, True)
    assert (second[cmcd.AVERAGE], second[cmcd.SENT]) == (round(8000 / 1.1), 3_300_000)


def test_it_asks_for_nothing_past_the_end():
    origin, _ = play(abr="fixed")
    assert origin.targets == ["/manifest.mpd", "/8000/init.mp4", *map(segment, range(1, 21))]


def test_periods_and_audio_are_played_and_other_tracks_passed_over():
    files = {f"/{name}": (b"x", {}) for name in ("v1", "v2", "a1", "w1")} | {"/manifest.mpd": (TWO_PERIODS, {})}
    origin, logged = play(files)
    assert origin.targets[1:] == ["/v1", "/a1", "/v2", "/w1"]
    assert [event.buffer_s for event in logged("SegmentReceived")] == pytest.approx([0, 1, 2, 2.8])


def test_a_passing_error_is_retried_and_a_lasting_one_ends_the_session():
    answers = [(503, {}, b""), (302, {"location": "2.m4s"}, b"")]
    _, logged = play({segment(1): lambda _: answers.pop(0)}, abr="fixed")
    assert len(logged("SegmentReceived")) == 20
    with pytest.raises(RunError, match=r"3\.m4s: HTTP status 404"):
        play({segment(3): lambda _: (404, {}, b"")}, abr="fixed")


def test_a_live_manifest_is_refused():
    with pytest.raises(InputError, match="live"):
        play({"/manifest.mpd": (b'<MPD type="dynamic"/>', {})})
