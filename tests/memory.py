"""Cores wired together in memory, on a virtual clock."""

import tempfile
from pathlib import Path

from cache_node.cache import Cache
from cache_node.settings import CacheSettings
from dashcore.clock import SimulatedClock
from dashcore.fetch import Failure, Head, Request, WholeResponse, split_url
from dashcore.http import ranges
from origin.titles.title import ladder_title
from testbed.accounting.sessions import SEGMENT_COLUMNS
from testbed.analysis.run_rows import measure
from testbed.backends.sim.world import simulate
from testbed.folder.run_record import RunRecord
from testbed.planning.deploying.deploy import deploy
from testbed.planning.sweeping.runs import Point, Run
from testbed.planning.sweeping.sweep import expand

TITLE = ladder_title([8_000, 16_000, 32_000, 64_000], 1, 20)
"""Segments of 1,000, 2,000, 4,000 and 8,000 bytes."""


class Sending:
    """Sends the head after 0.1 s, then a tenth of the body every 0.1 s."""

    def __init__(self, clock, receiver, status, headers, body, cut_at):
        self.clock, self.receiver = clock, receiver
        self.paused = self.cancelled = self.waiting = False
        step = max(-(-len(body) // 10), 1)
        pieces = [body[at : at + step] for at in range(0, len(body), step)]
        self.steps = [Head(status, headers), *pieces][:cut_at]
        self.cut = cut_at is not None
        self.sent = 0
        clock.call_later(0.1, self.step)

    def step(self):
        self.waiting = self.paused
        if self.paused or self.cancelled:
            return
        if self.steps:
            piece = self.steps.pop(0)
            self.sent += 0 if isinstance(piece, Head) else len(piece)
            (self.receiver.on_head if isinstance(piece, Head) else self.receiver.on_data)(piece)
        if self.steps:
            self.clock.call_later(0.1, self.step)
        elif not self.cancelled:
            self.receiver.on_error(Failure("cut")) if self.cut else self.receiver.on_end()

    def pause(self):
        self.paused = True

    def resume(self):
        self.paused = False
        if self.waiting:
            self.waiting = False
            self.clock.call_later(0, self.step)

    def cancel(self):
        self.cancelled = True
        return 0


class Origin:
    def __init__(self, clock):
        self.clock = clock
        self.files = {}
        """By target: (body, headers), or a function from the request to (status, headers, body)."""
        self.requests, self.transfers = [], []
        self.cut_at = None

    @property
    def targets(self):
        return [split_url(request.url)[1] for request in self.requests]

    def answer(self, request):
        target = split_url(request.url)[1]
        content = TITLE.content(target[1:])
        entry = self.files.get(target) or (content and (bytes(content), {}))
        if callable(entry):
            return entry(request)
        if not entry:
            return 404, {}, b"none"
        body, headers = entry
        if "etag" in headers and request.headers.get("if-none-match") == headers["etag"]:
            return 304, headers, b""
        if part := ranges.select(request.headers.get("range", ""), len(body)):
            return 206, headers | {"content-range": ranges.content_range(part, len(body))}, body[part.start : part.stop]
        return 200, headers, body

    def fetch(self, request, receiver):
        self.requests.append(request)
        status, headers, body = self.answer(request)
        if "transfer-encoding" not in headers:
            headers = headers | {"content-length": str(len(body))}
        body = b"" if request.method == "HEAD" else body
        self.transfers.append(Sending(self.clock, receiver, status, headers, body, self.cut_at))
        return self.transfers[-1]


class Bench:
    """A cache between a scripted origin and requests made by hand."""

    def __init__(self, unix_time=lambda: None, **settings):
        self.clock, self.events = SimulatedClock(), []
        self.origin = Origin(self.clock)
        settings = {"origin": "http://origin", "prefetch": "none", "capacity": "1MB", **settings}
        self.cache = Cache(CacheSettings(**settings), self.clock, self.origin, self.events.append, unix_time)

    def start(self, target, method="GET", peer="a", ack_s=0.0, **headers):
        """Returns the response, which fills as the clock runs, and the reply."""
        headers = {name.replace("_", "-"): value for name, value in headers.items()}

        def done(response):
            self.finished_s = self.clock.now()
            if not response.failure:
                self.clock.call_later(ack_s, reply.delivered)

        response = WholeResponse(done, keep_bytes=10**9)
        reply = self.cache.serve(Request(target, headers, method, peer=peer), response)
        reply.resume()
        return response, reply

    def get(self, target, **options):
        response, _ = self.start(target, **options)
        self.clock.run()
        return response

    def wait(self, time_s):
        self.clock.run(self.clock.now() + time_s)

    def logged(self, kind):
        return [event for event in self.events if type(event).__name__ == kind]


def segment(number, rung=0):
    return f"/{TITLE.bitrates_bps[rung]}/{number}.m4s"


def is_hit(response):
    return response.headers["cache-status"].endswith("testbed; hit")


def measured(document, repeat=1, folder=Path()):
    """One run of the simulator, in this process. `document` may also be a point of a sweep."""
    (point,) = [document] if isinstance(document, Point) else expand({"name": "test", **document}, folder, {})
    with tempfile.TemporaryDirectory() as work:
        deployment = deploy(Run(point, repeat))
        outcome = simulate(deployment, Path(work))
        record = RunRecord(repeat=repeat, backend="sim", scenario=point.resolved)
        record.update({**deployment.record, **outcome.details, "valid": not outcome.failure, "reason": outcome.failure})
        record.write(Path(work), indented=False)
        return measure(Path(work))


def simulated(document, repeat=1, folder=Path()):
    """Each client's summary row, and its segments as dictionaries."""
    run = measured(document, repeat, folder)
    for row, rows in zip(run.clients, run.segments, strict=True):
        row["rows"] = [dict(zip(SEGMENT_COLUMNS, each, strict=True)) for each in rows]
    return run.clients
