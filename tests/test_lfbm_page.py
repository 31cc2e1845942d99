"""The page of the LFBM paper: its list matches the study's file, and its sentences match the kept results.

When a new measurement fails a test of a finding, rewrite the page's sentence, and then the test.
"""

import re
import tomllib

import pandas as pd
import pytest

from benchmarks.reference import lfbm
from benchmarks.reference.pages import KEPT
from testbed.analysis.estimates import estimate_of
from testbed.study import built_in_studies
from tests.pages import DOCS

PAGE = (DOCS / "papers" / "lfbm.md").read_text()
LISTED = dict(re.findall(r"^\| ((?:Figure|Table) \d+) \| .* \| (.*) \|$", PAGE, re.MULTILINE))


def listed_files():
    return set(re.findall(r"`([\w/-]+\.(?:csv|svg))`", " ".join(LISTED.values())))


def test_each_table_and_figure_is_listed_with_its_file_or_a_reason():
    assert set(LISTED) == {*(f"Figure {each}" for each in range(1, 17)), *(f"Table {each}" for each in range(1, 5))}
    assert all(answer.startswith(("`", "None: ")) for answer in LISTED.values())
    study = built_in_studies()["lfbm"]
    produced = {f"tables/{each['name']}.csv": each["title"] for each in study["tables"]}
    produced |= {f"figures/{each['name']}.svg": each["title"] for each in study["figures"]}
    # The first figure is from the scenario oscillation. The test of a training looks for the files without a folder.
    assert {name for name in listed_files() if "/" in name} == {*produced, "figures/bitrate.svg"}
    for name, title in produced.items():
        kind, numbers = re.search(r"(Figure|Table)s? (\d+[a-d]?(?: and \d+)?)", title).groups()
        for number in re.findall(r"\d+", numbers):
            assert name in LISTED[f"{kind} {number}"]


def test_a_reference_part_runs_the_study_with_one_of_its_scenarios():
    whole = built_in_studies()["lfbm"]
    for scenario in "lfbm-lab", "lfbm-placed":
        (part,) = [each for each in whole["parts"] if each["scenarios"] == [scenario]]
        assert tomllib.loads(lfbm.study_of(scenario)) == whole | {"parts": [part]}


def says(words):
    return words in " ".join(PAGE.split())


def kept(name, **options):
    return pd.read_csv(KEPT / f"lfbm-{name}.csv", **options)


def qoe_gap(rows, scheme, other):
    qoe = lfbm.by_trace(rows, "qoe_lfbm")
    return estimate_of(qoe[scheme] - qoe[other])


def is_level(gap):
    return not (gap.is_above_zero or gap.is_below_zero)


def test_the_tables_follow_from_the_kept_data_and_agree_with_the_report():
    for part, tables in ("placed", lfbm.placed_tables), ("lab", lfbm.lab_tables), ("training", lfbm.training_tables):
        for name, text in tables(KEPT / f"lfbm-{part}").items():
            assert (KEPT / f"lfbm-{part}" / f"{name}.md").read_text() == text
    ours = estimate_of(lfbm.by_trace(kept("placed/by-trace"), "qoe_lfbm")["lfbm"])
    reported = kept("placed/ranking", index_col="cache.response").loc["lfbm", ["qoe_lfbm", "qoe_lfbm_ci", "samples"]]
    assert list(ours) == pytest.approx(reported.tolist(), abs=1e-5)


def test_the_findings_with_one_rung_placed():
    rows = kept("placed/by-trace")
    viewers = rows.groupby(["cache.response", "repeat"])["viewers"].sum().max()
    assert says(f"{rows['repeat'].max()} repeats of {viewers} viewers, on {rows['trace'].nunique()} traces")
    assert all(qoe_gap(rows, "lfbm", other).is_above_zero for other in ("exact", "lower", "closest", "highest"))
    assert is_level(qoe_gap(rows, "lfbm", "buffered"))
    qoe = lfbm.by_trace(rows, "qoe_lfbm").mean()
    assert says(f"Its QoE is {100 * (qoe['lfbm'] / qoe['exact'] - 1):.0f} % above that of `exact`")
    assert qoe["highest"] == qoe["closest"] > qoe["exact"]
    verdicts = kept("placed/claims", index_col="claim")["verdict"]
    assert [verdicts.filter(like=words).item() for words in ("45 %", "2.3 times")] == ["not held", "held"]


def test_the_findings_with_an_ordinary_cache():
    both = kept("lab/by-trace")
    rows = both[both["cache.eviction"] == "lfbm"]
    assert says(f"{rows['repeat'].max()} repeats of 200 viewers, on {rows['trace'].nunique()} traces")
    assert qoe_gap(rows, "lfbm", "exact").is_below_zero
    assert is_level(qoe_gap(rows, "lfbm", "lower"))
    hits = lfbm.by_trace(rows, "hit_rate")
    assert estimate_of(hits["lfbm"] - hits["exact"]).is_above_zero
    qoe = lfbm.by_trace(rows, "qoe_lfbm")
    assert qoe["lfbm"].mean() < 0 < qoe["lfbm"].nlargest(len(qoe) - 2).mean()
    assert qoe["lfbm"].equals(lfbm.by_trace(both[both["cache.eviction"] == "utility"], "qoe_lfbm")["lfbm"])


def test_the_findings_of_the_map():
    cells = dict(list(kept("map/by-trace").groupby(lfbm.MAP_KEYS)))
    gains = {cell: qoe_gap(rows, "lfbm", "exact") for cell, rows in cells.items()}
    for rate in "1Mbit", "2Mbit":
        assert 0 < gains["none", 2, rate].low < gains["none", 10, rate].low < gains["none", 50, rate].low
    assert all(gains["none", top, "1Mbit"].mean > gains["none", top, "2Mbit"].mean for top in (2, 10, 50))
    assert not any(gain.is_above_zero for (_, _, rate), gain in gains.items() if rate == "8Mbit")
    assert all(gains["all", 0, rate].is_below_zero for rate in ("1Mbit", "2Mbit", "8Mbit"))
    exact = {cell: lfbm.by_trace(rows, "qoe_lfbm")["exact"] for cell, rows in cells.items()}
    assert estimate_of(exact["all", 0, "2Mbit"] - exact["none", 50, "2Mbit"]).is_above_zero


def test_the_findings_of_the_training():
    shares = kept("training/virtual-hits")
    assert shares["real hit"].is_monotonic_increasing
    assert shares["miss"].is_monotonic_increasing
    errors = kept("training/regression").filter(regex="^(?!paper).*_mse")
    assert (errors.max(axis="columns") < 1.1 * errors.min(axis="columns")).all()
    with_miss = kept("training/correlations", index_col="feature")["MTP"].drop("MTP")
    assert with_miss.idxmax() == "HTP"
    assert abs(with_miss["RTT"]) < 0.63 / 2
