"""The sections on `lookahead` and the baselines in the arena."""

import json

import pandas as pd
from matplotlib.figure import Figure

from benchmarks import lookahead_parts
from benchmarks.reference.lookahead import SEARCHES
from benchmarks.reference.markdown import estimate, mean_of, number
from benchmarks.reference.plots import dot_plot
from benchmarks.reference.records import KEPT
from benchmarks.reference.sections.section import Content, clear_sign, kept, means_with_intervals, span
from scripts.markdown_table import table
from testbed.analysis.estimates import estimate_of
from testbed.arena.scores import FAR_BEHIND, Scores
from testbed.arena.tables import CLEAR_LEAD, rivals_of, waste_of

_OURS = "lookahead"
_PLOTTED_RIVALS = ("none", "smart", "deep", "deep-retry")
_GAINS_OF_PARTS = {
    "arena_qoe": ("QoE gained in the arena", 3),
    "harm_spared": ("Harm spared in the arena", 3),
    "waste_spared_mb": ("Waste spared where viewers leave or swipe (MB)", 1),
    "flood_qoe": ("QoE gained in the floods", 2),
}
"""Each column's heading and decimals."""


def _leads_by_family(scores: Scores) -> pd.DataFrame:
    divided = {rival: scores.by_family(scores.leads(_OURS, rival)) for rival in _PLOTTED_RIVALS}
    rows = []
    for family in divided["none"]:
        leads = {rival: by_family[family] for rival, by_family in divided.items()}
        rows.append({"family": family, **means_with_intervals(leads)})
    return pd.DataFrame(rows)


def _systems_table(scores: Scores) -> str:
    rows = []
    for system in scores.systems:
        cells = [
            f"`{system}`",
            mean_of(scores.leads(system, "none"), 2, "+"),
            mean_of(scores.of(system, "stall_s"), 1),
            mean_of(scores.of(system, "startup_s"), 2),
            mean_of(scores.of(system, "hit_rate"), 1),
            mean_of(scores.of(system, "wasted_bytes") / 1e6, 1),
            mean_of(waste_of(scores, system) / 1e6, 1),
        ]
        rows.append(cells)
    header = ["Policy", "QoE over `none`", "Stalled (s)", "Start-up (s)", "Hits (%)", "Wasted (MB)"]
    return table([*header, "Wasted where viewers leave or swipe (MB)"], rows)


def _confirmation(simulated: Scores, real: Scores) -> pd.DataFrame:
    """Returns for each rival the lead on both backends, in the draws that ran on real TCP."""
    rows = []
    for rival in rivals_of(real, _OURS):
        on_packets = real.leads(_OURS, rival).dropna()
        in_simulator = simulated.leads(_OURS, rival)[on_packets.index]
        same_sign = (in_simulator * on_packets > 0)[in_simulator.abs() >= CLEAR_LEAD]
        leads = means_with_intervals({"simulated": in_simulator, "real": on_packets})
        rows.append({"rival": rival, **leads, "large": len(same_sign), "same_sign": same_sign.sum()})
    return pd.DataFrame(rows)


def _confirmation_table(confirmation: pd.DataFrame) -> str:
    rows = []
    for row in confirmation.to_dict("records"):
        leads = [estimate(row, backend, sign="+") for backend in ("simulated", "real")]
        rows.append([f"`{row['rival']}`", *leads, row["large"], row["same_sign"]])
    large = f"Draws with a simulated lead beyond ±{CLEAR_LEAD}"
    return table(["Lead over", "Simulator", "Real TCP", large, "Those with the same sign on real TCP"], rows)


def lookahead() -> Content:
    scores = Scores(kept("lookahead/arena"))
    real = Scores(kept("lookahead/confirmed"))
    confirmation = _confirmation(scores, real)
    by_family = _leads_by_family(scores)
    over_none = scores.leads(_OURS, "none")
    over_retry = scores.leads(_OURS, "deep-retry")
    flooded = scores.families == "flood"
    in_hierarchy = scores.families == "hierarchy"
    prefetchers = [system for system in scores.systems if system != "none"]
    harmed = pd.Series({each: 100 * (scores.leads(each, "none") < -FAR_BEHIND).mean() for each in prefetchers})
    room = (scores.of(_OURS, "all_stored_qoe_lin") - scores.of(_OURS)).dropna()

    def plot() -> Figure:
        panels = {rival: f"Lead over {rival}\n(linear QoE)" for rival in _PLOTTED_RIVALS}
        return dot_plot(by_family, "family", panels, zero=True)

    fields = {
        "draws": len(scores.families),
        "first_seed": number(scores.families.index.min(), 0),
        "families": scores.families.nunique(),
        "under_floods": mean_of(over_none[flooded], 2),
        "elsewhere": mean_of(over_none[~flooded], 2),
        "room": mean_of(room, 2),
        "over_retry": mean_of(over_retry, 3),
        "far_behind": FAR_BEHIND,
        "harmed": number(harmed[_OURS], 1),
        "others_harmed": span(harmed.drop(_OURS), 1),
        "worst": number(-over_none.min(), 1),
        "systems": _systems_table(scores),
        "confirmed": len(real.families),
        "confirmation": _confirmation_table(confirmation),
    }
    findings = {
        "lookahead gains under floods": estimate_of(over_none[flooded]).is_above_zero,
        "it gains nothing clear without them": not estimate_of(over_none[~flooded]).is_above_zero,
        "it is only just ahead of deep-retry": 0 < estimate_of(over_retry).low < 0.01,
        "most of that lead is in hierarchy": over_retry[in_hierarchy].sum() > over_retry.sum() / 2,
        "in no family is it clearly behind none": (clear_sign(by_family, "none") >= 0).all(),
        "it does harm, but least often": harmed.idxmin() == _OURS and harmed[_OURS] > 0,
        "no lead on real TCP is clear": (clear_sign(confirmation, "real") == 0).all(),
        "it hits less than smart and deep": all(
            scores.leads(_OURS, rival, "hit_rate").mean() < 0 for rival in ("smart", "deep")
        ),
    }
    return Content(fields, findings, {"lookahead/leads.svg": plot})


def parts() -> Content:
    gains = kept("lookahead-parts/gains").set_index("part")
    rows = []
    for part, row in gains.iterrows():
        rows.append([part, *(estimate(row, name, digits, "+") for name, (_, digits) in _GAINS_OF_PARTS.items())])
    is_clear = pd.DataFrame({name: clear_sign(gains, name) > 0 for name in _GAINS_OF_PARTS}).any(axis="columns")
    fields = {
        "gains": table(["Part", *(heading for heading, _ in _GAINS_OF_PARTS.values())], rows),
        "draws": len(lookahead_parts.SEEDS),
        "repeats": lookahead_parts.FLOOD_REPEATS,
    }
    without_gain = list(is_clear.index[~is_clear])
    return Content(fields, {"only taking notice has no clear gain": without_gain == ["Taking notice of moves"]})


def baselines() -> Content:
    rows = []
    gaining = []
    for name in SEARCHES:
        best = json.loads((KEPT / "arena-baselines" / f"{name}.json").read_text())
        values = [f"`{key.rpartition('.')[2]} = {json.dumps(value)}`" for key, value in best["values"].items()]
        gain = {"gain": best["difference"]["mean"], "gain_ci": best["difference"]["half_width"]}
        rows.append([f"`{name}`", ", ".join(values), estimate(gain, "gain", 3, "+")])
        if gain["gain"] > gain["gain_ci"]:
            gaining.append(name)
    fields = {
        "settings": table(["Baseline", "Best setting", "QoE over its defaults"], rows),
        "held_out": best["difference"]["samples"],
    }
    return Content(fields, {"tuning clearly helps only smart": gaining == ["smart"]})
