"""The cache: its request handling, its store and its policies."""
