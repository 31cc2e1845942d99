import pytest

from dashcore.errors import InputError
from testbed.inspection.files import describe
from testbed.planning.sweeping.sweep import expand
from testbed.scenario.session_log import read_session_log
from tests.memory import simulated

VIDEO = {"ladder": ["400kbit"], "segment": "2s", "duration": "20s"}


@pytest.fixture
def log(tmp_path):
    def write(text):
        (path := tmp_path / "log.csv").write_text(text)
        return path

    return write


@pytest.mark.parametrize(
    "text",
    [
        "start_s,title,watched_s\n0,a,90\n30,b,\n7.5,a,12\n",
        "Views of March\n\nWatched (min);Video;Start (ms)\n1,5;a;0\nn/a;b;30000\n0,2;a;7500\n",
        "# arrival content play_time\n0s a 1m30s\n30s b -\n7.5s a 12s\n",
        "start\ttitle\twatched\ns\t\tms\n0\ta\t90000\n30\tb\n7.5\ta\t12000\n",
        "user,timestamp,videoId,videoDuration,watchTime\nx,1700000000000,a,600,0:01:30\ny,1700000030000,b,600,\n"
        "z,1700000007500,a,600,0:00:12\n",
        "started_at,title,watched (mm:ss)\n2024-03-01T23:59:50Z,a,1:30\n2024-03-02T01:00:20+01:00,b,\n"
        "2024-03-01T23:59:57.5Z,a,0:12\n",
        "date,time,title,seconds watched\n13/03/2024,20:00:00,a,90\n13/03/2024,20:00:30,b,\n"
        "13/03/2024,20:00:07.5,a,12\n",
        "start,end,title\n20:00:00,20:01:30,a\n20:00:30,,b\n20:00:07.5,20:00:19.5,a\n",
        "start_s,startup_delay_s,title,title_id,watched_s,watched_pct\n0,1,a,7,90,9\n30,1,b,8,,\n7.5,2,a,7,12,1\n",
    ],
)
def test_one_log_in_many_forms(log, text):
    path = log(text)
    assert [each[:3] for each in read_session_log(path).sessions] == [(0, "a", 90), (30, "b", None), (7.5, "a", 12)]
    assert describe(str(path), None)["kind"] == "sessions"


def test_times_of_day_go_on_past_midnight(log):
    sessions = read_session_log(log("start,title\n22:00:00,a\n23:00:00,a\n01:00:00,a\n")).sessions
    assert [each.start_s for each in sessions] == [0, 3600, 10800]


def test_titles_are_any_text(log):
    sessions = read_session_log(log('title,start_s\n#1 hit,0\nRocky 2 1979,1\n"Me, too",2\n# a comment\n')).sessions
    assert [each.title for each in sessions] == ["#1 hit", "Rocky 2 1979", "Me, too"]


def test_what_is_assumed_is_said(log):
    assert read_session_log(log("start,title,duration\n1,a,9\n")).notes == [
        "'start' states no unit, and is taken for seconds.",
        "'duration' states no unit, and is taken for seconds.",
        "'duration' is taken for the time watched.",
    ]
    assert "not used: seen" in read_session_log(log("start_s,title,seen\n1,a,9\n")).notes[0]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("0,a,90\n5,b,3\n", "header like start_s,title,watched_s"),
        ("start_s,title\n", "no rows"),
        ('[{"start": 1}]', "is JSON"),
        ("start_s,title,watched\n0,a,90000\n", r"'watched' does not say its unit"),
        ("start,title\n0,a\n500000,a\n", r"'start' does not say its unit"),
        ("start,title\n45352.83,a\n45352.84,a\n", r"'start' does not say its unit"),
        ("start_s,title\n1700000000000,a\n", "Unix times in ms"),
        ("start_s,title,watched\n0,a,1:30\n", r"line 2: '1:30' could be hours or minutes"),
        ("start_s,title,watched_s\n0,a,-4\n", "line 2: -4 is below zero"),
        ("start_s,title,watched_s\n0,a,long\n", "line 2: 'long' is not a time"),
        ("start_s,title\n0,a\n,b\n", "line 3: 'start_s' has no value"),
        ("start_s,title\n0,Me, too\n", "line 2 has 3 cells"),
        ("start_s;title\n1,500;a\n", "could be a decimal or thousands"),
        ("start_s,title,watched_s,played_s\n0,a,1,2\n", "could each be the watched column"),
        ("start,title\n2024-01-01 10:00,a\n2024-03-01 10:00,a\n", "limit of 7 days"),
    ],
)
def test_a_doubtful_log_is_refused(log, text, words):
    with pytest.raises(InputError, match=words):
        read_session_log(log(text))


def replayed(path, client=(), **document):
    clients = [{"sessions": path.name, **dict(client)}]
    cache = {"prefetch": "none", "capacity": "1GB"}
    return simulated({"video": VIDEO, "cache": cache, "clients": clients, **document}, folder=path.parent)


@pytest.mark.parametrize("document", [{}, {"catalogue": {"titles": 2}}])
def test_a_log_is_replayed_and_each_label_is_a_title_of_its_own(log, document):
    path = log("start_s,title,watched_s\n0,a,\n30,b,5\n60,a,0\n")
    rows = replayed(path, {"start": "2s", "watch": "9s"}, **document)
    assert [row["rows"][0]["requested_s"] for row in rows] == pytest.approx([2, 32, 62], abs=0.1)
    assert [(row["watched_s"], row["hit_rate"]) for row in rows] == [(9, 0), (5, 0), (0, 100)]


def test_titles_may_name_videos_and_views_be_shares(log):
    (row,) = replayed(log("start_s,title,watched (%)\n0,bbb-15s,10\n0,bbb-15s,20\n"), {"count": 1})
    assert (row["rows"][0]["duration_s"], row["watched_s"]) == (15, pytest.approx(59.646))


@pytest.mark.parametrize(
    ("titles", "client", "document", "words"),
    [
        (("bbb-4s", "bbb-4sec"), {}, {}, "'bbb-4sec' is no built-in video"),
        ("ab", {}, {"catalogue": {"titles": 1}}, "has 2 titles, but the catalogue 1"),
        ("ab", {"count": 3}, {}, "has 2 rows"),
        ("ab", {"every": "1s"}, {}, "leave every out"),
    ],
)
def test_a_log_that_does_not_fit_its_scenario_is_refused(log, titles, client, document, words):
    with pytest.raises(InputError, match=words):
        replayed(log("start_s,title\n0,{}\n1,{}\n".format(*titles)), client, **document)


def test_a_changed_log_is_another_run(log, tmp_path):
    def fingerprint(text):
        return expand({"name": "x", "clients": [{"sessions": str(log(text))}]}, tmp_path, {})[0].fingerprint

    assert fingerprint("start_s\n1\n") != fingerprint("start_s\n22\n")
