"""The parts that reproduce the LFBM study. The unit of every interval in them is the trace."""

import shutil

from benchmarks.reference.job import Job, Tables
from testbed.analysis.report.exports import write_csv
from testbed.analysis.results import Results
from testbed.study import FOLDER

_REPEATS = 2
"""For the two costly studies, whose own default is three. More repeats would bring no new traces."""
_METRICS = ["qoe_lfbm", "hit_rate", "real_hit_rate", "virtual_hit_rate", "bitrate_mbps", "variation_mbps", "rebuffer_s"]


def study_of(scenario: str) -> str:
    """Returns the text of the study `lfbm`, without the parts that run other scenarios."""
    paragraphs = (FOLDER / "lfbm.toml").read_text().split("\n\n")
    kept = [each for each in paragraphs if not each.startswith("[[parts]]") or f'["{scenario}"]' in each]
    return "\n\n".join(kept)


def _keep_viewers(job: Job, results: Results, *keys: str) -> None:
    """Keeps the means of the viewers who had each trace, in each repeat, and how many those were."""
    measured = results.summary.dropna(subset="qoe_lfbm")
    groups = measured.groupby([*keys, "cache.response", "repeat", "trace"])
    write_csv(groups[_METRICS].mean().assign(viewers=groups.size()).reset_index(), job.kept / "by-trace.csv")


def _reproduce(job: Job, scenario: str, *options: object) -> Results:
    study = job.work / "lfbm.toml"
    study.write_text(study_of(scenario))
    return job.run("reproduce", study, "--traces", job.file("traces"), *options)


def placed(job: Job) -> Tables:
    _keep_viewers(job, _reproduce(job, "lfbm-placed"))
    job.keep("table-4-placed.csv", "ranking.csv", "claims.csv", "*-placed.svg")
    return {}


def lab(job: Job) -> Tables:
    _keep_viewers(job, _reproduce(job, "lfbm-lab", "--repeats", _REPEATS), "cache.eviction")
    job.keep("table-4.csv", "ranking.csv", "claims.csv", "*-utility.svg", "*-lfbm.svg")
    return {}


def map_study(job: Job) -> Tables:
    job.command("reproduce", "lfbm-map", "--traces", job.file("traces"), "--repeats", _REPEATS)
    job.keep("map.csv", "map.svg")
    return {}


def training(job: Job) -> Tables:
    # A training cannot be resumed, and takes only an empty folder.
    shutil.rmtree(job.work / "results", ignore_errors=True)
    # The figures and the regression come before the episodes, so one of those will do.
    folder = job.command("train", "lfbm", "--traces", job.file("traces"), "--episodes", 1)
    for path in [*folder.glob("*.csv"), *folder.glob("*.svg")]:
        if path.stem != "curve":
            shutil.copy(path, job.kept)
    return {}
