"""Edges that share one cache: Dias et al., A Distributed Caching Architecture for Over-the-Top Content Distribution.

Each `edge` is an ordinary cache that hands its fetches to its `group`. The group knows its members from `membership`,
and `ring` says which member owns an object. A `lookup` asks that owner's store, and otherwise fetches the object from
upstream and stores it there, cut into `items`.

A store is `memcached` on real hosts, where `process` runs the edge. In the simulator it is `memory`, which behaves
alike, or `policy_store` for an edge that has its own eviction or admission policy.
"""
