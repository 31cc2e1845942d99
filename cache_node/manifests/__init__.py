"""Recognising the manifests that pass through the cache, and rewriting their URLs."""
