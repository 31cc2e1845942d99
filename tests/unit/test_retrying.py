"""A policy's `retries_after_s`: a silent fetch is asked for again."""

import pytest

from cache_node.prefetch.none import NoPrefetch
from tests.memory import Bench, segment, simulated

BODY = bytes(range(250)) * 4


class Impatient(NoPrefetch):
    retries_after_s = 2.0


def stuck(after_s, **settings):
    """The first fetch of a segment falls silent `after_s` after it began."""
    bench = Bench(prefetch=f"{__name__}:Impatient", **settings)
    bench.get("/manifest.mpd")
    bench.origin.files[segment(1)] = BODY, {"etag": '"a"'}
    response, _ = bench.start(segment(1))
    bench.wait(after_s)
    bench.origin.transfers[-1].pause()
    return bench, response


@pytest.mark.parametrize("forwarding", ["cut-through", "store-and-forward"])
@pytest.mark.parametrize(("after_s", "part"), [(0.05, None), (0.15, "bytes=0-999"), (0.45, "bytes=300-999")])
def test_only_the_rest_is_asked_for_and_the_bytes_are_right(after_s, part, forwarding):
    bench, response = stuck(after_s, forwarding=forwarding)
    bench.wait(10)
    assert (response.status, response.body) == (200, BODY)
    assert [each.headers.get("range") for each in bench.origin.requests[1:]] == [None, part]
    assert bench.origin.transfers[1].cancelled
    assert bench.logged("FetchEnded")[-1].size_bytes == len(BODY)
    assert bench.get(segment(1)).body == BODY


@pytest.mark.parametrize(
    "changed",
    [(BODY[::-1], {"etag": '"b"'}), (BODY + b"more", {}), lambda request: (200, {}, BODY), lambda _: (503, {}, b"")],
)
def test_the_rest_is_never_taken_from_another_version_or_a_wrong_answer(changed):
    bench, response = stuck(0.45, forwarding="store-and-forward")
    bench.origin.files[segment(1)] = changed
    bench.wait(20)
    assert (len(bench.origin.requests), response.size) == (3, 0)
    bench.origin.transfers[1].resume()
    bench.wait(2)
    assert response.body == BODY


def test_an_origin_that_is_only_slow_is_still_heard():
    bench, response = stuck(0.05)
    for _ in range(3):
        bench.wait(2)
        bench.origin.transfers[-1].pause()
    bench.origin.transfers[1].resume()
    bench.wait(5)
    assert response.body == BODY
    assert [each.cancelled for each in bench.origin.transfers[1:]] == [False, True, True, True]


def test_a_viewer_goes_on_soon_after_a_flood_where_tcp_alone_stays_silent():
    def resumed_s(prefetch, repeat):
        flood = {"start": "20s", "duration": "70s", "rate": "100Mbit"}
        # Only media segments are asked for again, so the flood must not catch an init segment.
        clients = [{"init_segments": False}]
        document = {"video": "bbb-10s", "cache": {"prefetch": prefetch}, "traffic": [flood], "clients": clients}
        (row,) = simulated(document, repeat)
        return min(each["received_s"] for each in row["rows"] if each["received_s"] > 90)

    patient, impatient = ([resumed_s(name, n) for n in (1, 2, 3)] for name in ("none", f"{__name__}:Impatient"))
    assert max(impatient) < 100 < max(patient)
