"""The parts that run our own studies: a hierarchy of caches, viewers who leave or move, and live streams."""

from benchmarks.reference.job import Job, Tables

_OF_VIEWERS = ["qoe_lin", "hit_rate", "wasted_bytes", "origin_bytes", "gave_up_rate"]


def hierarchy(job: Job) -> Tables:
    job.command("reproduce", "hierarchy")
    job.keep("claims.csv", "placement.csv", "by-tier.csv")
    return {}


def viewers(job: Job) -> Tables:
    results = job.run("run", "real-viewers", "--backend", "sim", "--no-report")
    job.keep_data("policies", results.means(["prefetch"], _OF_VIEWERS))
    job.keep_data("gains", results.differences("prefetch", "none", metrics=_OF_VIEWERS))
    return {}


def live(job: Job) -> Tables:
    job.command("reproduce", "live")
    job.keep("twitch.csv", "crowd.csv")
    return {}


def moves(job: Job) -> Tables:
    job.command("reproduce", "moves")
    job.keep("claims.csv", "moves.csv")
    return {}
