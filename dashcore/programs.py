"""Other people's programs: finding them, and running a server as less than root."""

import os
import shutil
import subprocess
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
    "unshare": "util-linux",
    "xz": "xz-utils",
}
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
        mend = f"; 'sudo make setup' or 'sudo apt install {PACKAGES[program]}' adds it" if program in PACKAGES else ""
        raise RunError(f"the program {program} is missing{mend}")
    return path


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
