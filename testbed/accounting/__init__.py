"""From one node's event log to its numbers. docs/metrics.md defines each."""
