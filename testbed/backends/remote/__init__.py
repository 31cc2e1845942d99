"""Sending a run to another machine."""
