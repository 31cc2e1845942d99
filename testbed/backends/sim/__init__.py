"""The same players and caches on a virtual clock, over fluid links. docs/simulator.md describes the model."""
