"""Networks, apart from whatever builds or simulates them.

`graph` holds the nodes and links, and `routing` finds paths among them. `links` says what a link does to packets,
`rates` how its rate changes, and `noise` how its timing varies by seed. `networks` and `traces` read users' files.
"""
