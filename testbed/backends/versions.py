"""What a run records of the software that carried it out."""

import platform
from functools import cache
from importlib.metadata import PackageNotFoundError, version
from typing import Any


@cache
def platform_versions() -> dict[str, Any]:
    """Returns the versions of Python, of the kernel, and of the installed packages that can move a result."""
    found = {"python": platform.python_version()}
    for package in "dash-cache-testbed", "mininet", "uvloop", "numpy":
        try:
            found[package] = version(package)
        except PackageNotFoundError:
            continue
    return {"versions": found, "kernel": f"{platform.system()} {platform.release()}"}
