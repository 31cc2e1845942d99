"""A plug-in that ends its process fails its run, and the message has the true cause."""

import pytest

import testbed
from tests.commands import cli, scenario

ABR = """
import os, signal, sys
from players.abr import Abr
{on_import}

class Mine(Abr):
    def __init__(self):
        {on_making}

    def choose(self, situation):
        {on_choosing}
        return 0
"""


def with_abr(folder, on_import="", on_making="pass", on_choosing="pass"):
    (folder / "mine.py").write_text(ABR.format(on_import=on_import, on_making=on_making, on_choosing=on_choosing))
    return scenario(folder, "clients = [{ abr = 'mine.py:Mine' }]")


@pytest.mark.parametrize(("where", "line"), [("on_import", 4), ("on_making", 8)])
def test_an_exit_before_the_run_is_bad_input(tmp_path, where, line):
    with pytest.raises(testbed.InputError, match=rf"mine.py, line {line}: it called sys.exit\(0\)"):
        testbed.run(with_abr(tmp_path, **{where: "sys.exit(0)"}), backend="sim")


@pytest.mark.parametrize(
    ("call", "words"),
    [
        ("sys.exit()", r"mine.py, line 11: it called sys.exit\(\)"),
        ("os._exit(3)", "exited with status 3"),
        ("os.kill(os.getpid(), signal.SIGKILL)", "when memory runs out"),
    ],
)
def test_a_simulated_run_says_what_ended_it(tmp_path, call, words):
    with pytest.raises(testbed.RunError, match=words):
        testbed.run(with_abr(tmp_path, on_choosing=call), backend="sim", progress=False)


@pytest.mark.virtual
def test_an_exit_in_a_real_player_is_no_success(tmp_path):
    path = with_abr(tmp_path, on_choosing="sys.exit(0)")
    said = cli("run", path, "--clock", "virtual", "--out", tmp_path / "out", status=1).stderr
    assert "mine.py, line 11: it called sys.exit(0)" in said
