"""Holds what every node shares: manifests, HTTP, units, events, clocks and plug-ins."""
