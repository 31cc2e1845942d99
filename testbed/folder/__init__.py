"""A result folder on disk."""
