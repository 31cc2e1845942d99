"""The sentences that sum up the arena. A difference is clear if its 95 % interval leaves out zero."""

from collections.abc import Iterator, Sequence

import pandas as pd

from testbed.analysis.estimates import estimate_of
from testbed.analysis.report.tables import estimate, number
from testbed.arena.scores import ALL, FAR_BEHIND, Scores
from testbed.arena.systems import DESIGN_SEEDS, FRESH_SEED, NONE
from testbed.arena.tables import rivals_of, waste_of


def seed_cautions(seeds: range) -> list[str]:
    """Returns a warning if the baselines were made on any of these draws."""
    seen = sum(seed in DESIGN_SEEDS for seed in seeds)
    if not seen:
        return []
    return [
        f"These draws favour the baselines: they were tuned and designed on the seeds below {DESIGN_SEEDS.stop}, "
        f"which give {seen} of the {len(seeds)} here. For a fair contest, use seeds from {FRESH_SEED} on."
    ]


def findings(scores: Scores, entrant: str) -> Iterator[str]:
    """Yields the sentences. Those on failures come first, since they limit what the others are worth."""
    failed = scores.runs[scores.runs["failure"] != ""].groupby("system", sort=False).size()
    for system, count in failed.items():
        yield f"Runs of {system} failed in {count} of the draws. Its means leave those out, and so may be too good."
    if scores.of(entrant).isna().all():
        return
    yield _verdict(scores, entrant)
    if entrant != NONE:
        yield from _harm(scores, entrant)
        yield from _later_start(scores, entrant)
    if entrant != "deep":
        yield from _waste(scores, entrant)


def _listed(names: Sequence[str]) -> str:
    *others, last = names
    return f"{', '.join(others)} and {last}" if others else last


def _verdict(scores: Scores, entrant: str) -> str:
    done = scores.of(entrant).count()
    if done == 1:
        return f"One draw gives no interval, and so cannot tell {entrant} from a baseline."
    leads = {rival: estimate_of(scores.leads(entrant, rival)) for rival in rivals_of(scores, entrant)}
    groups = {
        "clearly ahead of": [rival for rival, lead in leads.items() if lead.is_above_zero],
        "clearly behind": [rival for rival, lead in leads.items() if lead.is_below_zero],
        "not clearly different from": [
            rival for rival, lead in leads.items() if not (lead.is_above_zero or lead.is_below_zero)
        ],
    }
    verdicts = [f"{words} {_listed(rivals)}" for words, rivals in groups.items() if rivals]
    scope = "all draws" if done == len(scores.families) else f"the {done} draws that it finished"
    return f"In linear QoE over {scope}, {entrant} is {', and '.join(verdicts)}."


def _harm(scores: Scores, entrant: str) -> Iterator[str]:
    by_family = scores.by_family(scores.leads(entrant, NONE))
    overall = by_family.pop(ALL).dropna()
    far_behind = (overall < -FAR_BEHIND).sum()
    yield f"It is more than {FAR_BEHIND} behind no prefetching in {far_behind} of {len(overall)} draws."

    leads = {family: estimate_of(values) for family, values in by_family.items()}
    harmed = [family for family, lead in leads.items() if lead.is_below_zero]
    unjudged = [family for family, lead in leads.items() if lead.samples < 2]
    if harmed:
        yield f"It is clearly behind no prefetching in {_listed(harmed)}."
    if unjudged:
        yield f"There are too few draws to tell whether it does harm in {_listed(unjudged)}."
    if not (harmed or unjudged):
        yield "In no family is it clearly behind no prefetching."


def _later_start(scores: Scores, entrant: str) -> Iterator[str]:
    """Linear QoE leaves the start-up out, so a policy could gain by holding the first segment back while it fetches."""
    delay = estimate_of(scores.leads(entrant, NONE, "startup_s"))
    if delay.is_above_zero:
        later_s = estimate("startup_s", delay.mean, delay.half_width)
        yield f"Its viewers start {later_s} s later than with no prefetching, which linear QoE does not count."


def _waste(scores: Scores, entrant: str) -> Iterator[str]:
    paired = pd.DataFrame({name: waste_of(scores, name) for name in (entrant, "deep")}).dropna()
    if len(paired):
        own, deep = (number("wasted_bytes", each) for each in paired.mean())
        yield f"Where viewers leave or swipe it wastes {own} MB in a draw, and deep {deep} MB."
