"""What an origin gives only to a viewer with credentials reaches no other viewer."""

import pytest

from tests.commands import cli
from tests.memory import TITLE, Bench, is_hit, segment

CREDENTIALS = [{"cookie": "pass=1"}, {"x-playback-token": "1"}, {"entitlement": "gold"}]
BROWSER = {"user-agent": "Mozilla", "referer": "http://site/", "sec-fetch-mode": "cors", "sec-ch-ua": '"Chromium"'}


def guarded(credentials, response=None, **settings):
    """The origin refuses everything but the manifest to a request without these headers."""
    bench = Bench(**settings)
    bench.origin.files["/key"] = b"sixteen byte key", {"content-type": "application/octet-stream"}
    answer = bench.origin.answer

    def check(request):
        if not (request.url.endswith(".mpd") or credentials.items() <= request.headers.items()):
            return 403, {}, b"no"
        status, headers, body = answer(request)
        return status, headers | (response or {}), body

    bench.origin.answer = check
    bench.get("/manifest.mpd")
    return bench


@pytest.mark.parametrize("credentials", CREDENTIALS)
@pytest.mark.parametrize("response", [{}, {"cache-control": "max-age=60"}, {"cache-control": "must-revalidate"}])
def test_segments_prefetches_and_keys_stay_with_their_credentials(credentials, response):
    bench = guarded(credentials, response, prefetch="basic")
    bench.get(segment(1), **credentials)
    bench.get("/key", **credentials)
    wrong = dict.fromkeys(credentials, "other")
    for target in segment(1), segment(2), "/key":
        for asked in {}, wrong, {"range": "bytes=0-9"}, {"method": "HEAD"}:
            assert bench.get(target, peer="b", **asked).status == 403
        assert is_hit(bench.get(target, **credentials))


@pytest.mark.parametrize("credentials", CREDENTIALS)
@pytest.mark.parametrize("later_s", [0, 0.5])
def test_a_running_fetch_is_not_shared_either(credentials, later_s):
    bench = guarded(credentials)
    owner, _ = bench.start(segment(1), **credentials)
    bench.wait(later_s)
    assert (bench.get(segment(1), peer="b").status, owner.status) == (403, 200)


def test_a_stale_copy_is_not_shared_when_the_origin_fails():
    bench = guarded({"cookie": "a"}, {"cache-control": "max-age=1, stale-if-error=600"})
    bench.get(segment(1), cookie="a")
    bench.wait(5)
    bench.origin.answer = lambda request: (503, {}, b"")
    assert (bench.get(segment(1)).status, bench.get(segment(1), cookie="a").status) == (503, 200)


def test_another_rung_is_not_shared():
    bench = Bench(response="closest")
    bench.get("/manifest.mpd")
    bench.get(segment(1, rung=1), cookie="a")
    any_rung = {"cmcd_request": "testbed-any"}
    assert "virtual" in bench.get(segment(1), cookie="a", **any_rung).headers["cache-status"]
    assert "virtual" not in bench.get(segment(1), peer="b", **any_rung).headers["cache-status"]


def test_another_rung_is_not_served_on_a_wrong_token():
    bench = Bench(response="closest")
    manifest = bytes(TITLE.content("manifest.mpd")).replace(b".m4s", b".m4s?token=$Bandwidth$")
    bench.origin.files["/manifest.mpd"] = manifest, {}
    low, high = (f"{segment(1, rung)}?token={TITLE.bitrates_bps[rung]}" for rung in (0, 1))
    bench.origin.files[high] = b"secret", {}
    bench.get("/manifest.mpd")
    bench.get(high)
    assert bench.get(f"{segment(1)}?token=guess", peer="b", cmcd_request="testbed-any").body != b"secret"
    assert bench.get(low, cmcd_request="testbed-any").body == b"secret"


@pytest.mark.parametrize(
    ("response", "settings"),
    [
        ({"cache-control": "public"}, {}),
        ({"cache-control": "s-maxage=60"}, {}),
        ({"cdn-cache-control": "max-age=60"}, {}),
        ({}, {"ignore_headers": ["Cookie"]}),
    ],
)
def test_the_origin_or_the_operator_can_allow_sharing(response, settings):
    bench = guarded({"cookie": "a"}, response, **settings)
    bench.get(segment(1), cookie="a")
    assert is_hit(bench.get(segment(1), peer="b"))


def test_viewers_with_no_credentials_share_segments():
    bench = guarded({})
    bench.get(segment(1), **BROWSER, x_forwarded_for="10.0.0.1", x_varnish="7", cmcd_session='sid="a"')
    assert is_hit(bench.get(segment(1), peer="b", user_agent="Lavf", icy_metadata="1"))


def test_in_a_run_no_header_keeps_viewers_apart():
    bench = guarded({}, standalone=False)
    bench.get(segment(1), x_added_by_a_proxy="1")
    assert is_hit(bench.get(segment(1), x_added_by_a_proxy="2"))


def test_the_operator_is_told_which_header_keeps_viewers_apart(caplog):
    bench = guarded({})
    for value in "secret-1", "secret-2":
        bench.get(segment(1), x_device=value)
    assert "'x-device'" in caplog.text
    assert "secret" not in caplog.text


def test_authorization_cannot_be_ignored():
    said = cli("cache", "--origin", "http://127.0.0.1:9", "--ignore-header", "Authorization", status=2).stderr
    assert "Cache-Control: public" in said
