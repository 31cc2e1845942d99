import html
import statistics

import pandas as pd
import pytest

from testbed import load_results
from testbed.analysis.estimates import differences, means
from testbed.analysis.report.claims import verdicts
from testbed.analysis.report.findings import finding
from testbed.analysis.results import Results
from tests.commands import cli, scenario
from tests.memory import simulated

T_3 = 3.182
"""Student's, for four samples."""
LEVELS, GAINS = [1, 5, 2, 9], [0.5, 0.4, 0.6, 0.5]


def results_of(draw, values, claims=()):
    """Two policies and three ABRs on each of four draws. The draw decides nearly all."""
    rows = [
        {"scenario": "s", "repeat": 1, draw: value, "clients.abr": abr, "prefetch": name, "mos": level + gain * better}
        for value, level, gain in zip(values, LEVELS, GAINS, strict=True)
        for abr in "xyz"
        for better, name in enumerate(["old", "new"])
    ]
    summary = pd.DataFrame(rows).assign(valid=True, missed_deadline=False, run=range(len(rows)))
    swept = ["clients.abr", *([draw] if draw != "repeat" else [])]
    return Results(summary, pd.DataFrame(), {}, {"swept": swept, "layout": {"claims": claims}})


@pytest.mark.parametrize(
    ("draw", "values"), [("topology.access.trace", "abcd"), ("repeat", [1, 2, 3, 4]), ("seed", [7, 8, 9, 10])]
)
def test_an_intervals_unit_is_what_was_sampled_and_policies_are_compared_in_pairs(draw, values):
    results = results_of(draw, values)
    old = results.means("prefetch", "mos").iloc[0]
    assert (old["runs"], old["samples"]) == (12, 4)
    assert old["mos_ci"] == pytest.approx(T_3 * statistics.stdev(LEVELS) / 2, 1e-3)
    (gap,) = results.differences("prefetch", "old", metrics=["mos"]).to_dict("records")
    assert (gap["prefetch"], gap["runs"], gap["mos"]) == ("new", 12, pytest.approx(0.5))
    assert gap["mos_ci"] == pytest.approx(T_3 * statistics.stdev(GAINS) / 2, 1e-3)


@pytest.mark.parametrize("invalid", ["old", "new"])
def test_a_pair_with_an_invalid_run_enters_no_difference(invalid):
    rows = [("old", 1, 1), ("new", 1, 2), ("old", 2, 1), ("new", 2, 4), ("old", 3, 1), ("new", 3, 99)]
    frame = pd.DataFrame(rows, columns=["prefetch", "repeat", "mos"]).assign(missed_deadline=False, run=range(6))
    frame["valid"] = (frame["repeat"] != 3) | (frame["prefetch"] != invalid)
    (gap,) = differences(frame, "prefetch", "old", [], ["mos"]).to_dict("records")
    # The valid pairs differ by 1 and by 3.
    assert (gap["mos"], gap["runs"], gap["invalid_runs"]) == (2, 2, 1)


def test_the_settings_of_one_policy_are_not_pooled():
    option, gains = (
        "cache.prefetch_options.width",
        {("old", None): 0, ("other", None): 1, ("new", 1): 2, ("new", 2): -5},
    )
    rows = [(*key, repeat, repeat + gain) for key, gain in gains.items() for repeat in (1, 2)]
    frame = pd.DataFrame(rows, columns=["prefetch", option, "repeat", "qoe_lin"])
    frame = frame.assign(scenario="s", valid=True, missed_deadline=False, run=range(8))
    frame = frame.assign(hit_rate=0, ready_hit_rate=0, bitrate_mbps=1, stall_s=0)
    results = Results(frame, frame, {}, {"swept": [option], "layout": {}})
    for by in [], [option], ["prefetch"]:
        gaps = results.differences("prefetch", "old", by, ["qoe_lin"]).set_index("prefetch")["qoe_lin"]
        assert gaps.to_dict() == {"other": 1, "new (width=1)": 2, "new (width=2)": -5}
    assert "new (width=1) minus other is +1.00" in finding(results)[-1]


def test_the_repeats_of_one_trace_are_its_samples_only_while_it_stands_alone():
    rows = [(trace, repeat, trace + str(repeat), repeat) for trace in "ab" for repeat in (1, 2, 3)]
    frame = pd.DataFrame(rows, columns=["link.trace", "repeat", "run", "x"]).assign(valid=True)
    assert means(frame, ["link.trace"], ["x"])["samples"].tolist() == [3, 3]
    assert means(frame, [], ["x"])["samples"].tolist() == [2]


def test_noise_does_not_make_a_claim_of_at_least_hold():
    claim = {"text": "", "metric": "mos", "higher": {"prefetch": "new"}, "lower": {"prefetch": "old"}, "at_least": True}
    results = results_of("repeat", [1, 2, 3, 4], [claim])
    assert verdicts(results)[0].verdict == "held"
    results.summary.loc[results.summary.eval("prefetch == 'new' and repeat == 1"), "mos"] -= 8
    assert verdicts(results)[0].verdict == "not held"


def test_a_warm_up_hides_its_part_of_a_stall():
    video = {"ladder": ["1Mbit"], "segment": "2s", "duration": "100s"}
    document = {"video": video, "topology": {"access": {"outages": [{"at": "5s", "duration": "60s"}]}}}
    (whole,), (rest,) = simulated(document), simulated(document | {"warmup": "60s"})
    assert whole["stall_s"] > 30
    assert rest["stall_s"] == pytest.approx(5, abs=0.5) == sum(row["stall_s"] for row in rest["rows"])


def test_a_mean_that_lost_runs_to_the_deadline_says_so_everywhere(tmp_path):
    (tmp_path / "traces").mkdir()
    for name, kbps in ("a", 9000), ("b", 8000), ("c", 700):
        (tmp_path / "traces" / name).write_text(f"0 {kbps}\n1 {kbps}\n")
    scenario(tmp_path, 'deadline = "60s"\n[topology.access]\ntrace = "traces"\n[[clients]]\nabr = "fixed"')
    (tmp_path / "study.toml").write_text("""
        backend = "sim"
        parts = [{ scenarios = ["scenario.toml"], set = { "clients.abr_options.rung" = [0, 3] } }]
        summaries = [{ name = "all", title = "All", by = ["clients.abr_options.rung"], metrics = ["hit_rate"] }]
        claims = [{ text = "t", metric = "mos", higher = { "clients.abr_options.rung" = 3 }, lower = 0 }]
        [[tables]]
        name = "paper"
        title = "Paper"
        metric = "mos"
        columns = [{ label = "c" }]
        rows = [{ label = "r", paper = [1] }]
    """)
    out = tmp_path / "out"
    units = "--set", "topology.access.trace_units=s,kbit"
    said = cli("reproduce", tmp_path / "study.toml", *units, "--out", out, status=1, report=True).stdout
    assert "Ready" in said
    assert "†" in said.partition("missed the deadline")[0]
    assert load_results(out).means("clients.abr_options.rung")["late_runs"].tolist() == [0, 1]
    page = html.unescape((out / "report.html").read_text())
    assert "% ready)" in page.partition('id="finding"')[2].partition("</section>")[0]
    assert "1 of its runs missed the deadline" in page
    assert "kbit/s" in page.partition('id="readings"')[2].partition("</table>")[0]
    for name in "tables/all.tex", "tables/paper.tex", "tables/claims.csv", "figures/conditions.svg":
        assert "missed their deadline" in (out / name).read_text(), name
