"""Follows a page of the manual as its reader would, block by block, in an empty folder.

| A block of | Is |
|---|---|
| any language, whose first line is a comment with only a file's name | saved as that file |
| `sh` | run by bash, which stops at the first command that fails |
| `python` | run, and shares its variables with the page's other blocks |
| `text` | looked for in what the block before it printed; "…" stands for any text |

Any other block fails, so a page can show nothing that is not tried. A line such as `<!-- needs: virtual pdflatex -->`
names the markers and the programs that a page's test needs.
"""

import contextlib
import io
import os
import re
import signal
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

import pytest

from tests.commands import ROOT

DOCS = ROOT / "docs"
_FENCE = re.compile(r"^```(\w*)\n(.*?)^```", re.DOTALL | re.MULTILINE)
_FILE_NAME = re.compile(r"[#%] ([\w-]+\.\w+|Caddyfile)\n")
_NEEDS = re.compile(r"<!-- needs: (.*) -->")
_MARKERS = {"mininet", "virtual"}


class Block(NamedTuple):
    language: str
    text: str

    @property
    def file_name(self):
        named = _FILE_NAME.match(self.text)
        return named[1] if named else None


def blocks(page):
    return [Block(*found) for found in _FENCE.findall(page.read_text("utf-8"))]


def file_of(page, name):
    """Returns the text of a file that a page shows. The page is named from docs/."""
    (text,) = [block.text for block in blocks(DOCS / page) if block.file_name == name]
    return text


def marks(page):
    needs = set(" ".join(_NEEDS.findall(page.read_text("utf-8"))).split())
    return [pytest.mark.needs(*sorted(needs - _MARKERS)), *(getattr(pytest.mark, name) for name in needs & _MARKERS)]


def run_shell(script, folder):
    """Returns what a script printed. Whatever it left in the background is ended."""
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
    # A file, since a server in the background would keep a pipe open.
    with tempfile.TemporaryFile("w+") as output:
        command = ["bash", "-ec", script]
        shell = subprocess.Popen(command, cwd=folder, env=environment, stdout=output, stderr=output, process_group=0)
        try:
            status = shell.wait(timeout=400)
        finally:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(shell.pid, signal.SIGTERM)
        output.seek(0)
        printed = output.read()
    assert status == 0, f"{script}\n{printed}"
    assert "Traceback" not in printed, printed
    return printed


def run_python(code, folder, variables):
    with contextlib.chdir(folder), contextlib.redirect_stdout(io.StringIO()) as output:
        exec(compile(code, "<the page>", "exec"), variables)
    return output.getvalue()


def assert_printed(shown, printed):
    """Fails unless the pieces of `shown` were printed in that order. The width of a space does not count."""
    rest = " ".join(printed.split())
    for piece in re.split("[\n…]", shown):
        words = " ".join(piece.split())
        assert words in rest, f"the page shows {words!r}, but this was printed:\n{printed}"
        rest = rest.partition(words)[2] if words else rest


def follow(page_blocks, folder):
    """Does what the blocks say, and returns all that they printed."""
    variables = {"__name__": "__main__"}
    outputs = []
    for block in page_blocks:
        if block.file_name:
            (folder / block.file_name).write_text(block.text, "utf-8")
        elif block.language == "sh":
            outputs.append(run_shell(block.text, folder))
        elif block.language == "python":
            outputs.append(run_python(block.text, folder, variables))
        else:
            assert block.language == "text", f"nothing tries this block:\n{block.text}"
            assert_printed(block.text, outputs[-1])
    assert outputs, "the page runs nothing"
    return "".join(outputs)
