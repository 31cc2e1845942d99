"""`testbed explain`: the causes that it names in staged runs, and its options and errors."""

import json
import shutil
from types import SimpleNamespace

import pytest
from click.testing import CliRunner

import testbed
from dashcore.errors import InputError
from testbed.analysis.link_history import Burst, LinkHistory
from testbed.cli.explaining import explain
from testbed.explaining import sentences
from testbed.explaining.causes import Cause
from testbed.explaining.viewer import SegmentRequest, State
from tests.commands import ROOT
from tests.harness.staged_stalls import (
    ADAPTIVE,
    ALL_RUNGS,
    CHUNKED,
    STALLS,
    crowd,
    fall,
    fixed,
    flood,
    hierarchy,
    outage,
    simulate_into,
    staged,
    tcp,
)


def printed(*arguments):
    return CliRunner().invoke(explain, list(map(str, arguments)), catch_exceptions=False).output


def answer(folder, *arguments):
    found = json.loads(printed(folder, *arguments, "--json", "--no-picture"))
    return found | {"text": " ".join(found["text"])}


def folder_of(results):
    """Returns the temporary folder of a study that had no `out`, and so drew no report. It lasts as `results` do."""
    return next(iter(results.folders.values())).parents[1]


def answer_to(tmp_path, document, *arguments, decisions=False):
    simulate_into(tmp_path, document, decisions)
    return answer(tmp_path, *arguments)


@pytest.mark.parametrize("name", STALLS)
def test_it_names_the_cause_of_a_staged_stall(tmp_path, name):
    cause, link, document = STALLS[name]
    found = answer_to(tmp_path, document)
    assert (found["state"], found["cause"], found["link"]) == ("stalled", cause, link)
    assert link in found["text"].partition(". ")[0]


@pytest.mark.virtual
def test_it_names_six_causes_in_turn_on_real_tcp():
    access = {"changes": [{"at": "10s", "rate": "1Mbit"}, {"at": "22s", "rate": "10Mbit"}], **outage("8s", "35s")}
    greedy = fixed(3, start="165s", access={"rate": "2.5Mbit"}, watch="10s")
    document = staged(
        access=access,
        backhaul={"rate": "5Mbit"},
        video={"duration": "120s"},
        traffic=[flood("10Mbit", "8s", "60s"), *tcp(5, "90s", "15s")],
        clients=[fixed(2), *crowd(5, 2, "116s", "8s"), greedy],
    )
    results = testbed.run(document, clock="virtual", repeats=1)
    folder = folder_of(results)
    stalled = results.segments[results.segments["stall_s"] > 0]
    stages = [
        (1, 10, 25, "rate_fall"),
        (1, 35, 58, "outage"),
        (1, 60, 88, "flood"),
        (1, 90, 112, "tcp_traffic"),
        (1, 116, 150, "other_viewers"),
        (7, 165, 200, "rung_too_high"),
    ]
    for client, from_s, to_s, cause in stages:
        rows = stalled[(stalled["client"] == client) & stalled["received_s"].between(from_s, to_s)]
        longest = rows.loc[rows["stall_s"].idxmax()]
        at_s = longest["received_s"] - longest["stall_s"] / 2
        assert answer(folder, "--client", client, "--at", f"{at_s}s")["cause"] == cause


def down(node):
    return [{"at": "10s", "node": node, "action": "crash"}, {"at": "22s", "node": node, "action": "start"}]


def towns(client, b=None, parent=None, first_link=None, **tables):
    """The caches a and b below the origin, and a link between them."""
    nodes = [{"name": "origin", "role": "origin"}, {"name": "a", "parent": parent or "origin"}, {"name": "b"}]
    links = [{"between": ["origin", "a"], **(first_link or {})}, {"between": ["origin", "b"], **(b or {})}]
    links.append({"between": ["a", "b"], "delay": "15ms"})
    link = {"rate": "10Mbit", "delay": "10ms"}
    topology = {"kind": "graph", "role": "cache", "nodes": nodes, "links": links, "link": link}
    return staged(clients=[fixed(2, at="a") | client], **tables) | {"topology": topology}


@pytest.mark.parametrize(
    ("document", "cause", "words"),
    [
        (staged(events=down("cache")), "server_down", "the server cache was down from 10 s to 22 s"),
        (staged(events=down("origin")), "server_down", "the server origin was down from 10 s to 22 s"),
        (towns({"moves": [{"at": "10s", "to": "b", "outage": "8s"}]}), "move", "it moved at 10 s"),
        (towns({"moves": [{"at": "10s", "to": "b"}]}, b={"rate": "1Mbit"}), "rung_too_high", "origin - b"),
        (
            towns({}, b={"rate": "1Mbit"}, parent=["origin", "b"], first_link=outage("600s", at="0s")),
            "rung_too_high",
            "origin - b",
        ),
        (towns({"buffer": "3s"}, parent=["origin", "b"], first_link=outage("60s")), "outage", "origin - a"),
    ],
    ids=["cache", "origin", "move", "slow new place", "slow second parent", "silent first parent"],
)
def test_it_explains_stalls_at_crashes_moves_and_failovers(tmp_path, document, cause, words):
    found = answer_to(tmp_path, document)
    assert (found["state"], found["cause"]) == ("stalled", cause), found["text"]
    assert words in found["text"].partition(". ")[0]


def test_the_silence_after_a_flood_is_the_floods(tmp_path):
    run = simulate_into(tmp_path, staged(traffic=[flood("30Mbit", "10s")]))
    # The flood is made to end earlier than it did, so that the test does not rest on TCP's timers.
    log = run / "traffic1.jsonl"
    sent = json.loads(log.read_text())
    log.write_text(json.dumps(sent | {"time_s": 16.0, "size_bytes": sent["size_bytes"] * 6 // 10}) + "\n")
    found = answer(tmp_path, "--at", "19s")
    assert found["cause"] == "flood"
    assert "TCP's silence" in found["text"]


def test_a_stall_that_nothing_in_the_logs_accounts_for_is_unknown(tmp_path):
    run = simulate_into(tmp_path, staged(traffic=[flood("30Mbit", "10s")]))
    (run / "traffic1.jsonl").unlink()
    found = answer(tmp_path)
    assert found["cause"] == "unknown"
    assert "The logs cannot tell why" in found["text"]


def test_trouble_on_a_link_that_did_not_matter_is_not_blamed(tmp_path):
    backhaul = {"rate": "100Mbit", **fall("30Mbit", "5s")}
    document = staged({"rate": "2.5Mbit"}, backhaul, [fixed(3), *crowd(2, 1)], traffic=[flood("10Mbit", "60s", "0s")])
    found = answer_to(tmp_path, document)
    assert (found["link"], found["cause"]) == ("access1", "rung_too_high")


SEEKER = [fixed(2, seeks=[{"at": "6s", "to": "30s"}])]


@pytest.mark.parametrize(
    ("document", "at", "state", "cause"),
    [
        (staged(), "0", "starting", "slow_link"),
        (staged(backhaul=outage("5s", "0s")), "2s", "starting", "outage"),
        (staged(backhaul={"delay": "300ms"}), "1s", "starting", "long_path"),
        (staged(access=outage("6s", "6s"), clients=SEEKER), "10s", "seeking", "outage"),
        (staged(access=outage("500s"), deadline="60s"), "50s", "stalled", "outage"),
        (staged(traffic=[flood("20Mbit", "500s")], deadline="60s"), "50s", "stalled", "flood"),
        (staged(access=outage("30s"), clients=[fixed(2, patience="4s")]), "17s", "stalled", "outage"),
        (staged(), "20s", "playing", "fixed_rung"),
        (staged(clients=ADAPTIVE), "1.5s", "playing", "first_segment"),
        (staged(clients=ADAPTIVE), "30s", "playing", "top_rung"),
        (staged(access={"rate": "3Mbit"}, clients=ADAPTIVE), "30s", "playing", "slow_link"),
        (staged(clients=ADAPTIVE, traffic=[flood("7Mbit", "40s", "0s")]), "30s", "playing", "flood"),
        (staged(clients=[{"abr": "bba", "buffer": "60s"}]), "3s", "playing", "abr_choice"),
        (staged(video=CHUNKED, clients=[{"abr": "throughput"}]), "20s", "playing", "top_rung"),
    ],
)
def test_it_explains_other_moments(tmp_path, document, at, state, cause):
    found = answer_to(tmp_path, document, "--at", at)
    assert (found["state"], found["cause"]) == (state, cause)


def test_the_segment_on_screen_follows_a_seek(tmp_path):
    # The seek comes after 6 s of video, so 10 s into the session the viewer is between 32 s and 34 s of the title.
    assert answer_to(tmp_path, staged(clients=SEEKER), "--at", "10s")["request"]["segment"] == 17


def test_it_tells_what_each_cache_had_and_had_planned(tmp_path):
    document = hierarchy(metro={"rate": "3Mbit"}, cache=ALL_RUNGS)
    plain = answer_to(tmp_path / "plain", document)["text"]
    assert "The cache Zürich edge was still prefetching" in plain
    assert "The cache shield" in plain
    assert "--decisions" in plain
    assert "rung 2 started at" in answer_to(tmp_path / "logged", document, decisions=True)["text"]


@pytest.fixture(scope="module")
def study():
    """Two systems, of which the second stalls."""
    systems = {"läuft_gut": {"cache.prefetch": "basic"}, "R&D slow": {"topology.backhaul.rate": "1.5Mbit"}}
    results = testbed.run(staged(video={"duration": "12s"}), backend="sim", repeats=1, systems=systems)
    yield folder_of(results)


def test_it_chooses_the_run_that_stalled_and_says_how_to_choose_another(study):
    longest = answer(study)
    found = answer(study, "--at", longest["at_s"])
    assert found["run"] == longest["run"]
    assert "system=R&D slow" in found["text"]
    assert "--run ID" in found["text"]
    other = answer(study, "--at", "5s", "--system", "läuft_gut")
    assert other["state"] == "playing"
    assert answer(study, "--at", "5s", "--run", other["run"]) == other


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--client", 2], "the only client is 1"),
        (["--client", 0], "the only client is 1"),
        (["--run", "x"], "has no run 'x'; it has staged"),
        (["--system", "x"], "it has 'läuft_gut', 'R&D slow'"),
        (["--system", "R&D slow", "--at", "5min"], r"not watching at 300 s.*it stalled from \d"),
        (["--system", "läuft_gut"], "never stalled"),
        (["--at", "soon"], "--at"),
        (["--out", "picture.txt"], "must end in .png"),
    ],
)
def test_what_does_not_exist_is_refused_with_what_does(study, arguments, message):
    with pytest.raises(InputError, match=message):
        printed(study, *arguments)


def test_it_draws_a_picture_and_replaces_no_file(study):
    assert "Picture: " in printed(study)
    (picture,) = (study / "explanations").iterdir()
    assert picture.read_bytes().startswith(b"\x89PNG")
    with pytest.raises(InputError, match="exists already"):
        printed(study, "--out", picture)


@pytest.mark.parametrize("name", ["made/results", "made-0.2/mine", "made-0.2/single-15s"])
def test_folders_of_earlier_releases_are_explained(tmp_path, name):
    folder = shutil.copytree(ROOT / "tests/released" / name, tmp_path / "old")
    assert answer(folder, "--at", "0s")["state"] == "starting"
    assert answer(folder, "--at", "10s")["request"]["kind"] == "video"


def test_a_rate_that_an_earlier_release_did_not_keep_is_not_guessed(tmp_path):
    run = simulate_into(tmp_path, staged(access=fall("1Mbit")))
    (run / "rates.json").unlink()
    record = json.loads((run / "run.json").read_text())
    del record["link_settings"]
    (run / "run.json").write_text(json.dumps(record))
    found = answer(tmp_path)
    assert (found["cause"], found["link"]) == ("unknown", "access1")


def test_the_docs_list_every_cause():
    page = (ROOT / "docs/commands.md").read_text(encoding="utf-8")
    assert [cause for cause in Cause if f"`{cause}`" not in page] == []


def reason(cause, rates_mbps, traffic=(), examined=None):
    """Returns the reason given for a stall of a request from 44 s to 60 s, on a link with these rates by time."""
    link = LinkHistory("L", [(time_s, 1e6 * rate) for time_s, rate in rates_mbps.items()], traffic=list(traffic))
    found = SimpleNamespace(
        cause=cause,
        crossing=SimpleNamespace(link=link),
        examined=examined or [SegmentRequest(44, 60, "cache")],
        span_s=(44, 60),
        trouble_s=44,
        state=State.STALLED,
    )
    return sentences._reason(found)


@pytest.mark.parametrize(
    ("cause", "rates_mbps", "said"),
    [
        (Cause.RATE_FALL, {0: 4, 45: 0.1}, "fell at 45 s, from 4 Mbit/s to 0.1 Mbit/s for the next 15 s"),
        (Cause.RATE_FALL, {0: 4, 40: 0.1}, "fell at 40 s, from 4 Mbit/s to 0.1 Mbit/s for the next 20 s"),
        # A dip comes before the fall, and neither recovery is complete.
        (
            Cause.RATE_FALL,
            {0: 4, 39: 1, 42: 3, 45: 0.1, 52: 0.3, 59: 3},
            "fell at 45 s, from 3.6 Mbit/s on average to 0.2 Mbit/s on average for the next 14 s",
        ),
        # The lowest rate lasts only a moment.
        (Cause.RATE_FALL, {0: 4, 44.1: 0.01, 44.2: 4, 46: 0.5}, "fell at 46 s"),
        (Cause.RATE_FALL, {0: 0.1, 58: 4}, "was only 0.1 Mbit/s from 0 s to 58 s"),
        (Cause.SLOW_LINK, {0: 0.1, 52: 0.3}, "at 0.2 Mbit/s on average, is"),
        (Cause.SLOW_LINK, {0: 0.1}, "at 0.1 Mbit/s, is"),
        (Cause.OUTAGE, {0: 4, 30: 0, 43: 4, 60.5: 0, 70: 4}, "down from 30 s to 43 s"),
    ],
)
def test_the_first_sentence_has_the_times_and_rates_that_held_the_request_up(cause, rates_mbps, said):
    assert said in reason(cause, rates_mbps)


def test_the_flood_that_is_named_is_the_heaviest_with_all_its_flows():
    traffic = [Burst("udp", 0, 100, 1e5), Burst("udp", 45, 55, 3e6), Burst("udp", 45, 55, 2e6)]
    assert reason(Cause.FLOOD, {0: 4}, traffic) == "a UDP flood of 5 Mbit/s was sent into the link L from 45 s to 55 s"


def test_the_rung_that_is_named_is_that_of_the_late_segment():
    def video(rung, time_s):
        ladder_bps = [1e6, 2e6, 3e6]
        return SimpleNamespace(
            kind="video", rung=rung, asked_rung=rung, time_s=time_s, duration_s=2, ladder_bps=ladder_bps
        )

    assert "chose rung 1 " in reason(Cause.RUNG_TOO_HIGH, {0: 1}, examined=[video(2, 1), video(1, 9)])
