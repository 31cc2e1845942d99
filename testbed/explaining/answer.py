"""The two files of an answer: its picture, and the object that `--json` prints."""

import io
from pathlib import Path
from typing import Any

from dashcore.errors import InputError
from dashcore.http.cache_status import outcome_of
from testbed.explaining.diagnosis import Diagnosis
from testbed.folder.result_folder import hand_back, write_whole

PICTURES = "explanations"
"""The folder, within a result folder, that holds the pictures for which no --out was given."""
_FORMATS = (".png", ".pdf", ".svg")


def check_out(out: Path) -> None:
    """Refuses a path for the picture that is of no known format, or that would replace a file."""
    if out.suffix.lower() not in _FORMATS:
        raise InputError(f"--out names the picture's file, which must end in {', '.join(_FORMATS)}; {out} does not")
    if out.exists() or out.is_symlink():
        raise InputError(f"{out} exists already, and is left as it is; choose another --out")


def default_picture(results: Path, found: Diagnosis) -> Path:
    """Returns where a picture goes if the user does not say."""
    return results / PICTURES / f"{found.folder.name}-client{found.viewer.client}-{round(found.time_s, 2):g}s.png"


def write_picture(found: Diagnosis, title: str, path: Path) -> None:
    """Draws the picture into a file, whose name tells its format."""
    # Imported here, because matplotlib is slow to load.
    from testbed.explaining.picture import draw

    content = io.BytesIO()
    draw(found, title).savefig(content, format=path.suffix.lower().removeprefix("."), dpi=130)
    made = [each for each in path.parents if not each.exists()]
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        write_whole(path, content.getvalue())
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}; choose another --out, or add --no-picture") from None
    hand_back(*made, path)


def as_json(found: Diagnosis, text: list[str], picture: Path | None) -> dict[str, Any]:
    """Returns the answer for scripts, which `--json` prints.

    `state` is `stalled`, `starting`, `seeking` or `playing`. `shares` divides the delay among causes, and `cause` is
    the largest. `text` has the sentences, and `picture` the picture's path.
    """
    request = None
    if found.request:
        request = {
            "kind": found.request.kind,
            "requested_s": found.request.start_s,
            "ended_s": found.request.end_s,
            "size_bytes": found.request.size_bytes,
        }
        if found.request.kind != "cut":
            outcome = outcome_of(found.request.cache_status)
            request |= {"segment": found.request.segment, "rung": found.request.rung, "outcome": outcome}
    total_s = sum(each.time_s for each in found.charges)
    return {
        "run": found.folder.name,
        "client": found.viewer.client,
        "at_s": found.time_s,
        "state": found.state,
        "cause": found.cause,
        "link": found.crossing.link.name if found.crossing else None,
        "shares": {each.cause: share for each in found.charges if (share := round(each.time_s / total_s, 2))},
        "wait": {"start_s": found.wait.start_s, "end_s": found.wait.end_s} if found.wait else None,
        "request": request,
        "text": text,
        "picture": str(picture) if picture else None,
    }
