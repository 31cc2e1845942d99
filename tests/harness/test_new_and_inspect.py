"""What `testbed new` writes for the cache's rules, and what `testbed inspect` shows of folders and scenarios."""

import json
import shlex

import pytest

from tests.artifacts import given, trace, write
from tests.commands import summary


@pytest.mark.parametrize("kind", ["eviction", "admission", "response"])
def test_a_new_rule_runs_by_the_command_that_it_prints(tmp_path, kind):
    words = shlex.split(given(tmp_path, "new", kind, "item").splitlines()[-1])
    given(tmp_path, *words[1:], "--repeats", 1, "--jobs", 1, "--no-report", "--out", "out")
    rows = summary(tmp_path / "out")
    assert rows["valid"].all()
    assert "item.py:MyItem" in set(rows[f"cache.{kind}"])
    assert f'{kind} = "item.py:MyItem"' in (tmp_path / "item.py").read_text()


def test_a_folder_of_traces(tmp_path):
    write(tmp_path, {"t/a.csv": trace(1), "t/car/a.csv": trace(5), "t/README.md": "Not a trace."})
    shown = json.loads(given(tmp_path, "inspect", "t", "--json"))
    assert [each["file"] for each in shown["traces"]] == ["a.csv", "car/a.csv"]
    assert shown["most_mean_mbps"] - shown["least_mean_mbps"] == pytest.approx(4)
    write(tmp_path, {"t/notes.txt": "Recorded on a bus."})
    assert "notes.txt" in given(tmp_path, "inspect", "t", status=2)


def test_a_scenario_shows_only_the_keys_that_apply(tmp_path):
    def shown(text):
        write(tmp_path, {"s.toml": text, "t.csv": trace(1)})
        return json.loads(given(tmp_path, "inspect", "s.toml", "--json"))

    plain = shown("")
    assert "edges" not in plain
    assert plain["topology"].keys() == {"kind", "access", "backhaul", "lan", "congestion_control", "noise"}
    assert "trace_offset" not in plain["topology"]["access"]
    assert "player_options" not in plain["clients"][0]
    assert "trace_offset" in shown('topology.access.trace = "t.csv"')["topology"]["access"]
    assert "prefetch" not in shown('topology.kind = "direct"')["cache"]
    assert {"edges", "cache"} <= shown('sweep."topology.kind" = ["lan", "edge-group"]').keys()
