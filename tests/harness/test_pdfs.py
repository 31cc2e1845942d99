"""Figures are drawn as PDF only on demand, and a PDF is never older than its folder's tables."""

import pytest
from click.testing import CliRunner

from dashcore.errors import InputError
from testbed.cli import running
from tests.commands import scenario


def call(command, *arguments):
    done = CliRunner().invoke(command, list(map(str, arguments)), catch_exceptions=False)
    assert done.exit_code == 0, done.output


def names(folder, kind):
    return {path.stem for path in folder.glob(f"figures/*.{kind}")}


def test_a_report_adds_the_pdfs_that_a_run_left_out_and_a_later_run_renews_them(tmp_path):
    out = tmp_path / "out"
    run = [scenario(tmp_path, "topology.access.markov.max = '3Mbit'"), "--backend", "sim", "--out", out]
    call(running.run, *run, "--repeats", 1)
    assert "bitrate" in names(out, "svg")
    assert names(out, "pdf") == set()
    call(running.report, out)
    assert names(out, "pdf") == names(out, "svg")
    of_one_run = (out / "figures/bitrate.pdf").read_bytes()
    call(running.run, *run, "--repeats", 2)
    assert (out / "figures/bitrate.pdf").read_bytes() != of_one_run


def test_a_run_draws_pdfs_when_it_is_asked(tmp_path):
    run = [scenario(tmp_path), "--backend", "sim", "--out", tmp_path / "out", "--pdf"]
    with pytest.raises(InputError, match="leave one of them out"):
        call(running.run, *run, "--no-report")
    call(running.run, *run)
    assert (tmp_path / "out/figures/bitrate.pdf").read_bytes().startswith(b"%PDF")
