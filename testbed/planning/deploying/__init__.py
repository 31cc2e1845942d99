"""Turns one run into its deployment.

`deploy` leads. It has `viewers` and `behaviour` draw who watches what, has `run_network` and `queues` build the links,
places a role on each host, and sets a `deadline`. `unused` and `idle_keys` find the keys that would do nothing.
"""
