"""Real TCP through tc-shaped links, in namespaces that last as long as one run.

The harness is the `testbed` process that the user starts. For each run it starts one process in new network, process
and mount namespaces. That runner builds the network, starts the roles' processes in stages, waits until each is ready,
and gives all one start time. It ends when the players have, when a process dies, at the deadline, or when its pipe from
the harness closes. The kernel then removes all that it made, so nothing is ever cleaned up by name.

    backend, runner         the harness's side, and the run's first process
    network, wiring         the hosts, which Mininet makes, and the switches and links, which one `ip -batch` makes
    addresses               static routes; in a graph every node is a host that forwards packets
    delay_line              delay, jitter and loss where the kernel has no netem
    budget, speed_limits    how fast a run may go on the real clock
    virtual/                the same runner, as the first process of a kernel that has a virtual clock

Above eight clients, up to a hundred players share a process, each with sockets made in its own host's namespace.
A viewer who moves has an access link that ends in a bridge to all its places. The `Mover` in the player's process
breaks the open requests at each move, and changes the default route.
"""
