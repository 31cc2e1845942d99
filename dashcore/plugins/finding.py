"""Gathers the names by which other packages find and load plug-ins."""

from dashcore.plugins.imports import neighbours
from dashcore.plugins.loading import explain, forget, load_module, start_afresh, user_files
from dashcore.plugins.names import STORED_CLASS, label_of, moved_plugin, plugin_file
from dashcore.plugins.registry import Registry, lent

__all__ = [
    "STORED_CLASS",
    "Registry",
    "explain",
    "forget",
    "label_of",
    "lent",
    "load_module",
    "moved_plugin",
    "neighbours",
    "plugin_file",
    "start_afresh",
    "user_files",
]
