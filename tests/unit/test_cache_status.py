"""Reading Cache-Status, whatever other caches have put before our own member."""

import pytest

from dashcore.http.cache_status import outcome_of, spared_upstream


@pytest.mark.parametrize(
    "upstream", ["Some CDN; hit", "cdn; HIT", 'cdn; key="open', "é", ",", "a," * 5000 + "!"], ids=len
)
def test_a_malformed_member_upstream_does_not_hide_the_nearest(upstream):
    assert outcome_of(f"{upstream}, testbed; hit") == "hit"
    assert outcome_of(f'{upstream}, "New York"; fwd=uri-miss') == "miss"
    assert outcome_of(f"{upstream}, group; hit; detail=peer, edge; fwd=uri-miss") == "peer"
    assert spared_upstream(f"{upstream}, nginx; fwd=miss; collapsed")


@pytest.mark.parametrize(
    ("header", "outcome"),
    [
        ("", "miss"),
        ("cdn; hit=?1", "hit"),
        ("cdn; hit=?0", "miss"),
        ('cdn; fwd=miss; key="a, b; hit"', "miss"),
        ('"group"; hit, edge; fwd=uri-miss', "miss"),
    ],
)
def test_the_header_is_read_as_a_structured_list(header, outcome):
    assert outcome_of(header) == outcome
    assert spared_upstream(header) == (outcome == "hit")
