"""The parts that reproduce the study of just-in-time prefetching."""

import pandas as pd

from benchmarks.measuring import set_options
from benchmarks.reference.job import Job, Tables
from benchmarks.reference.markdown import claims_table, estimate, with_units
from benchmarks.reference.plots import dot_plot
from scripts.markdown_table import table
from testbed.analysis.results import Results

_MARGIN = "clients.abr_options.margin_s"
_BACKHAUL = "topology.backhaul.markov.max"
_CLIENTS = {0: "bold client", 2: "careful client"}
"""By their margin in seconds."""
_METRICS = ["ready_hit_rate", "mos"]


def _leads(results: Results, *by: str) -> pd.DataFrame:
    """Returns the lead of `jit` over `basic` in hits and in MOS, with a row for each group."""
    differences = results.differences("prefetch", "basic", by, _METRICS)
    return differences[differences["prefetch"] == "jit"]


def study(job: Job) -> Tables:
    """Runs the whole study in the simulator."""
    results = job.run("reproduce", "jit")
    job.keep("claims.csv", "by-backhaul.csv", "figure-*.svg")
    leads = _leads(results, _MARGIN, _BACKHAUL)
    job.keep_data("leads", leads)
    labelled = leads.assign(backhaul="Up to " + leads[_BACKHAUL].map(with_units), client=leads[_MARGIN].map(_CLIENTS))
    panels = {"ready_hit_rate": "Lead in hits (points)", "mos": "Lead in MOS"}
    job.keep_plot("leads", dot_plot(labelled, rows="backhaul", panels=panels, series="client", zero=True))
    return {"claims": claims_table(job.kept / "claims.csv")}


def _backends_table(found: pd.DataFrame) -> str:
    rows = []
    for row in found.sort_values([_BACKHAUL, "backend"]).to_dict("records"):
        cells = [
            with_units(row[_BACKHAUL]),
            row["backend"],
            estimate(row, "ready_hit_rate", 1),
            estimate(row, "lead_ready_hit_rate", 1, sign="+"),
            estimate(row, "mos"),
            estimate(row, "lead_mos", sign="+"),
        ]
        rows.append(cells)
    header = ["Backhaul up to", "Backend", "Hits of `basic` (%)", "Lead in hits", "MOS of `basic`", "Lead in MOS"]
    return table(header, rows)


def on_packets(job: Job) -> Tables:
    """Sets the careful client on real TCP beside the simulator, on a narrow backhaul and a wide one."""
    settings = [f"{_MARGIN}=2", f"{_BACKHAUL}=12Mbit,48Mbit", "cache.kind=testbed", "cache.prefetch=basic,jit"]
    command = ["reproduce", "jit", "--repeats", "8", *set_options(*settings), "--no-report"]
    backends = {
        "Real TCP": job.run(*command, "--backend", "mininet", "--clock", "virtual"),
        "Simulator": job.run(*command, name="sim"),
    }
    frames = []
    for backend, results in backends.items():
        found = results.means([_BACKHAUL, "prefetch"], _METRICS)
        basic = found[found["prefetch"] == "basic"]
        leads = _leads(results, _BACKHAUL).set_index(_BACKHAUL).filter(regex="|".join(_METRICS))
        frames.append(basic.join(leads.add_prefix("lead_"), on=_BACKHAUL).assign(backend=backend))
    both = pd.concat(frames)
    job.keep_data("beside", both)
    return {"beside": _backends_table(both)}
