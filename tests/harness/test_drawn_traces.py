"""Intervals where viewers draw their traces from one folder, which every repeat shares."""

import pandas as pd
import pytest

import testbed
from testbed.analysis.report.claims import verdicts
from testbed.analysis.report.tables import measured
from testbed.analysis.results import Results

CLAIM = {"text": "", "metric": "mos", "higher": {"prefetch": "a"}, "lower": {"prefetch": "b"}}


def results_of(draws_traces):
    """Policy a gains on two traces of three, and the repeats all but agree. The first trace has two viewers."""
    rows = []
    for repeat in 1, 2, 3:
        for trace, gain in ("x", 3), ("x", 3), ("y", 1), ("z", -1):
            rows.append(("a", repeat, f"a{repeat}", trace, gain + (repeat - 2) / 100))
            rows.append(("b", repeat, f"b{repeat}", trace, 0))
    frame = pd.DataFrame(rows, columns=["prefetch", "repeat", "run", "trace", "mos"])
    frame = frame.assign(valid=True, missed_deadline=False)
    return Results(frame, frame, {}, {"layout": {"claims": [CLAIM], "draws_traces": draws_traces}})


def test_a_studys_mean_and_claim_have_the_trace_as_their_unit():
    results = results_of(draws_traces=True)
    # The three traces have a mean of 1 and a deviation of 2, and Student's t is 4.303.
    assert measured(results.study_rows, {"prefetch": "a"}, "mos") == pytest.approx((1, 4.968, 3, 0), abs=1e-3)
    (verdict,) = verdicts(results)
    assert verdict[1:] == ("not held", "It is 1.00 against 0.00, a difference of 1.00 ± 4.97.")
    assert verdicts(results_of(draws_traces=False))[0].verdict == "held"


def test_an_invalid_run_is_counted_once_and_enters_no_traces_mean():
    rows = results_of(draws_traces=True).study_rows
    rows.loc[rows["run"] == "a3", ["valid", "missed_deadline", "mos"]] = False, True, 99
    assert measured(rows, {"prefetch": "a"}, "mos") == pytest.approx((0.995, 4.968, 2, 1), abs=1e-3)


@pytest.mark.parametrize(("key", "cautions"), [("traces", 1), ("trace", 0)])
def test_the_report_says_what_an_interval_covers_if_traces_are_drawn_and_not_swept(tmp_path, key, cautions):
    for rate in 5, 6:
        (tmp_path / f"{rate}.csv").write_text(f"time_s,rate_mbps\n0,{rate}\n9,3\n")
    video = {"ladder": ["1Mbit"], "segment": "4s", "duration": "8s"}
    document = {"name": "lan", "video": video, "clients": [{"count": 4}]}
    settings = {f"topology.access.{key}": str(tmp_path)}
    results = testbed.run(document, set=settings, backend="sim", repeats=2, debug=True, progress=False)
    assert sum("holds for those traces only" in each for each in results.cautions) == cautions
