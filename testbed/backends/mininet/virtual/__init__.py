"""Mininet on a virtual clock: the usual runner, inside a User-Mode Linux whose time passes only while all wait.

System calls, page faults and new processes are what cost time there, and packets that stay in the kernel are cheap. So
nodes are forked (`forking`), and a flood is handed over in blocks (`testbed.traffic.stamped`). Each run gets a new
boot, since runs that shared one would not repeat exactly. The run's seed also fixes the kernel's own random numbers.
"""
