"""The cache's HTTP, in memory."""

import http_sf
import pytest

from tests.memory import Bench, is_hit

BODY = bytes(range(250)) * 4
DATE = "Mon, 01 Jan 2024 00:00:00 GMT"


def with_file(body=BODY, settings=(), **headers):
    bench = Bench(**{"forwarding": "cut-through", **dict(settings)})
    bench.origin.files["/f"] = body, {name.replace("_", "-"): value for name, value in headers.items()}
    return bench


def test_cache_status_is_a_structured_list_with_ours_last():
    bench = with_file(cache_status="shield; hit", access_control_allow_origin="*", connection="x-hop", x_hop="1")
    miss, hit = bench.get("/f"), bench.get("/f")
    members = [http_sf.parse(each.headers["cache-status"].encode(), tltype="list") for each in (miss, hit)]
    assert [[str(name) for name, _ in each] for each in members] == [["shield", "testbed"]] * 2
    assert {key: str(value) for key, value in members[0][1][1].items()} == {
        "fwd": "uri-miss",
        "fwd-status": "200",
        "stored": "True",
    }
    assert members[1][1][1] == {"hit": True}
    assert (hit.body, hit.headers["access-control-allow-origin"], hit.headers["age"]) == (BODY, "*", "1")
    assert "x-hop" not in hit.headers


def test_head():
    bench = with_file()
    cold, whole, warm = bench.get("/f", method="HEAD"), bench.get("/f"), bench.get("/f", method="HEAD")
    assert [(each.headers["content-length"], each.size) for each in (cold, whole, warm)] == [
        ("1000", 0),
        ("1000", 1000),
        ("1000", 0),
    ]
    assert is_hit(warm)


@pytest.mark.parametrize("warm", [False, True])
@pytest.mark.parametrize(
    ("part", "start", "stop"),
    [("10-19", 10, 20), ("990-", 990, 1000), ("-5", 995, 1000), ("0-", 0, 1000), ("900-5000", 900, 1000)],
)
def test_ranges(warm, part, start, stop):
    bench = with_file()
    if warm:
        bench.get("/f")
    for response in bench.get("/f", range=f"bytes={part}"), bench.get("/f", range=f"bytes={part}"):
        assert (response.status, response.body) == (206, BODY[start:stop])
        assert response.headers["content-range"] == f"bytes {start}-{stop - 1}/1000"
    assert len(bench.origin.requests) == 1
    whole = bench.get("/f")
    assert (whole.status, whole.body) == (200, BODY)


def test_unsatisfiable_and_malformed_ranges():
    bench = with_file()
    for _ in "miss", "hit":
        response = bench.get("/f", range="bytes=1000-")
        assert (response.status, response.headers["content-range"], response.size) == (416, "bytes */1000", 0)
    assert [bench.get("/f", range=part).body for part in ("bytes=9-2", "lines=1-2", "bytes=0-1,5-6")] == [BODY] * 3


def test_a_part_sent_unasked_is_never_taken_for_the_whole():
    bench = Bench()
    bench.origin.files["/f"] = lambda _: (206, {"content-range": "bytes 0-1/9"}, b"ab")
    assert bench.get("/f").status == 502
    assert not any(is_hit(bench.get("/f", range="bytes=4-5")) for _ in range(2))


@pytest.mark.parametrize(
    ("asked", "status"),
    [
        ({"if_none_match": '"x", W/"v1"'}, 304),
        ({"if_none_match": '"x"', "if_modified_since": DATE}, 200),
        ({"if_modified_since": DATE}, 304),
        ({"if_modified_since": "Sun, 31 Dec 2023 00:00:00 GMT"}, 200),
        ({"if_modified_since": "yesterday"}, 200),
        ({"range": "bytes=0-1", "if_range": '"v1"'}, 206),
        ({"range": "bytes=0-1", "if_range": '"v0"'}, 200),
    ],
)
def test_conditions_on_a_hit(asked, status):
    bench = with_file(etag='"v1"', last_modified=DATE)
    bench.get("/f")
    response = bench.get("/f", **asked)
    assert (response.status, response.size, is_hit(response)) == (status, {304: 0, 206: 2, 200: 1000}[status], True)


@pytest.mark.parametrize(
    ("headers", "fresh_s"),
    [
        ({"cache_control": "max-age=100"}, 100),
        ({"cache_control": "max-age=5, S-MaxAge=100"}, 100),
        ({"cache_control": "max-age=100", "age": "70"}, 30),
        ({"date": DATE, "expires": "Mon, 01 Jan 2024 00:05:00 GMT"}, 300),
        ({"date": "Mon, 01 Jan 2024 01:00:00 GMT", "last_modified": DATE}, 360),
    ],
)
def test_freshness_and_revalidation(headers, fresh_s):
    bench = with_file(etag='"v1"', **headers)
    bench.get("/f")
    bench.wait(fresh_s - 3)
    assert is_hit(bench.get("/f"))
    bench.wait(3)
    response = bench.get("/f")
    assert (response.status, response.body) == (200, BODY)
    assert "fwd=stale; fwd-status=304" in response.headers["cache-status"]
    assert is_hit(bench.get("/f"))


def test_a_changed_object_replaces_the_stale_one():
    bench = with_file(etag='"v1"', cache_control="no-cache")
    bench.get("/f")
    bench.origin.files["/f"] = b"new", {"etag": '"v2"'}
    assert [bench.get("/f").body for _ in range(2)] == [b"new", b"new"]


@pytest.mark.parametrize(
    ("headers", "asked"),
    [
        ({"cache_control": "no-store"}, {}),
        ({"cache_control": "max-age=9, private"}, {}),
        ({"set_cookie": "a=b"}, {}),
        ({"vary": "*"}, {}),
        ({"expires": "0"}, {}),
        ({"content_type": "application/vnd.apple.mpegurl"}, {}),
        ({"cache_control": "max-age=99"}, {"authorization": "me"}),
        ({}, {"cache_control": "no-store"}),
    ],
)
def test_what_is_not_reused(headers, asked):
    bench = with_file(**headers)
    assert bench.get("/f", **asked).body == bench.get("/f").body == BODY
    assert len(bench.origin.requests) == 2


def test_a_private_response_is_not_shared_with_those_who_waited():
    bench = Bench()
    bench.origin.files["/f"] = lambda request: (200, {"cache-control": "private"}, request.headers["cookie"].encode())
    responses = [bench.start("/f", cookie=name)[0] for name in "abc"]
    bench.clock.run()
    assert [response.body for response in responses] == [b"a", b"b", b"c"]


def test_public_lets_an_authorized_response_be_shared():
    bench = with_file(cache_control="public, max-age=99")
    bench.get("/f", authorization="me")
    assert is_hit(bench.get("/f", authorization="you"))


@pytest.mark.parametrize(
    "asked", [{"cache_control": "no-cache"}, {"cache_control": "max-age=0"}, {"pragma": "no-cache"}]
)
def test_a_client_can_demand_validation(asked):
    bench = with_file(etag='"v1"')
    bench.get("/f")
    assert "fwd=request; fwd-status=304" in bench.get("/f", **asked).headers["cache-status"]


def test_only_if_cached():
    bench = with_file()
    assert (bench.get("/f", cache_control="only-if-cached").status, bench.origin.requests) == (504, [])


def test_vary():
    bench = Bench()
    bench.origin.files["/f"] = lambda request: (200, {"vary": "Origin"}, request.headers.get("origin", "-").encode())
    together = [bench.start("/f", origin=name)[0] for name in "ab"]
    bench.clock.run()
    later = [bench.get("/f", origin="a"), bench.get("/f", origin="b"), bench.get("/f")]
    assert [each.body for each in together + later] == [b"a", b"b", b"a", b"b", b"-"]
    assert [is_hit(each) for each in later] == [True, True, False]


@pytest.mark.parametrize("status", [301, 302, 403, 404, 500, 503])
def test_redirects_and_errors_with_no_lifetime_pass_and_are_not_stored(status):
    bench = Bench()
    bench.origin.files["/f"] = lambda _: (
        status,
        {"location": "http://elsewhere.invalid/"},
        b"why",
    )
    for response in bench.get("/f"), bench.get("/f"):
        assert (response.status, response.body, response.headers["location"]) == (
            status,
            b"why",
            "http://elsewhere.invalid/",
        )
    assert bench.origin.targets == ["/f", "/f"]


def test_an_unsafe_method_invalidates():
    bench = with_file()
    bench.get("/f")
    bench.get("/f", method="POST")
    assert not is_hit(bench.get("/f"))


def test_the_key_leaves_out_cmcd_and_keeps_other_arguments():
    bench = Bench()
    bench.origin.files |= {"/f?v=1": (b"1", {}), "/f?v=2": (b"2", {})}
    responses = [bench.get(target) for target in ("/f?v=1&CMCD=bl%3D1", "/f?CMCD=%25%zz&v=1", "/f?v=2")]
    assert [each.body for each in responses] == [b"1", b"1", b"2"]
    assert bench.origin.targets == ["/f?v=1", "/f?v=2"]


@pytest.mark.parametrize(
    "target", ["http://elsewhere.invalid/x", "//elsewhere.invalid/x", "@elsewhere.invalid/x", "/../x", "/%2e%2E/x"]
)
def test_no_request_leaves_the_origins_folder(target):
    bench = Bench(origin="http://origin/videos")
    response = bench.get(target, host="elsewhere.invalid")
    assert bench.origin.requests or response.status == 400
    for request in bench.origin.requests:
        assert request.url in ("http://origin/videos/x", "http://origin/videos//elsewhere.invalid/x")
        assert "host" not in request.headers


@pytest.mark.parametrize(("forwarding", "early"), [("cut-through", 400), ("store-and-forward", 0)])
def test_forwarding_modes(forwarding, early):
    bench = with_file(settings={"forwarding": forwarding})
    first, _ = bench.start("/f")
    bench.wait(0.55)
    joined, _ = bench.start("/f")
    assert (first.size, joined.size) == (early, early)


def test_a_hundred_requests_share_a_fetch_that_outlives_the_first():
    bench = with_file()
    started = [bench.start("/f") for _ in range(100)]
    bench.wait(0.3)
    started[0][1].cancel()
    bench.clock.run()
    assert [response.body for response, _ in started[1:]] == [BODY] * 99
    assert len(bench.origin.requests) == 1


@pytest.mark.parametrize(
    ("forwarding", "cut_at", "status"),
    [("cut-through", 0, 502), ("cut-through", 4, 200), ("store-and-forward", 4, 502)],
)
def test_a_cut_body_is_never_stored(forwarding, cut_at, status):
    bench = with_file(settings={"forwarding": forwarding})
    bench.origin.cut_at = cut_at
    broken = bench.get("/f")
    assert (broken.status, bool(broken.failure)) == (status, status == 200)
    bench.origin.cut_at = None
    assert bench.get("/f").body == BODY
    assert bench.cache.store.transit_bytes == 0


@pytest.mark.parametrize("headers", [{}, {"transfer_encoding": "chunked"}])
def test_an_object_too_large_streams_at_its_readers_pace(headers):
    body = BODY * 2000
    bench = with_file(body, {"margin_bytes": 500_000}, **headers)
    response, reply = bench.start("/f")
    reply.pause()
    bench.wait(60)
    assert bench.origin.transfers[0].sent <= 400_000
    reply.resume()
    bench.clock.run()
    assert (response.body == body, len(bench.cache.store), bench.cache.store.transit_bytes) == (True, 0, 0)


def test_an_evicted_body_is_charged_until_its_slow_reader_is_done():
    bench = with_file(settings={"capacity": "1kB"})
    bench.origin.files["/g"] = BODY, {}
    bench.start("/f", ack_s=100)
    bench.wait(2)
    bench.start("/g")
    bench.wait(2)
    assert (bench.cache.store.size_bytes, bench.cache.store.transit_bytes) == (1000, 1000)
    bench.clock.run()
    assert bench.cache.store.transit_bytes == 0
