"""Real TCP through tc-shaped links, in namespaces that last as long as one run."""
