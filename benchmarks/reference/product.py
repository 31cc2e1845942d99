"""The parts that measure the testbed itself: its speed, its memory, and its agreement with other tools."""

import benchmarks.busy_machine
import benchmarks.graphs
import benchmarks.sabre
from benchmarks import hits, live, sim_speed, soak
from benchmarks.reference.job import Job, Tables
from benchmarks.reference.markdown import bold_if_missed, capitalised, number, table, targets_table, with_minus
from benchmarks.report import Check, Report


def live_costs(job: Job) -> Tables:
    chunks = job.benchmark("live-chunks", live.chunks)
    day = job.benchmark("live-day", live.day)
    return {"targets": targets_table(chunks, day)}


def small_hits_sentence(report: Report[Check]) -> str:
    """Shows the rate of small hits, which has no target."""
    ours, theirs = report.tables[hits.RATES].loc[hits.SMALL_BYTES]
    return (
        f"\nWith segments of {hits.SMALL_BYTES // 1000} kB, the cache serves {ours:,.0f} hits a second "
        f"and nginx {theirs:,.0f}, which is {ours / theirs:.2f} times nginx's rate.\n"
    )


def proxy(job: Job) -> Tables:
    speed = job.benchmark("hits", hits.measure)
    endurance = job.benchmark("soak", soak.measure)
    return {"targets": targets_table(speed, endurance) + small_hits_sentence(speed)}


def simulator_speed(job: Job) -> Tables:
    costs_us = job.benchmark("sim_speed", sim_speed.measure).tables[sim_speed.COSTS][sim_speed.COSTS]
    rows = [[name, number(cost_us, 0)] for name, cost_us in costs_us.items()]
    return {"pace": table(["Scenario", sim_speed.COSTS], rows)}


def graphs(job: Job) -> Tables:
    abilene = job.benchmark("graphs-abilene", benchmarks.graphs.abilene)
    growth = job.benchmark("graphs-growth", benchmarks.graphs.growth)
    return {"targets": targets_table(abilene, growth)}


def busy_machine(job: Job) -> Tables:
    return {"targets": targets_table(job.benchmark("busy_machine", benchmarks.busy_machine.measure))}


def sabre_table(report: Report[Check]) -> str:
    """Shows a row for each rule. A check that is not of one rule follows as a sentence."""
    cells: dict[tuple[str, str], list[str]] = {}
    sentences = ""
    for check in report.checks:
        text = bold_if_missed(with_minus(check.measured), check)
        if isinstance(check, benchmarks.sabre.Agreement):
            cells.setdefault((check.abr, check.abandon), []).append(text)
        else:
            sentences += f"\n{capitalised(check.target)}: {text}.\n"
    rows = [[f"`{abr}`", abandon, *of_rule] for (abr, abandon), of_rule in cells.items()]
    return table(["ABR", "Abandoning", "Mbit/s", "Switches", "Stalled (s)"], rows) + sentences


def sabre(job: Job) -> Tables:
    report = job.benchmark(
        "sabre",
        benchmarks.sabre.measure,
        results=job.file("sabre-results"),
        traces=job.file("hsdpa"),
        movie=job.file("sabre-movie"),
    )
    return {"beside": sabre_table(report)}
