"""The pages of three papers: their lists match the studies' files, and their sentences match the kept results.

When a new measurement fails a test of a finding, rewrite the page's sentence, and then the test.
"""

import re
import tomllib

import pandas as pd
import pytest

from benchmarks.reference import dsmc
from benchmarks.reference.pages import KEPT, ROOT
from tests.memory import simulated
from tests.pages import DOCS, file_of

ROMAN = ["I", "II", "III", "IV", "V", "VI", "VII"]
IN_THE_PAPERS = {
    "smart-cache": [*(f"Figure {number}" for number in range(1, 5)), *(f"Table {number}" for number in ROMAN)],
    "jit": [f"Figure {number}" for number in range(1, 5)],
    "dsmc": [f"Figure {number}" for number in range(1, 11)],
}
BACKHAUL = "topology.backhaul.markov.max"


def page(paper):
    return (DOCS / "papers" / f"{paper}.md").read_text()


def says(paper, words):
    return words in " ".join(page(paper).split())


def kept(name):
    return pd.read_csv(KEPT / f"{name}.csv")


def verdicts(part):
    return kept(f"{part}/claims").set_index("claim")["verdict"]


@pytest.mark.parametrize("paper", IN_THE_PAPERS)
def test_each_table_and_figure_is_listed_with_the_studys_file_or_a_reason(paper):
    listed = re.findall(r"^\| ((?:Figure|Table) \w+) \| .* \| (.*) \|$", page(paper), re.MULTILINE)
    assert [label for label, _ in listed] == IN_THE_PAPERS[paper]

    study = tomllib.loads((ROOT / "testbed" / "studies" / f"{paper}.toml").read_text())
    produced = {}
    for kind, suffix in ("tables", "csv"), ("figures", "svg"):
        for each in study.get(kind, []):
            produced[each["title"].partition(".")[0]] = f"`{kind}/{each['name']}.{suffix}`"
    assert set(produced) <= set(IN_THE_PAPERS[paper])
    for label, answer in listed:
        assert answer.startswith(produced.get(label, "No. It is"))


@pytest.mark.parametrize(("paper", "file"), [("smart-cache", "overview"), ("jit", "by-backhaul"), ("dsmc", "modes")])
def test_the_number_of_runs_is_the_measured_one(paper, file):
    assert says(paper, f" {kept(f'{paper}/{file}')['runs'].sum()} runs")


def hit_rates_of_example(paper):
    """Runs a page's scenario, and returns the viewers' mean hit rate for each value that it sweeps."""
    document = tomllib.loads(file_of(f"papers/{paper}.md", "mine.toml"))
    ((swept, values),) = document.pop("sweep").items()
    section, key = swept.split(".")
    rates = {}
    for value in values:
        rows = simulated(document | {section: document.get(section, {}) | {key: value}})
        rates[value] = pd.DataFrame(rows)["hit_rate"].mean()
    return rates


def test_the_pages_scenarios_show_their_systems_at_work():
    smart_cache = hit_rates_of_example("smart-cache")
    assert smart_cache["smart"] > smart_cache["basic"]
    assert hit_rates_of_example("jit")["jit"] > 0
    edges = hit_rates_of_example("dsmc")
    assert edges["distributed"] > edges["decentralized"]


def test_smart_caches_hit_rates_stand_to_the_papers_as_the_page_says():
    cells = kept("smart-cache/table-2").query("metric == 'hit_rate' and column in ['basic', 'smart', 'smart-trend']")
    is_idle = cells["row"].str.contains("idle")
    flooded = cells[~is_idle].set_index("column")["difference"]
    assert says("smart-cache", "match the paper's to about a point")
    assert cells[is_idle]["difference"].abs().max() < 1.5
    assert says("smart-cache", "comes within 5 points")
    assert flooded["smart-trend"].abs().max() < 5 < flooded["smart"].min()


def test_smart_caches_other_findings_hold():
    assert (verdicts("smart-cache").filter(regex="hit rate|unused") == "held").tolist() == [True] * 3
    for name in "table-1", "table-3", "table-4":
        cells = kept(f"smart-cache/{name}")
        assert cells[~cells["column"].str.contains("%")]["difference"].min() > 0
    abstract = kept("smart-cache/abstract")
    assert (abstract["ready_hit_rate"] < abstract["hit_rate"] / 2).all()


def test_only_the_studys_flood_gives_the_papers_peaks_and_smart_leads_under_all():
    floods = kept("floods/assumptions")
    hits = floods.groupby("prefetch")["hit_rate"]
    assert hits.min()["smart"] > hits.max()["basic"] + 30
    assert says("smart-cache", "peaks of 150 to 250 s")
    is_near = floods["longest_request_s"].between(140, 260)
    assert is_near.equals(floods["traffic.rate"] == "100Mbit")


def test_jit_trails_in_hits_where_the_page_says():
    leads = kept("jit/leads").set_index(BACKHAUL)
    assert says("jit", "highest rate is 9, 12 or 18 Mbit/s")
    middling = leads.loc[["9Mbit", "12Mbit", "18Mbit"]]
    assert (middling["ready_hit_rate"] + middling["ready_hit_rate_ci"] < 0).all()
    assert leads.loc[["24Mbit", "48Mbit", "96Mbit"], "ready_hit_rate"].abs().max() < 4
    assert verdicts("jit").filter(regex="grows|rises").tolist() == ["held"] * 2
    assert verdicts("jit").filter(regex="nears 1|dips").tolist() == ["not held"] * 2


def test_real_tcp_agrees_about_the_hits_of_jit_and_confirms_no_lead_in_mos():
    rows = kept("jit-packets/beside").set_index([BACKHAUL, "backend"])
    is_clear = rows["lead_ready_hit_rate"].abs() > rows["lead_ready_hit_rate_ci"]
    assert is_clear["12Mbit"].all()
    assert (rows["lead_ready_hit_rate"]["12Mbit"] < 0).all()
    assert not is_clear["48Mbit"].any()
    real = rows.xs("Real TCP", level="backend")
    assert (real["lead_mos"] < real["lead_mos_ci"]).all()
    assert (rows.xs("Simulator", level="backend")["lead_mos"] > real["lead_mos"]).all()


def test_the_group_has_the_papers_hits_and_traffic_but_not_its_mos():
    found = verdicts("dsmc")
    assert found.filter(regex="higher edge hit|delays too|^Its |higher in region").tolist() == ["held"] * 7
    assert found.filter(regex="below 4|about 0.3|That gain").tolist() == ["not held"] * 3
    scores = kept("dsmc/modes").groupby(["scenario", "catalogue.zipf"])["mos"]
    assert (scores.max() - scores.min()).max() < 0.03


def test_the_groups_mos_depends_on_the_assumptions_that_the_page_names():
    changes = kept("dsmc-assumptions/changes").set_index("change")
    has_pattern = (changes["mos_C"] < 4) & (changes["mos_B"] > 4)
    assert list(changes.index[has_pattern]) == ["The delays are one way", "Access links of 4 Mbit/s"]
    gaining = changes[changes["gain"] > changes["gain_ci"]]
    assert list(gaining.index) == ["The aggregator is 100 ms away", "The aggregator has 100 Mbit/s"]
    assert (gaining["gain_C"] > gaining["gain_A"]).all()


def test_the_table_of_modes_puts_each_figure_in_its_own_cell():
    row = kept("dsmc/modes").set_index(["scenario", "edges.mode"]).sort_index().loc["edge-mobile", "distributed"]
    lines = dsmc.modes_table(KEPT / "dsmc" / "modes.csv").splitlines()
    (line,) = [line for line in lines if line.startswith("| Mobile | `distributed`")]
    shown = [float(cell.split()[0]) for cell in line.strip("| ").split(" | ")[2:]]
    expected = row[["hit_rate", "peer_bytes", "aggregator_bytes", "mos"]].to_numpy().ravel() / [1, 1e9, 1e9, 1]
    assert shown == pytest.approx(list(expected), abs=0.051)
