"""What RFC 9111, 9213 and 5861 say may be stored and reused, in memory."""

import pytest

from dashcore.fetch import Failure
from dashcore.http.dates import parse_http_date
from tests.memory import Bench, is_hit

NOW, EARLIER = "Mon, 01 Jan 2024 01:00:00 GMT", "Mon, 01 Jan 2024 00:00:00 GMT"
BODY = bytes(range(100))


def answering(status=200, **headers):
    bench = Bench()
    headers = {"content-type": "text/plain"} | {name.replace("_", "-"): value for name, value in headers.items()}
    bench.origin.files["/f"] = lambda _: (status, dict(headers), b"" if status == 204 else BODY)
    return bench


def reused_after(bench, wait_s, **asked):
    bench.get("/f")
    bench.wait(wait_s)
    return is_hit(bench.get("/f", **asked))


@pytest.mark.parametrize("status", [200, 203, 204, 299, 301, 302, 307, 400, 404, 410, 499, 500, 503, 599])
def test_any_status_is_replayed_until_its_stated_lifetime_ends(status):
    bench = answering(status, cache_control="max-age=60", x_own="1")
    first, second = bench.get("/f"), bench.get("/f")
    assert (is_hit(second), second.status, second.body, second.headers["x-own"]) == (True, status, first.body, "1")
    assert not reused_after(bench, 60)


@pytest.mark.parametrize("status", [304, 412, 416])
def test_an_answer_to_one_requests_condition_is_never_stored(status):
    assert not reused_after(answering(status, cache_control="max-age=60"), 0)


@pytest.mark.parametrize(
    ("status", "control", "guessed"),
    [(301, "", True), (404, "", True), (501, "", True), (201, "", False), (302, "", False), (599, "public", True)],
)
def test_a_lifetime_is_guessed_only_for_some_statuses(status, control, guessed):
    assert reused_after(answering(status, date=NOW, last_modified=EARLIER, cache_control=control), 300) == guessed


def test_an_error_has_no_least_lifetime():
    assert not reused_after(answering(404, content_type="video/mp4"), 0)


@pytest.mark.parametrize(("status", "stored"), [(200, True), (599, False)])
def test_must_understand(status, stored):
    assert reused_after(answering(status, cache_control="max-age=60, no-store, must-understand"), 0) == stored


@pytest.mark.parametrize(
    ("for_cdns", "others", "reused"),
    [
        ("max-age=60", {"cache_control": "no-store"}, True),
        ("other, max-age=60;x=1", {"expires": "0"}, True),
        ("max-age=60", {"age": "55"}, False),
        ("max-age=5", {"cache_control": "max-age=60"}, False),
        ("public", {"date": EARLIER, "expires": NOW}, False),
        *((name, {"cache_control": "max-age=60"}, False) for name in ("no-store", "no-cache", "private")),
        ("max-age=60, no-store=?0", {}, True),
        ('max-age="60"', {"cache_control": "max-age=60"}, False),
        *((broken, {"cache_control": "max-age=60"}, True) for broken in ("", "no-store, &", "No-Store", "\xff")),
    ],
)
def test_cdn_cache_control_alone_decides_if_it_is_valid(for_cdns, others, reused):
    assert reused_after(answering(cdn_cache_control=for_cdns, **others), 10) == reused


@pytest.mark.parametrize(
    "text", ["Sun, 06 Nov 1994 08:49:37 GMT", "SUNDAY, 06-nov-94 08:49:37 gmt", "Sun Nov  6 08:49:37 1994"]
)
def test_the_three_forms_of_a_date(text):
    assert parse_http_date(text) == 784_111_777


@pytest.mark.parametrize(
    "expires",
    [
        *("Tue, 01 Jan 2030 00:00:00 " + zone for zone in ("UTC", "+0000", "GMT, Tue, 01 Jan 2030 00:00:00 GMT")),
        *("Tue 01 Jan 2030 00:00:00 GMT", "Tue,  01 Jan 2030 00:00:00 GMT", "Tue, 01-Jan-2030 00:00:00 GMT"),
        *("Tue, 01 Jan 30 00:00:00 GMT", "Tue, 01 Jan 2030 0:00:00 GMT", "Tue, 01 Jan 2030 00.00.00 GMT"),
        *("Sat, 30 Feb 2030 00:00:00 GMT", "0", ""),
    ],
)
def test_an_expires_that_is_nearly_a_date_has_expired(expires):
    assert not reused_after(answering(date=NOW, expires=expires), 0)


def test_a_date_that_is_none_is_the_time_of_receipt():
    bench = Bench(unix_time=lambda: parse_http_date(EARLIER))
    bench.origin.files["/f"] = BODY, {"date": "noon", "expires": NOW}
    assert reused_after(bench, 3590)
    assert not reused_after(bench, 20)


@pytest.mark.parametrize(
    ("control", "asked", "status"),
    [
        ("", {}, 200),
        *((f", {name}", {}, 502) for name in ("must-revalidate", "proxy-revalidate", "s-maxage=5", "no-cache")),
        ("", {"cache_control": "no-cache"}, 502),
    ],
)
def test_a_stale_copy_stands_in_for_an_origin_that_is_gone(control, asked, status):
    bench = answering(cache_control="max-age=5" + control, etag='"1"')
    bench.get("/f")
    bench.wait(10)
    bench.origin.cut_at = 0
    response = bench.get("/f", **asked)
    assert (response.status, response.body == BODY) == (status, status == 200)
    assert "detail=origin-failed" in response.headers["cache-status"]


def test_a_stale_copy_is_never_joined_to_a_cut_body():
    bench = Bench(forwarding="cut-through")
    bench.origin.files["/f"] = BODY, {"cache-control": "max-age=5"}
    bench.get("/f")
    bench.wait(10)
    bench.origin.cut_at = 4
    assert bench.get("/f").failure == Failure("cut")


@pytest.mark.parametrize(
    ("control", "wait_s", "status"),
    [("", 10, 503), *((", stale-if-error=20", *each) for each in ((10, 200), (30, 503)))],
)
def test_stale_if_error(control, wait_s, status):
    bench = answering(cache_control="max-age=5" + control)
    bench.get("/f")
    bench.wait(wait_s)
    bench.origin.files["/f"] = lambda _: (503, {}, b"")
    assert bench.get("/f").status == status


@pytest.mark.parametrize(("wait_s", "bodies"), [(10, [BODY, BODY, b"new"]), (30, [b"new"] * 3)])
def test_stale_while_revalidate_answers_at_once_and_refreshes_once(wait_s, bodies):
    bench = answering(cache_control="max-age=5, stale-while-revalidate=20")
    bench.get("/f")
    bench.wait(wait_s)
    bench.origin.files["/f"] = b"new", {"cache-control": "max-age=60"}
    responses = [bench.start("/f")[0], bench.get("/f"), bench.get("/f")]
    assert ([each.body for each in responses], len(bench.origin.requests)) == (bodies, 2)


@pytest.mark.parametrize(("asked", "reused"), [("max-stale", True), ("max-stale=20", True), ("max-stale=2", False)])
def test_max_stale(asked, reused):
    assert reused_after(answering(cache_control="max-age=5"), 10, cache_control=asked) == reused
    assert not reused_after(answering(cache_control="max-age=5, must-revalidate"), 10, cache_control=asked)


@pytest.mark.parametrize(
    ("name", "first", "second", "same"),
    [
        ("x-list", "1,2", "1 , 2", True),
        ("x-list", "1,2", "2,1", False),
        ("x-list", '"1,2"', '"1, 2"', False),
        ("accept-language", "en, de", "DE,en", True),
        ("accept-language", "en, de", "fr;q=0.5, de", True),
        ("accept-language", "en, de", "fr, de;q=0.5", False),
        ("accept-language", "en, de", "de;q=0", False),
    ],
)
def test_vary_compares_by_meaning(name, first, second, same):
    bench = answering(cache_control="max-age=60", vary=name, content_language="de")
    bench.get("/f", **{name: first})
    assert is_hit(bench.get("/f", **{name: second})) == same


@pytest.mark.parametrize(("part", "start", "stop"), [("60-69", 60, 70), ("70-", 70, 100), ("-1", 99, 100)])
def test_a_stored_part_answers_ranges_within_it(part, start, stop):
    bench = Bench()
    bench.origin.files["/f"] = BODY, {}
    bench.get("/f", range="bytes=-50")
    response = bench.get("/f", range=f"bytes={part}")
    assert (is_hit(response), response.status, response.body) == (True, 206, BODY[start:stop])
    assert response.headers["content-range"] == f"bytes {start}-{stop - 1}/100"
    beyond = bench.get("/f", range="bytes=49-60")
    assert (is_hit(beyond), beyond.body) == (False, BODY[49:61])


@pytest.mark.parametrize("name", ["location", "content-location"])
@pytest.mark.parametrize(
    ("place", "kept"), [("f", False), ("http://origin/f", False), ("http://other.invalid/f", True)]
)
def test_an_unsafe_request_also_invalidates_what_its_response_names(name, place, kept):
    bench = answering(cache_control="max-age=60")
    bench.origin.files["/form"] = lambda _: (201, {name: place}, b"")
    bench.get("/f")
    bench.get("/form", method="POST")
    assert is_hit(bench.get("/f")) == kept


def test_a_head_that_shows_the_same_version_renews_it():
    bench = answering(cache_control="max-age=5", etag='"1"')
    bench.get("/f")
    bench.wait(10)
    bench.origin.files["/f"] = BODY, {"etag": '"1"', "cache-control": "max-age=60"}
    bench.get("/f", method="HEAD")
    assert reused_after(bench, 30)
    assert len(bench.origin.requests) == 2
