"""The parts in the order in which they are measured, and the public files that some of them need."""

from benchmarks.reference import clocks, dsmc, jit, lfbm, lookahead, modern, product, simulator, smart_cache, studies
from benchmarks.reference.job import Part

PARTS: dict[str, Part] = {
    "smart-cache": smart_cache.study,
    "floods": smart_cache.floods,
    "jit": jit.study,
    "jit-packets": jit.on_packets,
    "dsmc": dsmc.study,
    "dsmc-assumptions": dsmc.assumptions,
    "dsmc-packets": dsmc.on_packets,
    "lfbm-placed": lfbm.placed,
    "lfbm-lab": lfbm.lab,
    "lfbm-map": lfbm.map_study,
    "lfbm-training": lfbm.training,
    "arena-baselines": lookahead.baselines,
    "lookahead-parts": lookahead.without_each_part,
    "lookahead": lookahead.in_arena,
    "modern": modern.study,
    "hierarchy": studies.hierarchy,
    "viewers": studies.viewers,
    "moves": studies.moves,
    "live": studies.live,
    "live-costs": product.live_costs,
    "proxy": product.proxy,
    "sabre": product.sabre,
    "agreement": simulator.beside_real_tcp,
    "fair-queues": simulator.fair_queues,
    "simulator-speed": product.simulator_speed,
    "graphs": product.graphs,
    "request-log": product.request_log,
    "busy-machine": product.busy_machine,
    "fidelity": clocks.fidelity,
    "through-flood": clocks.through_flood,
    "flood-phase": clocks.flood_phase,
}
FILES = {
    "traces": "a folder with two folders in it: the FCC traces, and then the 3G traces",
    "hsdpa": "the folder of the 3G traces",
    "sabre-movie": "Sabre's bbb.json",
    "sabre-results": "Sabre's results on those; see benchmarks/sabre.py",
}
