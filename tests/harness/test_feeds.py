"""Viewers who swipe through a feed, in the simulator. The expected figures are worked out by hand."""

import json
import math
import re
from collections import Counter
from dataclasses import asdict
from itertools import islice
from pathlib import Path
from random import Random

import pytest
from click.testing import CliRunner

import testbed
from dashcore.errors import InputError
from dashcore.http import cmcd
from dashcore.plugins.registry import lent
from players.abr import ABRS, Abr
from players.feed.preloading import NextTitles, Preloader
from players.session.settings import FeedSettings, PlayerSettings
from testbed.accounting.ledger import Ledger
from testbed.analysis.report.p1203 import write_sessions
from testbed.analysis.report.timelines import feed_curve, timeline
from testbed.backends.sim.transport import FluidFetcher
from testbed.cli.new import new
from testbed.explaining.diagnosis import diagnose
from testbed.explaining.viewer import ViewerLog
from testbed.planning.deploying.deploy import deploy
from testbed.planning.deploying.feeds import popular_ranks
from testbed.planning.sweeping.runs import Run
from testbed.planning.sweeping.sweep import expand
from testbed.roles.viewer import ViewerRole
from testbed.training.steering import steered_hosts
from tests.commands import ROOT
from tests.graphs import graph, link, node
from tests.memory import simulated

VIDEO = {"ladder": ["400kbit", "800kbit", "1600kbit"], "segment": "2s", "duration": "10s"}
STEADY = {"abr": "fixed", "abr_options": {"rung": 1}, "buffer": "20s", "startup": "1 segment", "init_segments": False}
SEGMENT_BYTES = 200_000
TRANSFER_S = 0.5
"""Of one segment of the middle rung."""
ACCESS = {"rate": f"{8 * SEGMENT_BYTES / TRANSFER_S * 1514 / 1448:.0f}bit"}


def document(feed, top=(), **client):
    topology = {"kind": "direct", "access": ACCESS}
    return {"name": "test", "video": VIDEO, "topology": topology, "clients": [STEADY | {"feed": feed} | client]} | dict(
        top
    )


def viewer(feed, top=(), folder=Path(), **client):
    (row,) = simulated(document(feed, top, **client), folder=folder)
    assert row["valid"], row["reason"]
    return row


def deployed(feed, top=(), repeat=1, folder=Path(), **client):
    (point,) = expand(document(feed, top, **client), folder, {})
    return deploy(Run(point, repeat))


def queues(*arguments, **keys):
    return [FeedSettings(*role.settings.feed) for role in deployed(*arguments, **keys).of(ViewerRole)]


def order(row):
    """Returns the segments as they came, like "A1 B1", with the titles lettered in the order of their first."""
    titles = list(dict.fromkeys(each["title"] for each in row["rows"]))
    return " ".join(f"{'ABCDEFGH'[titles.index(each['title'])]}{each['segment']}" for each in row["rows"])


def near(value):
    return pytest.approx(value, abs=0.04)


@pytest.mark.parametrize("form", ["dash", "hls"])
def test_without_preloading_every_swipe_waits_and_counts_as_a_stall(form):
    row = viewer({"titles": 3, "watch": "3s", "preload": 0}, {"video": VIDEO | {"format": form}})
    assert order(row) == "A1 A2 A3 A4 A5 B1 B2 B3 B4 B5 C1 C2 C3 C4 C5"
    assert (row["titles_watched"], row["ended"], row["watched_s"], row["stalls"]) == (3, "finished", 9, 2)
    assert (row["startup_s"], row["swipe_wait_s"], row["stall_s"]) == (near(0.5), near(0.5), near(1))
    assert row["session_s"] == pytest.approx(row["startup_s"] + row["stall_s"] + 9)
    assert (row["watched_bytes"], row["unwatched_bytes"]) == (6 * SEGMENT_BYTES, 9 * SEGMENT_BYTES)
    assert [each["watched_s"] for each in row["rows"]] == [2, 1, 0, 0, 0] * 3
    assert row["qoe_lin"] == pytest.approx((6 * 0.8 - 1.6 * row["stall_s"]) / 6)
    assert row["mos"] == near(5.67 * 2 / 3 - 4.95 * (7 / 8 * (math.log(2 / 9) / 6 + 1) + 0.5 / 120) + 0.17)


def test_the_default_rule_gets_ahead_and_then_makes_the_next_titles_ready():
    row = viewer({"titles": 4, "watch": "3.2s", "preload": 2})
    # The buffer holds 5 s after A3. D may be loaded only once A has gone, at 3.7 s.
    assert order(row).startswith("A1 A2 A3 B1 C1 A4 A5 B2 B3 D1")
    assert (row["swipe_wait_s"], row["stall_s"], row["stalls"], row["qoe_lin"]) == (0, 0, 0, pytest.approx(0.8))
    assert row["session_s"] == near(0.5 + 4 * 3.2)


def test_a_swipe_cancels_the_request_for_the_title_that_was_left():
    row = viewer({"titles": 2, "watch": "0.75s", "preload": 0})
    assert order(row) == "A1 A2 B1 B2"
    # Half of each third segment had come, and a little more was on its way.
    assert SEGMENT_BYTES <= row["abandoned_bytes"] < 2 * SEGMENT_BYTES
    assert row["abandoned_requests"] == 0


def test_a_swipe_lets_a_request_for_the_next_title_go_on():
    # B1 is asked for at 1.5 s, and the swipe comes at 1.75 s.
    row = viewer({"titles": 2, "watch": "1.25s", "preload": 1})
    assert order(row).startswith("A1 A2 A3 B1")
    assert (row["swipe_wait_s"], row["rows"][3]["requested_s"]) == (near(0.25), near(1.5))
    assert row["rows"][3]["stall_s"] == row["swipe_wait_s"]


@pytest.mark.parametrize("watch", [{}, {"watch": "10s"}, {"watch": "1h"}])
def test_a_title_that_ends_gives_way_to_the_next(watch):
    row = viewer({"titles": 3} | watch)
    assert (row["watched_s"], row["unwatched_bytes"], row["stall_s"], row["session_s"]) == (30, 0, 0, near(30.5))


class Greedy(Preloader):
    def choose(self, feed):
        return next(title for title in reversed(feed.titles) if title.can_load)


def test_a_title_to_come_fills_no_more_than_a_buffer():
    with lent(Greedy) as name:
        row = viewer({"titles": 2, "preloader": name}, buffer="6s")
    assert order(row) == "A1 A2 A3 B1 B2 B3 B4 B5 A4 A5"
    assert max(each["buffer_s"] for each in row["rows"]) <= 6
    assert (row["startup_s"], row["stall_s"], row["watched_s"]) == (near(2), 0, 20)


class ByPlace(Abr):
    """Asks for rung 2 for each title's first segment, and for rung 0 after that."""

    def choose(self, situation):
        return 0 if situation.index else 2


def test_quality_is_of_what_was_watched_and_a_change_of_title_is_no_switch(tmp_path):
    scores = "segment,400kbit,800kbit,1600kbit\n" + "".join(f"{n},{30 + n},60,90\n" for n in range(1, 6))
    (tmp_path / "vmaf.csv").write_text(scores)
    with lent(ByPlace) as name:
        top = {"video": VIDEO | {"vmaf": "vmaf.csv"}}
        row = viewer({"titles": 3, "watch": "5s"}, top, tmp_path, abr=name, abr_options={})
    # Each title plays rungs 2, 0 and 0, the last for half its length.
    assert (row["switches"], row["stall_s"]) == (3, 0)
    assert (row["bitrate_mbps"], row["variation_mbps"], row["qoe_lin"]) == pytest.approx((0.8, 0.4, 0.4))
    assert row["qoe_log"] == pytest.approx(0)
    assert row["vmaf"] == pytest.approx((2 * 90 + 2 * 32 + 33) / 5)


def test_each_segment_has_the_ladder_and_the_scores_of_its_own_title(tmp_path):
    (tmp_path / "vmaf.csv").write_text("segment,300kbit\n" + "".join(f"{n},50\n" for n in range(1, 6)))
    videos = [VIDEO, VIDEO | {"ladder": ["300kbit"], "vmaf": "vmaf.csv"}]
    top = {"catalogue": {"titles": 2, "videos": videos}}
    row = viewer({"titles": 2}, top, tmp_path, abr_options={"rung": 0})
    assert {(each["title"], each["rungs"], each["vmaf"]) for each in row["rows"]} == {
        ("title1", 3, None),
        ("title2", 1, 50),
    }
    assert (row["variation_mbps"], row["bitrate_mbps"]) == (0, pytest.approx(0.35))


def test_a_warm_up_hides_the_views_and_the_swipes_that_lie_in_it():
    # The titles come on screen at 0, 3.5, 7 and 10.5 s.
    row = viewer({"titles": 4, "watch": "3s", "preload": 0}, {"warmup": "6.8s"})
    assert (row["titles_watched"], row["stalls"], row["swipe_wait_s"]) == (3, 2, near(0.5))
    assert (row["segments"], row["watched_bytes"]) == (10, 4 * SEGMENT_BYTES)
    assert row["watched_s"] == pytest.approx(6.2, abs=0.1)


def test_a_viewer_who_waits_too_long_after_a_swipe_gives_up():
    access = ACCESS | {"outages": [{"at": "3s", "duration": "60s"}]}
    row = viewer({"titles": 5, "watch": "4s", "preload": 0}, access=access, patience="2s")
    assert (row["ended"], row["titles_watched"], row["watched_share"]) == ("gave-up", 1, 20)
    assert (row["swipe_wait_s"], row["stall_s"], row["session_s"]) == (near(2), near(2), near(6.5))


def test_nothing_that_decides_can_tell_when_the_swipe_will_come(monkeypatch):
    def seen_with(watch):
        seen = []

        class Spy(NextTitles):
            def choose(self, feed):
                seen.append((feed.now_s, repr(feed)))
                return super().choose(feed)

        class SpyAbr(ABRS.find("throughput")):
            def choose(self, situation):
                seen.append((situation.now_s, repr(situation._replace(sizes=None))))
                return super().choose(situation)

        def spy_on_fetch(self, request, receiver):
            seen.append((seen[-1][0], request.url, request.cmcd | {"sid": ""}))
            return fetch(self, request, receiver)

        monkeypatch.setattr(FluidFetcher, "fetch", spy_on_fetch)
        with lent(Spy) as preloader, lent(SpyAbr) as abr:
            viewer({"titles": 12, "watch": watch, "preloader": preloader}, abr=abr, abr_options={})
        return seen

    fetch = FluidFetcher.fetch
    early, late = seen_with("4s"), seen_with("9s")
    before = [each for each in early if each[0] < 4]
    assert len(before) > 15
    assert before == late[: len(before)]

    requests = [(url, data) for _, url, data in (each for each in early if len(each) == 3)]
    assert len(cmcd.feed_titles(requests[0][1])) == cmcd.MAX_FEED_TITLES
    for url, data in requests:
        on_screen = cmcd.feed_titles(data)[0].split("/")[1]
        assert data[cmcd.PRELOAD] == (f"/{on_screen}/" not in url)


@pytest.mark.parametrize(
    ("client", "top"),
    [
        ({"at": "isp", "server": ["east", "west"]}, {"events": [{"at": "7s", "node": "east", "action": "crash"}]}),
        ({"at": "east", "moves": [{"at": "7s", "to": "west"}]}, {}),
    ],
)
def test_a_feed_goes_on_at_another_server(client, top):
    nodes = [node("origin", "origin"), node("east", "cache"), node("west", "cache"), node("isp")]
    links = [link(one, edge, delay="2ms") for one in ("origin", "isp") for edge in ("east", "west")]
    row = viewer({"titles": 6, "watch": "3s"}, top | {"topology": graph(nodes, links, access=ACCESS)}, **client)
    assert (row["titles_watched"], row["watched_s"], row["server_changes"]) == (6, 18, 1)
    assert {each["server"] for each in row["rows"] if each["received_s"] < 7} == {"east"}
    assert {each["server"] for each in row["rows"] if each["requested_s"] > 7} == {"west"}


def test_a_cache_that_prefetches_titles_to_come_shortens_the_wait_and_wastes_bytes():
    top = {"topology": {"access": ACCESS, "backhaul": {"rate": "20Mbit", "delay": "100ms"}}}
    plain, ahead = (
        viewer({"titles": 6, "watch": "1s", "preload": 0}, top | {"cache": {"prefetch": name}})
        for name in ("none", "feed")
    )
    assert ahead["swipe_wait_s"] < plain["swipe_wait_s"] - 0.15
    assert ahead["wasted_bytes"] > plain["wasted_bytes"] == 0


def test_the_abr_keeps_its_history_from_title_to_title():
    row = viewer({"titles": 3, "watch": "3s", "preload": 0}, abr="throughput", abr_options={})
    assert [each["rung"] for each in row["rows"] if each["segment"] == 1] == [0, 2, 2]


def test_queues_follow_the_repeats_seed_and_have_no_repeats_while_titles_last():
    top = {"catalogue": {"titles": 6, "shortest": "4s", "longest": "24s"}}
    feed = {"titles": 9, "watch": {"median": "8s", "sigma": 1.0}}
    first, second = queues(feed, top, count=2)
    assert (len(set(first.paths[:6])), len(set(first.paths[6:]))) == (6, 3)
    assert first.paths != second.paths
    assert queues(feed | {"preload": 0}, top, abr="bola", abr_options={})[0][:2] == first[:2]
    assert queues(feed, top, repeat=2)[0].watches_s != first.watches_s


def test_without_a_catalogue_all_viewers_share_the_same_copies():
    first, second = queues({"titles": 8}, count=2)
    assert sorted(first.paths) == sorted(set(second.paths))
    assert first.paths != second.paths


def test_ranks_are_drawn_by_popularity_from_those_that_are_left():
    random = Random(1)
    pairs = Counter(tuple(islice(popular_ranks(3, 1.0, random), 2)) for _ in range(6000))
    # The weights are 6, 3 and 2.
    for pair, chance in {(1, 2): 6 / 11 * 3 / 5, (2, 1): 3 / 11 * 6 / 8, (3, 2): 2 / 11 * 3 / 9}.items():
        assert pairs[pair] / 6000 == pytest.approx(chance, abs=0.02)
    assert sorted(islice(popular_ranks(300, 10.0, random), 300)) == list(range(1, 301))


def test_a_log_gives_the_queue_the_lengths_and_the_times_watched(tmp_path):
    (tmp_path / "log.csv").write_text(
        "user_id,video_id,play_duration,video_duration,time,date,timestamp,watch_ratio\n"
        "1,7,3000,5000,2020-07-05 00:00:01.000,20200705.0,1593878401.0,0.6\n"
        "1,8,0,9000,2020-07-05 00:00:11.000,20200705.0,1593878411.0,0.0\n"
        "1,7,8000,5000,2020-07-05 00:00:21.000,20200705.0,1593878421.0,1.6\n"
    )
    row = viewer({"watch": "log.csv"}, folder=tmp_path)
    assert (row["titles_watched"], row["watched_s"]) == (3, pytest.approx(8))
    assert sorted(each["watched_s"] for each in row["rows"] if each["watched_s"]) == [1, 1, 2, 2, 2]


def test_estimates_cover_the_whole_feed():
    deployment = deployed({"titles": 200, "watch": "3s"}, buffer="4s", start="5s")
    (role,) = deployment.of(ViewerRole)
    assert (role.planned_s, role.cost.playing_s, role.cost.segments, deployment.expected_s) == (600, 1400, 700, 605)
    assert deployment.deadline_s > 2 * 1400


def test_settings_reach_another_machine():
    (role,) = deployed({"preloader": "next"}).of(ViewerRole)
    feed = FeedSettings(*role.settings.feed)._replace(preloader="/here/rule.py:Rule")
    role = type(role)(**vars(role) | {"settings": PlayerSettings(**vars(role.settings) | {"feed": feed})})
    moved = role.with_files(lambda file: Path("/there") / file.name)
    arrived = PlayerSettings(**json.loads(json.dumps(asdict(moved.settings))))
    assert FeedSettings(*arrived.feed) == feed._replace(preloader="/there/rule.py:Rule", sizes_bytes=[])


@pytest.mark.parametrize(
    ("feed", "top", "client", "message"),
    [
        ({}, {"video": VIDEO | {"live": True}}, {}, "a feed is of titles on demand"),
        ({}, {}, {"seeks": {"every": "3s"}}, "nobody seeks in a feed"),
        ({}, {}, {"watch": "3s"}, "write feed = { watch"),
        ({}, {}, {"patience": "typical"}, "in a feed give a time"),
        ({}, {}, {"player": "command", "command": ["true"], "init_segments": True}, "our own player alone"),
        ({}, {"topology": {}, "cache": {"prefetch": "ideal"}}, {}, "ideal does not model a feed"),
        ({"titles": 0}, {}, {}, "feed.titles"),
        ({"preload": -1}, {}, {}, "feed.preload"),
        ({"preloader": "nxt"}, {}, {}, "next"),
        ({"preloader_options": {"ahead_s": "4s"}}, {}, {}, "ahead_s must be a number"),
    ],
)
def test_what_cannot_be_played_is_refused(feed, top, client, message):
    with pytest.raises(InputError, match=re.escape(message)):
        deployed(feed, top, **client)


def test_training_refuses_a_feed():
    with pytest.raises(InputError, match="on a feed"):
        steered_hosts(deployed({}), ByPlace)


@pytest.mark.parametrize(
    ("members", "message"),
    [
        ({"choose": lambda self, feed: 0}, "return one of feed.titles"),
        ({"choose": lambda self, feed: feed.titles[0]}, "can_load is true"),
        ({"choose": lambda self, feed: None, "pause_s": 0}, "pause_s of 0"),
    ],
)
def test_a_preloaders_mistake_fails_the_run_with_its_cause(members, message):
    with lent(type("Wrong", (Preloader,), members)) as name:
        (row,) = simulated(document({"titles": 2, "preloader": name}))
    assert not row["valid"]
    assert message in row["reason"]


def test_the_starter_and_the_example_load_only_what_they_say(tmp_path):
    assert CliRunner().invoke(new, ["preloader", str(tmp_path / "mine")]).exit_code == 0
    feed = {"titles": 2, "watch": "1.9s", "preloader": "mine.py:Mine", "preloader_options": {"enough_s": 1.0}}
    assert order(viewer(feed, folder=tmp_path)) == "A1 B1 A2 B2"

    thrifty = viewer({"titles": 3, "watch": "3s", "preloader": f"{ROOT}/examples/thrifty_preloader.py:Thrifty"})
    assert thrifty["stall_s"] == 0
    assert thrifty["unwatched_bytes"] < viewer({"titles": 3, "watch": "3s"})["unwatched_bytes"]


def test_what_reads_a_finished_run(tmp_path):
    results = testbed.run(document({"titles": 2, "watch": "1.25s"}), backend="sim", progress=False)
    ((run, record),) = results.records.items()
    folder = results.folders[run]

    # A3 brings the buffer to 5 s at 1.5 s. The swipe comes at 1.75 s, and B1 at 2 s.
    points = list(zip(*feed_curve(Ledger(folder, record).events("client1")), strict=True))
    for point in (1.5, 5), (1.75, 4.75), (1.75, 0), (2, 0), (2, 2):
        assert near(point) in points
    assert len(timeline(results, run, "").figure.axes) > 1

    write_sessions({"out": folder.parents[1]}, tmp_path)
    session = json.loads(next((tmp_path / "p1203").glob("*.json")).read_text())
    assert [each["duration"] for each in session["I13"]["segments"]] == [1.25, 1.25]
    assert session["I23"]["stalling"] == [[0, near(0.5)], [pytest.approx(1.25), near(0.25)]]

    with pytest.raises(InputError, match="watches a feed"):
        diagnose(folder, record, ViewerLog(folder, record, 1), 1.9)
