"""The part that runs the study `modern`: prefetching over today's queues and transports."""

from benchmarks.reference.job import Job, Tables

_CONDITION = ["scenario", "topology.backhaul.aqm", "clients.http", "topology.congestion_control"]


def study(job: Job) -> Tables:
    results = job.run("reproduce", "modern")
    job.keep("claims.csv", "queues.csv", "transports.csv")
    job.keep_data("gains", results.differences("system", "none", _CONDITION, ["qoe_lin"]))
    return {}
