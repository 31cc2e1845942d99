"""The arena's tables, each as numbers for CSV and as words for people.

The numbers are in the units of summary.csv. A `lead` is a paired difference in linear QoE, and a column that ends in
`_ci` holds the half-width of the 95 % interval of the column before it.
"""

from collections.abc import Mapping
from typing import NamedTuple

import pandas as pd

from testbed.analysis.estimates import Estimate, estimate_of
from testbed.analysis.report.tables import estimate, number
from testbed.arena.scores import FAR_BEHIND, Scores
from testbed.arena.systems import ALL_STORED, NONE

EARLY_LEAVERS = ("leaving", "feed")
"""The families whose viewers leave or swipe before a title ends."""
CLEAR_LEAD = 0.1
"""One draw's lead counts as having a sign from this size on. It is our choice."""
_WORST_SHOWN = 10


class Table(NamedTuple):
    """One table of the arena's page."""

    name: str
    title: str
    numbers: pd.DataFrame
    """What its CSV file has."""
    header: list[str]
    rows: list[list[str]]
    """What people see, on the page, on the console and in LaTeX."""
    labels: int = 1
    """How many leading columns are words."""


def _signed(lead: Estimate) -> str:
    return estimate("qoe_lin", lead.mean, lead.half_width, sign="+")


def _columns(name: str, found: Estimate) -> dict[str, float]:
    """Returns an estimate as two columns of a CSV file."""
    return {name: found.mean, f"{name}_ci": found.half_width}


def rivals_of(scores: Scores, entrant: str) -> list[str]:
    return [name for name in scores.systems if name != entrant]


def _rows_by_family(scores: Scores, gaps: Mapping[str, pd.Series]) -> list[list[str]]:
    """Returns a row for each family, with a cell for each system's differences."""
    divided = [scores.by_family(values) for values in gaps.values()]
    # A draw in which the entrant failed is in no mean, and a live one has no room.
    has_difference = pd.DataFrame(gaps).notna().any(axis="columns")
    rows = []
    for family, counted in scores.by_family(has_difference).items():
        rows.append([family, str(counted.sum()), *(_signed(estimate_of(each[family])) for each in divided)])
    return rows


def _numbers_by_family(scores: Scores, gaps: Mapping[str, pd.Series], who: str, what: str) -> pd.DataFrame:
    """Returns a row for each system and family. `who` names the column of the system, and `what` that of the mean."""
    records = []
    for system, values in gaps.items():
        for family, its_values in scores.by_family(values).items():
            gap = estimate_of(its_values)
            records.append({who: system, "family": family, "draws": gap.samples, **_columns(what, gap)})
    return pd.DataFrame(records)


def leads_table(scores: Scores, entrant: str) -> Table:
    """Gives the entrant's lead over each baseline, by family."""
    leads = {rival: scores.leads(entrant, rival) for rival in rivals_of(scores, entrant)}
    return Table(
        name="leads",
        title=f"The linear QoE of {entrant}, less that of each baseline",
        numbers=_numbers_by_family(scores, leads, who="baseline", what="lead"),
        header=["Family", "Draws", *leads],
        rows=_rows_by_family(scores, leads),
    )


def room_table(scores: Scores, entrant: str) -> Table:
    """Gives how far no prefetching and the entrant stay below a cache that holds everything, by family."""
    room = {name: scores.leads(ALL_STORED, name) for name in (NONE, entrant)}
    return Table(
        name="room",
        title="The room that is left: the linear QoE with a cache that holds everything, less the system's",
        numbers=_numbers_by_family(scores, room, who="system", what="room"),
        header=["Family", "Draws", *(f"Left by {name}" for name in room)],
        rows=_rows_by_family(scores, room),
    )


def waste_of(scores: Scores, system: str) -> pd.Series:
    """Returns the bytes that a system wasted in each draw whose viewers leave or swipe."""
    return scores.of(system, "wasted_bytes")[scores.families.isin(EARLY_LEAVERS)]


def systems_table(scores: Scores) -> Table:
    """Gives each system's lead over no prefetching, and its other means, over all draws."""
    records = []
    rows = []
    for system in scores.systems:
        leads = scores.leads(system, NONE)
        lead = estimate_of(leads)
        far_behind = (leads < -FAR_BEHIND).sum()
        record = {"system": system, "draws": lead.samples, **_columns("lead", lead), "far_behind_draws": far_behind}
        cells = [system, _signed(lead), f"{far_behind} of {lead.samples}"]
        for metric in "stall_s", "startup_s", "hit_rate", "wasted_bytes":
            found = estimate_of(scores.of(system, metric))
            record |= _columns(metric, found)
            cells.append(estimate(metric, found.mean, found.half_width))
        waste = estimate_of(waste_of(scores, system))
        records.append(record | _columns("leavers_wasted_bytes", waste))
        rows.append([*cells, estimate("wasted_bytes", waste.mean, waste.half_width)])
    header = [
        "System",
        f"QoE over {NONE}",
        f"Draws over {FAR_BEHIND} behind {NONE}",
        "Stalled (s)",
        "Start-up (s)",
        "Hits (%)",
        "Wasted (MB)",
        "Wasted where viewers leave or swipe (MB)",
    ]
    return Table("systems", "Each system over all draws", pd.DataFrame(records), header, rows)


def worst_table(scores: Scores, entrant: str, commands: Mapping[int, str]) -> Table:
    """Lists the draws in which the entrant failed, and then those in which it is furthest behind no prefetching."""
    columns = {
        "family": scores.families,
        "command": pd.Series(commands),
        "lead": scores.leads(entrant, NONE),
        "stall_s": scores.of(entrant, "stall_s"),
        "none_stall_s": scores.of(NONE, "stall_s"),
        "failure": scores.of(entrant, "failure"),
    }
    draws = pd.DataFrame(columns).reset_index(names="draw")
    worst = draws.sort_values("lead", na_position="first", kind="stable").head(_WORST_SHOWN)
    rows = []
    for draw in worst.to_dict("records"):
        verdict = f"failed: {draw['failure']}" if draw["failure"] else number("qoe_lin", draw["lead"], "+")
        stalled = [number("stall_s", draw[column]) for column in ("stall_s", "none_stall_s")]
        rows.append([str(draw["draw"]), draw["family"], draw["command"], verdict, *stalled])
    header = ["Draw", "Family", "To repeat it", f"QoE over {NONE}", "Stalled (s)", f"Stalled with {NONE} (s)"]
    return Table("worst", f"The worst draws of {entrant}", worst, header, rows, labels=3)


def confirmation_table(simulated: Scores, real: Scores, entrant: str) -> Table:
    """Sets the entrant's leads on real TCP beside those of the same draws in the simulator."""
    records = []
    rows = []
    for rival in rivals_of(real, entrant):
        on_packets = real.leads(entrant, rival).dropna()
        in_simulator = simulated.leads(entrant, rival)[on_packets.index]
        clear = in_simulator.abs() >= CLEAR_LEAD
        same = (in_simulator * on_packets > 0)[clear]
        simulated_lead = estimate_of(in_simulator)
        real_lead = estimate_of(on_packets)
        records.append(
            {
                "baseline": rival,
                "draws": real_lead.samples,
                **_columns("simulated_lead", simulated_lead),
                **_columns("real_lead", real_lead),
                "clear_draws": len(same),
                "same_sign_draws": same.sum(),
            }
        )
        leads = [_signed(simulated_lead), _signed(real_lead)]
        rows.append([rival, str(real_lead.samples), *leads, f"{same.sum()} of {len(same)}"])
    header = ["Lead over", "Draws", "Simulator", "Virtual clock", f"Same sign, of simulated leads beyond ±{CLEAR_LEAD}"]
    return Table("confirmation", f"The lead of {entrant} on real TCP", pd.DataFrame(records), header, rows)
