"""The docs' tables are those that `make reference` keeps."""

import contextlib
import importlib
import itertools
import pkgutil

import pandas as pd
import pytest

from benchmarks import fidelity, hits, sabre, through_flood
from benchmarks.reference import clocks, smart_cache
from benchmarks.reference.job import Job
from benchmarks.reference.markdown import claims_table
from benchmarks.reference.pages import KEPT, PAGES, PLACE, ROOT, filled
from benchmarks.reference.parts import PARTS
from benchmarks.report import Check, Report, print_and_exit
from testbed.backends.mininet import budget
from testbed.running.pacing import samples
from testbed.study import paper_study


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_no_table_has_been_changed_by_hand(page):
    assert page.read_text() == filled(page.read_text()), "run: python -m benchmarks.reference pages"


def test_every_kept_table_is_shown_once_and_belongs_to_a_part():
    shown = [place["name"] for page in PAGES for place in PLACE.finditer(page.read_text())]
    tables = [str(path.relative_to(KEPT).with_suffix("")) for path in KEPT.glob("*/*.md")]
    assert sorted(name for name in shown if not name.endswith("/record")) == sorted(tables)
    assert {path.name for path in KEPT.iterdir() if path.is_dir()} <= set(PARTS)


def test_every_benchmark_can_be_imported_without_measuring():
    names = [module.name for module in pkgutil.walk_packages([str(ROOT / "benchmarks")], "benchmarks.")]
    assert "benchmarks.reference.lookahead" in names
    assert all(importlib.import_module(name).__doc__ for name in names)


@pytest.mark.parametrize(("met", "status", "line"), [(True, 0, "met     b:  2 s"), (False, 1, "MISSED  b:  2 s")])
def test_a_benchmark_prints_its_tables_and_checks_and_fails_on_a_miss(capsys, met, status, line):
    checks = [Check("a", "1 s", True), Check("b", "2 s", met)]
    with pytest.raises(SystemExit) as ended:
        print_and_exit(Report(checks, {"sizes": pd.DataFrame({"kb": [1234.5]})}))
    printed = capsys.readouterr().out
    assert ended.value.code == status
    assert "1234.5" in printed
    assert f"met     a:  1 s\n{line}\n" in printed


def test_a_part_gets_its_benchmarks_report_from_another_process_and_keeps_it_whole(tmp_path):
    checks = [Check("a", "1 s", False)]
    report = Job(tmp_path, tmp_path, {}).benchmark("name", Report, checks)
    assert report.checks == checks
    assert (tmp_path / "name.txt").read_text() == report.text()


@pytest.mark.parametrize(("ours", "met"), [(219_000, True), (221_000, False)])
def test_a_hit_may_take_a_tenth_more_instructions_and_no_more(monkeypatch, ours, met):
    monkeypatch.setattr(hits, "check_out", lambda commit, folder: None)
    monkeypatch.setattr(hits, "_origin", lambda folder, size: contextlib.nullcontext("site"))
    monkeypatch.setattr(hits, "_instructions_per_hit", lambda source, site: ours if source == ROOT else 200_000)
    check = hits.count_instructions()
    assert (check.measured, check.met) == (f"{ours:,} against 200,000", met)


def test_every_claim_is_shown_whatever_its_verdict(tmp_path):
    (tmp_path / "claims.csv").write_text('claim,verdict,evidence\n"A, too.",held,1\nB.,not held,\n')
    assert claims_table(tmp_path / "claims.csv").splitlines()[2:] == ["| A, too. | held | 1 |", "| B. | not held |  |"]


def test_the_report_beside_sabre_has_each_gap_each_miss_and_the_invalid_runs():
    case = {"abr": ["ewma"], "abandon": "on", "switches": 10, "stall_s": 20}
    ours = pd.DataFrame(case | {"bitrate_mbps": 1.1, "abandoned_requests": 3, "valid": False})
    theirs = pd.DataFrame(case | {"bitrate_mbps": 1.0, "abandoned": 4})
    report = sabre.compare(ours, theirs)
    assert [check.met for check in report.checks] == [False, False, True, True]
    means = report.tables[sabre.MEANS].set_index("metric")
    assert list(means.loc["bitrate_mbps", ["ours", "sabre", "gap_percent"]]) == pytest.approx([1.1, 1, 10])


def _summary(sign, speeds):
    """Returns runs whose gaps from real time are 1 to 4 on idle links, and 6 to 9 under a flood, times `sign`."""
    rows = []
    for (scenario, gap), repeat in itertools.product([("one", 1), ("two-traffic", 6)], range(3)):
        labels = {"scenario": scenario, "prefetch": "basic", "repeat": repeat, "speed": speeds[repeat % len(speeds)]}
        percents = {"bitrate_mbps": gap + 1, "latency_s": gap + 2, "throughput_mbps": gap + 3}
        others = {metric: 200 + 2 * sign * percent for metric, percent in percents.items()}
        rows.append(labels | others | {"hit_rate": 50 + sign * gap})
    return pd.DataFrame(rows)


def test_each_gap_from_real_time_has_its_own_row_and_one_beyond_its_margin_is_a_miss():
    summaries = {"virtual": _summary(-1, [1]), "default": _summary(1, [7.5, 3.0]), "real-time": _summary(0, [1])}
    report = fidelity.compare(summaries)
    gaps = clocks.gaps_of(report).groupby(["mode", "case"])["gap"].apply(list)
    assert gaps["default"].to_dict() == {"idle": [1, 2, 3, 4], "flood": [6, 7, 8, 9], "two-traffic basic": [6]}
    assert gaps["virtual", "flood"] == [-6, -7, -8, -9]
    missed = [check.target for check in report.checks if not check.met]
    assert missed == ["virtual flood hit_rate", "default flood hit_rate"]
    assert report.tables["speeds"].loc["default", "speeds"] == [3, 7.5]


def test_the_conditions_of_one_repeat_are_one_sample_of_the_gap_from_real_time():
    def with_two_policies(sign):
        return pd.concat([_summary(sign, [1]), _summary(sign, [1]).assign(prefetch="smart")])

    report = fidelity.compare({"virtual": with_two_policies(1), "real-time": with_two_policies(0)})
    assert set(clocks.gaps_of(report)["samples"]) == {3}


def _sent(light_kb, heavy_kb, speed):
    floods = [("100Mbit", heavy_kb), ("15Mbit", light_kb)]
    rows = [(rate, kb, repeat, speed) for (rate, kb), repeat in itertools.product(floods, range(3))]
    return pd.DataFrame(rows, columns=["traffic.1.rate", "kb", "repeat", "speed"])


def test_what_crosses_a_flood_is_kept_beside_real_time_with_the_speed_reached(tmp_path, monkeypatch):
    sent = {"virtual": _sent(335, 25, 1), "sped-up": _sent(460, 30, 6), "real-time": _sent(340, 30, 1)}
    monkeypatch.setattr(Job, "benchmark", lambda *arguments: through_flood.compare(sent))
    clocks.through_flood(Job(tmp_path, tmp_path, {}))
    gaps = pd.read_csv(tmp_path / "gaps.csv").set_index(["case", "mode"])["gap"]
    assert gaps["15Mbit"].to_dict() == {"virtual": -5, "sped-up": 120}
    assert (tmp_path / "real-time.csv").read_text().split() == ["case,kb", "100Mbit,30.0", "15Mbit,340.0"]
    assert (tmp_path / "speeds.csv").read_text().split() == ["mode,speed", "virtual,1", "sped-up,6", "real-time,1"]


def test_what_crosses_a_flood_is_kept_by_noise_and_rising_delay():
    keys = ["topology.noise", "topology.backhaul.delay", "kb"]
    means = [(True, "1.25ms", 4), (False, "1.25ms", 1600), (False, "1ms", 300), (True, "1ms", 3)]
    sent = pd.DataFrame([(*link, kb + off) for *link, kb in means for off in (-1, 1)], columns=keys)
    rows = clocks.sent_by_delay(sent)
    assert list(rows["kb"]) == [300, 1600, 3, 4]
    assert list(rows["kb_ci"]) == pytest.approx([12.706] * 4, abs=0.001)


def test_what_is_set_beside_real_time_is_sped_up_by_default(monkeypatch):
    monkeypatch.setattr(budget, "cores", lambda: 2)
    study = paper_study(str(ROOT / "benchmarks/fidelity.toml"), {})
    assert min(budget.default_speed(each, has_netem=False) for each in samples(study)) == 5


def test_the_gaps_from_the_smart_cache_paper_span_all_tables_and_leave_idle_hits_out(tmp_path):
    header = "row,column,metric,difference\n"
    (tmp_path / "table-1.csv").write_text(
        header + "idle,basic,hit_rate,50\nflood,basic,hit_rate,-8\nflood,smart,hit_rate,21\n"
        "flood,smart-trend,hit_rate,1\nidle,basic,latency_s,-1.2\n"
    )
    (tmp_path / "table-2.csv").write_text(header + "flood,basic,hit_rate,2\nclient 1,smart,latency_s,0.3\n")
    rows = smart_cache.gaps_from_paper(tmp_path).replace("\N{MINUS SIGN}", "-").splitlines()
    assert rows[3] == "| Latency (s) | -1.2 | +0.3 |"
    assert [row.split(" | ")[1:] for row in rows[5:8]] == [["-8", "+2 |"], ["+21", "+21 |"], ["+1", "+1 |"]]
