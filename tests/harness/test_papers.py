"""The studies of later papers, cut small."""

import pandas as pd
import pytest

from testbed import load_results
from testbed.analysis.report.claims import verdicts
from testbed.analysis.report.findings import finding
from testbed.analysis.results import Results
from testbed.planning.sweeping.runs import runs_of
from testbed.study import paper_study
from tests.commands import cli


def test_the_jit_study_draws_its_figures_and_judges_its_claims(tmp_path):
    cli(
        "reproduce",
        "jit",
        "--repeats",
        2,
        "--set",
        "topology.backhaul.markov.max=1Mbit,6Mbit",
        "--set",
        "video.duration=60s",
        "--out",
        tmp_path,
        report=True,
    )
    results = load_results(tmp_path)
    assert set(results.summary["prefetch"]) == {"none", "basic", "jit"}
    assert results.summary.query("prefetch == 'none'")["hit_rate"].eq(0).all()
    assert all((tmp_path / f"figures/figure-{number}.pdf").exists() for number in (2, 3, 4))
    judged = {each.claim: each.verdict for each in verdicts(results) if each.verdict != "not tested"}
    assert list(judged) == ["QoE dips near 6 Mbit/s: it is lower there than at 1 Mbit/s."]


def test_policies_are_ranked_on_a_users_traces(tmp_path):
    (tmp_path / "traces").mkdir()
    for rate in 1, 2:
        (tmp_path / f"traces/{rate}.csv").write_text(f"time_s,rate_mbps\n0,{rate}\n9,3\n")
    smaller = ["--set", "clients.abr=hybrid", "--set", "cache.prefetch=none,lookahead"]
    cli("reproduce", "policies", "--traces", tmp_path / "traces", *smaller, "--out", tmp_path / "out", report=True)
    assert pd.read_csv(tmp_path / "out/tables/ranking.csv")["prefetch"].tolist() == ["lookahead", "none"]
    assert pd.read_csv(tmp_path / "out/tables/ranking-varying.csv")["runs"].tolist() == [2] * 4


def test_nginx_joins_the_policies_only_on_mininet():
    for backend, count in ("sim", 0), ("mininet", 8 * (6 + 2 * 5)):
        runs = runs_of(paper_study("policies", {}, backend).points)
        assert sum(run.scenario.cache.kind == "nginx" for run in runs) == count


@pytest.mark.parametrize(
    ("swept", "better", "worse"),
    [
        (["cache.response", "cache.eviction"], "exact", "lfbm"),
        (["edges.mode", "catalogue.zipf"], "distributed", "decentralized"),
    ],
)
def test_the_headline_ranks_the_systems_and_not_the_key_swept_last(swept, better, worse):
    rows = [(name, other, qoe) for name, qoe in ((worse, 1), (better, 2)) for other in "ab"]
    same = {"scenario": "s", "prefetch": "none", "valid": True, "missed_deadline": False}
    same |= {"hit_rate": 50, "ready_hit_rate": 2, "bitrate_mbps": 1, "stall_s": 0}
    frame = pd.DataFrame(rows, columns=[*swept, "qoe_lin"]).assign(run=list("wxyz"), repeat=1, **same)
    first, second, _ = finding(Results(frame, frame, {}, {"swept": swept, "layout": {}}))
    assert first == f"{better}: 50.0 % hits (2.0 % ready), 1.00 Mbit/s, 0.0 s stalled, linear QoE 2.00."
    assert second == f"{worse}: 50.0 % hits (2.0 % ready), 1.00 Mbit/s, 0.0 s stalled, linear QoE 1.00."


def judged(others, ours=(11, 21, 31.2), **more):
    rows = [("a", n, value) for n, value in enumerate(ours)] + [("b", *each) for each in enumerate(others)]
    frame = pd.DataFrame(rows, columns=["prefetch", "repeat", "mos"]).assign(
        valid=True, missed_deadline=False, run=range(len(rows))
    )
    claim = {"text": "", "metric": "mos", "higher": {"prefetch": "a"}, "lower": {"prefetch": "b"}, **more}
    return verdicts(Results(frame, frame, {}, {"layout": {"claims": [claim]}}))[0]


def test_a_claimed_margin_is_not_shown_as_a_measured_value():
    assert "3.00 against the 4.00 that it takes (from 2.00)" in judged([2, 2], [3, 3], times=2).evidence
    assert "against the -0.50 that it takes (from -1.00)" in judged([-5, 3], [3, 3], times=1.5).evidence


def test_a_claim_on_identical_repeats_gets_no_interval():
    assert judged([2, 2], [3, 3]).evidence.startswith("It is 3.00 against 2.00, a difference of 1.00. It rests on one")


def test_a_claim_is_judged_on_paired_differences():
    def verdict(*sides, **more):
        return judged(*sides, **more).verdict

    assert [verdict([10, 20, 30]), verdict([12, 19, 30]), verdict([10])] == ["held", "not held", "not tested"]
    assert [verdict([11.1, 20.9, 31.2], at_least=True), verdict([12, 19, 30], at_least=True)] == ["held", "not held"]
    for ours, others, expected in (15, 10, "held"), (14, 10, "not held"), (-5, -10, "held"), (-11, -10, "not held"):
        assert verdict([others] * 3, [ours] * 3, times=1.45) == expected
