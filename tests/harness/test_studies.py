"""Sweeps, resuming and retrying, on the simulator."""

import json
import os
import signal
import subprocess

import pandas as pd
import pytest

from testbed import load_results
from testbed.analysis.report.cautions import cautions
from testbed.backends import Outcome
from testbed.backends.mininet.backend import MininetBackend
from testbed.backends.mininet.machine import isolation
from testbed.backends.real import fidelity
from testbed.backends.sim.backend import SimBackend
from testbed.backends.sim.world import simulate
from testbed.folder.result_folder import ResultFolder, writing
from testbed.running import harness, pacing
from testbed.study import scenario_study
from tests.commands import ROOT, TESTBED, cli, command_of, descendants, scenario, summary, wait_for

SIM = ["--backend", "sim"]
MARKOV = (
    "[topology]\nbackhaul = { markov = { max = '6Mbit' }, delay = '20ms', jitter = '5ms' }\n[[clients]]\ncount = 2\n"
)


def stored(folder):
    return {path.relative_to(folder): path.read_bytes() for path in folder.glob("runs/*/*")}


def test_results_follow_the_contract_and_a_seed_fixes_every_byte(tmp_path):
    path = scenario(tmp_path, MARKOV)
    for name, options in {"a": ["--jobs", 1], "b": [], "c": ["--seed", 2]}.items():
        cli(
            "run",
            path,
            *SIM,
            "--repeats",
            2,
            "--set",
            "cache.prefetch=basic,smart",
            "--out",
            tmp_path / name,
            *options,
            report=name != "c",
        )
    assert stored(tmp_path / "a") == stored(tmp_path / "b")
    for name in "summary.csv", "segments.csv", "report.html":
        assert (tmp_path / "a" / name).read_bytes() == (tmp_path / "b" / name).read_bytes()
    table = summary(tmp_path / "a")
    assert table["latency_s"].tolist() != summary(tmp_path / "c")["latency_s"].tolist()
    columns = """scenario repeat client prefetch backend valid reason cache.prefetch segments hit_rate ready_hit_rate
        byte_hit_rate bitrate_mbps switches throughput_mbps latency_s stall_s stalls startup_s qoe_lin qoe_log mos
        forecast_error origin_bytes wasted_bytes"""
    assert not table[[name for name in columns.split() if name != "reason"]].isna().any(axis=None)
    assert (len(table), len(pd.read_csv(tmp_path / "a/segments.csv")), table["reason"].count()) == (8, 80, 0)
    assert load_results(tmp_path / "a").means()["runs"].tolist() == [2, 2]


def test_a_killed_study_keeps_its_runs_and_completes(tmp_path):
    out = tmp_path / "out"
    command = [
        "run",
        scenario(tmp_path, MARKOV, "video = 'bbb-2s'\n"),
        *SIM,
        "--repeats",
        "20",
        "--jobs",
        "1",
        "--out",
        out,
    ]
    with subprocess.Popen([*TESTBED, *command]) as process:
        wait_for(lambda: len(list(out.glob("runs/*"))) >= 2)
        process.send_signal(signal.SIGSTOP)
        children = descendants(process.pid)
        assert "another testbed" in cli(*command, status=2).stderr
        process.kill()
    wait_for(lambda: not any(map(command_of, children)))
    before, times = stored(out), {path: path.stat().st_mtime_ns for path in out.glob("runs/*/*")}
    assert 2 <= len(list(out.glob("runs/*"))) < 20
    cli(*command)
    assert before.items() <= stored(out).items()
    assert all(path.stat().st_mtime_ns == time for path, time in times.items())
    assert summary(out)["valid"].sum() == 40
    before = stored(out)
    assert "different scenario" in cli(*command, "--set", "cache.alpha=0.1", status=2).stderr
    assert stored(out) == before


def test_a_failing_plug_in_names_its_line_and_stops_no_other_run(tmp_path):
    lines = [
        "from cache_node.prefetch import Prefetch",
        "class Bad(Prefetch):",
        "    def plan(self, session):",
        "        return 1 / 0",
    ]
    (tmp_path / "bad.py").write_text("\n".join(lines))
    done = cli(
        "run", scenario(tmp_path), *SIM, "--set", "cache.prefetch=bad.py:Bad,basic", "--out", tmp_path / "out", status=1
    )
    assert "bad.py, line 4: ZeroDivisionError" in done.stderr
    assert summary(tmp_path / "out")["valid"].tolist() == [False, True]
    (tmp_path / "bad.py").write_text("def (")
    assert (
        "bad.py, line 1: SyntaxError"
        in cli("inspect", scenario(tmp_path, "cache.prefetch = 'bad.py:Bad'"), status=2).stderr
    )


def test_the_examples_run_and_are_short(tmp_path):
    text = f"""
        [cache]
        prefetch = "{ROOT}/examples/hedge_prefetch.py:Hedge"
        eviction = "{ROOT}/examples/largest_eviction.py:LargestServed"
        capacity = "3 segments"
        [[clients]]
        [[clients]]
        start = "100s"
        abr = "{ROOT}/examples/cautious_abr.py:Cautious"
        abr_options = {{ least_share = 0.2 }}
    """
    cli("run", scenario(tmp_path, text), *SIM, "--out", tmp_path / "out")
    first, second = summary(tmp_path / "out").to_dict("records")
    assert (first["hit_rate"], first["prefetch"], second["abr"]) == (
        90,
        "hedge_prefetch.py:Hedge",
        "cautious_abr.py:Cautious",
    )
    assert second["bitrate_mbps"] < first["bitrate_mbps"]
    assert all(
        len(path.read_text().splitlines()) < 30 for path in ROOT.glob("examples/*.py") if "train" not in path.name
    )


class Lagging(SimBackend):
    """Falls behind above a given speed."""

    def __init__(self, limit):
        super().__init__()
        self.limit = limit

    def default_speed(self, deployment):
        return 20

    def execute(self, deployment, speed, folder):
        return Outcome(simulate(deployment, folder).failure, ["late"] * (speed > self.limit))


@pytest.mark.parametrize(("limit", "speed", "note"), [(10, 10, "done again with less load"), (1, 2.5, "enter no mean")])
def test_a_run_that_falls_behind_is_retried_and_announced(tmp_path, limit, speed, note):
    study, backend, options = scenario_study(str(scenario(tmp_path)), {}), Lagging(limit), pacing.Options(speed=20)
    folder = ResultFolder(tmp_path / "out")
    with writing(folder.path), folder.claimed(harness.study_record(study, backend, options, [])):
        harness.Harness(study, backend, options, folder).carry_out(pacing.plan(study, backend, options, folder), id, id)
    results = load_results(tmp_path / "out")
    (run,) = results.runs.values()
    assert (run["speed"], run["valid"], run["earlier_attempts"][0]) == (
        speed,
        speed <= limit,
        {"speed": 20, "reason": "late"},
    )
    assert note in cautions(results)[0]
    assert results.summary[["clock", "speed"]].values.tolist() == [["simulated", speed]]
    assert ("1 at speed 10" in " ".join(cautions(results))) == run["valid"]
    assert results.means()["hit_rate"].notna().tolist() == [run["valid"]]


def cautions_of_a_flood(tmp_path, monkeypatch, flood, link, backend, speed=None):
    monkeypatch.setattr(backend, "_carry_out", lambda _, run, __, work: Outcome(simulate(run, work).failure))
    monkeypatch.setattr(fidelity, "judged", lambda outcome, *_: outcome)
    text = f"topology.backhaul = {{ {link} }}\ntraffic = [{{ rate = '{flood}', duration = '1s' }}]"
    study, options = scenario_study(str(scenario(tmp_path, text)), {}), pacing.Options(speed=speed)
    folder, backend = ResultFolder(tmp_path / "out"), backend()
    with writing(folder.path), folder.claimed(harness.study_record(study, backend, options, [])):
        attempts = pacing.plan(study, backend, options, folder)
        harness.Harness(study, backend, options, folder).carry_out(attempts, id, id)
    return " ".join(cautions(load_results(tmp_path / "out")))


@pytest.mark.parametrize(
    ("flood", "link", "speed", "warned"),
    [
        ("15Mbit", "rate = '10Mbit'", 6, "a flood of less than ten times"),
        ("100Mbit", "rate = '10Mbit', delay = '50ms'", 6, "a long path"),
        ("15Mbit", "rate = '10Mbit'", None, ""),
        ("100Mbit", "rate = '10Mbit'", 6, ""),
    ],
)
def test_a_speed_that_the_user_gave_and_that_is_wrong_is_announced(tmp_path, monkeypatch, flood, link, speed, warned):
    said = cautions_of_a_flood(tmp_path, monkeypatch, flood, link, MininetBackend, speed)
    assert (f"1 runs were sped up although they have {warned}" in said) == bool(warned)


def test_a_machine_that_keeps_falling_behind_slows_the_rest_of_the_study(tmp_path):
    study, backend, options = (
        scenario_study(str(scenario(tmp_path, "repeats = 12")), {}),
        Lagging(10),
        pacing.Options(jobs=1),
    )
    folder = ResultFolder(tmp_path / "out")
    with writing(folder.path), folder.claimed(harness.study_record(study, backend, options, [])):
        harness.Harness(study, backend, options, folder).carry_out(pacing.plan(study, backend, options, folder), id, id)
    runs = load_results(tmp_path / "out").runs.values()
    assert (sum(run["valid"] for run in runs), sum(bool(run["earlier_attempts"]) for run in runs)) == (12, 4)


@pytest.mark.mininet
def test_a_full_disk_is_named_and_spoils_no_run(tmp_path):
    (tmp_path / "disk").mkdir()
    command = ["run", scenario(tmp_path, video="video = 'bbb-2s'\n"), *SIM, "--repeats", "12"]
    script = 'mount -t tmpfs -o size=3m tmpfs disk; "$@" --out disk/out; status=$?; cp -r disk/out out; exit $status'
    done = subprocess.run(
        [*isolation(), "sh", "-c", script, "-", *TESTBED, *command], cwd=tmp_path, capture_output=True, text=True
    )
    assert (done.returncode, "no space is left" in done.stderr, "Traceback" in done.stderr) == (1, True, False)
    before = stored(tmp_path / "out")
    cli(*command, "--out", tmp_path / "out")
    assert before
    assert before.items() < stored(tmp_path / "out").items()
    assert summary(tmp_path / "out")["segments"].tolist() == [299] * 12


@pytest.mark.skipif(os.geteuid() != 0, reason="only root can give files away")
def test_results_belong_to_whoever_called_sudo(tmp_path):
    out = tmp_path / "new/out"
    cli("run", scenario(tmp_path), *SIM, "--out", out, env=os.environ | {"SUDO_UID": "1234", "SUDO_GID": "1235"})
    assert {(path.stat().st_uid, path.stat().st_gid) for path in [out.parent, out, *out.rglob("*")]} == {(1234, 1235)}


def test_a_later_format_and_a_damaged_log_are_refused(tmp_path):
    cli("run", scenario(tmp_path), *SIM, "--out", tmp_path / "out")
    (log,) = tmp_path.glob("out/runs/*/client1.jsonl")
    log.write_text(log.read_text()[:900])
    assert "cut short" in cli("report", tmp_path / "out", status=2).stderr
    (tmp_path / "out/study.json").write_text(json.dumps({"format": 99}))
    assert "format 99" in cli("report", tmp_path / "out", status=2).stderr
