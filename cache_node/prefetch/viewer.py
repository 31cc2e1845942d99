"""The path by which benchmarks/prefetching/parts.py imports `lookahead`'s model of a viewer."""

from cache_node.prefetch.lookahead.viewer import ViewerModel

__all__ = ["ViewerModel"]
