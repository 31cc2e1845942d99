"""Works out the key under which the response to a request is stored.

The key is the path and the query, less CMCD and the arguments that the operator has named. So nobody gets a segment on
another viewer's token. Once any argument is left out, redirects and errors are not stored, as they may be about one
token. A prefetch takes over the arguments that the player has added or changed, their order and their spelling, so that
it has the key of the request to come.
"""

from collections.abc import Sequence

from cache_node.entry import Key
from cache_node.http import semantics
from cache_node.manifests.sniffing import named_as_manifest
from dashcore.fetch import Request, split_url
from dashcore.http import cmcd, urls


def key_of(request: Request, ignored_arguments: Sequence[str]) -> tuple[Key, str]:
    """Returns the request's cache key, and the text of its CMCD argument."""
    target = request.url
    if target[:1] != "/" and target.lower().startswith(("http://", "https://")):
        target = split_url(target)[1]
    target, cmcd_argument = cmcd.split(target)
    if ignored_arguments:
        keyed = urls.without(target, ignored_arguments)
        if keyed != target:
            request.headers[semantics.SENT_AS] = target
            target = keyed
    byte_range = request.headers.get("range", "") if request.method == "GET" else ""
    # "bytes=0-" is the whole object, and a manifest can be rewritten only as a whole.
    if byte_range and (byte_range == "bytes=0-" or named_as_manifest(target)):
        byte_range = ""
    return Key(target, byte_range), cmcd_argument
