"""The folder of a search. search.json says what is searched, and has the trials so far; trials.csv is made from it.

Trial 0 is the untuned setting. best.json has the best `values`, the metric's mean on each half, the same for the
`untuned` setting, their paired `difference` and the `halves`. held-out/trial-N/ is a result folder with the systems
`untuned` and `tuned`, which `testbed report` and `testbed confirm` take.
"""

import contextlib
import json
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import filelock
import pandas as pd

from dashcore.digests import digest_of
from dashcore.errors import InputError
from testbed.analysis.report import exports
from testbed.analysis.run_rows import cell_value
from testbed.folder import ownership
from testbed.folder.result_folder import write_whole, writing
from testbed.folder.run_record import FORMAT, read_versioned

SEARCH = "search.json"
TRIALS = "trials.csv"
BEST = "best.json"
HELD_OUT = "held-out"


@dataclass(frozen=True)
class Trial:
    """One setting, and how it did on the tuning half."""

    number: int
    """Counted from 1. The untuned setting has 0."""
    positions: list[int]
    """For each varied key, the position of its value among all that it may take."""
    values: dict[str, Any]
    mean: float | None
    failure: str


@dataclass
class SearchRecord:
    """The content of search.json."""

    identity: dict[str, Any]
    """All that must be the same for a search to go on, each under the words by which a refusal names it."""
    files: dict[str, str] = field(default_factory=dict)
    """By path, the digests of the plug-ins and of what they read."""
    trials: list[Trial] = field(default_factory=list)
    """The first is the untuned setting."""


class SearchFolder:
    """Reads and writes the folder of one search."""

    def __init__(self, path: Path) -> None:
        self.path = path

    def resumed(self, identity: dict[str, Any]) -> SearchRecord:
        """Returns the search as far as it has got, and refuses a folder that holds anything else."""
        if self.path.exists() and not self.path.is_dir():
            raise InputError(f"{self.path} is a file; choose a folder for --out")
        if not (self.path / SEARCH).exists():
            ownership.require_empty(self.path)
            return SearchRecord(identity)
        stored = read_versioned(self.path / SEARCH)
        try:
            record = SearchRecord(stored["identity"], stored["files"], [Trial(**each) for each in stored["trials"]])
        except (KeyError, TypeError):
            raise InputError(f"{self.path / SEARCH} is damaged, or is not one of ours") from None
        changes = [what for what, value in identity.items() if record.identity.get(what) != value]
        changes += [path for path, digest in record.files.items() if digest_of(path) != digest]
        if changes:
            raise InputError(f"{self.path} holds another search, which differs in {changes[0]}; choose another --out")
        return record

    @contextlib.contextmanager
    def claimed(self) -> Iterator[None]:
        """Makes the folder this search's alone for a while."""
        with writing(self.path):
            try:
                lock = filelock.FileLock(self.path / ownership.LOCK).acquire(blocking=False)
            except filelock.Timeout:
                raise InputError(f"another testbed is writing to {self.path}") from None
            with lock:
                yield

    def save(self, record: SearchRecord, keys: Sequence[str], metric: str) -> None:
        write_whole(self.path / SEARCH, json.dumps({"format": FORMAT, **asdict(record)}, indent=1), durable=True)
        rows = [
            [trial.number, *(cell_value(trial.values[key]) for key in keys), trial.mean, trial.failure]
            for trial in record.trials
        ]
        table = pd.DataFrame(rows, columns=["trial", *keys, metric, "failure"], dtype=object)
        exports.write_csv(table.astype({metric: float}), self.path / TRIALS)

    def save_best(self, best: dict[str, Any]) -> None:
        write_whole(self.path / BEST, json.dumps(best, indent=1, allow_nan=False) + "\n")

    def held_out(self, trial: Trial) -> Path:
        """Returns the result folder in which a trial is judged."""
        return self.path / HELD_OUT / f"trial-{trial.number}"

    def count_judged(self) -> int:
        """Returns how many different trials have been run on the held-out half."""
        return len(list((self.path / HELD_OUT).glob("trial-*")))
