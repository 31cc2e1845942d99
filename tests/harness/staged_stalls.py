"""Scenarios that each stage one kind of stall, for the tests of `testbed explain`."""

import json
from dataclasses import replace

from testbed.backends.sim.world import simulate
from testbed.folder.result_folder import new_study_record
from testbed.folder.run_record import RunRecord
from testbed.planning.deploying.deploy import deploy
from testbed.planning.sweeping.runs import Run
from testbed.planning.sweeping.sweep import expand
from tests.commands import CASES

LADDER = ["400kbit", "1Mbit", "2Mbit", "4Mbit"]


def fixed(rung, **keys):
    return {"abr": "fixed", "abr_options": {"rung": rung}, "buffer": "6s", **keys}


def staged(access=None, backhaul=None, clients=None, video=None, **tables):
    """One viewer at 2 Mbit/s behind a cache, on links with room to spare, but for what is given."""
    return {
        "name": "staged",
        "video": {"ladder": LADDER, "segment": "2s", "duration": "40s", **(video or {})},
        "topology": {
            "access": {"rate": "10Mbit", "delay": "5ms", **(access or {})},
            "backhaul": {"rate": "10Mbit", "delay": "10ms", **(backhaul or {})},
        },
        "cache": {"prefetch": "none"},
        "clients": clients or [fixed(2)],
        **tables,
    }


def fall(rate, at="10s"):
    return {"changes": [{"at": at, "rate": rate}]}


def outage(duration, at="10s"):
    return {"outages": [{"at": at, "duration": duration}]}


def flood(rate, duration, start="10s", **keys):
    return {"rate": rate, "start": start, "duration": duration, **keys}


def tcp(count, start="8s", duration="25s", **keys):
    return [{"protocol": "tcp", "start": start, "duration": duration, **keys}] * count


def crowd(count, rung, start="8s", duration="30s"):
    """Viewers who each watch a title of their own, so that all of them miss."""
    videos = [{"ladder": [*LADDER, f"{5 + n}Mbit"], "segment": "2s", "duration": duration} for n in range(count)]
    return [fixed(rung, start=start, video=video) for video in videos]


def hierarchy(transit=None, metro=None, **tables):
    topology = {
        "kind": "graph",
        "access": {"rate": "20Mbit", "delay": "2ms"},
        "nodes": [
            {"name": "origin", "role": "origin"},
            {"name": "shield", "role": "cache"},
            {"name": "Zürich edge", "role": "cache"},
        ],
        "links": [
            {"between": ["origin", "shield"], "name": "transit", "rate": "12Mbit", "delay": "15ms", **(transit or {})},
            {"between": ["shield", "Zürich edge"], "name": "metro", "rate": "15Mbit", "delay": "3ms", **(metro or {})},
        ],
    }
    document = staged(**tables) | {"topology": topology}
    document["clients"] = [{**client, "at": "Zürich edge"} for client in document["clients"]]
    return document


def direct(access, **tables):
    return staged(**tables) | {"topology": {"kind": "direct", "access": {"rate": "10Mbit", "delay": "5ms", **access}}}


ADAPTIVE = [{"abr": "throughput", "buffer": "6s"}]
LIVE = {"live": True}
CHUNKED = {"live": True, "chunk": "500ms"}
LIVE_VIEWER = [{"abr": "fixed", "abr_options": {"rung": 2}}]
STORING = {"prefetch": "none", "forwarding": "store-and-forward"}
ALL_RUNGS = {"prefetch": f"{CASES}/every_rung.py:EveryRung"}

# Each is the cause, the link, and the scenario.
STALLS = {
    "fall": ("rate_fall", "access1", staged(access=fall("1Mbit"))),
    "fall, adaptive": ("rate_fall", "access1", staged(access=fall("500kbit", "15s"), clients=ADAPTIVE)),
    "fall, two tiers up": ("rate_fall", "transit", hierarchy(transit=fall("800kbit"))),
    "outage": ("outage", "access1", staged(access=outage("9s"))),
    "outage, stored first": ("outage", "backhaul", staged(backhaul=outage("12s", "7s"), cache=STORING)),
    "outage, in chunks": ("outage", "access1", direct(outage("6s"), video=CHUNKED, clients=LIVE_VIEWER)),
    "flood": ("flood", "backhaul", staged(traffic=[flood("30Mbit", "10s")])),
    "flood, partial": ("flood", "access1", staged(traffic=[flood("9.3Mbit", "20s", link="access")])),
    "flood, live": (
        "flood",
        "metro",
        hierarchy(traffic=[flood("40Mbit", "12s", link="metro")], video=LIVE, clients=LIVE_VIEWER),
    ),
    "tcp": ("tcp_traffic", "backhaul", staged(backhaul={"rate": "4Mbit"}, traffic=tcp(4))),
    "tcp, direct": ("tcp_traffic", "access1", direct({"rate": "3Mbit"}, traffic=tcp(2, link="access"))),
    "tcp, two tiers up": ("tcp_traffic", "transit", hierarchy({"rate": "5Mbit"}, traffic=tcp(6, link="transit"))),
    "viewers": ("other_viewers", "backhaul", staged(backhaul={"rate": "5Mbit"}, clients=[fixed(2), *crowd(4, 2)])),
    "viewers, stored first": (
        "other_viewers",
        "backhaul",
        staged(clients=[fixed(3), *crowd(3, 3)], cache=STORING),
    ),
    "viewers, in a graph": (
        "other_viewers",
        "metro",
        hierarchy(metro={"rate": "6Mbit"}, clients=[fixed(2), *crowd(7, 1)]),
    ),
    "prefetches": ("prefetches", "backhaul", staged(backhaul={"rate": "4Mbit"}, cache=ALL_RUNGS)),
    "prefetches, stored first": (
        "prefetches",
        "backhaul",
        staged(backhaul={"rate": "5Mbit"}, clients=[fixed(3)], cache=STORING | ALL_RUNGS),
    ),
    "prefetches, in a graph": ("prefetches", "metro", hierarchy(metro={"rate": "3Mbit"}, cache=ALL_RUNGS)),
    "loss": ("loss", "access1", staged(access={"loss": "5%", "delay": "40ms"})),
    "loss, upstream": ("loss", "backhaul", staged(backhaul={"loss": "2%", "delay": "80ms"})),
    "loss, direct": ("loss", "access1", direct({"loss": "0.8%", "delay": "100ms"}, clients=[fixed(3)])),
    "long": ("long_path", "backhaul", staged(backhaul={"delay": "1100ms", "rate": "50Mbit"})),
    "long, direct": ("long_path", "access1", direct({"delay": "800ms"}, clients=[fixed(3)])),
    "long, two tiers up": ("long_path", "transit", hierarchy({"delay": "900ms"})),
    "rung": ("rung_too_high", "access1", staged(access={"rate": "2.5Mbit"}, clients=[fixed(3)])),
    "rung, upstream": ("rung_too_high", "backhaul", staged(backhaul={"rate": "1.5Mbit"}, cache=STORING)),
    "rung, beside a trickle": (
        "rung_too_high",
        "metro",
        hierarchy(metro={"rate": "2Mbit"}, clients=[fixed(3), *crowd(1, 0)]),
    ),
    "slow": ("slow_link", "access1", staged(access={"rate": "300kbit"}, clients=ADAPTIVE)),
}


def simulate_into(folder, document, decisions=False):
    """Makes a result folder of one simulated run, in this process, and returns the run's own folder."""
    (point,) = expand(document, folder, {})
    deployment = deploy(Run(point, 1))
    if decisions:
        deployment = replace(deployment, roles=[role.logging_decisions() for role in deployment.roles])
    work = folder / "runs/only"
    work.mkdir(parents=True)
    outcome = simulate(deployment, work)
    record = RunRecord(id="only", backend="sim", scenario=point.resolved, decisions=decisions)
    record.update({**deployment.record, **outcome.details, "valid": not outcome.failure, "reason": outcome.failure})
    record.missed_deadline = outcome.missed_deadline
    record.write(work, indented=False)
    (folder / "study.json").write_text(json.dumps(new_study_record(name="staged", backend="sim", points=[])))
    return work
