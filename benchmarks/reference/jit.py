"""The parts that reproduce the study of just-in-time prefetching."""

from benchmarks.measuring import set_options
from benchmarks.reference.job import Job, Means, Tables, means
from benchmarks.reference.markdown import claims_table, estimate, number, numbers, table, with_units
from testbed.analysis.results import Results

_MARGIN = "clients.abr_options.margin_s"
_BACKHAUL = "topology.backhaul.markov.max"


def _leads(results: Results, *by: str) -> Means:
    """Returns the lead of `jit` over `basic` in MOS, for each group."""
    differences = results.differences("prefetch", "basic", by, ["mos"])
    leads: Means = differences[differences["prefetch"] == "jit"].set_index(list(by)).to_dict("index")
    return leads


def study(job: Job) -> Tables:
    results = job.run("reproduce", "jit")
    job.keep("claims.csv", "by-backhaul.csv", "figure-*.svg")
    found = means(results, _MARGIN, _BACKHAUL, "prefetch")
    leads = _leads(results, _MARGIN, _BACKHAUL)
    rows = []
    for client, margin_s in ("Bold", 0), ("Careful", 2):
        for rate in "3Mbit", "6Mbit", "12Mbit", "24Mbit", "48Mbit", "96Mbit":
            cells = [
                client,
                with_units(rate),
                estimate(found[margin_s, rate, "basic"], "ready_hit_rate", 1),
                estimate(found[margin_s, rate, "jit"], "ready_hit_rate", 1),
                number(found[margin_s, rate, "none"]["mos"]),
                number(found[margin_s, rate, "jit"]["mos"]),
                estimate(leads[margin_s, rate], "mos", sign="+"),
            ]
            rows.append(cells)
    header = ["Client", "Backhaul up to", "Hits (%): `basic`", "`jit`", "MOS: no proxy", "`jit`", "Lead"]
    return {"by-backhaul": table(header, rows), "claims": claims_table(job.kept / "claims.csv")}


def on_packets(job: Job) -> Tables:
    settings = [f"{_MARGIN}=2", f"{_BACKHAUL}=6Mbit,12Mbit,48Mbit", "cache.kind=testbed", "cache.prefetch=basic,jit"]
    command = ["reproduce", "jit", "--repeats", "3", *set_options(*settings)]
    results = job.run(*command, "--backend", "mininet", "--clock", "virtual")
    mininet = means(results, _BACKHAUL, "prefetch")
    simulated = means(job.run(*command, name="sim"), _BACKHAUL, "prefetch")
    rows = []
    for rate, lead in _leads(results, _BACKHAUL).items():
        cells = [with_units(rate)]
        for metric, digits in ("ready_hit_rate", 1), ("mos", 2):
            for found in mininet, simulated:
                cells.append(numbers([found[rate, "basic"], found[rate, "jit"]], metric, digits))
        rows.append([*cells, estimate(lead, "mos", sign="+")])
    return {"beside": table(["Backhaul up to", "Hits (%)", "Simulated", "MOS", "Simulated", "Lead"], rows)}
