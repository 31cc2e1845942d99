"""The confirmations that `testbed confirm` left in a result folder, which are packed with it."""

import json
from dataclasses import dataclass, replace
from pathlib import Path

from dashcore.digests import digest_of
from testbed.folder.result_folder import STUDY, ResultFolder
from testbed.packing.original import CONFIRMATION, Original

VERDICT_JSON = "verdict.json"
VERDICT_TEXT = "verdict.txt"


@dataclass(frozen=True)
class Confirmed:
    """A finished confirmation of the study that is packed."""

    original: Original
    """The study, with the confirmation's folder and runs in place of its own."""
    place: Path
    """Where it is in the study's folder."""
    flags: list[str]
    """With these, `testbed confirm` chooses the same runs again."""


def confirmations_of(study: Original) -> tuple[list[Confirmed], list[str]]:
    """Returns the confirmations that can be packed, and a note on each that cannot."""
    confirmed = []
    notes = []
    for file in sorted(study.folder.path.glob(f"{CONFIRMATION}/*/{STUDY}")):
        folder = ResultFolder(file.parent)
        original = replace(study, folder=folder, records=folder.records())
        place = folder.path.relative_to(study.folder.path)
        if fault := _fault_of(original, study):
            notes.append(f"{place} is left out, since {fault}. Give 'testbed confirm' again, and then pack.")
            continue
        verdict = json.loads((folder.path / VERDICT_JSON).read_bytes())
        flags = ["--clock", verdict["clock"], "--repeats", verdict["repeats"], "--max-runs", folder.study()["runs"]]
        confirmed.append(Confirmed(original, place, list(map(str, flags))))
    return confirmed, notes


def _fault_of(confirmation: Original, study: Original) -> str | None:
    """Says why a confirmation gives no verdict on the study as it is today, if that is so."""
    has_verdict = all((confirmation.folder.path / name).is_file() for name in (VERDICT_JSON, VERDICT_TEXT))
    if not (has_verdict and confirmation.records):
        return "it did not finish"
    points = {point.fingerprint for point in study.study.points}
    for record in confirmation.records.values():
        files = record.code["files"] if record.code else {}
        if record.point not in points or any(digest_of(path) != digest for path, digest in files.items()):
            return "the study has changed after it"
    return None
