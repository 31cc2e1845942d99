"""Our own player: one viewer's session, from the manifest to the last segment."""
