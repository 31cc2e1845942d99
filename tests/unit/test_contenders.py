"""A sweep of algorithms is compared as named systems are, and a verdict does not hide a difference in hits."""

import pandas as pd
import pytest

from testbed.accounting.metrics import METRICS
from testbed.analysis.frames import ResultFrames
from testbed.analysis.report import comparisons, findings, tables

TRACE = "topology.access.trace"


def on_three_traces(key, names=("a", "b"), **metrics):
    """Each metric is given for the first name's three runs, and then for the next's."""
    rows = [{key: name, TRACE: trace} for name in names for trace in "xyz"]
    summary = pd.DataFrame(rows).assign(repeat=1, valid=True, missed_deadline=False, ended="finished")
    summary = summary.assign(run=summary.index, **(dict.fromkeys(METRICS, 0.0) | metrics))
    return ResultFrames(summary, pd.DataFrame(), {}, {"swept": [key, TRACE], "layout": {}})


@pytest.mark.parametrize(
    "key", ["system", "clients.abr", "clients.2.abr", "cache.eviction", "cache.admission", "clients.buffer"]
)
def test_a_sweep_beside_traces_has_means_over_them_and_pairs(key):
    results = on_three_traces(key, qoe_lin=[1, 2, 3, 2, 3.1, 3.9])
    pooled = tables.main_tables(results)[1].numbers
    assert list(pooled[key]) == ["a", "b"]
    assert list(pooled.loc[0, ["qoe_lin", "qoe_lin_ci"]]) == pytest.approx([2, 2.484], abs=1e-3)
    assert findings.margin(results) == ["In pairs, b minus a is +1.00 ± 0.25 in linear QoE, over 3 samples."]
    assert [table.title for table in comparisons.all_comparisons(results)] == ["Differences from a"]


def test_an_algorithm_is_compared_whatever_is_swept_after_it():
    results = on_three_traces("cache.eviction")
    results.summary.columns = [name.replace(TRACE, "cache.capacity") for name in results.summary]
    results.study["swept"] = ["cache.eviction", "cache.capacity"]
    assert comparisons.contender(results) == "cache.eviction"


def test_the_baseline_is_the_first_algorithm_that_ran():
    results = on_three_traces("clients.abr", "abc", valid=[False] * 3 + [True] * 6)
    assert [table.title for table in comparisons.all_comparisons(results)] == ["Differences from b"]


@pytest.mark.parametrize(
    ("qoe", "hits", "ending"),
    [
        (1, [30, 39, 51], "no clear difference. The hit rate does differ clearly, by +10.0 ± 2.5 percentage points."),
        (1, [30, 60, 51], "no clear difference."),
        (1, [40, 50, 60], "no clear difference."),
        (1, [None] * 3, "no clear difference."),
        ([2, 2, 2, 1, 1, 1], [30, 39, 51], "over 3 samples."),
    ],
)
def test_hit_rates_are_told_where_only_they_differ_clearly(qoe, hits, ending):
    (verdict,) = findings.margin(on_three_traces("cache.eviction", qoe_lin=qoe, hit_rate=[40, 50, 60, *hits]))
    assert verdict.endswith(ending)
