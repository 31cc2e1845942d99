"""Fetches from upstream, on demand and ahead of it."""
