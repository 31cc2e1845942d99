import pandas as pd

from benchmarks.beside import judge


def test_checkouts_are_compared_by_the_run():
    rows = [
        ("smart-cache", "other", 80, 800, 400),
        ("smart-cache", "this", 110, 550, 440),
        ("edge-home", "this", 2, 10, 4),
        ("edge-home", "other", 2, 20, 10),
        ("edge-home", "other", 2, 20, 10),
        ("edge-home", "this", 2, 12, 6),
    ]
    report = judge(pd.DataFrame(rows, columns=["case", "checkout", "runs", "processor_s", "wall_s"]))
    assert [(check.measured.split(", ")[1], check.met) for check in report.checks] == [
        ("2.00 times", True),
        ("1.25 times", False),
        ("1.82 times", False),
        ("2.00 times", True),
    ]
