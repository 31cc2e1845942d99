"""The input for ITU-T P.1203 puts each stall at the media time at which the picture stood."""

import pytest

from players.session.playback import Playback
from testbed.analysis.report import p1203
from tests import memory

OUTAGES = [{"at": "10s", "duration": "9s"}, {"at": "31s", "duration": "9s"}, {"at": "55s", "duration": "25s"}]
VIDEO = {"ladder": ["200kbit"], "segment": "2s", "duration": "110s"}
LIVE = VIDEO | {"live": True}
SEEKS = [{"at": "3s", "to": "4s"}, {"at": "20s", "to": "50s"}, {"at": "62s", "to": "5s"}]


@pytest.mark.parametrize(
    ("video", "client", "tolerance_s"),
    [
        (LIVE, {"catch_up": "50%"}, 1e-4),
        (LIVE, {"catch_up": "0%"}, 1e-4),
        (LIVE | {"format": "hls"}, {"catch_up": "50%"}, 1e-4),
        (LIVE | {"chunk": "500ms"}, {"latency": "3s"}, 0.1),
        (LIVE, {"catch_up": "50%", "patience": "15s"}, 1e-4),
        (VIDEO, {"buffer": "6s", "seeks": SEEKS}, 1e-4),
    ],
)
def test_stalls_are_where_the_buffer_ran_dry(video, client, tolerance_s, monkeypatch):
    stood_s = []
    for original in (Playback.extend, Playback._give_up):

        def noting(playback, *arguments, original=original):
            if playback.stalled_for_s(playback._clock.now()):
                stood_s.append(playback._played_s(playback.end_s))
            return original(playback, *arguments)

        monkeypatch.setattr(Playback, original.__name__, noting)
    monkeypatch.setattr(memory, "measure", lambda run: [each.document() for each in p1203._sessions(run)])

    topology = {"kind": "direct", "access": {"rate": "10Mbit", "outages": OUTAGES}}
    (document,) = memory.measured({"video": video, "clients": [client], "topology": topology})
    assert len(stood_s) >= 2
    assert [start_s for start_s, _ in document["I23"]["stalling"]] == pytest.approx([0, *stood_s], abs=tolerance_s)
