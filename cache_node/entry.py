"""One response in memory, while it arrives and once it is whole, and the key that it is stored under.

The body is a list of chunks, as they came. In the simulator a chunk of media is a `Filler`, which has only a length.
"""

import hashlib
from bisect import bisect_right
from typing import NamedTuple

from cache_node.http import credentials, freshness, variants
from cache_node.http.url_rewriting import site_of
from dashcore.fetch import Chunk, Filler, Headers, joined
from dashcore.http import cmsd

_WORTHWHILE_CHUNK_BYTES = 16_000
"""A body whose chunks are smaller than this on average is joined as soon as it is whole. Our choice."""
_BODY_HEADERS = ("content-length", "content-range", "content-encoding")
_DIGEST_HEADERS = ("content-md5", "digest", "content-digest", "repr-digest")


class Key(NamedTuple):
    """What a response is stored under."""

    target: str
    """Path and query, without CMCD."""
    range: str = ""
    """The Range header that a partial response answers."""


class Entry:
    """A response's head, and as much of its body as has come."""

    def __init__(self, key: Key, status: int, headers: Headers, request: Headers) -> None:
        self.key = key
        self.status = status
        self.size = 0
        """The body's bytes so far."""
        self.complete = False
        self.born_s = 0.0
        """When its age was 0, on the cache's clock."""
        self.lifetime_s = 0.0
        """It is fresh while its age is less than this."""
        self.in_doubt = False
        """Whether its title may have been replaced. It is then not served unconfirmed, even if the origin fails."""
        self.is_manifest = False
        """Whether it is a static manifest that the catalog could read."""
        self.site: str | None = None
        """For a manifest that was rewritten: the name of the cache that it now holds. It suits no other."""
        self.own_tag = ""
        """Its ETag toward clients, if it was rewritten. `headers` keeps the origin's."""
        self.unused_prefetch: int | None = None
        """The number of the prefetch that brought it, until it is first served."""
        self.readers = 0
        """How many answers and fetches are using it."""
        self.stored = False
        self.reserved_bytes = 0
        """What it takes of the store's margin, while it is in memory but not stored."""
        self._chunks: list[Chunk] = []
        self._starts: list[int] = []
        """Where in the body each chunk starts."""
        self.headers = headers
        self.credentials: Headers = {}
        """Those with which it was fetched."""
        stated = headers.get("content-length", "")
        self.length = int(stated) if stated.isdigit() else None
        """The whole body's bytes, if that is known."""
        self._varied = variants.varied_names(headers)
        self._variant = variants.variant(self._varied, request)

    def refreshed(self, headers: Headers, request: Headers) -> "Entry":
        """Returns the same body under a 304's headers. This entry stays as it is for those who still read it."""
        kept = {name: value for name, value in self.headers.items() if name not in ("age", cmsd.DYNAMIC)}
        # The origin's digests are not those of a body that was rewritten.
        fixed = (*_BODY_HEADERS, *_DIGEST_HEADERS) if self.site else _BODY_HEADERS
        kept |= {name: value for name, value in headers.items() if name not in fixed}
        entry = Entry(self.key, self.status, kept, request)
        entry._chunks = self._chunks.copy()
        entry._starts = self._starts.copy()
        entry.size = self.size
        entry.complete = True
        entry.site = self.site
        entry.own_tag = self.own_tag
        entry.credentials = self.credentials
        return entry

    def restrict_to(self, sent: Headers) -> None:
        """Keeps it for requests with these credentials. Those that Vary names are already compared, by meaning."""
        unvaried = {name: value for name, value in sent.items() if name not in self._varied}
        self.credentials = self.credentials | unvaried

    def rewrite(self, body: bytes, site: str) -> None:
        """Replaces the body with one whose URLs lead to `site`. Nobody may have read from it yet."""
        outdated = _BODY_HEADERS + _DIGEST_HEADERS
        self.headers = {name: value for name, value in self.headers.items() if name not in outdated}
        self._chunks = [body]
        self._starts = [0]
        self.size = len(body)
        self.site = site
        self.own_tag = f'"{hashlib.blake2b(body, digest_size=12).hexdigest()}"'
        self.seal()

    @property
    def text_bytes(self) -> int:
        """What its key and headers take."""
        texts = [*self.key, *filter(None, self._variant)]
        for headers in self.headers, self.credentials:
            texts += [*headers, *headers.values()]
        return len("".join(texts))

    def suits(self, request: Headers) -> bool:
        """Tells whether a request may be answered with it. Every way to a stored or arriving body asks this."""
        if self.credentials and not credentials.may_share(self.credentials, self.headers, request):
            return False
        if "authorization" in request and not freshness.open_to_authorized(self.headers):
            return False
        if self.site and self.site != site_of(request):
            return False
        return not self._varied or variants.matches(self._varied, self._variant, self.headers, request)

    def append(self, chunk: Chunk) -> None:
        self._chunks.append(chunk)
        self._starts.append(self.size)
        self.size += len(chunk)

    def read(self, start: int, stop: int) -> Chunk:
        """Returns some of the bytes from `start`, which must have arrived, and none from `stop` on."""
        at = bisect_right(self._starts, start) - 1 if start else 0
        chunk = self._chunks[at]
        offset = self._starts[at]
        if start == offset and stop - offset >= len(chunk):
            return chunk
        return (memoryview(chunk) if isinstance(chunk, bytes) else chunk)[start - offset : stop - offset]

    def start(self, size_bytes: int) -> bytes:
        """Returns so many of the first bytes, as far as they have come."""
        pieces = []
        for chunk in self._chunks[: bisect_right(self._starts, size_bytes)]:
            # A little filler is enough to show that the body is no text.
            wanted = 64 if isinstance(chunk, Filler) else size_bytes
            pieces.append(bytes(chunk[:wanted]))
        return b"".join(pieces)[:size_bytes]

    def forget_before(self, position: int) -> None:
        """Drops the chunks that end before a position, which all readers of a streamed body have passed."""
        at = len(self._chunks) if position >= self.size else bisect_right(self._starts, position) - 1
        del self._chunks[:at], self._starts[:at]

    def seal(self) -> None:
        """Sets the length of a body that is whole, and of which all is kept."""
        self.length = self.size
        if self.status != 204:
            self.headers["content-length"] = str(self.size)
        if self.size < _WORTHWHILE_CHUNK_BYTES * len(self._chunks):
            self.compact()

    def compact(self) -> None:
        """Makes the body one chunk, which is quicker to send. Done at once, the copy would delay the first client."""
        # In a simulated segment, real boxes may stand between filler.
        if len(self._chunks) > 1 and len({isinstance(each, Filler) for each in self._chunks}) == 1:
            self._chunks = [joined(self._chunks)]
            self._starts = [0]

    def body(self) -> bytes:
        self.compact()
        return b"".join(map(bytes, self._chunks))
