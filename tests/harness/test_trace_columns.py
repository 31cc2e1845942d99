"""The columns that say which trace each viewer drew."""

import pandas as pd

import testbed
from testbed.analysis.estimates import means
from tests.harness.staged_stalls import fixed, staged


def test_they_can_be_grouped_by_and_change_no_mean(tmp_path):
    # The traces are flat and alike, so the repeats differ in nothing but these columns.
    for name in "a.csv", "b.csv":
        (tmp_path / name).write_text("time_s,rate_mbps\n0,5\n10,5\n")
    document = staged(clients=[fixed(0, count=4)], video={"duration": "6s"})
    document["topology"]["access"] = {"traces": [str(tmp_path / "a.csv"), str(tmp_path / "b.csv")]}
    results = testbed.run(document, backend="sim", repeats=3)

    summary = results.summary
    assert set(results.means(["trace"])["trace"]) == {"a.csv", "b.csv"}
    assert summary["trace_offset_s"].nunique() == 12
    assert not {"trace", "trace_offset_s"} & {*results.conditions, *results.caches}
    assert results.links.loc[results.links["link"] == "backhaul", "trace"].isna().all()
    without = summary.drop(columns=["trace", "trace_offset_s"])
    pd.testing.assert_frame_equal(means(summary, [], ["latency_s"]), means(without, [], ["latency_s"]))
