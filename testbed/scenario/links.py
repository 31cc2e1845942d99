"""The keys of a link, and how they become the model that a backend builds.

A drop-tail queue drops a packet only when it is full. An active queue management (AQM) drops some earlier, to keep the
delay near a target.

| `aqm` | A queue for each flow | Target | Other settings |
|---|---|---|---|
| `"codel"` | No | 5 ms | Its interval is 100 ms. |
| `"fq_codel"` | Yes | 5 ms | Its interval is 100 ms. |
| `"cake"` | Yes | 5 ms | It runs as `besteffort flows`, without its own shaper. |
| `"pie"` | No | 15 ms | It is updated every 15 ms, rounded up to the kernel's ticks. |
| `"fq_pie"` | Yes | 15 ms | It is updated as `"pie"` is. |

- `queue` is still the limit for all flows together. An AQM counts it in packets, however small they are, and CAKE in
  the memory that so many full packets take.
- On a slow link the target is the time of 1.5 full packets at the link's mean rate, if that is longer. CoDel's interval
  grows by as much as its target, and CAKE's is always 20 times its target.
- With `ecn = true` a full queue still drops, and so does PIE once it would mark more than a tenth of the packets. A UDP
  flood's packets are never marked, and Linux's BBR ignores marks.
- CAKE cannot be told not to mark, so it needs `ecn = true` if any other link has that, or if a sender uses DCTCP.
- Over SSH, a run with ECN or CAKE needs root on every host. It sets `net.ipv4.tcp_ecn` there, and puts it back.
"""

import math
import re
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from random import Random
from typing import Annotated, Self

from pydantic import BeforeValidator, Field, PlainSerializer, model_validator

from dashcore.errors import InputError
from dashcore.text import naming
from testbed.scenario.values import (
    FilePath,
    FileVersion,
    Name,
    Queue,
    Rate,
    RateOrZero,
    Section,
    Share,
    Time,
    TraceFiles,
    stamp,
)
from topologies import rates as models
from topologies.aqm import AQMS, DROP_TAIL
from topologies.links import MIN_USUAL_QUEUE_BYTES, LinkModel
from topologies.traces import read_trace
from topologies.traces.link_columns import MAX_DELAY_S
from topologies.traces.stated import parse_stated_layout

RATE_KEYS = ("rate", "trace", "traces", "markov")
DELAY_KEYS = ("delay",)
"""The keys that add to `LinkSection.delay_s`. A link that has one counts as stating its delay, so none is assumed for a
flood, nor taken from a trace or from the median of a network file."""
KEYS_WITHOUT_RATE = (*DELAY_KEYS, "jitter", "loss")
"""The keys that act on a link with no rate."""
_READING_KEYS = ("trace_units", "trace_column", "trace_rows")
_MAX_STATES = 200


def _is_transition_matrix(matrix: list[list[float]], size: int) -> bool:
    if len(matrix) != size:
        return False
    return all(len(row) == size and min(row) >= 0 and abs(sum(row) - 1) <= 1e-6 for row in matrix)


@lru_cache(maxsize=256)
def _load_trace(file: FileVersion, units: str | None, column: str | None, rows: str | None) -> models.Trace:
    return read_trace(Path(file.path), units, column, rows)


def _name_among(path: str, paths: list[str]) -> str:
    """Returns a file's name, after as few of its folders as tell it from the other files of that name."""
    parts = Path(path).parts
    namesakes = [Path(other).parts for other in paths if other.endswith(parts[-1]) and other != path]
    count = 1
    while count < len(parts) - 1 and any(other[-count:] == parts[-count:] for other in namesakes):
        count += 1
    return "/".join(parts[-count:])


def _column_name(given: object) -> object:
    """Lets a column's number be written without quotes."""
    return str(given) if type(given) is int else given


def _aqm(given: object) -> str | None:
    """Reads the name of an AQM, in any case and with hyphens or underscores. Drop-tail is None."""
    if given is None:
        return None
    names = {name.replace("_", ""): name for name in AQMS}
    letters = re.sub(r"[-_ ]", "", str(given).lower())
    if letters in names:
        return names[letters]
    if letters in ("droptail", "none"):
        return None
    choices = ", ".join([DROP_TAIL, *AQMS])
    if letters in ("dualpi2", "l4s"):
        raise InputError(
            "DualPI2 is not offered, as Linux has no TCP Prague for its L4S queue, "
            f"and Debian 12's tc cannot set its limit; choose from {choices}"
        )
    raise InputError(f"there is no AQM {given!r}; choose from {choices}")


AqmName = Annotated[str | None, BeforeValidator(_aqm), PlainSerializer(lambda name: name or DROP_TAIL)]


class MarkovSection(Section):
    """A link's `markov` is a Markov chain over rates, such as `{ rates = ["1Mbit", "4Mbit"], step = "1s" }`. It needs
    `rates` or `max`, and starts in its stationary distribution."""

    rates: list[RateOrZero] | None = Field(None, min_length=1, max_length=_MAX_STATES)
    """The rate in each state."""
    max: Rate | None = None
    """Stands for the rates of 1 Mbit/s, 2 Mbit/s and so on up to this."""
    step: Time = 0.1
    """How often the chain may change its state. It is 1 ms or more."""
    stay: float = Field(0.9, ge=0, le=1)
    """The chance that a step keeps the state. Otherwise the chain moves to a neighbour in the list of rates."""
    matrix: list[list[float]] | None = None
    """Any other chain, beside which `stay` is not read. Each state has a row with the chances of going to each state,
    which add up to 1."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.rates is None) == (self.max is None):
            raise InputError('give either rates, like ["1Mbit", "4Mbit"], or max')
        if self.max is not None and (self.max % 1e6 or self.max > _MAX_STATES * 1e6):
            raise InputError(f"max must be a whole number of Mbit, up to {_MAX_STATES}; list other rates in rates")
        if self.step < 0.001:
            raise InputError("step must be 1ms or more")
        size = len(self.states_bps)
        if self.matrix is not None and not _is_transition_matrix(self.matrix, size):
            raise InputError(f"matrix needs {size} rows of {size} probabilities, and each row must add up to 1")
        if not self.chain(0).lasting_bps:
            raise InputError("the chain never carries anything in the long run")
        return self

    @property
    def states_bps(self) -> list[float]:
        return self.rates or [1e6 * mbps for mbps in range(1, round((self.max or 0) / 1e6) + 1)]

    def chain(self, seed: int) -> models.Markov:
        states = self.states_bps
        matrix = tuple(map(tuple, self.matrix)) if self.matrix else models.neighbour_matrix(len(states), self.stay)
        return models.Markov(states, matrix, self.step, models.stationary(matrix), seed)


class Change(Section):
    """An entry of a link's `changes` sets its rate anew, as in `changes = [{ at = "60s", rate = "2Mbit" }]`."""

    at: Time
    """When the rate changes, from the start of the run."""
    rate: RateOrZero
    """The rate from then on. That of the last change cannot be zero."""


class Outage(Section):
    """An entry of a link's `outages` takes it down, as in `outages = [{ at = "60s", duration = "10s" }]`."""

    at: Time
    """When the link goes down, from the start of the run."""
    duration: Time
    """How long it stays down."""


class LinkSection(Section):
    """A link is a table such as `{ rate = "10Mbit", delay = "20ms" }`. Its keys apply to both directions, and each
    direction has its own queue. Only one of `rate`, `trace`, `traces` and `markov` may set the rate. A viewer's own
    `access` takes what it leaves out from `topology.access`, and a graph's link from `topology.link`. One that sets its
    own rate in any of those four ways takes no `changes` from there, nor the `trace_units`, `trace_column` and
    `trace_rows` that go with a trace there. See [using traces](how-to/use-traces.md) and [changing the
    queue](how-to/change-the-queue.md)."""

    rate: Rate | None = None
    """A fixed rate."""
    trace: FilePath | None = None
    """A [recording of a link's rate](inputs.md), which loops. A folder makes a sweep over its files. With real packets,
    a rate below 12 kbit/s counts as an outage."""
    trace_offset: Time = 0.0
    """Where in its trace the link starts. With `traces` it holds for whichever is drawn, even if it is `"0s"`. Left
    out, it is the beginning of `trace`, or a random place in one of `traces`."""
    traces: TraceFiles | None = None
    """Each link draws one of these traces in each repeat, and starts at a random place in it unless it has a
    `trace_offset`. A folder stands for its own files and those one folder further down."""
    trace_units: str | None = None
    """The units of a trace that states none: of the time and the rate as in `"ms,kbit"`, or of either alone. For a file
    with no times, `"500ms,kbit"` says how long a row lasts. `"ms,packets"` marks a Mahimahi trace."""
    trace_column: Annotated[str, BeforeValidator(_column_name)] | None = None
    """The column that has the rate, by its name or by its number from 1. `"1,5"` names the time's column and then the
    rate's."""
    trace_rows: str | None = None
    """Which recording to take from a table that holds several, such as `"session_id=7"` or
    `"host=a and interface=eth0"`. `"all"` says that all rows are of one link."""
    floor: Rate | None = None
    """A trace or a Markov chain never falls below this rate. It does not apply to `rate`, `changes` or `outages`."""
    least_mean: Rate | None = None
    """Only those of `traces` are drawn whose mean rate, as recorded, is at least this."""
    most_mean: Rate | None = None
    """Only those of `traces` are drawn whose mean rate, as recorded, is at most this."""
    markov: MarkovSection | None = None
    """A rate that changes at random."""
    changes: list[Change] = []
    """Later values of a fixed `rate`."""
    outages: list[Outage] = []
    """Times at which the link carries nothing. Its queue keeps its packets."""
    delay: Time = 0.0
    """The delay each way, so a round trip takes twice this. A stated delay always holds, even `"0ms"`. Left out, it is
    the one that all the link's traces give, or else 1 ms under UDP traffic, or else none."""
    jitter: Time = 0.0
    """The standard deviation of a normally distributed delay, which is cut off at zero. Packets keep their order, so a
    dense stream sees more than the mean delay. A few milliseconds of jitter can also end TCP's slow start early."""
    loss: Share = 0.0
    """The chance that a packet is lost, each way, up to 50 %. A ping is lost about twice as often."""
    queue: Queue = None
    """How much the queue holds, for all flows together. `"auto"` is the link's mean rate times the longest round trip
    of a connection through it, and at least 100 packets."""
    transfer_rate: Rate | None = None
    """The most that any one connection gets, whatever else crosses the link. It cannot go with an `aqm`, or with real
    hosts over SSH."""
    aqm: AqmName = None
    """The [active queue management](#queues), which drops packets early to keep the delay short. The simulator models
    only `drop-tail` and `fq_codel`."""
    ecn: bool = False
    """Whether the `aqm` marks TCP's packets in place of dropping them. That is Explicit Congestion Notification (ECN),
    and one such link turns it on in every host's TCP. The simulator refuses it."""
    _common_delay_s: float | None = None
    """The delay that all its traces give. It is kept, since each of thousands of viewers asks for it."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        given = [key for key in RATE_KEYS if getattr(self, key) is not None]
        if len(given) > 1:
            raise InputError(f"{' and '.join(given)} each set the rate; keep one")
        if self.changes and (self.trace or self.traces or self.markov):
            raise InputError("changes apply to a fixed rate, not to a trace or a Markov chain")
        if self.changes and not max(self.changes, key=lambda change: change.at).rate:
            raise InputError("the last of the changes leaves the link down for ever; add one that brings it back")
        if self.loss > 0.5:
            raise InputError("loss must be 50% at most; for a link that is down, use outages")
        with naming("trace_units"):
            parse_stated_layout(self.trace_units)
        with naming("trace_rows"):
            parse_stated_layout(rows=self.trace_rows)
        self._find_common_delay()  # It reads every trace, and so refuses a bad one.
        self._check_choice()
        if self.delay_s + self.jitter > MAX_DELAY_S:
            raise InputError(f"delay and jitter must be {MAX_DELAY_S}s at most")
        return self

    def _check_choice(self) -> None:
        if self.trace and not self._has_mean(self.trace):
            raise InputError(
                "the trace's mean is outside least_mean and most_mean; to choose among several, use traces"
            )
        if self.traces and not self.chosen_traces:
            means = [self.read(path).lasting_bps / 1e6 for path in self.traces]
            raise InputError(f"no trace has such a mean; theirs are from {min(means):.3g} to {max(means):.3g} Mbit/s")

    def _check_queue(self) -> None:
        """Checks the keys that depend on each other, once the link has all that it takes from others."""
        if self.ecn and not self.aqm:
            raise InputError('ecn needs an AQM to mark packets; add one, like aqm = "fq_codel"')
        if self.aqm and self.transfer_rate:
            raise InputError("aqm and transfer_rate each take the place of the link's queue; keep one")

    def _has_mean(self, path: str) -> bool:
        return (self.least_mean or 0) <= self.read(path).lasting_bps <= (self.most_mean or math.inf)

    @property
    def chosen_traces(self) -> list[str]:
        """Those of `traces` whose means lie between `least_mean` and `most_mean`."""
        files = self.traces or []
        if self.least_mean or self.most_mean:
            return [path for path in files if self._has_mean(path)]
        return files

    @property
    def trace_files(self) -> list[str]:
        return [self.trace] if self.trace else self.traces or []

    def read(self, path: str) -> models.Trace:
        return _load_trace(stamp(path), self.trace_units, self.trace_column, self.trace_rows)

    @property
    def delay_s(self) -> float:
        """The delay each way, from all keys that add to it. Routing, the model and the caches' policies read this."""
        return self.delay_of_traces_s or self.delay

    @property
    def delay_of_traces_s(self) -> float | None:
        """The delay that the link takes from its traces: the one that all of them give, if it states none itself."""
        return None if self.states("delay") else self._common_delay_s

    def _find_common_delay(self) -> None:
        delays = [self.read(path).delay for path in self.trace_files]
        delays_s = {delay.each_way_s if delay else None for delay in delays}
        self._common_delay_s = delays_s.pop() if len(delays_s) == 1 else None

    @property
    def states_delay(self) -> bool:
        """Whether a key or a trace gives the link a delay. If not, a flooded link is assumed to have some."""
        return self.states("delay") or bool(self.delay_of_traces_s)

    @property
    def fixes_drawn_offset(self) -> bool:
        """Whether the link draws one of `traces`, and is told where in it to start."""
        return bool(self.traces) and self.states("trace_offset")

    def states(self, key: str) -> bool:
        """Tells whether the user wrote this key. Any of `RATE_KEYS` counts as "rate", and likewise for "delay"."""
        keys = {"rate": RATE_KEYS, "delay": DELAY_KEYS}.get(key, (key,))
        return not self.model_fields_set.isdisjoint(keys)

    def over(self, other: "LinkSection") -> "LinkSection":
        """Returns this link, with `other`'s value for whatever it does not set."""
        given = {key: getattr(self, key) for key in self.model_fields_set & LinkSection.model_fields.keys()}
        has_own_rate = any(given.get(key) is not None for key in RATE_KEYS)
        if has_own_rate:
            # A new source of the rate replaces the other's, with all that belongs to that.
            cleared = dict.fromkeys(RATE_KEYS)
            if other.trace_files:
                # With no traces of its own, the other can only mean these keys for the links that bring some.
                cleared |= dict.fromkeys(_READING_KEYS)
            given = {**cleared, "changes": [], **given}
        if "aqm" in given and not self.aqm:
            # A link that asks for drop-tail leaves the other's ECN behind with its AQM.
            given = {"ecn": False, **given}
        merged = other.model_copy(update=given)
        with_traces = self if has_own_rate else other
        merged._common_delay_s = with_traces._common_delay_s
        if any(getattr(merged, key) != getattr(with_traces, key) for key in _READING_KEYS):
            merged._find_common_delay()
        if merged.changes and merged.rate is None:
            raise InputError("changes need a rate to start from")
        merged._check_choice()
        merged._check_queue()
        return merged

    def model(self, seed: int) -> LinkModel:
        """Returns the link for one run. The seed draws a trace and a place in it, or the path of a Markov chain."""
        self._check_queue()
        outages = [(each.at, each.at + each.duration) for each in self.outages if each.duration]
        queue_bytes = self.queue or MIN_USUAL_QUEUE_BYTES
        return LinkModel(
            rate=self._rate_model(seed),
            delay_s=self.delay_s,
            jitter_s=self.jitter,
            loss=self.loss,
            queue_bytes=queue_bytes,
            outages=outages,
            transfer_bps=self.transfer_rate,
            aqm=self.aqm,
            ecn=self.ecn,
        )

    def _rate_model(self, seed: int) -> models.Rate | None:
        """Returns None for a link that is not shaped."""
        if self.trace:
            trace = self.read(self.trace).floored(self.floor)
            return replace(trace, offset_s=self.trace_offset, name=Path(self.trace).name)
        if self.traces:
            random = Random(seed)
            path = random.choice(self.chosen_traces)
            trace = self.read(path).floored(self.floor)
            offset_s = self.trace_offset if self.fixes_drawn_offset else random.uniform(0, trace.duration_s)
            return replace(trace, offset_s=offset_s, name=_name_among(path, self.traces))
        if self.markov:
            chain = self.markov.chain(seed)
            return replace(chain, rates_bps=[max(rate_bps, self.floor or 0) for rate_bps in chain.rates_bps])
        if self.rate:
            rate_from = {0.0: self.rate} | {change.at: change.rate for change in self.changes}
            return models.Timetable(sorted(rate_from.items()))
        return None


class NamedLinkSection(LinkSection):
    """An entry of `topology.links` joins two nodes of a graph."""

    between: list[Name] = Field(min_length=2, max_length=2)
    """The names of the two nodes."""
    name: Name | None = None
    """What sweeps, `[[traffic]]` and results call the link. Left out, it is made of its ends, as in `core - shield`."""
