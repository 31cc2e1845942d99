"""Fetches the indexes of a ladder's rungs, so that any of them can be prefetched.

A rung's segments may be known only from its sidx box or its HLS playlist, which no player need ask for.
"""

from cache_node.entry import Key
from cache_node.fetching.upstream import Upstream
from cache_node.knowledge.catalog import Catalog, Place
from cache_node.serving.answer import Answer


def fetch_indexes(place: Place, answer: Answer, catalog: Catalog, upstream: Upstream) -> None:
    """Fetches each unknown index of the ladder that a request is for, with that request's headers and token."""
    ladder = place.ladder
    respell = catalog.finder.respelling(answer.key, place)
    ladder.indexes_asked = True
    for rung in ladder.rungs:
        key = ladder.title.key(rung.index)
        if not key or rung.segments is not None:
            continue
        if respell:
            key = Key(respell(key.target), key.range)
        if key != answer.key and not upstream.running(key):
            upstream.launch(key, answer.request.headers, None)
