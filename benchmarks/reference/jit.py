"""The parts that reproduce the study of just-in-time prefetching."""

from benchmarks.measuring import set_options
from benchmarks.reference.job import Job, Means, Tables, means
from benchmarks.reference.markdown import claims_table, estimate, number, table, with_units
from testbed.analysis.results import Results

_MARGIN = "clients.abr_options.margin_s"
_BACKHAUL = "topology.backhaul.markov.max"


def _leads(results: Results, *by: str) -> Means:
    """Returns the lead of `jit` over `basic` in MOS and in hits, for each group."""
    differences = results.differences("prefetch", "basic", by, ["mos", "ready_hit_rate"])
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
    settings = [f"{_MARGIN}=2", f"{_BACKHAUL}=12Mbit,48Mbit", "cache.kind=testbed", "cache.prefetch=basic,jit"]
    command = ["reproduce", "jit", "--repeats", "8", *set_options(*settings), "--no-report"]
    backends = {
        "Real TCP": job.run(*command, "--backend", "mininet", "--clock", "virtual"),
        "Simulator": job.run(*command, name="sim"),
    }
    rows = []
    for rate in "12Mbit", "48Mbit":
        for backend, results in backends.items():
            basic = means(results, _BACKHAUL, "prefetch")[rate, "basic"]
            lead = _leads(results, _BACKHAUL)[rate]
            cells = [
                number(basic["ready_hit_rate"], 1),
                estimate(lead, "ready_hit_rate", 1, sign="+"),
                number(basic["mos"]),
                estimate(lead, "mos", sign="+"),
            ]
            rows.append([with_units(rate), backend, *cells])
    header = ["Backhaul up to", "Backend", "Hits of `basic` (%)", "Lead of `jit`", "MOS of `basic`", "Lead of `jit`"]
    return {"beside": table(header, rows)}
