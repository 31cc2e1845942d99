"""Mininet on a virtual clock: the usual runner, inside a User-Mode Linux whose time passes only while all wait."""
