"""No client gets another's response, or bytes of another version."""

import pytest

from tests.memory import TITLE, Bench, is_hit, segment

OLD, NEW = b"o" * 100, b"n" * 100


def changed(old_headers, new_headers):
    """The cache holds the old version, and the origin has the new."""
    bench = Bench(forwarding="cut-through")
    bench.origin.files["/f"] = OLD, old_headers
    bench.get("/f")
    bench.origin.files["/f"] = NEW, new_headers
    return bench


@pytest.mark.parametrize("headers", [{"cache-control": "public, no-cache"}, {"content-type": "application/json"}])
def test_a_response_that_is_not_fresh_is_not_shared_with_those_who_waited(headers):
    bench = Bench()
    bench.origin.files["/f"] = lambda request: (200, headers, request.headers.get("cookie", "nobody").encode())
    responses = [bench.start("/f", cookie="alice")[0], bench.start("/f")[0]]
    bench.clock.run()
    assert [response.body for response in responses] == [b"alice", b"nobody"]


def test_if_range_reaches_the_origin_when_the_stored_whole_is_stale():
    bench = changed({"etag": '"1"', "cache-control": "no-cache"}, {"etag": '"2"'})
    bench.get("/f", range="bytes=50-", if_range='"1"')
    assert bench.origin.requests[-1].headers["if-range"] == '"1"'


def test_a_cookie_on_a_304_stays_with_its_client():
    def confirm(request):
        return 304, {"etag": '"1"'} | ({} if "range" in request.headers else {"set-cookie": "s=alice"}), b""

    bench = changed({"etag": '"1"', "cache-control": "no-cache"}, {})
    bench.origin.files["/f"] = confirm
    alice, bob = bench.start("/f")[0], bench.start("/f", range="bytes=0-9")[0]
    bench.clock.run()
    assert (alice.headers["set-cookie"], alice.body, bob.body) == ("s=alice", OLD, OLD[:10])
    assert "set-cookie" not in bob.headers


def test_a_304_for_another_version_confirms_nothing():
    bench = changed({"etag": '"1"', "cache-control": "no-cache"}, {})
    bench.origin.files["/f"] = lambda asked: (304 if "if-none-match" in asked.headers else 200, {"etag": '"2"'}, NEW)
    assert bench.get("/f").body == NEW


def test_a_running_fetch_does_not_undo_an_invalidation():
    bench = Bench()
    bench.origin.files["/f"] = lambda request: (204, {}, b"") if request.method == "PUT" else (200, {}, OLD)
    bench.start("/f")
    bench.get("/f", method="PUT")
    assert not is_hit(bench.get("/f"))


def test_a_head_that_shows_a_new_version_drops_the_old():
    bench = changed({"etag": '"1"'}, {"etag": '"2"'})
    bench.get("/f", method="HEAD", cache_control="no-cache")
    assert bench.get("/f").body == NEW


def test_a_newer_part_replaces_an_older_whole():
    bench = changed({}, {})
    bench.get("/f", range="bytes=0-9", cache_control="no-cache")
    response = bench.get("/f", range="bytes=0-9")
    assert (response.body, is_hit(response)) == (NEW[:10], True)


def test_parts_of_two_versions_are_not_kept_together():
    bench = Bench()
    for body, tag, part in (OLD, '"1"', "0-9"), (NEW, '"2"', "10-19"):
        bench.origin.files["/f"] = body, {"etag": tag}
        bench.get("/f", range=f"bytes={part}")
    assert bench.get("/f", range="bytes=0-9").body == NEW[:10]


def test_a_stalled_client_holds_up_nobody_on_a_body_too_large_to_keep():
    bench = Bench(margin_bytes=1000)
    bench.origin.files["/f"] = OLD * 10_000, {}
    bench.start("/f")[1].pause()
    assert bench.get("/f").size == 1_000_000


def test_a_fragment_is_no_way_out_of_the_origins_folder():
    assert Bench(origin="http://origin/videos").get("/..#x").status == 400


def test_a_title_that_is_replaced_under_the_same_names_is_served_anew():
    bench, manifest = Bench(), bytes(TITLE.content("manifest.mpd"))
    init = segment(1).replace("1.m4s", "init.mp4")
    for version in b"first", b"second":
        tag = {"etag": f'"{version.decode()}"'}
        bench.origin.files |= {"/manifest.mpd": (manifest, tag), segment(1): (version, tag), init: (version, tag)}
        bench.wait(5)
        bench.get("/manifest.mpd")
        assert [bench.get(target).body for target in (init, segment(1))] == [version] * 2
        bench.wait(5)
        bench.get("/manifest.mpd")
        assert is_hit(bench.get(segment(1)))
