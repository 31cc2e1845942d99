"""Sets `lookahead` against its targets. Its rival is `deep`, at the depth that does best."""

from pathlib import Path

import pandas as pd

from benchmarks.estimates import Estimate
from benchmarks.prefetching.cases import HALVES, LEAVING
from benchmarks.prefetching.draws import by_draw, by_setting, overall
from benchmarks.prefetching.policies import COMPARED, DEEP, RETRYING_DEEP
from benchmarks.prefetching.viewers import simulate_half
from benchmarks.report import Check, Report

MARGIN = 0.05
"""How far behind in linear QoE still counts as no worse."""


def measure(half: str, traces: Path, draws: int, out: Path | None = None) -> pd.DataFrame:
    """Returns a row for each viewer under each policy."""
    return simulate_half(half, traces, draws, COMPARED, out)


def _lead_over_rival(rows: pd.DataFrame, deep: str) -> tuple[str, Estimate]:
    """Returns whichever of `deep` and `none` is better in these rows, and the lead over it."""
    qoe = by_draw(rows, "qoe_lin")
    rival = max(deep, "none", key=lambda name: overall(qoe[name]).mean)
    return rival, overall(qoe["lookahead"] - qoe[rival])


def _ahead(qoe: pd.DataFrame, deep: str) -> list[Check]:
    lead = overall(qoe["lookahead"] - qoe[deep])
    ideal = overall(qoe["ideal"] - qoe[deep])
    past_middle = overall(qoe["lookahead"] - (qoe[deep] + qoe["ideal"]) / 2)
    measured = f"{lead.mean / ideal.mean:.0%} of {ideal}; past the middle by {past_middle}"
    return [
        Check(f"QoE above {deep}", str(lead), lead.low > 0),
        Check("half of the gap to ideal", measured, ideal.mean > 0 and past_middle.low > 0),
    ]


def _nowhere_behind(rows: pd.DataFrame, deep: str) -> list[Check]:
    checks = []
    for column in "setting", "abr":
        for name, part in rows.groupby(column, sort=False):
            rival, lead = _lead_over_rival(part, deep)
            checks.append(Check(f"{name}: at most {MARGIN} behind", f"{lead} against {rival}", lead.low >= -MARGIN))
    return checks


def _leads_by_setting_and_abr(rows: pd.DataFrame, deep: str) -> pd.DataFrame:
    leads = []
    for (setting, abr), part in rows.groupby(["setting", "abr"]):
        rival, lead = _lead_over_rival(part, deep)
        leads.append({"setting": setting, "abr": abr, "rival": rival, "lead": lead.mean, "lead_ci": lead.half_width})
    return pd.DataFrame(leads).set_index(["setting", "abr"])


def _hits_under_floods(rows: pd.DataFrame, half: str) -> list[Check]:
    floods = rows[rows["setting"].str.startswith("flood")]
    own_rules = floods[floods["abr"].isin(HALVES[half].own)]
    checks = []
    for name, part in [("own rules", own_rules), *floods.groupby("abr")]:
        hits = overall(by_draw(part, "hit_rate")["lookahead"])
        checks.append(Check(f"{name}: 80 % hits under floods", str(hits), hits.low >= 80))
    return checks


def _less_waste(rows: pd.DataFrame, deep: str) -> list[Check]:
    wasted_mb = by_draw(rows[rows["setting"] == LEAVING], "wasted_bytes") / 1e6
    checks = []
    for rival in dict.fromkeys([deep, "deep 12"]):
        spare = overall(wasted_mb[rival] / 2 - wasted_mb["lookahead"])
        measured = f"{wasted_mb['lookahead'].mean():.0f} against {wasted_mb[rival].mean():.0f} MB"
        checks.append(Check(f"half of the waste of {rival}", f"{measured}; under half by {spare}", spare.low > 0))
    return checks


def _other_leads(qoe: pd.DataFrame, deep: str) -> pd.DataFrame:
    lead = overall(qoe["lookahead"] - qoe[deep])
    ceiling = overall(qoe["all stored"] - qoe[deep])
    figures = {
        "of the gap to a cache that has everything": f"{lead.mean / ceiling.mean:.0%} of {ceiling}",
        f"over {RETRYING_DEEP}": str(overall(qoe["lookahead"] - qoe[RETRYING_DEEP])),
    }
    return pd.Series(figures).to_frame("lead")


def judge(rows: pd.DataFrame, half: str) -> Report[Check]:
    """Checks the rows that `measure` returned."""
    qoe = by_draw(rows, "qoe_lin")
    deep = max(DEEP, key=lambda name: overall(qoe[name]).mean)
    leads = _leads_by_setting_and_abr(rows, deep)
    behind = (leads["lead"] < -MARGIN).sum()
    checks = [
        *_ahead(qoe, deep),
        *_nowhere_behind(rows, deep),
        Check(
            f"no ABR in any one setting is {MARGIN} behind", f"{behind} of {len(leads)} are, in the mean", not behind
        ),
        *_hits_under_floods(rows, half),
        *_less_waste(rows, deep),
    ]
    tables = {metric: by_setting(rows, metric) for metric in ("qoe_lin", "hit_rate", "stall_s")}
    tables["wasted MB"] = by_setting(rows, "wasted_bytes") / 1e6
    tables["lead in qoe_lin, by setting and ABR"] = leads
    tables["other leads in qoe_lin"] = _other_leads(qoe, deep)
    return Report(checks, tables)
