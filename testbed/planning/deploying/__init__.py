"""From one run to its deployment: the network, the viewers, and a role on each host."""
