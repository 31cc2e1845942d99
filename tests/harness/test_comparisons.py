"""Nothing that differs in a setting is pooled or left out unsaid, and only samples give intervals."""

import re

import pytest

import testbed
from testbed.analysis.report import comparisons, figures, findings
from testbed.analysis.results import load_together
from tests.commands import CASES, cli
from tests.graphs import VIDEO, as_toml, written

CHANCY = {"video": VIDEO, "topology": {"backhaul": {"markov": {"max": "5Mbit"}, "delay": "20ms"}}, "repeats": 3}


def study(folder, *parts, **document):
    """Each part is a dict of settings."""
    written(folder, **(CHANCY | document))
    sets = ({f'"{key}"': values for key, values in part.items()} for part in parts)
    text = as_toml([{"scenarios": ["graph.toml"], "set": each} for each in sets])
    (folder / "study.toml").write_text(f'backend = "sim"\nparts = {text}\n')
    cli("reproduce", folder / "study.toml", "--out", folder / "out")
    return testbed.load_results(folder / "out")


def compared(results):
    (table,) = comparisons.all_comparisons(results)
    return dict(zip(table.numbers["prefetch"], table.numbers["runs"], strict=True))


def test_a_part_with_its_own_eviction_drops_no_policy(tmp_path):
    cli("reproduce", CASES / "study_with_eviction.toml", "--repeats", 3, "--out", tmp_path)
    assert compared(testbed.load_results(tmp_path)) == {"smart": 3, "deep": 3, "basic (eviction=fifo)": 3}


@pytest.mark.parametrize(("key", "value"), [("eviction", "fifo"), ("capacity", "1MB"), ("response", "closest")])
def test_two_systems_are_not_averaged_under_one_name(tmp_path, key, value):
    own = {"cache.prefetch": ["smart"], f"cache.{key}": [value]}
    results = study(tmp_path, {"cache.prefetch": ["none", "smart"]}, own)
    assert compared(results) == {"smart": 3, f"smart ({key}={value})": 3}
    assert len(results.differences("prefetch", "smart")) == 2
    assert any(each.startswith(f"smart ({key}={value}): ") for each in findings.finding(results))


def test_no_cache_is_not_averaged_with_no_prefetching(tmp_path):
    results = study(tmp_path, {"cache.prefetch": ["smart", "none"]}, {"cache.kind": ["none"]})
    assert compared(results) == {"none": 3, "none (kind=none)": 3}


def test_what_has_no_partner_is_named(tmp_path):
    other = {"cache.prefetch": ["deep"], "topology.access.rate": ["2Mbit", "10Mbit"]}
    results = study(tmp_path, {"cache.prefetch": ["none"]}, other)
    assert compared(results) == {"deep": 3}
    assert "no partner under the same conditions: rate 2Mbit, deep." in " ".join(results.cautions)


def test_a_mix_of_abrs_is_not_taken_for_its_first(tmp_path):
    results = study(tmp_path, {}, {"clients.abr": ["bola"]}, clients=[{"abr": "bola"}, {"abr": "bba"}])
    assert results.means()["clients.abr"].tolist() == ["bola+bba", "bola"]


def test_two_scenarios_of_one_name_are_refused(tmp_path):
    for name, rate in ("a", "1Mbit"), ("b", "2Mbit"):
        (tmp_path / f"{name}.toml").write_text(f'name = "same"\ntopology.access.rate = "{rate}"')
    (tmp_path / "study.toml").write_text('parts = [{ scenarios = ["a.toml", "b.toml"] }]')
    assert "differ in topology.access.rate" in cli("reproduce", tmp_path / "study.toml", "--dry-run", status=2).stderr


def test_a_policys_own_choice_of_eviction_is_told():
    results = testbed.run(CHANCY, backend="sim", repeats=1, set={"cache.prefetch": ["none", "deep"]})
    assert "eviction too: lru for none; deadline for deep." in " ".join(results.cautions)


def test_a_regression_is_not_halved_by_the_baseline(tmp_path):
    for name, ahead in ("before", 1), ("after", 5):
        (tmp_path / "mine.py").write_text(
            "from cache_node.prefetch import Pick, Prefetch\n"
            "class Mine(Prefetch):\n"
            f"    def plan(self, session): return [Pick(session.index + {ahead}, {0 if ahead == 1 else 3})]\n"
        )
        policies = f"cache.prefetch=none,{tmp_path}/mine.py:Mine"
        cli("run", written(tmp_path, **CHANCY), "--backend", "sim", "--set", policies, "--out", tmp_path / name)
    results = load_together({name: tmp_path / name for name in ("before", "after")})
    scores = results.summary.query("prefetch != 'none'").groupby("folder")["qoe_lin"].mean()
    mine, baseline = findings.finding(results)
    assert abs(scores["after"] - scores["before"]) > 0.1
    assert f"Mine: in pairs, after minus before is {scores['after'] - scores['before']:+.2f} ±" in mine
    assert baseline.startswith("none: in pairs, after minus before is +0.00 ± 0.00")


def test_a_lead_that_pools_conditions_gives_its_range():
    sweep = {"cache.prefetch": ["none", "deep"], "clients.abr": ["fixed", "throughput"]}
    (lead,) = findings.margin(testbed.run(CHANCY, backend="sim", set=sweep))
    assert re.search(r"a mean over 2 conditions, in which it goes from .*\+0\.00 \(fixed\)", lead)


@pytest.mark.parametrize("draws", [{"repeats": 3}, {"seed": [1, 2, 3]}])
def test_identical_repeats_are_one_sample(draws):
    results = testbed.run({"video": VIDEO}, backend="sim", set={"cache.prefetch": ["none", "smart"], **draws})
    for table in results.means("prefetch"), results.differences("prefetch", "none"):
        assert set(table["runs"]) == {3}
        assert set(table["samples"]) == {1}
        assert table["qoe_lin_ci"].isna().all()
    assert "The repeats are identical" in findings.finding(results)[-1]


def test_a_metric_that_never_varies_keeps_its_interval_where_the_repeats_differ():
    (row,) = testbed.run(CHANCY, backend="sim").means(metrics=["segments"]).to_dict("records")
    assert (row["samples"], row["segments_ci"]) == (3, 0)


@pytest.mark.parametrize(("document", "repeats", "has"), [(CHANCY, 1, False), ({}, 2, False), (CHANCY, 2, True)])
def test_a_figure_speaks_of_intervals_only_if_it_has_any(document, repeats, has):
    sweep = {"cache.prefetch": ["none", "smart"]}
    results = testbed.run({"video": VIDEO, **document}, backend="sim", repeats=repeats, set=sweep)
    assert ["95 %" in chart.caption for chart in figures.all_charts(results)] == [has] * 4


def test_the_headline_names_the_one_condition_that_it_is_about():
    sweep = {"topology.kind": ["lan", "direct"], "cache.prefetch": ["none", "smart"]}
    results = testbed.run({"video": VIDEO}, backend="sim", set=sweep)
    assert findings.finding(results)[-1].startswith("Means for lan, where all of them ran")
    assert "all repeats" not in " ".join(results.cautions)
