"""Runs a simulated folder's headline again on Mininet, and saves the comparison.

All that it writes is under `confirmation/` in that folder: for each clock a result folder, which is resumed like any
other, and in it `verdict.json` and `verdict.txt`.
"""

import contextlib
import json
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from dashcore.errors import InputError, RunError
from dashcore.text import naming
from testbed.analysis.report import write_report
from testbed.analysis.report.tables import estimate, heading
from testbed.analysis.results import load_results
from testbed.confirming import restoring, verdicts
from testbed.confirming.headline import Difference, Headline, Sample, headline_of, sample_of
from testbed.confirming.verdicts import Comparison
from testbed.folder.result_folder import ResultFolder, write_whole, writing
from testbed.progress import progress
from testbed.running import outlook, pacing
from testbed.running.chosen_runs import ChosenRuns
from testbed.running.launch import Choices, choose_backend
from testbed.running.provenance import product_digest
from testbed.study import Study

FOLDER = "confirmation"
VERDICT_JSON = "verdict.json"
VERDICT_TEXT = "verdict.txt"
_CONCLUSIONS = {
    verdicts.STANDS: "The conclusion stands on real TCP.",
    verdicts.REVERSED: "The conclusion is reversed on real TCP.",
    verdicts.UNTOLD: "Whether the conclusion stands cannot be told with these repeats.",
}


class Confirmation:
    """A simulated folder whose headline's points have been restored, and found unchanged."""

    def __init__(self, folder: Path, repeats: int | None, max_runs: int, systems: Sequence[str] = ()) -> None:
        self._folder = folder
        self._has_chosen_systems = bool(systems)
        self._stored = ResultFolder(folder).study()
        if self._stored["backend"] != "sim":
            raise InputError(
                f"{folder} holds runs on {self._stored['backend']}, which are on real TCP already; "
                "confirm is for a folder made with --backend sim"
            )
        self._simulated = load_results(folder)
        with naming(folder):
            self._headline = headline_of(self._simulated, systems)
        self._sample = sample_of(self._headline, repeats, max_runs)

        summary = self._headline.summary
        records = [self._simulated.records[run] for run in summary["run"].unique()]
        for record in records:
            restoring.check_plugins(record)
        self._is_of_other_code = any(not each.code or each.code["product"] != product_digest() for each in records)
        # The points outside the sample are restored too, since the finding also rests on their traces.
        one_of_each = {record.point: record for record in records}
        last_repeat = self._sample.repeats[-1]
        points = {point: restoring.point_of(record, last_repeat) for point, record in one_of_each.items()}
        chosen = [points[point] for point in self._sample.points]
        self._study = Study(self._stored["name"], chosen, self._stored.get("layout", {}))

    def carry_out(self, choices: Choices, dry_run: bool, say: Callable[[str], object]) -> None:
        """Says what it will cost, does the missing runs, and prints and saves the verdict."""
        clock = choices.clock or "virtual"
        out = self._folder / FOLDER / clock
        sample = self._sample
        with contextlib.closing(choose_backend("mininet", replace(choices, clock=clock))) as backend:
            # With all the simulator's points as its own, the folder takes any sample of them.
            study_keys = {"points": self._stored["points"]}
            runs = ChosenRuns(self._study, sample.repeats, backend, choices.options, out, study_keys)
            opening = "\n".join([*self._scope(clock), f"{outlook.expected(runs.attempts, runs.total)}, into {out}"])
            if dry_run:
                say(opening)
                return
            if runs.attempts:
                backend.check_machine(pacing.samples(self._study))
            with progress(opening, len(runs.attempts)) as (advance, tell):
                runs.carry_out(advance, tell)
        self._conclude(out, clock, say)

    def _scope(self, clock: str) -> Iterator[str]:
        """Yields sentences on what is run again."""
        headline = self._headline
        names = ", ".join(headline.name_of(system) for system in headline.summary[headline.key].unique())
        yield f"{self._study.name}: {names} again on Mininet, on the {clock} clock."
        if self._sample.cuts:
            yield f"This is a sample: {' and '.join(self._sample.cuts)}. --max-runs makes it larger."
        if self._sample.excess:
            yield self._sample.excess
        if self._is_of_other_code:
            yield "The testbed's code has changed since the simulator's runs, which may explain a difference too."

    def _conclude(self, out: Path, clock: str, say: Callable[[str], object]) -> None:
        headline = self._headline
        sample = self._sample
        results = load_results(out)
        simulated = headline.in_runs(self._simulated, sample.points, sample.repeats)
        real = headline.in_runs(results, sample.points, sample.repeats)
        comparisons = [
            Comparison(
                system=headline.name_of(pair.system),
                other=headline.name_of(pair.other),
                reported=headline.difference(pair),
                simulated=simulated.difference(pair),
                real=real.difference(pair),
            )
            for pair in headline.pairs
        ]
        is_part = len(simulated.summary) < len(headline.summary)
        text = "\n".join(_in_words(headline, sample, comparisons, is_part))
        if self._has_chosen_systems:
            text += "\nThis verdict is only on the systems that --system chose."
        with writing(out):
            write_report(results, out, page=False, pdf=False)
            write_whole(out / VERDICT_TEXT, "\n".join([*self._scope(clock), "", text, ""]))
            stored = _as_json(headline, sample, comparisons) | {"clock": clock}
            write_whole(out / VERDICT_JSON, json.dumps(stored, indent=1))
        say(f"{text}\n\nSaved: {out.absolute() / VERDICT_TEXT}")
        reasons = real.summary[~real.summary["valid"]].drop_duplicates("run")["reason"]
        if len(reasons):
            raise RunError(f"{len(reasons)} runs failed or fell behind; the first: {reasons.iloc[0]}")


def _in_words(headline: Headline, sample: Sample, comparisons: Sequence[Comparison], is_part: bool) -> Iterator[str]:
    """Yields the lines of the table, the reason of each verdict, and the conclusion.

    If only a part of the simulator's runs was done again, the table also has the simulator's difference on that part.
    """

    def cell(difference: Difference) -> str:
        return f"{estimate(headline.metric, difference.mean, difference.half_width, sign='+')} ({difference.samples})"

    header = ["Pair", "Simulator", "Real TCP", "Verdict"]
    if is_part:
        header[1:2] = ["Simulator, all runs", "Simulator, same runs"]
    rows = [header]
    for each in comparisons:
        simulated = [each.reported, each.simulated] if is_part else [each.reported]
        rows.append([f"{each.system} minus {each.other}", *map(cell, [*simulated, each.real]), each.verdict.word])
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    yield f"{heading(headline.metric)}: paired differences with 95 % intervals (and the number of samples)"
    for row in rows:
        yield "   ".join(text.ljust(width) for text, width in zip(row, widths, strict=True)).rstrip()
    yield ""
    for each in comparisons:
        yield f"{each.system} minus {each.other}: {each.verdict.reason}."
    conclusion = verdicts.overall(comparisons)
    yield _CONCLUSIONS[conclusion]
    if conclusion == verdicts.UNTOLD and not any(each.real.invalid_pairs for each in comparisons):
        if sample.cuts:
            yield "A larger --max-runs may tell. The runs that are done are kept."
        else:
            more = max(2 * len(sample.repeats), 5)
            yield f"More may tell, as with --repeats {more}. The runs that are done are kept."


def _as_json(headline: Headline, sample: Sample, comparisons: Sequence[Comparison]) -> dict[str, Any]:
    def numbers(difference: Difference) -> dict[str, Any]:
        return {name: None if math.isnan(value) else value for name, value in difference._asdict().items()}

    pairs = [
        {
            "system": each.system,
            "other": each.other,
            "simulator": numbers(each.reported),
            "simulator_on_sample": numbers(each.simulated),
            "real": numbers(each.real),
            "verdict": each.verdict.word,
            "reason": each.verdict.reason,
        }
        for each in comparisons
    ]
    return {
        "verdict": verdicts.overall(comparisons),
        "metric": headline.metric,
        "repeats": len(sample.repeats),
        "sample": sample.cuts,
        "pairs": pairs,
    }
