"""Other people's programs: finding them, and running a server as less than root."""

import os
import shutil
import subprocess
import sys
from functools import cache
from pathlib import Path

from dashcore.errors import RunError

PACKAGES = {
    "apache2": "apache2-bin",
    "bc": "bc",
    "bison": "bison",
    "chromium": "chromium",
    "ffmpeg": "ffmpeg",
    "ffprobe": "ffmpeg",
    "flex": "flex",
    "gcc": "gcc",
    "ifconfig": "net-tools",
    "ip": "iproute2",
    "make": "make",
    "memcached": "memcached",
    "mnexec": "mininet",
    "mount": "mount",
    "nginx": "nginx-light",
    "setpriv": "util-linux",
    "sshd": "openssh-server",
    "stdbuf": "coreutils",
    "tar": "tar",
    "tc": "iproute2",
    "traffic_layout": "trafficserver",
    "traffic_server": "trafficserver",
    "varnishd": "varnish",
    "varnishncsa": "varnish",
    "unshare": "util-linux",
    "xz": "xz-utils",
}
_ON_FIRST_USE = {"varnish": ["varnish", "varnishncsa"], "trafficserver": ["trafficserver"]}
"""Packages that few runs need, with the services that they bring."""
_OTHER_NAMES = {"chromium": ["chromium-browser", "google-chrome"]}
_NOBODY = "65534"
_CAP_DAC_READ_SEARCH = 2


def search_path() -> str:
    """PATH, with the folders that Debian gives only to root."""
    return os.pathsep.join([os.environ.get("PATH", os.defpath), "/usr/sbin", "/sbin"])


def find(program: str) -> str | None:
    return _find(program, search_path())


@cache
def _find(program: str, folders: str) -> str | None:
    found = (shutil.which(name, path=folders) for name in [program, *_OTHER_NAMES.get(program, [])])
    return next(filter(None, found), None)


def require(program: str) -> str:
    path = find(program)
    if not path:
        package = PACKAGES.get(program)
        setup = "" if package in _ON_FIRST_USE else "'sudo make setup' or "
        mend = f"; {setup}'sudo apt install {package}' adds it" if package else ""
        raise RunError(f"the program {program} is missing{mend}")
    return path


def obtain(program: str) -> str:
    """As `require`, but root gets a package that set-up leaves out installed now."""
    package, apt = PACKAGES.get(program, ""), find("apt-get")
    if not find(program) and package in _ON_FIRST_USE and apt and os.geteuid() == 0:
        print(f"installing the package {package}, on its first use", file=sys.stderr, flush=True)
        install = [apt, "install", "-y", "-qq", "--no-install-recommends", "-o", "DPkg::Lock::Timeout=300", package]
        command = ["env", "DEBIAN_FRONTEND=noninteractive", *install]
        if subprocess.run(command, capture_output=True, check=False).returncode:
            run_checked([apt, "update", "-qq"], "", package)
            run_checked(command, "", package)
        # Runs start servers of their own. The package's services would open ports for nothing.
        if systemctl := find("systemctl"):
            subprocess.run([systemctl, "disable", "--now", *_ON_FIRST_USE[package]], capture_output=True, check=False)
        _find.cache_clear()
    return require(program)


def unprivileged(folder: Path) -> list[str]:
    """What to put before a server's command, so that it is not root but can read our files and write in `folder`."""
    setpriv = find("setpriv")
    ends_with_us = [setpriv, "--pdeathsig", "TERM"] if setpriv else []
    if not hasattr(os, "geteuid") or os.geteuid() != 0:
        return ends_with_us
    try:
        os.chown(folder, int(_NOBODY), int(_NOBODY))
    except OSError:
        # We are root only in a user namespace, which has no other user. A nested one gives ours another name.
        return [require("unshare"), f"--map-user={_NOBODY}", f"--map-group={_NOBODY}", *ends_with_us]
    bounds = next(line for line in Path("/proc/self/status").read_text().splitlines() if line.startswith("CapBnd"))
    reading = ["--inh-caps=+dac_read_search", "--ambient-caps=+dac_read_search"]
    may_read = int(bounds.split()[1], 16) >> _CAP_DAC_READ_SEARCH & 1
    identity = [f"--reuid={_NOBODY}", f"--regid={_NOBODY}", "--clear-groups"]
    return [require("setpriv"), *ends_with_us[1:], *identity, *(reading if may_read else [])]


def run_checked(command: list[str], script: str, who: str) -> str:
    done = subprocess.run(command, input=script, capture_output=True, text=True, check=False)
    if done.returncode:
        raise RunError(f"{who}: {Path(command[0]).name} failed: {' '.join(done.stderr.split())[-400:]}")
    return done.stdout
