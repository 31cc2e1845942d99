"""The steps from a result folder to a zip file. All is put together in a temporary folder, the stage."""

import contextlib
import shlex
import shutil
import stat
import tempfile
import zipfile
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from dashcore.errors import InputError, RunError
from dashcore.plugins import reads
from testbed.analysis.report import write_report
from testbed.analysis.results import Results, load_results
from testbed.folder.kept_fingerprints import KEPT_FINGERPRINTS
from testbed.folder.result_folder import hand_back
from testbed.packing.anonymity import Author
from testbed.packing.confirmations import VERDICT_JSON, VERDICT_TEXT, Confirmed, confirmations_of
from testbed.packing.original import Original, original_of
from testbed.packing.packed_results import ResultCopier, recorded_paths
from testbed.packing.readme import OwnNames, readme_text, versions_text
from testbed.packing.rehearsal import rehearse
from testbed.packing.relocating import Relocation
from testbed.packing.tree import Tree
from testbed.planning.sweeping.runs import Point
from testbed.running.provenance import product_digest

_MAX_LISTED = 12
"""How many places a refusal lists."""
_ROUNDING = 1e-6
"""CSV files have six decimals."""


class Packed(NamedTuple):
    """What the author is told of a finished artifact."""

    inputs: list[str]
    runs: int
    command: str
    notes: list[str]


def pack(
    folder: Path, out: Path, anonymous: bool = False, hide: Sequence[str] = (), allow: Sequence[str] = ()
) -> Packed:
    """Writes the artifact of a result folder. If anything is wrong, nothing is written."""
    out = out.absolute()
    if out.exists() or out.is_symlink():
        raise InputError(f"{out} exists already; remove it, or choose another --out")
    original = original_of(folder)
    author = Author(original, recorded_paths(original), hide, allow) if anonymous else None
    with tempfile.TemporaryDirectory(prefix="testbed-") as temporary, contextlib.chdir(original.started_in):
        stage = Path(temporary).resolve() / "artifact"
        packed, files = _put_together(original, author, stage)
        draft = stage.with_suffix(".zip")
        _write_zip(draft, stage, files)
        if author:
            _refuse_traces(author.traces_in_zip(draft))
        _deliver(draft, out)
    return packed


def _put_together(original: Original, author: Author | None, stage: Path) -> tuple[Packed, list[Path]]:
    """Fills the stage, and returns the files that belong to the artifact."""
    # Loading the results calls the user's metrics, which shows the files that those read.
    reads.watch(None)
    metrics = original.command.values_of("--metric")
    results = load_results(original.folder.path, metrics)
    _check_metrics(results, original)

    relocation = Relocation(original, author.folder_name if author else str, with_inventory=author is None)
    tree = relocation.tree
    files = _write_inputs(tree, stage)
    if author:
        inputs = [(str(file.relative_to(stage)), file.read_bytes()) for file in files]
        _refuse_traces([place for name, content in inputs for place in author.traces_in(name, content)])
    points = rehearse(original, relocation.command, tree, stage)

    names = OwnNames(*map(tree.free_name, ["README.md", "versions.txt", "results", "rerun"]))
    words = relocation.command.words
    if results.has_decisions:
        words.append("--decisions")
    target = stage / names.results
    ResultCopier(original, tree, stage, author, target).copy(words, points)
    copied = load_results(target, metrics)
    _check_numbers(copied, results)
    write_report(copied, target, page=(original.folder.path / "report.html").exists())

    confirmations, left_out = confirmations_of(original)
    confirm_commands = {}
    for each in confirmations:
        copier = ResultCopier(each.original, tree, stage, author, target / each.place)
        _copy_confirmation(each, copier, target / each.place, points)
        confirm_commands[each.place] = _command_line(["testbed", "confirm", names.rerun, *each.flags], tree)

    command = _command_line([*words, "--out", names.rerun], tree)
    records = list(copied.records.values())
    readme = readme_text(original.study.name, records, command, confirm_commands, relocation, names)
    (stage / names.readme).write_text(readme, encoding="utf-8")
    (stage / names.versions).write_text(versions_text(records), encoding="utf-8")
    own = [stage / names.readme, stage / names.versions, stage / KEPT_FINGERPRINTS, *sorted(target.rglob("*"))]
    notes = [*relocation.notes, *_notes(original), *left_out]
    notes += [f"It also holds {each.place}, with its runs and its verdict." for each in confirmations]
    packed = Packed(inputs=list(map(str, tree.places())), runs=len(records), command=command, notes=notes)
    return packed, [*files, *filter(Path.is_file, own)]


def _copy_confirmation(confirmed: Confirmed, copier: ResultCopier, target: Path, points: Mapping[str, Point]) -> None:
    """Copies a confirmation's runs and its verdict, and writes its tables anew."""
    source = confirmed.original.folder.path
    copier.copy(command=[], points=points)
    copied = load_results(target)
    _check_numbers(copied, load_results(source))
    write_report(copied, target, page=False, pdf=False)
    for name in VERDICT_JSON, VERDICT_TEXT:
        copier.copy_file(source / name, target / name)


def _command_line(words: Sequence[str], tree: Tree) -> str:
    """Returns a command as it is typed at the top of the artifact."""
    line = shlex.join(words)
    if tree.import_folders:
        line = f"PYTHONPATH={shlex.quote(':'.join(dict.fromkeys(map(str, tree.import_folders))))} {line}"
    return line


def _write_inputs(tree: Tree, stage: Path) -> list[Path]:
    stage.mkdir()
    for place in tree.places():
        (stage / place).parent.mkdir(parents=True, exist_ok=True)
        if place in tree.texts:
            (stage / place).write_bytes(tree.texts[place])
            continue
        try:
            shutil.copy(tree.sources[place], stage / place)
        except OSError as error:
            raise InputError(f"cannot pack {tree.sources[place]}: {error.strerror}") from None
    return [stage / place for place in tree.places()]


def _check_metrics(results: Results, original: Original) -> None:
    """Refuses if a metric of the user's gives other values than the folder's summary has. No run records its file."""
    file = original.folder.path / "summary.csv"
    if not (results.own_metrics and file.is_file()):
        return
    stored = pd.read_csv(file)
    for name in results.own_metrics:
        if name in stored and len(stored) == len(results.summary):
            today = results.summary[name]
            if ((today - stored[name]).abs() > _ROUNDING).any() or not today.isna().equals(stored[name].isna()):
                files = " or ".join(original.command.values_of("--metric"))
                raise InputError(
                    f"{files} has changed since the runs: {name} has other values. Put it back as it was, "
                    "or give the study's command again"
                )


def _check_numbers(copied: Results, original: Results) -> None:
    """Refuses a copy whose numbers are not the original's, as when a hidden word was also that of a title."""
    if not copied.summary.select_dtypes("number").equals(original.summary.select_dtypes("number")):
        raise RunError("taking paths and names out of the logs would change the results; --allow WORD keeps a name")


def _notes(original: Original) -> Iterable[str]:
    if any(record.code and record.code["product"] != product_digest() for record in original.records.values()):
        yield "The testbed's own code has changed since the runs. Only the version that made them is sure to agree."
    for name in original.command.unpacked_metrics:
        yield f"The metric {name} was a function in Python, and is left out. One that is named as a file is packed."


def _refuse_traces(places: list[str]) -> None:
    if not places:
        return
    lines = [f"  {place}" for place in places[:_MAX_LISTED]]
    if len(places) > _MAX_LISTED:
        lines.append(f"  and {len(places) - _MAX_LISTED} more")
    raise InputError(
        "the artifact would not be anonymous, so nothing was written:\n" + "\n".join(lines) + "\n"
        "Take these words out of your files and run the study again. If a word identifies nobody, add --allow WORD"
    )


def _write_zip(path: Path, stage: Path, files: Iterable[Path]) -> None:
    """Writes entries that have no date and no owner, so that the same results give the same file."""
    with zipfile.ZipFile(path, "w") as archive:
        for file in files:
            entry = zipfile.ZipInfo(file.relative_to(stage).as_posix())
            entry.compress_type = zipfile.ZIP_DEFLATED
            entry.file_size = file.stat().st_size
            is_program = file.stat().st_mode & stat.S_IXUSR
            entry.external_attr = (stat.S_IFREG | (0o755 if is_program else 0o644)) << 16
            with file.open("rb") as source, archive.open(entry, "w") as target:
                shutil.copyfileobj(source, target)


def _deliver(draft: Path, out: Path) -> None:
    """Copies the finished zip file to its place, and leaves no part of it if that fails."""
    try:
        out.parent.mkdir(parents=True, exist_ok=True)
        target = out.open("xb")
    except OSError as error:
        raise InputError(f"cannot write {out}: {error.strerror}") from None
    with contextlib.ExitStack() as cleanup:
        cleanup.callback(out.unlink)
        try:
            with target, draft.open("rb") as source:
                shutil.copyfileobj(source, target)
        except OSError as error:
            raise RunError(f"cannot write {out}: {error.strerror}") from None
        cleanup.pop_all()
    hand_back(out)
