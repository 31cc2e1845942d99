"""The section on today's queues and transports."""

import pandas as pd
from matplotlib.figure import Figure

from benchmarks.reference.markdown import estimate
from benchmarks.reference.plots import dot_plot
from benchmarks.reference.sections.section import Content, clear_sign, kept, span

_QUEUE = "topology.backhaul.aqm"
_CONTROL = "topology.congestion_control"
_FLOOD = "double-10s-traffic"
_DOWNLOAD = "busy-backhaul"
_LOSSY_FLOOD = "lossy-flood"
_LOSSY_DOWNLOAD = "lossy-busy-backhaul"


def _labelled(frame: pd.DataFrame) -> pd.DataFrame:
    return frame.assign(condition=frame[_QUEUE] + ", " + frame[_CONTROL].str.upper())


def _gains_plot(gains: pd.DataFrame) -> Figure:
    flooded = gains[gains["scenario"] == _FLOOD].rename(columns={"qoe_lin": "gain", "qoe_lin_ci": "gain_ci"})
    side_by_side = flooded.merge(gains[gains["scenario"] == _DOWNLOAD], on=["condition", "system"])
    panels = {"gain": "Gain under the flood (linear QoE)", "qoe_lin": "Gain beside the download (linear QoE)"}
    return dot_plot(side_by_side, "condition", panels, series="system", zero=True)


def queues_and_transports() -> Content:
    gains = _labelled(kept("modern/gains"))
    gains["sign"] = clear_sign(gains, "qoe_lin")
    means = kept("modern/queues")
    unaided = means[(means["scenario"] == _FLOOD) & (means["system"] == "none")]
    stalls_s = unaided.set_index(_QUEUE)["stall_s"]
    by_condition = unaided.set_index([_QUEUE, _CONTROL]).to_dict("index")
    flooded = gains[gains["scenario"] == _FLOOD]
    fair = flooded[flooded[_QUEUE] == "fq_codel"]
    clear_otherwise = flooded[(flooded[_QUEUE] != "fq_codel") & (flooded["sign"] != 0)]
    congested = gains[gains["scenario"] == _DOWNLOAD]
    smart = congested[congested["system"] == "smart"]
    lossy = gains[gains["scenario"] == _LOSSY_DOWNLOAD]
    fields = {
        "repeats": span(gains["samples"], 0),
        "drop_tail_cubic": estimate(by_condition["drop-tail", "cubic"], "stall_s", 0),
        "drop_tail_bbr": estimate(by_condition["drop-tail", "bbr"], "stall_s", 0),
        "pie_cubic": estimate(by_condition["pie", "cubic"], "stall_s", 0),
        "pie_bbr": estimate(by_condition["pie", "bbr"], "stall_s", 0),
        "fair_gains": span(fair["qoe_lin"], 2),
        "smart_losses": span(-smart["qoe_lin"], 2),
        "lossy_losses": span(-lossy["qoe_lin"], 2),
    }
    findings = {
        "fq_codel ends the flood's stalls": (stalls_s["fq_codel"] == 0).all(),
        "prefetching pays under a flood with fq_codel": (fair["sign"] == 1).all(),
        "with the other queues only smart on drop-tail and CUBIC is clear": (
            clear_otherwise[["condition", "system", "sign"]].to_numpy().tolist() == [["drop-tail, CUBIC", "smart", 1]]
        ),
        "beside a download smart loses": (smart["sign"] == -1).all(),
        "and deep makes no clear difference": (congested.loc[congested["system"] == "deep", "sign"] == 0).all(),
        "smart loses by each transport": (lossy["sign"] == -1).all(),
        "the lossy flood tells nothing": (gains.loc[gains["scenario"] == _LOSSY_FLOOD, "sign"] == 0).all(),
    }
    return Content(fields, findings, {"modern/gains.svg": lambda: _gains_plot(gains)})
