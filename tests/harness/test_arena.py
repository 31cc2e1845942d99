"""`testbed arena`: its command on three draws, and its tables on made-up scores."""

import json
import math
import os
import re
import shlex

import pandas as pd
import pytest

import testbed
from dashcore.errors import InputError
from testbed.analysis.estimates import estimate_of
from testbed.arena import tables
from testbed.arena.findings import findings, seed_cautions
from testbed.arena.folder import ArenaFolder, Draws
from testbed.arena.scores import Scores
from testbed.arena.systems import ALL_STORED, BASELINES, FRESH_SEED, entrant_of, systems_of
from testbed.planning.sweeping.command_line import parse_settings
from testbed.planning.sweeping.runs import check_none_failed
from testbed.planning.sweeping.sweep import expand
from testbed.random_scenarios import LATEST, VERSIONS, draw
from tests.commands import cli

POLICY = """
from cache_node.prefetch import Pick, Prefetch

class Mine(Prefetch):
    def __init__(self, ahead=1):
        self.ahead = ahead

    def plan(self, session):
        return [Pick(session.index + self.ahead, session.rung)]
"""
ARENA = ["arena", "mine.py:Mine", "--seed", 4, "--draws", 2, "--set", "cache.prefetch_options.ahead=2", "--out", "a b"]


@pytest.fixture(scope="module")
def arena(tmp_path_factory):
    """The folder in which a policy has entered the arena, on a flood and on a lossy or long path."""
    folder = tmp_path_factory.mktemp("arena")
    (folder / "mine.py").write_text(POLICY)
    cli(*ARENA, cwd=folder)
    return folder


def test_a_policy_runs_beside_the_baselines_and_each_worst_draw_has_a_command_that_repeats_it(arena):
    rows = pd.read_csv(arena / "a b/arena.csv")
    assert list(rows)[:6] == ["draw", "family", "system", "qoe_lin", "stall_s", "wasted_bytes"]
    assert rows["system"].tolist() == ["none", "nor", "smart", "deep", "deep-retry", "lookahead", "Mine"] * 2
    assert rows["family"].unique().tolist() == ["flood", "lossy-or-long"]
    assert rows[["qoe_lin", "stall_s", "wasted_bytes", "all_stored_qoe_lin"]].notna().all(axis=None)
    page = (arena / "a b/report.html").read_text()
    assert all(f'id="{name}"' in page for name in ("leads", "systems", "worst", "room"))
    assert page.count("<img") == 2
    assert "These draws favour the baselines" in page
    assert "flooded for 10 to 40 s" in page
    for name in "leads", "systems", "worst", "room":
        words = pd.read_csv(arena / f"a b/tables/{name}.csv").select_dtypes(exclude="number")
        assert set(words) <= {"baseline", "system", "family", "command"}

    worst = pd.read_csv(arena / "a b/tables/worst.csv").iloc[0]
    _, _, file, *flags = shlex.split(worst["command"])
    assert flags == ["--backend", "sim"]
    again = testbed.run(arena / file, backend="sim", debug=True, progress=False).summary
    again = again.groupby("system")["qoe_lin"].mean()
    its_rows = rows[rows["draw"] == worst["draw"]].set_index("system")
    assert again.drop(ALL_STORED).to_dict() == pytest.approx(its_rows["qoe_lin"].to_dict(), abs=1e-6)
    assert again[ALL_STORED] == pytest.approx(its_rows["all_stored_qoe_lin"]["none"], abs=1e-6)

    # After an edit only that policy runs again, and a draw in which it fails is never hidden.
    (arena / "mine.py").write_text(POLICY.replace("self.ahead, session", "self.ahead // 0, session"))
    done = cli(*ARENA, cwd=arena, status=1)
    assert re.search(r"\b2 runs\b", done.stdout + done.stderr)
    assert "Runs of Mine failed in 2 of the draws" in done.stdout
    assert "These draws favour the baselines" in done.stdout
    assert "ZeroDivisionError" in done.stderr
    edited = pd.read_csv(arena / "a b/arena.csv")
    assert edited["qoe_lin"].isna().tolist() == (rows["system"] == "Mine").tolist()
    assert len(list((arena / "a b/simulated/old-runs").rglob("run.json"))) == 2


def test_the_draws_can_be_tuned_on_with_the_draw_as_the_sample(tmp_path):
    cli("arena", "deep", "--seed", 3, "--draws", 4, "--dry-run", "--out", tmp_path / "arena")
    assert not list((tmp_path / "arena").rglob("run.json"))
    vary = ["--system", "deep", "--vary", "cache.prefetch_options.depth=1,3"]
    cli("tune", tmp_path / "arena/draws", *vary, "--out", tmp_path / "tuned")
    best = json.loads((tmp_path / "tuned/best.json").read_text())
    assert [half["seeds"] for half in best["halves"].values()] == [[3, 4], [5, 6]]
    assert best["difference"]["samples"] == 2


def test_every_system_is_valid_in_every_family(tmp_path):
    entrant = entrant_of("basic", {})
    for seed in range(len(VERSIONS[LATEST].families)):
        drawn = draw(seed)
        points = expand(drawn.scenario | {"systems": systems_of(drawn.scenario, entrant)}, tmp_path, {})
        check_none_failed(points)
        assert len(points) == len(BASELINES) + 1 + (drawn.family != "live")


def test_a_baseline_can_enter_as_itself_or_with_other_options():
    assert entrant_of("deep-retry", {}) == ("deep-retry", BASELINES["deep-retry"])
    changed = entrant_of("deep-retry", parse_settings(["cache.prefetch_options.depth=3"]))
    assert changed == ("deep-retry (yours)", BASELINES["deep-retry"] | {"cache.prefetch_options.depth": 3})


@pytest.mark.parametrize(
    ("setting", "words"),
    [
        ("cache.capacity=1TB", "draws the scenarios"),
        ("cache.preload.top=1", "draws the scenarios"),
        ('cache={ preload = "all", capacity = "1TB" }', "draws the scenarios"),
        ("clients.buffer=60s", "draws the scenarios"),
        ("cache.prefetch_options.depth=1,2", "give one value"),
    ],
)
def test_an_entrant_cannot_change_the_draws_or_sweep(setting, words):
    with pytest.raises(InputError, match=words):
        entrant_of("deep", parse_settings([setting]))


def test_a_policy_that_does_not_load_is_refused_and_nothing_is_written(tmp_path):
    done = cli("arena", "missing.py:Mine", "--out", "out", cwd=tmp_path, status=2)
    assert "missing.py" in done.stderr
    assert not list(tmp_path.iterdir())


def test_a_folder_of_other_files_or_other_draws_is_refused(tmp_path):
    (tmp_path / "notes.txt").touch()
    with pytest.raises(InputError, match="not empty"):
        ArenaFolder(tmp_path).check_fits(Draws(2, 1, 5))
    folder = ArenaFolder(tmp_path / "arena")
    folder.write_draws(Draws(2, 1, 5), {}, {})
    folder.check_fits(Draws(2, 1, 5))
    with pytest.raises(InputError, match="the seeds 1 to 5 of version 2"):
        folder.check_fits(Draws(2, 1, 6))


@pytest.mark.skipif(os.geteuid() != 0, reason="only root can give files away")
def test_files_that_are_written_again_belong_to_whoever_called_sudo(tmp_path, monkeypatch):
    monkeypatch.setenv("SUDO_UID", "1234")
    out = tmp_path / "arena"
    for _ in range(2):
        ArenaFolder(out).write_draws(Draws(2, 1, 1), {1: {"seed": 1}}, {})
    assert [path.stat().st_uid for path in [out, *out.rglob("*")]] == [1234] * 4


def made_up(families, **qoe_by_system):
    """Each system wastes as many megabytes as its QoE."""
    rows = []
    for seed, family in enumerate(families):
        for system, values in qoe_by_system.items():
            figures = {"qoe_lin": values[seed], "wasted_bytes": 1e6 * values[seed], "stall_s": 0, "hit_rate": 0}
            figures["startup_s"] = 1.0
            failure = "it broke" if math.isnan(values[seed]) else ""
            rows.append({"draw": seed, "family": family, "system": system, **figures, "failure": failure})
    return Scores(pd.DataFrame(rows))


SCORES = made_up(
    ["flood", "flood", "feed", "feed"], none=[1, 5, 2, 9], deep=[1, 5, 1, 8], mine=[2, 8, 1.5, 8.5], nor=[9, 15, 9, 16]
)


def test_differences_are_paired_and_the_draw_is_the_unit():
    assert estimate_of(SCORES.leads("mine", "none")) == pytest.approx((0.75, 3.182446 * 1.658312 / 2, 4))
    assert [row[:3] for row in tables.leads_table(SCORES, "mine").rows] == [
        ["flood", "2", "+2.00 ± 12.71"],
        ["feed", "2", "-0.50 ± 0.00"],
        ["all", "4", "+0.75 ± 2.64"],
    ]


def test_the_files_hold_unrounded_numbers_in_the_units_of_the_summary():
    leads = tables.leads_table(SCORES, "mine").numbers.set_index(["baseline", "family"])
    assert leads.loc["none", "all"].to_dict() == pytest.approx({"draws": 4, "lead": 0.75, "lead_ci": 2.638744})
    assert leads.loc["deep", "feed"].tolist() == [2, 0.5, 0]
    mine = tables.systems_table(SCORES).numbers.set_index("system").loc["mine"]
    assert mine[["draws", "lead", "far_behind_draws"]].tolist() == [4, 0.75, 2]
    assert mine[["wasted_bytes", "leavers_wasted_bytes"]].tolist() == [5e6, 5e6]


def test_draws_on_which_the_baselines_were_made_are_called_so():
    assert "200 of the 200" in seed_cautions(range(1, 201))[0]
    assert "1 of the 3" in seed_cautions(range(999, 1002))[0]
    assert seed_cautions(range(1000, 1520)) == seed_cautions(range(FRESH_SEED, FRESH_SEED + 200)) == []


def test_the_findings_name_harm_and_waste():
    assert list(findings(SCORES, "mine")) == [
        "In linear QoE over all draws, mine is clearly behind nor, and not clearly different from none and deep.",
        "It is more than 0.25 behind no prefetching in 2 of 4 draws.",
        "It is clearly behind no prefetching in feed.",
        "Where viewers leave or swipe it wastes 5.0 MB in a draw, and deep 4.5 MB.",
    ]


def test_a_policy_gains_no_verdict_by_failing_where_it_is_weak():
    scores = made_up(["flood"] * 2 + ["feed"] * 2, none=[1] * 4, deep=[1, 1, 1, 9], mine=[2, 2, 2, math.nan])
    assert list(findings(scores, "mine")) == [
        "Runs of mine failed in 1 of the draws. Its means leave those out, and so may be too good.",
        "In linear QoE over the 3 draws that it finished, mine is clearly ahead of none and deep.",
        "It is more than 0.25 behind no prefetching in 0 of 3 draws.",
        "There are too few draws to tell whether it does harm in feed.",
        "Where viewers leave or swipe it wastes 2.0 MB in a draw, and deep 1.0 MB.",
    ]
    assert [row[1] for row in tables.leads_table(scores, "mine").rows] == ["2", "1", "3"]


def test_one_draw_or_none_clears_no_policy():
    said = list(findings(made_up(["flood"], none=[9], mine=[1]), "mine"))
    assert said[0].startswith("One draw gives no interval")
    assert said[-1] == "There are too few draws to tell whether it does harm in flood."
    (only,) = findings(made_up(["flood"], none=[9], mine=[math.nan]), "mine")
    assert "failed in 1" in only


def test_a_gain_that_is_bought_with_a_later_start_says_so():
    scores = made_up(["flood"] * 2, none=[1, 1], mine=[2, 2])
    scores.runs.loc[scores.runs["system"] == "mine", "startup_s"] = 31.0
    assert re.match(r"Its viewers start 30\.0+ ± 0\.0+ s later", list(findings(scores, "mine"))[-1])
    table = tables.systems_table(scores)
    assert table.rows[1][table.header.index("Start-up (s)")].startswith("31.0")


def test_the_room_counts_only_the_draws_that_have_one():
    runs = made_up(["flood", "live"], none=[1, 1], **{ALL_STORED: [3, 0]}).runs
    rows = tables.room_table(Scores(runs[:-1]), "none").rows
    assert rows == [["flood", "1", "+2.00"], ["live", "0", "n/a"], ["all", "1", "+2.00"]]


def test_a_failed_draw_is_the_worst():
    scores = made_up(["flood"] * 3, none=[1, 1, 1], mine=[2, 0, math.nan])
    rows = tables.worst_table(scores, "mine", dict.fromkeys(range(3), "")).rows
    assert [(row[0], row[3]) for row in rows] == [("2", "failed: it broke"), ("1", "-1.00"), ("0", "+1.00")]


def test_signs_are_compared_where_the_simulator_shows_one():
    simulated = made_up(["flood"] * 4, none=[1, 1, 1, 1], mine=[2, 0.5, 1.01, 9])
    real = made_up(["flood"] * 3, none=[1, 1, 1], mine=[3, 1.5, 0.4])
    table = tables.confirmation_table(simulated, real, "mine")
    numbers = table.numbers.loc[0, ["simulated_lead", "real_lead", "clear_draws", "same_sign_draws"]]
    assert numbers.tolist() == pytest.approx([0.51 / 3, 1.9 / 3, 2, 1])
    (row,) = table.rows
    assert [row[0], row[1], row[2][:5], row[3][:5], row[4]] == ["none", "3", "+0.17", "+0.63", "1 of 2"]


@pytest.mark.virtual
def test_a_draw_is_confirmed_on_the_virtual_clock(tmp_path):
    cli("arena", "lookahead", "--seed", 507, "--draws", 1, "--confirm", 1, "--out", tmp_path)
    real = testbed.load_results(tmp_path / "confirmed-1").summary
    assert set(real["clock"]) == {"virtual"}
    assert {"none", "lookahead"} < set(real["system"])
    assert pd.read_csv(tmp_path / "tables/confirmation.csv")["draws"].tolist() == [1, 1]


def test_the_default_draws_are_new_to_the_baselines(tmp_path):
    cli("arena", "deep", "--draws", 2, "--dry-run", "--out", tmp_path)
    assert sorted(int(path.stem) for path in tmp_path.glob("draws/*.toml")) == [FRESH_SEED, FRESH_SEED + 1]
