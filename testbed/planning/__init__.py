"""From a checked scenario to its runs, and from each run to a deployment."""
