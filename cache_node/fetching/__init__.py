"""Fetches from upstream, on demand and ahead of it.

`upstream` starts each fetch, as a `shared_fetch` that all who want the object read from. `retrying` repeats one that
falls silent, and `intake` takes its response into the catalog and the store.

`prefetcher` turns a policy's picks into fetches, at once or through the `scheduler` and its `prefetch_queue`. `hints`
and `indexes` fetch ahead without a pick.
"""
