"""The arena's two figures: each system's lead by family, and its QoE against its waste."""

from testbed.analysis.estimates import estimate_of
from testbed.analysis.report import drawing
from testbed.analysis.report.looks import look_at
from testbed.arena.scores import Scores
from testbed.arena.systems import NONE

_ROW_IN = 0.42
_SHARE_OF_ROW = 0.7
"""How much of a family's row its systems' marks take up."""
_LEAD = f"Linear QoE over {NONE}"


def leads_chart(scores: Scores) -> drawing.Chart:
    """Draws for each family how far each system is ahead of no prefetching."""
    families = list(scores.by_family(scores.families))
    figure, (axes,) = drawing.panelled(1, height=_ROW_IN * len(families) + 0.6)
    systems = [name for name in scores.systems if name != NONE]
    handles = {}
    for position, system in enumerate(systems):
        leads = [estimate_of(values) for values in scores.by_family(scores.leads(system, NONE)).values()]
        offset = _SHARE_OF_ROW * ((position + 0.5) / len(systems) - 0.5)
        handles[system] = axes.errorbar(
            [lead.mean for lead in leads],
            [row + offset for row in range(len(families))],
            xerr=[lead.half_width for lead in leads],
            linestyle="none",
            elinewidth=1,
            **look_at(scores.systems.index(system)).point,
        )
    axes.set_yticks(range(len(families)), families)
    axes.set_ylim(len(families) - 0.5, -0.5)
    for row in range(1, len(families)):
        axes.axhline(row - 0.5, color="#DDDDDD", linewidth=0.5)
    axes.axvline(0, color="black", linewidth=0.8)
    axes.set_xlabel(_LEAD)
    drawing.add_key(figure, handles, handle_em=1.5)
    return drawing.Chart("leads", "Each system against no prefetching, by family", figure)


def waste_chart(scores: Scores) -> drawing.Chart:
    """Draws each system's lead over no prefetching against what it wastes. The best place is the top left."""
    figure, (axes,) = drawing.panelled(1, height=3.2)
    handles = {}
    for position, system in enumerate(scores.systems):
        lead = estimate_of(scores.leads(system, NONE))
        waste = estimate_of(scores.of(system, "wasted_bytes") / 1e6)
        handles[system] = axes.errorbar(
            waste.mean,
            lead.mean,
            xerr=waste.half_width,
            yerr=lead.half_width,
            linestyle="none",
            elinewidth=1,
            **look_at(position).point,
        )
    axes.axhline(0, color="black", linewidth=0.8)
    axes.set_xlabel("Wasted in a draw (MB)")
    axes.set_ylabel(_LEAD)
    drawing.add_key(figure, handles, handle_em=1.5)
    return drawing.Chart("waste", "QoE against waste, over all draws", figure)
