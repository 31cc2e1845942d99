"""From event logs to numbers. docs/metrics.md defines each."""
