"""Edges that share one cache: Dias et al., A Distributed Caching Architecture for Over-the-Top Content Distribution."""
