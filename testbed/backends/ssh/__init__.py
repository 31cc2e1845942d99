"""A run on the user's own machines. Each gets our code and an agent, which starts its nodes and shapes its links.

There is one connection to each host. The agent undoes everything when that ends or goes silent. Each host's clock
offset is measured before and after a run, so that all nodes start at one instant, and run.json has the offsets.
"""
