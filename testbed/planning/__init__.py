"""Turns a scenario into its runs, and each run into a deployment.

`sweeping/` expands a file into points and runs. `checked` checks each point as a whole, for which `kinds/` lays out its
network and `plan` works out who asks whom. `deploying/` then draws one run's viewers and links, and places the roles.
"""
