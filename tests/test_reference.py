"""The docs' tables are those that `make reference` keeps."""

import pandas as pd
import pytest

from benchmarks import measuring
from benchmarks.reference import fidelity, papers
from benchmarks.reference.__main__ import PARTS
from benchmarks.reference.pages import KEPT, PAGES, PLACE, ROOT, checks, filled
from testbed.backends.mininet import budget
from testbed.running.harness import samples
from testbed.study import paper_study


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_no_table_has_been_changed_by_hand(page):
    assert page.read_text() == filled(page.read_text()), "run: python -m benchmarks.reference pages"


def test_every_kept_table_is_shown_once_and_belongs_to_a_part():
    shown = [place[2] for page in PAGES for place in PLACE.finditer(page.read_text())]
    assert sorted(shown) == sorted(
        str(path.relative_to(KEPT).with_suffix("")) for path in [*KEPT.glob("*/*.md"), KEPT / "parts.md"]
    )
    assert {path.name for path in KEPT.iterdir() if path.is_dir()} <= set(PARTS)


def test_a_missed_target_is_shown_as_missed():
    said = "met     a: fast:  3 s\nnoise\nMISSED  b:  1 | 2\n"
    assert checks(said).splitlines()[2:] == ["| A: fast | 3 s | yes |", "| B | 1 \\| 2 | **no** |"]


def test_each_gap_from_real_time_lands_in_its_own_cell_and_one_that_fails_is_bold(capsys, monkeypatch):
    monkeypatch.setattr(measuring, "_missed", [])
    for mode, sign in ("virtual", -1), ("default", 1):
        for load, margin in ("idle", 3), ("flood", 9):
            for gap, metric in enumerate(["hit_rate", "bitrate_mbps", "latency_s", "throughput_mbps"], start=1):
                measuring.judge_equivalent(f"{mode} {load} {metric}", pd.Series([sign * gap] * 3), margin)
        measuring.judge_equivalent(f"{mode} two basic hit_rate", pd.Series([sign * 7] * 3), 10)
    speeds = "default: speeds [3.0, 7.5]\nreal-time: speeds [1.0]\n"
    tables = fidelity.tables(speeds + capsys.readouterr().out.replace("± 0.0", "± 0"))
    assert tables["speeds"].endswith(": 3, 7.5.\n")
    rows = {name: text.replace("\N{MINUS SIGN}", "-").splitlines()[2:] for name, text in tables.items()}
    assert rows["gaps"][:3] == [
        "| Idle, default speed | +1.0 ± 0 | +2.0 ± 0 | +3.0 ± 0 | **+4.0 ± 0** |",
        "| Idle, virtual clock | -1.0 ± 0 | -2.0 ± 0 | -3.0 ± 0 | **-4.0 ± 0** |",
        "| Margin | 3 | 3 | 3 | 3 |",
    ]
    assert rows["gaps"][-1] == "| Margin | 9 | 9 | 9 | 9 |"
    assert rows["conditions"] == ["| `two`, `basic` | +7.0 ± 0 | -7.0 ± 0 | 10 |"]


def test_what_crosses_a_flood_is_shown_beside_real_time_with_the_speed_reached(capsys, monkeypatch):
    monkeypatch.setattr(measuring, "_missed", [])
    for rate, sped_up_kb in ("100Mbit", 0), ("15Mbit", 120):
        measuring.judge_equivalent(f"virtual {rate}", pd.Series([-5] * 3), 100)
        measuring.judge_equivalent(f"sped-up {rate}", pd.Series([sped_up_kb] * 3), 100)
    said = "sped-up: speeds [6]\nreal-time 100Mbit: 30 kB\nreal-time 15Mbit: 340 kB\n" + capsys.readouterr().out
    header, _, *rows = fidelity.through_table(said).replace("\N{MINUS SIGN}", "-").splitlines()
    assert "| Sped up (6) |" in header
    assert rows == [
        "| 15 Mbit/s | 340 | **+120.0 ± 0.0** | -5.0 ± 0.0 | 100 |",
        "| 100 Mbit/s | 30 | +0.0 ± 0.0 | -5.0 ± 0.0 | 100 |",
    ]


def test_what_crosses_a_flood_is_shown_by_noise_and_rising_delay():
    keys = ["topology.noise", "topology.backhaul.delay", "kb"]
    means = [(True, "1.25ms", 4), (False, "1.25ms", 1600), (False, "1ms", 300), (True, "1ms", 3)]
    sent = pd.DataFrame([(*link, kb + off) for *link, kb in means for off in (-1, 1)], columns=keys)
    header, _, *rows = fidelity.phase_table(sent).splitlines()
    assert header == "| Noise | Delay 1 ms | Delay 1.25 ms |"
    assert rows == ["| Off | 300 ± 13 | 1,600 ± 13 |", "| On | 3 ± 13 | 4 ± 13 |"]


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
    rows = papers.gaps_from_paper(tmp_path).replace("\N{MINUS SIGN}", "-").splitlines()
    assert rows[3] == "| Latency (s) | -1.2 | +0.3 |"
    assert [row.split(" | ")[1:] for row in rows[5:8]] == [["-8", "+2 |"], ["+21", "+21 |"], ["+1", "+1 |"]]
