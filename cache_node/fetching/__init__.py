"""Fetches from upstream, on demand and ahead of it.

`upstream` starts each fetch, as a `shared_fetch` that all who want the object read from. `retrying` repeats one that
falls silent, `storing` judges its response's head, and `intake` takes that response into the catalog and the store.
`versions` drops what is stored or arriving under a name that has come to mean another object.

`prefetcher` turns a policy's picks into fetches, at once or through the `scheduler` and its `prefetch_queue`. `hints`
and `indexes` fetch ahead without a pick.
"""
