"""The cache: its request handling, its store and its policies. Start with `cache.Cache.serve`.

A module imports only from the lines below its own:

    process, stock          our cache, and other people's, as processes
    group                   edges that share their stores
    cache                   the steps of a request
    fetching                fetches from upstream, and prefetching
    serving                 the response to one client
    storage                 the store
    admission, response     policies
    eviction, prefetch      policies
    lfbm                    the model and the ranking that several policies share
    journal, health         the decision log, and warnings
    knowledge               titles, sessions and the backhaul
    manifests               recognising, rewriting and comparing manifests
    entry                   one response in memory
    http, counters, settings
"""
