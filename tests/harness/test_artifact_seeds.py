"""Artifacts whose fingerprints hold paths, and those of `testbed.run`."""

import subprocess
import sys

from tests.artifacts import RANDOM_POLICY, SHORT_VIDEO, contents, given, trace, unpacked, write
from tests.commands import cli


def assert_same_again(tmp_path, home, data):
    before = (home / "out/summary.csv").read_text()
    given(home, "pack", "out", "--out", tmp_path / "a.zip", "--anonymous")
    assert [name for name, text in contents(tmp_path / "a.zip").items() if tmp_path.name.encode() in text] == []
    words = unpacked(tmp_path / "a.zip", tmp_path / "review", remove=[home, data])
    cli(*words[1:], "--jobs", 1, cwd=tmp_path / "review")
    assert (tmp_path / "review/rerun/summary.csv").read_text() == before


def test_paths_in_options_and_in_code_keep_their_seeds(tmp_path):
    home, data = tmp_path / "home", tmp_path / "data"
    write(data, {"most.txt": "4", "other/most.txt": "3", "t/a.csv": trace(2), "t/b.csv": trace(4)})
    scenario = f"""
        topology.access.trace = "{data}/t"
        [systems]
        option = {{ "cache.prefetch" = "mine.py:Mine", "cache.prefetch_options.table" = "{data}/most.txt" }}
        code = {{ "cache.prefetch" = "fixed.py:Mine" }}
    """
    fixed = RANDOM_POLICY.replace("table=None", f'table="{data}/other/most.txt"')
    write(home, {"s.toml": scenario, "mine.py": RANDOM_POLICY, "fixed.py": fixed})
    cli("run", "s.toml", "--backend", "sim", "--jobs", 1, "--out", "out", cwd=home)
    assert_same_again(tmp_path, home, data)


def test_classes_from_a_script(tmp_path):
    home, data = tmp_path / "home", tmp_path / "data"
    write(data, {"most.txt": "4", "t.csv": trace(2)})
    script = RANDOM_POLICY.replace("table=None", f'table="{data}/most.txt"').replace("+ 1", "+ pack_steps.AHEAD")
    script += f"""
    import tomllib, testbed, pack_steps
    from testbed.analysis.results import Results, write_report
    Results.report = lambda results, folder: write_report(results, folder, page=False)  # Drawing is slow.
    scenario = tomllib.loads({SHORT_VIDEO!r}) | {{"topology": {{"access": {{"trace": "{data}/t.csv"}}}}}}
    systems = {{"none": {{}}, "mine": {{"cache.prefetch": Mine}}}}
    testbed.run(scenario, systems=systems, backend="sim", out="out", jobs=1)
    """
    write(home, {"script.py": script, "pack_steps.py": "AHEAD = 1"})
    subprocess.run([sys.executable, "script.py"], cwd=home, check=True)
    assert_same_again(tmp_path, home, data)
