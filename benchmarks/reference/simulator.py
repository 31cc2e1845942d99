"""The parts that set the simulator beside real TCP. Their figures are also those of the reports' cautions."""

import json

import pandas as pd

from benchmarks import agreement, queue_agreement
from benchmarks.reference.job import Job, Tables
from testbed.analysis.report import simulator_errors

FAIR_QUEUE_REPEATS = 3


def _keep_for_cautions(families: pd.DataFrame) -> None:
    """Gives the product the errors of each family that misses a target."""
    missed = {}
    for family, errors in families.drop(agreement.ALL).iterrows():
        if not all(check.met for check in agreement.checks_of(str(family), errors)):
            missed[family] = errors[list(simulator_errors.Errors._fields)].round(2).to_dict()
    simulator_errors.MEASURED.write_text(json.dumps(missed, indent=1) + "\n")


def beside_real_tcp(job: Job) -> Tables:
    report = job.benchmark("agreement", agreement.measure, out=job.work)
    families = report.tables["By family"]
    job.keep_data("draws", report.tables["By draw"].reset_index())
    job.keep_data("families", families.reset_index())
    _keep_for_cautions(families)
    return {}


def fair_queues(job: Job) -> Tables:
    means = queue_agreement.compare("fq_codel", [], FAIR_QUEUE_REPEATS, job.work)
    job.keep_data("means", means.reset_index().assign(repeats=FAIR_QUEUE_REPEATS))
    return {}
