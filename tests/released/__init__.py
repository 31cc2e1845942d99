EARLIER_SET_UP = {
    "cache.forwarding": "store-and-forward",
    "cache.capacity": "10 segments",
    "clients.buffer": "10 segments",
    "topology.lan.rate": "10Mbit",
    "qoe.stall_cost": 4.3,
    "qoe.log_stall_cost": 2.66,
}
"""The defaults of releases 0.1 and 0.2 that the simulator heeds, as docs/upgrading.md lists them."""
