"""The benchmark of prefetch policies. docs/lookahead.md describes it."""
