"""Viewers who leave, seek and give up, in the simulator."""

import ast
import math
from collections import Counter
from itertools import pairwise
from pathlib import Path
from statistics import fmean, median, stdev

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dashcore.errors import InputError
from testbed.planning.deploying.deploy import deploy
from testbed.planning.sweeping.runs import Run
from testbed.planning.sweeping.sweep import expand
from testbed.roles.viewer import ViewerRole
from tests.commands import cli, scenario, summary
from tests.memory import simulated

VIDEO = {"ladder": ["400kbit", "800kbit", "3200kbit"], "segment": "2s", "duration": "60s"}
STEADY = {"abr": "fixed", "abr_options": {"rung": 1}, "buffer": "10s", "startup": "1 segment"}
SEGMENT_BYTES = 200_000
TRANSFER_S = 0.5
"""Of one segment, on the access link of `viewer`."""


def viewer(access=(), document=(), **client):
    access = {"rate": f"{8 * SEGMENT_BYTES / TRANSFER_S * 1514 / 1448:.0f}bit", **dict(access)}
    topology = {"kind": "direct", "access": access}
    (row,) = simulated({"video": VIDEO, "topology": topology, "clients": [STEADY | client], **dict(document)})
    assert row["valid"], row["reason"]
    return row


def numbers(row, watched=False):
    return [each["segment"] for each in row["rows"] if each["watched_s"] or not watched]


def drawn(repeat=1, document=(), **client):
    (point,) = expand({"name": "test", "video": VIDEO, "clients": [client], **dict(document)}, Path(), {})
    return [each.settings for each in deploy(Run(point, repeat)).of(ViewerRole)]


def test_one_who_stays_watches_all():
    row = viewer()
    assert (row["ended"], row["watched_s"], row["unwatched_bytes"], row["watched_share"]) == ("finished", 60, 0, 100)


def test_one_who_leaves_stops_asking_and_leaves_a_buffer_unwatched():
    row = viewer(watch="21s")
    assert (row["ended"], row["watched_s"]) == ("left", pytest.approx(21))
    assert row["session_s"] == pytest.approx(TRANSFER_S + 21, abs=0.02)
    assert (numbers(row, watched=True), numbers(row)) == (list(range(1, 12)), list(range(1, 16)))
    assert (row["watched_bytes"], row["unwatched_bytes"]) == (11 * SEGMENT_BYTES, 4 * SEGMENT_BYTES)


@pytest.mark.parametrize(
    ("watch", "ended", "watched_s"), [("55s", "left", 55), ("60s", "finished", 60), ("1h", "finished", 60)]
)
def test_leaving_near_the_end(watch, ended, watched_s):
    row = viewer(watch=watch)
    assert (row["ended"], row["watched_s"]) == (ended, pytest.approx(watched_s))


def test_quality_is_of_what_was_watched():
    row = viewer(watch="2s", abr="throughput", abr_options={})
    assert {each["rung"] for each in row["rows"]} > {0}
    assert (row["bitrate_mbps"], row["switches"], row["qoe_lin"]) == (0.4, 0, 0.4)


def test_a_seek_empties_the_buffer_and_its_wait_is_no_stall():
    row = viewer(seeks=[{"at": "11s", "to": "45s"}])
    assert numbers(row) == [*range(1, 11), *range(23, 31)]
    assert numbers(row, watched=True) == [*range(1, 7), *range(23, 31)]
    assert row["rows"][10]["requested_s"] == pytest.approx(row["startup_s"] + 11)
    assert (row["seeks"], row["stall_s"], row["watched_s"], row["ended"]) == (1, 0, pytest.approx(26), "finished")
    assert row["seek_wait_s"] == pytest.approx(TRANSFER_S, abs=0.01)


def test_a_seek_within_the_buffer_waits_for_nothing():
    row = viewer(seeks=[{"at": "11s", "to": "16s"}])
    assert (numbers(row), row["seek_wait_s"], row["watched_s"]) == (list(range(1, 31)), 0, pytest.approx(55))
    assert row["unwatched_bytes"] == 2 * SEGMENT_BYTES


def test_a_seek_back_after_all_has_arrived_plays_it_again():
    row = viewer(seeks=[{"at": "58s", "to": "50s"}])
    assert (numbers(row)[-6:], row["watched_s"]) == ([30, 26, 27, 28, 29, 30], pytest.approx(68))


@pytest.mark.parametrize(
    ("outage_at", "seeks", "wait", "watched_s"),
    [("0s", [], "startup_s", 0), ("15s", [], "stall_s", 22), ("11s", [{"at": "11s", "to": "45s"}], "seek_wait_s", 11)],
)
def test_patience_ends_any_wait(outage_at, seeks, wait, watched_s):
    row = viewer({"outages": [{"at": outage_at, "duration": "100s"}]}, patience="7s", seeks=seeks)
    assert (row["ended"], row["gave_up_rate"], row[wait]) == ("gave-up", 100, pytest.approx(7))
    assert row["watched_s"] == pytest.approx(watched_s)
    assert row["watched_share"] == pytest.approx(100 * watched_s / (26 if seeks else 60))


def test_patience_is_for_each_stall_and_not_for_their_sum():
    row = viewer({"rate": "500kbit"}, patience="4s")
    assert (row["ended"], row["stall_s"] > 30) == ("finished", True)


def test_typical_patience_shortens_the_view_by_the_stalls():
    row = viewer({"outages": [{"at": "5s", "duration": "12s"}]}, patience="typical")
    assert row["stall_s"] > 2
    assert (row["ended"], row["watched_s"]) == ("left", pytest.approx(60 * math.exp(-5.1 * row["stall_s"] / 60)))


def test_one_who_gave_up_with_nothing_counts_against_fairness():
    cut_off = STEADY | {"patience": "3s", "access": {"outages": [{"at": "0s", "duration": "9s"}]}}
    rows = simulated({"video": VIDEO, "topology": {"kind": "direct"}, "clients": [STEADY, cut_off]})
    assert ("bitrate_mbps" in rows[1], rows[0]["fairness"]) == (False, 0.5)


def test_a_warm_up_hides_what_was_played_and_sought_in_it():
    row = viewer(document={"warmup": "20s"}, seeks=[{"at": "5s", "to": "21s"}], watch="30s")
    assert (row["seeks"], row["seek_wait_s"]) == (0, 0)
    assert [row["watched_s"], row["session_s"]] == pytest.approx([30 + 2 * TRANSFER_S - 20] * 2, abs=0.02)


@pytest.mark.parametrize(("prefetch", "wasted"), [("none", 0), ("basic", 1), ("nor", 1)])
def test_the_cache_is_not_told_of_a_leaving(prefetch, wasted):
    row = viewer(document={"topology": {}, "cache": {"prefetch": prefetch}}, watch="21s", announce=True)
    assert row["wasted_bytes"] == wasted * SEGMENT_BYTES
    assert row["hit_rate"] == pytest.approx(wasted * 100 * 14 / 15)


def test_what_is_still_on_its_way_for_the_last_viewer_counts_as_waste():
    topology = {"backhaul": {"rate": "1Mbit"}}
    row = viewer(document={"topology": topology, "cache": {"prefetch": "basic"}}, watch="0.1s", buffer="2s")
    assert row["origin_bytes"] == 2 * SEGMENT_BYTES


def test_an_abandoned_request_frees_the_link_and_is_asked_for_again():
    access = {"rate": "8Mbit", "changes": [{"at": "20s", "rate": "600kbit"}]}
    kept, cut = (viewer(access, abr="ewma", abr_options={"abandon": each}) for each in (False, True))
    assert kept["abandoned_requests"] == 0 < cut["abandoned_requests"]
    assert numbers(cut) == list(range(1, 31))
    assert max(each["latency_s"] for each in cut["rows"]) < 4 < max(each["latency_s"] for each in kept["rows"])


PEEKING = """
from players.abr import Abr

class Peeking(Abr):
    def choose(self, situation):
        told = [situation.index, situation.size_bytes(0), situation.size_bytes(0, 1)]
        told.append(situation.history and situation.history[-1].first_byte_s)
        print(told)
        return 0
"""


@pytest.mark.needs("ffmpeg")
@pytest.mark.parametrize(
    ("form", "knows", "known"),
    [("template", False, False), ("template", True, True), ("single-file", False, True), (None, True, True)],
)
def test_what_an_abr_is_told(tmp_path, encoded, capsys, form, knows, known):
    (tmp_path / "mine.py").write_text(PEEKING)
    video = str(encoded(form)) if form else VIDEO | {"variation": "30%"}
    client = {"abr": f"{tmp_path}/mine.py:Peeking", "abr_options": {}, "knows_sizes": knows}
    row = viewer({"delay": "40ms"}, {"video": video}, **client)
    sizes = [each["size_bytes"] if known else None for each in row["rows"] if each["kind"] == "video"]
    told = list(map(ast.literal_eval, capsys.readouterr().out.splitlines()))
    assert [tuple(each[:3]) for each in told] == list(zip(range(len(sizes)), sizes, [*sizes[1:], None], strict=True))
    assert [each[3] for each in told[1:]] == pytest.approx([0.08] * (len(sizes) - 1))


@pytest.mark.needs("ffmpeg")
@pytest.mark.parametrize("form", ["timeline", "single-file"])
def test_real_media_are_announced_and_sought_in_with_their_sound(encoded, form):
    document = {"video": str(encoded(form)), "topology": {}, "cache": {"prefetch": "nor"}}
    row = viewer(document=document, announce=True, buffer="2s", seeks=[{"at": "1.5s", "to": "4.5s"}])
    played_s = {
        kind: sum(each["watched_s"] for each in row["rows"] if each["kind"] == kind) for kind in ("video", "audio")
    }
    assert played_s == pytest.approx({"video": 3, "audio": 3}, abs=0.05)
    assert [each["hit"] for each in row["rows"] if each["kind"] == "video"][1:3] == [True, True]


TIMES = st.integers(1, 400).map(lambda tenths: f"{tenths / 10}s")


@given(
    client=st.fixed_dictionaries(
        {
            "abr": st.sampled_from(["hybrid", "bola-u", "ewma", "dynamic", "bb"]),
            "buffer": st.sampled_from(["6s", "20s", "10 segments"]),
            "count": st.integers(1, 3),
        },
        optional={
            "watch": TIMES | st.just("typical"),
            "patience": TIMES | st.just("typical"),
            "seeks": st.sampled_from([{"every": "9s"}, {"every": "4s", "by": "3s"}, [{"at": "0s", "to": "30s"}]]),
        },
    ),
    cache=st.sampled_from([{"kind": "none"}, {"prefetch": "lookahead"}, {"forwarding": "cut-through"}]),
    outage_s=st.integers(0, 40),
    repeat=st.integers(1, 99),
)
def test_time_and_bytes_add_up(client, cache, outage_s, repeat):
    access = {"markov": {"rates": ["300kbit", "1Mbit", "6Mbit"], "step": "1s", "stay": 0.7}, "delay": "20ms"}
    access["outages"] = [{"at": f"{outage_s}s", "duration": "8s"}]
    rows = simulated({"video": VIDEO, "topology": {"access": access}, "cache": cache, "clients": [client]}, repeat)
    for row in rows:
        assert row["valid"], row["reason"]
        parts_s = row["startup_s"] + row["watched_s"] + row["stall_s"] + row["seek_wait_s"]
        assert parts_s == pytest.approx(row["session_s"], abs=1e-4)
        assert sum(each["watched_s"] for each in row["rows"]) == pytest.approx(row["watched_s"], abs=1e-3)
        assert row["watched_bytes"] + row["unwatched_bytes"] == sum(each["size_bytes"] for each in row["rows"])
    if cache == {"kind": "none"}:
        kinds = "watched_bytes", "unwatched_bytes", "abandoned_bytes"
        assert sum(row[kind] for row in rows for kind in kinds) == rows[0]["origin_bytes"]


def test_drawn_times_have_their_distributions():
    exponential = [each.behaviour.watch_s for each in drawn(count=2000, watch={"mean": "3min"})]
    assert (fmean(exponential), stdev(exponential)) == pytest.approx((180, 180), rel=0.1)
    skewed = [each.behaviour.watch_s for each in drawn(count=2000, watch={"median": "1min", "sigma": 1.2})]
    assert (median(skewed), stdev(map(math.log, skewed))) == pytest.approx((60, 1.2), rel=0.1)
    starts_s = [each.start_s for each in drawn(count=2000, start="5s", every={"mean": "2s"})]
    gaps_s = [after - before for before, after in pairwise(starts_s)]
    assert (starts_s[0], fmean(gaps_s), stdev(gaps_s)) == pytest.approx((5, 2, 2), rel=0.1)
    seeks = [each.behaviour.seeks for each in drawn(count=500, watch="50s", seeks={"every": "1s", "by": "0.01s"})]
    assert fmean(map(len, seeks)) == pytest.approx(50, rel=0.05)


def test_typical_viewers_match_the_figures_that_they_are_fitted_to():
    behaviour = [each.behaviour for each in drawn(count=3000, watch="typical", patience="typical")]
    assert fmean(each.watch_s == 60 for each in behaviour) == pytest.approx(0.2, abs=0.03)
    assert fmean(each.watch_s <= 12 for each in behaviour) == pytest.approx(0.6, abs=0.03)
    gone = [fmean(each.start_patience_s <= time_s for each in behaviour) for time_s in (2, 12)]
    assert gone == [0, pytest.approx(0.58, abs=0.03)]


def test_conditions_share_their_viewers_and_repeats_do_not():
    client = {"count": 5, "every": {"mean": "9s"}, "watch": {"mean": "30s"}, "seeks": {"every": "10s"}}

    def audience(**keys):
        return [(each.start_s, each.behaviour) for each in drawn(**client, **keys)]

    assert audience() == audience(abr="bb", document={"cache": {"prefetch": "none"}}) != audience(repeat=2)


@pytest.mark.parametrize(
    ("client", "words"),
    [
        ({"watch": "0s"}, "watch: it must be more than zero"),
        ({"watch": 90}, "has no unit"),
        ({"watch": "usual"}, '"typical"'),
        ({"watch": {"median": "1min"}}, "sigma"),
        ({"patience": {"average": "1s"}}, "average"),
        ({"seeks": [{"at": "5s", "to": "5min"}]}, "seeks.1: 300 s is not within the title"),
        ({"seeks": [{"at": "5s"}]}, "seeks.1.to: is missing"),
        ({"seeks": [{"at": "5s", "to": "40s"}, {"at": "20s", "to": "30s"}]}, "seek 2 at 20 s never comes"),
        ({"seeks": {"at": "5s", "to": "9s"}}, r"\[\{ at"),
        ({"watch": "9s", "player": "command", "command": "true"}, "our own player alone"),
        ({"abr": "ewma", "abr_options": {"abandon": "no"}}, "true or false"),
    ],
)
def test_what_cannot_be_done_is_refused(client, words):
    with pytest.raises(InputError, match=words):
        drawn(**client)


def test_the_report_shows_waste_beside_quality_and_who_gave_up(tmp_path):
    out = tmp_path / "out"
    settings = "--set", "clients.count=12", "--set", "topology.backhaul.rate=500kbit", "--repeats", 1
    done = cli("run", "real-viewers", "--backend", "sim", "--out", out, *settings, report=True)
    table = pd.read_csv(out / "tables" / "viewers.csv").set_index("prefetch")
    assert list(table.index) == ["none", "basic", "nor", "smart", "jit", "deep", "lookahead"]
    assert table["qoe_lin"].notna().all()
    assert table.loc["none", "wasted_bytes"] == 0 < table.loc["nor", "wasted_bytes"]
    assert f"{Counter(summary(out)['ended'])['gave-up']} of 84 viewers gave up" in done.stdout


def test_nor_without_announcements_is_pointed_out(tmp_path):
    done = cli(
        "run",
        scenario(tmp_path, 'cache.prefetch = "nor"\nclients = [{ announce = false }]'),
        "--backend",
        "sim",
        "--out",
        tmp_path / "out",
    )
    assert "nor prefetches nothing" in done.stdout
