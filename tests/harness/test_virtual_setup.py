"""Asking for the virtual clock where it cannot be had, and building its kernel from what will not do."""

import os
import platform
import subprocess
import sys
import tarfile

import pytest

from dashcore.errors import RunError
from testbed import doctor
from tests.commands import TESTBED, cli

if (sys.platform, platform.machine()) != ("linux", "x86_64"):
    pytest.skip("the virtual clock is for Linux on x86-64", allow_module_level=True)

from testbed.backends.mininet.virtual import kernel, source

TOOLS = pytest.mark.needs(*kernel.TOOLS)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--speed", "5"], "leave --speed out"),
        (["--backend", "sim"], "--clock virtual is for Mininet"),
        (["--set", "topology.congestion_control=vegas"], "no 'vegas'"),
    ],
)
def test_what_it_cannot_do_is_refused(options, words):
    assert words in cli("run", "single-10s", "--clock", "virtual", "--dry-run", *options, status=2).stderr


def test_another_processor_is_named(monkeypatch):
    monkeypatch.setattr(platform, "machine", lambda: "aarch64")
    with pytest.raises(RunError, match=r"this is aarch64; the real clock works"):
        kernel.check_machine()
    assert doctor._virtual_clock().level == "note"


@pytest.mark.needs("strace")
def test_a_machine_with_no_ptrace_is_named():
    # A process that is being traced cannot be traced again.
    done = subprocess.run(["strace", "-fo", os.devnull, "-e", "none", *TESTBED, "setup-virtual"], capture_output=True)
    assert (done.returncode, b"needs ptrace" in done.stderr) == (1, True)


@pytest.mark.parametrize(
    ("offered", "chosen"),
    [
        (["linux-source", "linux-source-6.1", "linux-source-6.12", "linux-source-6.16"], "linux-source-6.12"),
        (["linux-source-5.15.0", "linux-source-6.8.0", "linux-source-6.11.0"], "linux-source-6.11.0"),
        (["linux-source-5.15.0"], None),
    ],
)
def test_the_tested_source_is_preferred(offered, chosen):
    assert source.best(offered) == chosen


def build_from(tarball, status):
    cache = tarball.with_name("cache")
    said = cli("setup-virtual", "--source", tarball, status=status, env=os.environ | {"XDG_CACHE_HOME": str(cache)})
    return said.stderr, {path.name for path in cache.glob("*/*")}


@TOOLS
def test_a_file_that_is_not_linux_is_refused_and_leaves_nothing(tmp_path):
    (tmp_path / "notes.tar.xz").write_text("notes")
    said, left = build_from(tmp_path / "notes.tar.xz", status=2)
    assert ("is not a tarball of Linux's source" in said, left) == (True, set())


@TOOLS
def test_a_failed_build_leaves_only_its_log(tmp_path):
    (tmp_path / "linux/arch/um").mkdir(parents=True)
    (tmp_path / "linux/arch/um/Kconfig").touch()
    (tmp_path / "linux/Makefile").write_text("allnoconfig:\n\t@echo no such header >&2; false\n")
    with tarfile.open(tmp_path / "linux.tar", "w") as tarball:
        tarball.add(tmp_path / "linux", "linux")
    said, left = build_from(tmp_path / "linux.tar", status=1)
    assert ("no such header" in said, left) == (True, {"build.log"})
