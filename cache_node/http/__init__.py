"""The rules of HTTP that a shared cache must follow.

Beside storing and validating, it does the following.

- It serves a stale copy if the origin cannot be reached, and as `stale-while-revalidate`, `stale-if-error` and
  `max-stale` allow, unless the response forbids it. With no copy, an origin that is down gives 502, and one that stays
  silent gives 504. If a body is cut short after its head has gone out, the client's connection is reset.
- It answers any single range from a stored whole or part. Parts are not joined, and those of two versions are not kept
  together.
- An unsafe request drops its own URL, and those in its response's `Location` and `Content-Location`. A HEAD renews or
  drops what is stored.
- It passes 102 and 103 on to the client whose request caused the fetch.
- It leaves `CMSD-Dynamic` out of hits, since that tells of one transfer.

It departs from the standards in these ways.

RFC 9110   Trailers are dropped, `Max-Forwards` is not counted down, and `Via` always says 1.1. The cache's own
           responses have no `Date`. On a miss, the origin's 416 goes before a 304. A request's body may have 64 kB.
           CONNECT and TRACE get 501. A client that closes its sending side is taken to have left.
RFC 9111   A response that sets a cookie is not stored, which protects viewers. Nor is a body that only a closing
           connection ends, since a cut one would look whole, unless it is text with a `Transfer-Encoding` and a
           lifetime. `Vary` on CMCD headers is ignored, as the origin never sees them. `Accept-Encoding` is narrowed
           to gzip or identity.
RFC 9211   The cache's own errors carry `Cache-Status` too. A miss on one range of a URL is `uri-miss`.
CTA-5004   Our custom keys have the required prefix, but not a reverse-DNS one.
"""
