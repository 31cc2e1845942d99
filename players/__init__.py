import dashcore.released_paths  # noqa: F401
