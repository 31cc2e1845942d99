"""Measurements against the project's targets. Run each as `python -m benchmarks.NAME`, on an idle machine."""
