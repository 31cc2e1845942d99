"""The servers that answer requests for titles.

`service` is our own origin, and the only one that can serve the simulator, a live stream or hints. `apache` and
`simple` serve the files that a title has written into a folder. All three take their rules from `http_rules`.
"""
