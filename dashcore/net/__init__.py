"""Gives the player and the cache a wall clock and real sockets, and makes a node a process of a run.

HTTP/1.1        client, server, wire (what both use), gather (reads long bodies), namespaces
HTTP/2 and 3    protocols (the table of versions), front (its process), multiplexed/
A node          loop (the event loop and its clock), handshake, process, priority
Other programs  programs (finds them), daemon (runs a server)

HTTP/1.1 is spoken directly on httptools and uvloop. A framework's server costs too much for each request, and hides the
socket, which the cache needs in order to see acknowledgements.
"""
