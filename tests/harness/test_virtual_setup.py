"""Asking for the virtual clock where it cannot be had, and building its kernel from what will not do."""

import os
import platform
import sys
import tarfile

import pytest

from dashcore.errors import RunError
from testbed import doctor
from tests.commands import cli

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


@pytest.fixture
def kernel_that_says(tmp_path, monkeypatch):
    """Puts a program that only prints a message in the place of the kernel."""

    def install(message):
        monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
        program = kernel.path() / kernel.PROGRAM
        program.parent.mkdir(parents=True)
        program.write_text(f"#!/bin/sh\necho '{message}' >&2\necho 'Call Trace: ...' >&2\nexit 1\n")
        program.chmod(0o755)

    return install


@pytest.mark.parametrize(
    ("message", "words"),
    [
        ("userspace - ptrace set fp regs failed, errno = 14", "too old for this processor"),
        ("ptrace: Operation not permitted", "needs seccomp or ptrace"),
        ("Kernel panic - not syncing: No working init found.", "No working init found"),
    ],
)
def test_a_kernel_that_does_not_boot_is_not_ok_and_its_cause_is_named(kernel_that_says, message, words):
    kernel_that_says(message)
    finding = doctor._virtual_clock()
    assert (finding.level, words in finding.words) == ("note", True)
    assert words in cli("setup-virtual", status=1).stderr


@pytest.mark.parametrize(
    ("offered", "chosen"),
    [
        (["linux-source", "linux-source-6.12", "linux-source-7.2", "linux-source-7.3"], "linux-source-7.2"),
        (["linux-source-6.12", "linux-source-7.3", "linux-source-7.10"], "linux-source-7.10"),
        (["linux-source-5.15.0", "linux-source-6.8.0", "linux-source-6.11.0"], "linux-source-6.11.0"),
        (["linux-source-5.15.0"], None),
    ],
)
def test_the_tested_source_is_preferred(offered, chosen):
    assert source.best(offered) == chosen


@pytest.mark.needs("apt-get", "dpkg-deb")
def test_an_archive_that_debian_did_not_sign_is_not_used(tmp_path, monkeypatch):
    archive = tmp_path / "archive"
    archive.mkdir()
    packages = "Package: linux-source-7.2\nVersion: 7.2.1\nArchitecture: all\nFilename: linux.deb\nSize: 1\n"
    (archive / "Packages").write_text(packages)
    (tmp_path / "keys.gpg").touch()
    (tmp_path / "lenient.conf").write_text('Acquire::AllowInsecureRepositories "true";')
    monkeypatch.setenv("APT_CONFIG", str(tmp_path / "lenient.conf"))
    monkeypatch.setattr(source, "_BACKPORTS", f"file:{archive} ./")
    monkeypatch.setattr(source, "_DEBIAN_KEYS", tmp_path / "keys.gpg")
    monkeypatch.setattr(source, "_from_distribution", lambda folder, say: tmp_path / "own.tar.xz")
    said = []
    assert source.obtain(tmp_path, said.append) == tmp_path / "own.tar.xz"
    (only,) = said
    assert "Release" in only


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
