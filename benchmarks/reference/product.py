"""The parts that measure the testbed itself: its speed, its memory, and its agreement with other tools."""

import benchmarks.busy_machine
import benchmarks.graphs
import benchmarks.request_log
import benchmarks.sabre
from benchmarks import hits, live, sim_speed, soak
from benchmarks.reference.job import Job, Tables


def live_costs(job: Job) -> Tables:
    job.keep_data("chunks", job.benchmark("live-chunks", live.chunks).tables[live.ADDED])
    job.keep_data("day", job.benchmark("live-day", live.day).tables[live.GROWTH])
    return {}


def proxy(job: Job) -> Tables:
    rates = job.benchmark("hits", hits.measure).tables[hits.RATES]
    job.keep_data("hits", rates.reset_index())
    job.keep_data("soak", job.benchmark("soak", soak.measure).tables[soak.OUTCOMES])
    return {}


def simulator_speed(job: Job) -> Tables:
    costs = job.benchmark("sim_speed", sim_speed.measure).tables[sim_speed.COSTS]
    job.keep_data("costs", costs.rename(columns={sim_speed.COSTS: "segment_us"}).reset_index(names="scenario"))
    return {}


def graphs(job: Job) -> Tables:
    abilene = job.benchmark("graphs-abilene", benchmarks.graphs.abilene)
    job.keep_data("abilene", abilene.tables[benchmarks.graphs.BACKENDS].reset_index())
    growth = job.benchmark("graphs-growth", benchmarks.graphs.growth)
    job.keep_data("growth", growth.tables[benchmarks.graphs.COSTS])
    return {}


def request_log(job: Job) -> Tables:
    costs = job.benchmark("request_log", benchmarks.request_log.measure).tables[benchmarks.request_log.COSTS]
    columns = {"processor s": "processor_s", "wall s": "wall_s", "peak MB": "peak_mb"}
    job.keep_data("costs", costs.rename(columns=columns).reset_index(names="requests"))
    return {}


def busy_machine(job: Job) -> Tables:
    report = job.benchmark("busy_machine", benchmarks.busy_machine.measure)
    job.keep_data("times", report.tables[benchmarks.busy_machine.TIMES])
    return {}


def sabre(job: Job) -> Tables:
    report = job.benchmark(
        "sabre",
        benchmarks.sabre.measure,
        results=job.file("sabre-results"),
        traces=job.file("hsdpa"),
        movie=job.file("sabre-movie"),
    )
    job.keep_data("means", report.tables[benchmarks.sabre.MEANS])
    return {}
