import json

import pytest

from cache_node.lfbm.model import SHIPPED
from dashcore.errors import InputError
from testbed.planning.deploying.deploy import deploy
from testbed.planning.sweeping.command_line import parse_settings
from testbed.planning.sweeping.files import built_in_scenarios, validate
from testbed.planning.sweeping.runs import Run, runs_of
from testbed.planning.sweeping.sweep import load_points
from testbed.study import paper_study
from tests.commands import cli, scenario


def points(folder, text, *settings):
    return load_points(scenario(folder, text), parse_settings(settings))


@pytest.mark.parametrize("name", built_in_scenarios())
def test_a_resolved_scenario_reads_back_as_itself(name):
    path = built_in_scenarios()[name]
    point = load_points(path)[0]
    assert validate(json.loads(json.dumps(point.resolved)), path.parent).model_dump() == point.resolved


def test_the_smart_cache_study_has_110_runs_with_seeds_of_their_own():
    runs = runs_of(paper_study("smart-cache", {}).points)
    assert len(runs) == len({run.id for run in runs}) == len({run.seed for run in runs}) == 110
    assert len({run.repeat_seed for run in runs}) == 5


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("[cache]\nprefech = 'smart'", "cache: unknown key 'prefech'; did you mean 'prefetch'?"),
        ("[cache]\nprefetch = 'smrt'", "did you mean 'smart'?"),
        ("[cache]\nalpha = 1.5", "cache.alpha: must be less than or equal to 1"),
        ("[topology]\naccess = { rate = 10 }", "topology.access.rate: the rate 10 has no unit"),
        ("[topology]\naccess = '10Mbit'", "topology.access: must be a table"),
        ("[topology]\naccess = { trace = 'gone.csv' }", "gone.csv: cannot be read"),
        ("[topology]\naccess = { rate = '1Mbit', markov = { max = '2Mbit' } }", "keep one"),
        ("[topology]\naccess = { changes = [{ at = '9s', rate = '0bit' }] }", "down for ever"),
        ("[clients]\nabr = 'bba'", "[[clients]]"),
        ("[[clients]]\n[[clients]]\nstart = '-1s'", "clients.2.start"),
        ("[[clients]]\nbuffer = '1s'", "cannot hold one segment"),
        ("[[clients]]\nabr = 'fixed'\nabr_options = { rung = 4 }", "rungs 0 to 3"),
        ("[[clients]]\nabr_options = { speed = 4 }", "cannot make the ABR"),
        ("[[clients]]\ncount = 4000\n[[clients]]\ncount = 4000", "limit of 5,000"),
        ("[[clients]]\nplayer = 'dashjs'", "real media"),
        ("[[traffic]]\nrate = '1Mbit'", "either a volume or a duration"),
        ("[sweep]\n'cache.alpha' = 0.5", "square brackets"),
        ("[sweep]\n'cache.alpha' = [0.5, 0.5]", "same run twice"),
        (f"[sweep]\nseed = {list(range(999))}\n'cache.alpha' = {[0] * 999}", "the limit is 100,000"),
        ("repeats = 5,", "line 2"),
        ("[[parts]]", "testbed reproduce"),
        ("[[clients]]\nabr = 'bola'\nabr_options = { gama_p = 4 }", "did you mean 'gamma_p'?"),
        ("format = 2", "reads format 1"),
    ],
    ids=lambda value: value[:30],
)
def test_bad_scenarios_are_refused_by_file_and_key(tmp_path, text, words):
    with pytest.raises(InputError) as refusal:
        points(tmp_path, text)
    assert str(refusal.value).startswith(str(tmp_path / "scenario.toml"))
    assert words in str(refusal.value)


def test_a_refusal_starts_nothing(tmp_path):
    done = cli("run", scenario(tmp_path, "repeats = 0"), "--out", tmp_path / "out", status=2)
    assert (done.stderr.count("\n"), (tmp_path / "out").exists()) == (1, False)


def test_as_windows_saves_it(tmp_path):
    (clean,) = points(tmp_path, "[cache]\nalpha = 0.5")
    path = tmp_path / "scenario.toml"
    path.write_text(path.read_text().replace("[cache]\nalpha", "[CACHE]\nAlpha"), "utf-16", newline="\r\n")
    assert load_points(path)[0].resolved == clean.resolved


def test_set_replaces_the_files_sweep_of_that_key(tmp_path):
    text = "[[clients]]\n[[clients]]\n[sweep]\ncache.prefetch = ['none', 'basic']\ncache.alpha = [0.1, 0.2]"
    found = points(tmp_path, text, "cache.alpha=1", "clients.abr=bba", "clients.2.start=5s,6 s")
    assert [(each.scenario.cache.prefetch, each.scenario.clients[1].start) for each in found] == [
        ("none", 5),
        ("none", 6),
        ("basic", 5),
        ("basic", 6),
    ]
    assert {
        (each.scenario.cache.alpha, each.scenario.clients[0].abr, each.scenario.clients[0].start) for each in found
    } == {(1, "bba", 0)}


def test_a_folder_of_traces_sweeps_and_content_marks_a_point(tmp_path):
    (tmp_path / "traces").mkdir()
    for name in "b", "a", "README.md":
        (tmp_path / "traces" / name).write_text("0 1\n1 2\n")
    before = points(tmp_path, "[topology]\naccess = { trace = 'traces' }")
    assert [each.swept for each in before] == [{"topology.access.trace": f"traces/{name}"} for name in "ab"]
    (tmp_path / "traces/b").write_text("0 1\n1 22\n")
    after = points(tmp_path, "[topology]\naccess = { trace = 'traces' }")
    assert [one.fingerprint == other.fingerprint for one, other in zip(before, after, strict=True)] == [True, False]


def test_clients_differ_and_inherit_the_access_link(tmp_path):
    text = """
        [topology]
        access = { rate = "4Mbit", delay = "10ms" }
        [[clients]]
        count = 2
        start = "1s"
        every = "2s"
        [[clients]]
        video = "bbb-4s"
        access = { rate = "8Mbit" }
    """
    deployment = deploy(Run(points(tmp_path, text)[0], 1))
    assert [(each.settings.start_s, each.settings.url[:7]) for each in deployment.viewers] == [
        (1, "/video1"),
        (3, "/video1"),
        (0, "/video2"),
    ]
    assert [link.model.label for link in deployment.topology.links] == [
        "10 Mbit/s",
        "unshaped",
        *(f"{rate} Mbit/s, 10 ms" for rate in (4, 4, 8)),
    ]


def test_inspect(tmp_path):
    def inspected(name, text, *options):
        (tmp_path / name).write_text(text)
        return json.loads(cli("inspect", tmp_path / name, "--json", *options).stdout)

    assert inspected("t.log", "0 9\n1 4\n4 2\n") == {
        "kind": "trace",
        "format": "pensieve",
        "duration_s": 4,
        "mean_mbps": 2.5,
        "time_column": "1",
        "time_unit": "s",
        "rate_column": "2",
        "rate_unit": "Mbit/s",
        "note": "It states no units, and is taken for Pensieve's format: seconds and Mbit/s.",
    }
    model = inspected("model.json", json.dumps(json.loads(SHIPPED.read_text()), sort_keys=True, indent=2))
    assert (model["kind"], model["bitrates_bps"][0]) == ("model", 350_000)
    described = inspected("s.toml", "repeats = 2")
    assert (described["kind"], described["cache"]["capacity"], described["runs"]) == ("scenario", "1GB", 2)
    text = '<MPD><Period duration="PT5S"><AdaptationSet contentType="audio"><Representation id="a" bandwidth="1">'
    text += '<SegmentTemplate media="$Number$" duration="2"/></Representation></AdaptationSet></Period></MPD>'
    assert inspected("m.xml", text, "--url", "http://h/m")["periods"][0]["representations"] == [
        {
            "id": "a",
            "type": "audio",
            "bandwidth": 1,
            "init_url": None,
            "segment_count": 3,
            "first_url": "http://h/1",
            "last_url": "http://h/3",
        }
    ]


def test_list_and_dry_run(tmp_path):
    assert {"double-15s-traffic", "bbb-6s", "bola", "smart", "lru"} <= set(cli("list").stdout.split())
    lines = cli("run", "single-10s", "--dry-run", cwd=tmp_path).stdout.splitlines()
    assert (len(lines), list(tmp_path.iterdir())) == (11, [])
    assert lines[-1].startswith("10 runs")
    assert "past the limit" in cli("run", "single-10s", "--speed", 2000, cwd=tmp_path, status=2).stderr
