"""The benchmark that counts a segment's instructions. Valgrind is too slow for a test, so its counts are made up."""

import tomllib

import pandas as pd
import pytest

from benchmarks import instructions, sim_speed


def test_what_a_command_costs_whatever_its_length_is_left_out(monkeypatch, tmp_path):
    def count(source, scenarios, folder):
        counts = []
        for file in scenarios:
            video = tomllib.loads(file.read_text())["video"]
            segments = int(video["duration"].removesuffix("s"))
            file.with_suffix("").mkdir()
            pd.DataFrame({"segment": range(segments)}).to_csv(file.with_suffix("") / "segments.csv")
            counts.append(10**9 + segments * (3000 if video["live"] else 500))
        return counts

    monkeypatch.setattr(instructions, "_count", count)
    assert instructions.per_segment(tmp_path) == {
        "with no cache": 500,
        "through a cache": 500,
        "through a cache on a full backhaul": 500,
        "of a live stream": 3000,
    }


@pytest.mark.parametrize(
    ("ours", "measured", "met"),
    [(1090, "1,090 against 1,000 (+9.0 %)", True), (1110, "1,110 against 1,000 (+11.0 %)", False)],
)
def test_a_segment_may_take_a_tenth_more_than_in_the_other_commit(monkeypatch, ours, measured, met):
    monkeypatch.setattr(sim_speed, "check_out", lambda commit, folder: None)
    monkeypatch.setattr(instructions, "per_segment", lambda source: {"a": ours if source == sim_speed.ROOT else 1000})
    (check,) = sim_speed.count_instructions("HEAD").checks
    assert (check.measured, check.met) == (measured, met)
